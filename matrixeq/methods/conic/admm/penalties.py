"""The penalties of ADMM, corrected by how the iterates move."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ....linalg.dense import Array, joint_norm, norm

#: The limits on one change of the common level. Any change clears the memory of Anderson
#: acceleration, so a smaller one is not worth making.
_LARGEST_CHANGE = 4.0
_SMALLEST_CHANGE = 1.2

#: How far the level may go from the guess, and one split or row from the level.
_WIDEST_LEVEL = 1e7
_WIDEST_FACTOR = 300.0


class Scalable(Protocol):
    """A set or a function, and the weights under which its proximal map stays simple."""

    @property
    def factor_count(self) -> int:
        """How many factors those weights have."""

    def scaling(self, factors: Array) -> Array:
        """The weights that these factors make: one for each row, or one for all."""

    def squares(self, v: Array) -> Array:
        """For each factor, the sum of squares over its rows, other than those of equations."""


class Penalties:
    """For each split, the weights of its rows, whose squares are the penalties.

    A penalty is right when the split variable and its scaled multiplier are equally far from their
    limits. Their latest moves estimate those distances (Applegate and others, 2021). The rule sets
    a common level, and then a factor for each split, or for each row and column of a cone.
    """

    def __init__(self, splits: Sequence[Scalable], guesses: Sequence[Array]) -> None:
        self._splits, self._guesses = splits, guesses
        self.level = 1.0
        self.factors = [np.ones(split.factor_count) for split in splits]

    def weights(self) -> list[Array]:
        """The present weights of each split."""
        triples = zip(self._splits, self._guesses, self.factors, strict=True)
        return [self.level * guess * split.scaling(f) for split, guess, f in triples]

    def adapt(self, primal: list[Array], dual: list[Array]) -> bool:
        """Rebalance by each split's moves in z and in u. False if no change is worth making."""
        z_total, u_total = joint_norm(primal), joint_norm(dual)
        if not z_total + u_total > 0:
            return False
        # Take the square root of the change that would balance them, to damp outliers.
        change = (u_total / z_total) ** 0.25 if z_total else np.inf
        change = min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
        level = min(max(self.level * change, 1 / _WIDEST_LEVEL), _WIDEST_LEVEL)
        factors, changes = [], [abs(np.log(level / self.level))]
        for split, old, z, u in zip(self._splits, self.factors, primal, dual, strict=True):
            a, b = split.squares(z / (z_total or 1.0)), split.squares(u / (u_total or 1.0))
            imbalance = np.divide(b + a / 100, a + b / 100, out=np.ones(len(a)), where=a + b > 0)
            factors.append(np.clip(old * imbalance**0.125, 1 / _WIDEST_FACTOR, _WIDEST_FACTOR))
            changes.append(norm(np.log(factors[-1] / old)) / max(len(old), 1) ** 0.5)
        if max(changes) < np.log(_SMALLEST_CHANGE):
            return False
        self.level, self.factors = level, factors
        return True
