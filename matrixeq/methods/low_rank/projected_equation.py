"""The equation for Σ in X = V Σ Wᴴ: a small overdetermined Sylvester equation.

Galerkin's condition keeps its square part, which need not be solvable or near the best when A + Aᴴ
is indefinite. Hodel and Misra minimise the whole residual instead, and precondition by that part.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, lsqr

from ...linalg.dense import Array, norm
from ...linalg.low_rank import column_norms
from ...linalg.schur import NotReducible, Pencil, either_standardised, qz
from ...linalg.tolerances import EPS
from ...linalg.two_term import TwoTermFactorisation

#: Up to this many entries in Σ, its Kronecker matrix is solved directly.
_MOST_DIRECT_ENTRIES = 700

#: Multiplications that the search for the least residual may take.
_MOST_WORK = 3e10

#: A Ritz value counts as converged once its residual is below this share of its real part.
_CONVERGED = 1e-3


class Images(NamedTuple):
    """A V, M V and the constant's factor, in one orthonormal basis that begins with V."""

    A: Array
    M: Array
    F: Array


class Projected:
    """min ‖A Σ Nᴴ + M Σ Bᴴ + F Gᴴ‖, where B, N and G are the `right` images."""

    def __init__(self, left: Images, right: Images) -> None:
        self.left, self.right = left, right
        self._constant = left.F @ right.F.conj().T
        self.shape = left.A.shape[1], right.A.shape[1]

    def residual(self, Y: Array) -> float:
        """The residual's norm, which is also that of the large equation; infinite for NaN."""
        size = norm(self._apply(Y) + self._constant)
        return size if size == size else np.inf

    def galerkin(self) -> Array:
        """The solution of the square part."""
        return self._inverse.solve([-self._constant[: self.shape[0], : self.shape[1]]])[0]

    def least(self, start: Array) -> Array:
        """The Σ of least residual. For a large Σ, the best that a limited number of steps finds."""
        if start.size <= _MOST_DIRECT_ENTRIES:
            left, right = self.left, self.right
            L = np.kron(left.A, right.M.conj()) + np.kron(left.M, right.A.conj())
            if not (np.isfinite(L).all() and np.isfinite(self._constant).all()):
                raise np.linalg.LinAlgError("the projected equation overflowed")
            found = scipy.linalg.lstsq(L, -self._constant.ravel(), lapack_driver="gelsy")[0]
            return min(start, found.reshape(self.shape), key=self.residual)
        steps = int(np.clip(_MOST_WORK / (40 * max(self.shape) ** 3), 3, 300))
        # Where the square part is nearly singular, it hinders more than it helps.
        return self.improved(self.improved(start, steps), steps, is_preconditioned=False)

    def improved(self, start: Array, steps: int, is_preconditioned: bool = True) -> Array:
        """The result of some steps of LSQR, or `start` if that is no better."""
        left, right, rest = self.left, self.right, -self._apply(start) - self._constant

        def expanded(z: Array) -> Array:
            Z = z.reshape(self.shape)
            return self._inverse.solve([Z])[0] if is_preconditioned else Z

        def adjoint(r: Array) -> Array:
            R = r.reshape(rest.shape)
            Y = left.A.conj().T @ R @ right.M + left.M.conj().T @ R @ right.A
            return (self._inverse.adjoint([Y])[0] if is_preconditioned else Y).ravel()

        def apply(z: Array) -> Array:
            return self._apply(expanded(z)).ravel()

        operator = LinearOperator((rest.size, start.size), apply, adjoint, dtype=rest.dtype)
        unit = norm(rest) or 1.0
        z = lsqr(operator, rest.ravel() / unit, atol=1e-9, btol=EPS, conlim=0, iter_lim=steps)[0]
        return min(start, start + unit * expanded(z), key=self.residual)

    def _apply(self, Y: Array) -> Array:
        left, right = self.left, self.right
        return left.A @ Y @ right.M.conj().T + left.M @ Y @ right.A.conj().T

    @cached_property
    def _inverse(self) -> TwoTermFactorisation:
        left = _reduced(self.left)
        right = left if self.right.A is self.left.A else _reduced(self.right)
        return TwoTermFactorisation(left, right.swapped(), cutoff=0.0)


def minority_modes(images: Images) -> tuple[float, Array] | None:
    """The sign of Re λ that fewer Ritz values have, and the converged Ritz vectors of those."""
    k = images.A.shape[1]
    A, M = images.A[:k], images.M[:k]
    try:
        values, Y = np.linalg.eig(np.linalg.solve(M, A))
    except np.linalg.LinAlgError:
        return None
    side = 1.0 if np.sign(values.real).sum() <= 0 else -1.0
    values, Y = values[side * values.real > 0], Y[:, side * values.real > 0]
    masses = images.M @ Y
    error_bounds = column_norms(images.A @ Y - masses * values) / column_norms(masses)
    Y = Y[:, error_bounds <= _CONVERGED * side * values.real]
    if not 0 < Y.shape[1] < k:
        return None
    return side, Y if np.iscomplexobj(A) else np.hstack([Y.real, Y.imag])


def _reduced(images: Images) -> Pencil:
    k = images.A.shape[1]
    A, M = images.A[:k], images.M[:k]
    try:
        return either_standardised(A, 1.0 if np.array_equal(M, np.eye(k)) else M)
    except NotReducible:
        return qz(A, M)
