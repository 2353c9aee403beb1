"""Solving the equations once, so that the iteration sees only the coordinates that are left."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ....linalg.dense import Array
from .real_map import Matrix, dense


@dataclass(frozen=True, eq=False)
class FreeCoordinates:
    """The solutions of A x + b = 0, as x = start + N ξ.

    N sets x[free] = ξ and x[basic] = T ξ. Unlike an orthonormal basis, it mixes no columns that
    the equations do not tie, and so keeps their scaling.
    """

    start: Array
    free: Array
    basic: Array
    T: Array
    #: The QR factors of the basic columns of A.
    Q: Array
    R: Array
    #: The part of b outside the range of A.
    conflict: Array

    @staticmethod
    def of(A: Matrix, b: Array, cutoff: float) -> FreeCoordinates:
        """By a QR decomposition with column pivoting."""
        size, is_entry = A.shape[1], A != 0
        rows, used = (np.flatnonzero(is_entry.sum(axis=axis)) for axis in (1, 0))
        if not used.size:
            Q, R = np.zeros((len(b), 0)), np.zeros((0, 0))
            return FreeCoordinates(
                np.zeros(size), np.arange(size), used, np.zeros((0, size)), Q, R, b
            )
        factor, R, order = scipy.linalg.qr(
            dense(A[rows][:, used]), mode="economic", pivoting=True, check_finite=False
        )
        rank = int(np.count_nonzero(np.abs(R.diagonal()) > cutoff * abs(R[0, 0])))
        Q, R, basic = np.zeros((len(b), rank)), R[:rank], used[order[:rank]]
        Q[rows] = factor[:, :rank]
        solved = -scipy.linalg.solve_triangular(R[:, :rank], np.c_[R[:, rank:], Q.T @ b])
        start, T = np.zeros(size), np.zeros((rank, size))
        start[basic], T[:, used[order[rank:]]] = solved[:, -1], solved[:, :-1]
        free, conflict = np.setdiff1d(np.arange(size), basic), b - Q @ (Q.T @ b)
        conflict -= Q @ (Q.T @ conflict)
        return FreeCoordinates(start, free, basic, T[:, free], Q, R[:, :rank], conflict)

    @property
    def are_all(self) -> bool:
        """Whether N is the identity."""
        return len(self.free) == len(self.start)

    def keeping(self, kept: Array) -> FreeCoordinates:
        """With the other free coordinates held at zero."""
        return replace(self, free=self.free[kept], T=self.T[:, kept])

    def expanded(self, xi: Array) -> Array:
        """N ξ, for a vector or for each row of a stack."""
        if self.are_all:
            return xi
        x = np.zeros((*xi.shape[:-1], len(self.start)))
        x[..., self.free], x[..., self.basic] = xi, xi @ self.T.T
        return x

    def restricted(self, g: Array) -> Array:
        """Nᵀ g, for a vector or for each row of a stack."""
        return g if self.are_all else g[..., self.free] + g[..., self.basic] @ self.T

    def multipliers(self, gradient: Array) -> Array:
        """The y for which Aᵀ y cancels the basic entries of a gradient."""
        if not self.basic.size:
            return np.zeros(len(self.Q))
        part = gradient[self.basic]
        return -self.Q @ scipy.linalg.solve_triangular(self.R, part, "T", check_finite=False)
