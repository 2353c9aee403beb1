"""Scaling a programme's unknowns, equations and cones, so that its units do not matter.

Rows and columns are scaled in turn until |a| ** POWER has the mean 1 over the nonzero entries a of
each (Sinkhorn and Knopp, 1967). The constants count as one more column, and the cost as one more
row. A cone is scaled by a diagonal congruence, and the fits all by one factor.
"""

from __future__ import annotations

import numpy as np

from ....linalg.dense import Array, joint_norm, norm, power_of_two
from ....linalg.sinkhorn import POWER, exact_factors, means
from ....linalg.tolerances import EPS
from .conic_programme import PrimalDual, Programme, ProgrammeReduction
from .real_map import RealMap, entrywise_power, rescaled, stacked

#: An entry below this share of the cost or of the constants may be a zero with rounding errors.
_NOISE = 10 * EPS

#: The iteration converges only linearly, and a rough balance is enough.
_MOST_SWEEPS = 60

#: Sweeps end once every row's mean is within this of 1.
_BALANCED = 0.05


class Balancing(ProgrammeReduction):
    """All factors are powers of two, so nothing is rounded."""

    def __init__(self, raw: Programme) -> None:
        columns, unit, equations, cones = _factors(raw)
        F, c = rescaled(raw.F, np.ones(len(raw.f)), columns), raw.c * columns
        gain = abs(F).max() if F.size else 0.0
        if gain and c.any() and not (raw.f.any() or raw.b.any() or raw.h.any()):
            unit = power_of_two(np.abs(c).max() / gain / gain)
        # The objective is divided by the square of this.
        root = power_of_two(max(gain, np.sqrt(np.abs(c).max(initial=0.0)) / np.sqrt(unit)))
        self.programme = Programme(
            F / root,
            raw.f / unit / root,
            c / root / unit / root,
            rescaled(raw.A, equations, columns),
            equations * (raw.b / unit),
            raw.B.scaled(cones, columns),
            cones * (raw.h / unit),
            raw.cones,
        )
        dual = unit * root * root
        self._units = [unit * columns, unit / cones, np.array(unit * root)]
        self._units += [dual * equations, dual * cones]

    def invert(self, found: PrimalDual) -> PrimalDual:
        x, s, w, y, z = (unit * v for unit, v in zip(self._units, found, strict=False))
        return PrimalDual(x, s, w, y, z, found.tau)


def _factors(raw: Programme) -> tuple[Array, float, Array, Array]:
    """The columns' factors, the divisor of the constants, and the factors of A's and B's rows."""
    width, fits, first = len(raw.c), len(raw.f), len(raw.f) + 1
    last = first + len(raw.b)
    cost = raw.c[None] / (norm(raw.c) or 1.0)
    unit = joint_norm([raw.f, raw.b, raw.h]) or 1.0
    constants = np.r_[raw.f, 0.0, raw.b, raw.h] / unit
    # Each row is scaled by the product of two factors: in a cone, those of its row and column.
    left = np.r_[np.zeros(fits, int), np.arange(1, last - fits + 1), np.zeros(len(raw.h), int)]
    right, count = left.copy(), last - fits + 1
    for group in raw.cones:
        labels = count + np.arange(group.count * group.order).reshape(group.count, -1)
        left[last:][group.span] = np.repeat(labels, group.order)
        right[last:][group.span] = np.tile(labels, group.order).ravel()
        count += labels.size
    for vector in (cost, constants):
        vector[np.abs(vector) < _NOISE] = 0.0
    plain = stacked([raw.F, cost, raw.A], width)
    pattern = _Coefficients(plain, raw.B, constants, 0.0)
    constants[:last] *= pattern.plain.apply(np.ones(width)) > 0
    pattern.constants = 1.0 * (constants != 0)
    sizes = _Coefficients(plain, raw.B, constants, POWER)

    def by_factor(sums: Array) -> Array:
        return np.bincount(left, sums, count) + np.bincount(right, sums, count)

    factors, columns = np.ones(count), np.ones(width + 1)
    row_counts = by_factor(pattern.row_sums(columns))
    column_counts = pattern.column_sums(np.ones(len(left)))
    for _ in range(_MOST_SWEEPS):
        rows = factors[left] * factors[right]
        columns /= means(columns * sizes.column_sums(rows), column_counts)
        row_means = means(by_factor(rows * sizes.row_sums(columns)), row_counts)
        factors /= np.sqrt(row_means)
        if np.abs(row_means - 1).max() < _BALANCED:
            break
    factors, columns = exact_factors(factors), exact_factors(columns)
    rows = factors[left] * factors[right]
    return columns[:-1], power_of_two(unit / columns[-1]), rows[first:last], rows[last:]


class _Coefficients:
    """A power of the moduli of [plain; B], with the constants as a last column."""

    def __init__(self, plain: Array, B: RealMap, constants: Array, power: float) -> None:
        self.plain, self._B = RealMap(entrywise_power(plain, power)), B.powers(power)
        self.constants, self._split = entrywise_power(constants, power), plain.shape[0]

    def row_sums(self, columns: Array) -> Array:
        x = columns[:-1]
        return (
            np.concatenate([self.plain.apply(x), self._B.apply(x)]) + columns[-1] * self.constants
        )

    def column_sums(self, rows: Array) -> Array:
        sums = self.plain.adjoint(rows[: self._split]) + self._B.adjoint(rows[self._split :])
        return np.append(sums, self.constants @ rows)
