"""Reducing a coupled Sylvester pair, or A X + X* B = C, to one Sylvester equation.

Each pencil must be in standard form, (S, c I). Elimination is several times as fast as solving for
both unknowns at once, but is not backward stable, so its answers need iterative refinement.
"""

from __future__ import annotations

import numpy as np

from .dense import Array, Flip, matrix_norm
from .factorisation import Factorisation, Matrices
from .schur import NotReducible, Pencil
from .triangular import TriangularEquation

#: The largest factor by which elimination may magnify rounding errors. Iterative refinement
#: recovers those four digits in a step or two.
_MOST_ERROR_GROWTH = 1e4


class EliminatedPair(Factorisation):
    """The inverse of (X, Y) ↦ (A₁ X + Y B₁, A₂ X + Y B₂), where A₂ and B₂ reduce to s I and t I.

    In the pencils' bases the pair is S X + Y T = C, s X + t Y = F, and the second gives Y.
    """

    is_stable = False

    def __init__(self, left: Pencil, right: Pencil) -> None:
        (S, s), (T, t) = left.forms, right.forms
        if (np.ndim(S), np.ndim(T), np.ndim(s), np.ndim(t)) != (2, 2, 0, 0):
            raise NotReducible
        if not abs(s) / _MOST_ERROR_GROWTH < abs(t) < abs(s) * _MOST_ERROR_GROWTH:
            raise NotReducible
        self._left, self._right, self._T, self._s, self._t = left, right, T, s, t
        # With the columns of X in reverse order, T acts as a lower triangle does.
        self._equation = TriangularEquation((S, 1.0), (1.0, np.conj(-s / t * T).T[::-1, ::-1]))

    def solve(self, images: Matrices) -> list[Array]:
        a, b = self._left, self._right
        C, F = (a.left @ M @ b.right for M in images)
        X = self._equation.solve((C - F @ self._T / self._t)[:, ::-1])[:, ::-1]
        Y = (F - self._s * X) / self._t
        return [a.right @ X @ b.right.conj().T, a.left_inverse @ Y @ b.left]

    def adjoint(self, point: Matrices) -> list[Array]:
        a, b = self._left, self._right
        Y = a.left_inverse.conj().T @ point[1] @ b.left.conj().T / np.conj(self._t)
        X = a.right.conj().T @ point[0] @ b.right - np.conj(self._s) * Y
        C = self._equation.solve_adjoint(X[:, ::-1])[:, ::-1]
        F = Y - C @ np.conj(self._T / self._t).T
        return [a.left.conj().T @ M @ b.right.conj().T for M in (C, F)]


class EliminatedStar(Factorisation):
    """The inverse of X ↦ A X + X* B, where (A, B*) reduces to (R, S) with R or S equal to c I.

    Write (R + S) W = H + K, with H = H* and K = -K*. Adding R W + W* S* = E to its star gives H.
    Subtracting gives a Lyapunov equation for K, with the coefficient N = (R - S)(R + S)⁻¹.
    """

    is_stable = False

    def __init__(self, pencil: Pencil, star: Flip) -> None:
        if sorted(map(np.ndim, pencil.forms)) != [0, 2]:
            raise NotReducible
        R, S = pencil.dense_forms()
        try:
            inverse = np.linalg.inv(R + S)
        except np.linalg.LinAlgError:
            raise NotReducible from None
        N = self._N = (R - S) @ inverse
        # The Lyapunov solve divides by N's diagonal, even where K's diagonal is known to be zero.
        gap = np.abs(N.diagonal()).min() / (matrix_norm(N) or 1.0)
        loss = matrix_norm(inverse) * (matrix_norm(R) + matrix_norm(S))
        if not (loss < _MOST_ERROR_GROWTH and gap > 1 / _MOST_ERROR_GROWTH**2):
            raise NotReducible
        self._star, self._skew = star, star._replace(negated=True)
        self._equation = TriangularEquation((N, 1.0), (1.0, star(N).conj().T))
        self._inward, self._outward = pencil.left, pencil.right @ inverse
        self._back = star(pencil.left_inverse)

    def solve(self, images: Matrices) -> list[Array]:
        E = self._inward @ images[0] @ self._star(self._inward)
        H = self._star.fixed_part(E)
        K = self._equation.solve(2 * self._skew.fixed_part(E - self._N @ H), self._skew)
        return [self._outward @ (H + K) @ self._back]

    def adjoint(self, point: Matrices) -> list[Array]:
        Z = self._outward.conj().T @ point[0] @ self._back.conj().T
        F = 2 * self._equation.solve_adjoint(self._skew.fixed_part(Z), self._skew)
        E = F + self._star.fixed_part(Z - self._N.conj().T @ F)
        return [self._inward.conj().T @ E @ self._star(self._inward).conj().T]
