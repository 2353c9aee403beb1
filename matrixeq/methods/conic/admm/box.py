"""The constraints on single coordinates, merged into one interval for each."""

from __future__ import annotations

import numpy as np

from ....linalg.dense import Array
from ....linalg.tolerances import LINEAR_TOL


class Box:
    """lower ≤ x ≤ upper, and for each end the row of the constraints that set it."""

    def __init__(self, dimension: int) -> None:
        self.lower, self.upper = np.full(dimension, -np.inf), np.full(dimension, np.inf)
        #: For the lower and the upper ends: the row, or -1 for none, and its coefficient.
        self._rows, self._gains = np.full((2, dimension), -1), np.ones((2, dimension))

    def restrict(self, at: Array, gains: Array, lower: Array, upper: Array, rows: Array) -> None:
        """Add lower ≤ gains · x[at] ≤ upper, which are these rows of the constraints."""
        ends = np.sort([lower / gains, upper / gains], axis=0)
        for side, (bound, tighter) in enumerate(
            [(self.lower, np.maximum), (self.upper, np.minimum)]
        ):
            tighter.at(bound, at, ends[side])
            wins = (ends[side] == bound[at]) & np.isfinite(ends[side])
            self._rows[side, at[wins]], self._gains[side, at[wins]] = rows[wins], gains[wins]

    def close(self, count: int) -> Array:
        """Where lower > upper, set both to their mean.

        Returns multipliers of the `count` rows, which are a Farkas certificate unless all are zero.
        """
        crossing = np.maximum(self.lower - self.upper, 0.0)
        crossed = crossing > 0
        crossing[crossing <= LINEAR_TOL * np.abs(self.lower)] = 0.0
        self.lower[crossed] = self.upper[crossed] = (self.lower[crossed] + self.upper[crossed]) / 2
        return self.multipliers(crossing, count) + self.multipliers(-crossing, count)

    def multipliers(self, duals: Array, count: int) -> Array:
        """The multipliers of `count` rows, from the coordinates' (positive at an upper bound)."""
        at = np.flatnonzero(duals)
        side = (duals[at] > 0).astype(int)
        multipliers = np.zeros(count + 1)  # The last place takes what belongs to no row.
        multipliers[self._rows[side, at]] = duals[at] / self._gains[side, at]
        return multipliers[:count]

    def clip(self, x: Array) -> Array:
        """The nearest point inside."""
        return np.clip(x, self.lower, self.upper)
