"""The sets that rows of the constraints must lie in: intervals, and shifted semidefinite cones.

A constant stays with its set and is not added to the rows, so that a loose bound such as
X <= 1e9 costs no digits. Every set can be stretched by weights, which are the penalties' roots.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....linalg.cones import hermitian_part, psd_factor
from ....linalg.dense import Array

#: Sweeps of the alternating fit of a row's and a column's factor; it settles in two or three.
_SWEEPS = 5


@dataclass(frozen=True)
class Intervals:
    """lower ≤ z ≤ upper. An equation has both ends alike."""

    lower: Array
    upper: Array

    factor_count = 1

    @property
    def is_equation(self) -> Array:
        """For each row."""
        return self.lower == self.upper

    @property
    def is_free(self) -> Array:
        """For each row, whether it has no ends at all."""
        return np.isinf(self.lower) & np.isinf(self.upper)

    @property
    def _is_inequality(self) -> Array:
        return ~(self.is_equation | self.is_free)

    def stretched(self, weights: Array) -> Intervals:
        """The set of weights · z."""
        return Intervals(weights * self.lower, weights * self.upper)

    def excess(self, v: Array) -> Array:
        """v less its projection on the set."""
        return v - np.clip(v, self.lower, self.upper)

    def squares(self, v: Array) -> Array:
        """The sum of squares over the inequalities, as an array of one."""
        return np.array([v[self._is_inequality] @ v[self._is_inequality]])

    def scaling(self, factors: Array) -> Array:
        """The weights that multiply the inequalities by the one factor."""
        return np.where(self._is_inequality, factors, 1.0)

    def admissible(self, weights: Array) -> Array:
        """Positive weights as near as can be to these, of which 0 means no preference."""
        return np.where(weights > 0, weights, typical(weights))


@dataclass(frozen=True)
class Cone:
    """The Hermitian part of Z + offset is semidefinite, where z lists the entries of Z."""

    offset: Array
    #: Orthonormal columns whose range that matrix must also keep to, if any.
    face: Array | None = None

    @property
    def is_equation(self) -> Array:
        """For each row: none is."""
        return np.zeros(self.offset.size * (1 + np.iscomplexobj(self.offset)), bool)

    @property
    def factor_count(self) -> int:
        """One for each row of the matrix."""
        return len(self.offset)

    def stretched(self, weights: Array) -> Cone:
        """The set of weights · z, which is such a cone again if the weights are admissible."""
        W = self.by_entry(weights)[..., 0]
        if self.face is None:
            return Cone(W * self.offset)
        return Cone(W * self.offset, np.linalg.qr(np.sqrt(W.diagonal())[:, None] * self.face)[0])

    def slack(self, v: Array) -> Array:
        """Z + offset for the projection z of v, semidefinite to its own rounding."""
        M, V = self._matrix(v), self.face
        Z = psd_factor(M) if V is None else V @ psd_factor(V.conj().T @ M @ V)
        return Z @ Z.conj().T

    def excess(self, v: Array) -> Array:
        """v less its projection on the set."""
        M = self._matrix(v)
        if self.face is not None:
            return (M - self.slack(v)).ravel().view(float)
        values, vectors = np.linalg.eigh(M)
        count = int(np.searchsorted(values, 0.0))
        if 2 * count <= len(M):
            Z = vectors[:, :count] * np.sqrt(-values[:count])
            return -(Z @ Z.conj().T).ravel().view(float)
        Z = vectors[:, count:] * np.sqrt(values[count:])
        return (M - Z @ Z.conj().T).ravel().view(float)

    def by_entry(self, v: Array) -> Array:
        """A vector with axes for the row, the column, and the real and imaginary part."""
        return v.reshape(*self.offset.shape, 1 + np.iscomplexobj(self.offset))

    def squares(self, v: Array) -> Array:
        """The sum of squares in each row of the matrix."""
        return np.sum(self.by_entry(v) ** 2, axis=(1, 2))

    def scaling(self, factors: Array) -> Array:
        """The weights of the diagonal congruence that multiplies the diagonal by these factors."""
        roots = np.sqrt(factors)
        return np.repeat(np.outer(roots, roots).ravel(), 1 + np.iscomplexobj(self.offset))

    def admissible(self, weights: Array) -> Array:
        """The nearest weights that map the cone to itself: those of a diagonal congruence."""
        rows, columns = rank_one(self.by_entry(weights).max(axis=2))
        return self.scaling(rows * columns)

    def _matrix(self, v: Array) -> Array:
        return hermitian_part(v.view(self.offset.dtype).reshape(self.offset.shape) + self.offset)


def typical(values: Array) -> float:
    """The geometric mean of the positive values; 1 if there are none."""
    positive = values[values > 0]
    return float(np.exp(np.log(positive).mean())) if positive.size else 1.0


def rank_one(M: Array) -> tuple[Array, Array]:
    """Positive factors whose outer product fits the positive entries of M, in logarithms."""
    known, level = M > 0, typical(M)
    logs = np.log(np.where(known, M / level, 1.0))
    rows, columns = np.zeros(M.shape[0]), np.zeros(M.shape[1])
    for _ in range(_SWEEPS):
        rows = (logs.sum(axis=1) - known @ columns) / np.maximum(known.sum(axis=1), 1)
        columns = (logs.sum(axis=0) - rows @ known) / np.maximum(known.sum(axis=0), 1)
    return level * np.exp(rows), np.exp(columns)
