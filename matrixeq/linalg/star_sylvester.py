"""The inverse of X ↦ A X + X* B, where * is the transpose or the adjoint.

The reduction is that of De Terán and Dopico (2011), here with recursive blocking. Triangular forms
R of A and S of B* turn the equation into R W + W* S* = E. Split in two, that is a smaller equation
of the same kind for each diagonal block, and a coupled Sylvester pair for W₁₂ and W₂₁*.
"""

from __future__ import annotations

import numpy as np

from .coupled_sylvester import solve_pair
from .dense import Array, Flip
from .factorisation import Factorisation, Matrices
from .schur import Pencil, without_blocks


class StarFactorisation(Factorisation):
    """From a triangular form of (A, B*)."""

    def __init__(self, pencil: Pencil, star: Flip, is_real: bool) -> None:
        self._pencil, self._star, self._is_real = without_blocks(pencil), star, is_real
        self.is_stable = pencil.is_unitary

    def solve(self, images: Matrices) -> list[Array]:
        pencil, star = self._pencil, self._star
        W = pencil.left @ images[0] @ star(pencil.left)
        _overwrite(*pencil.forms, W, star)
        return self._typed(pencil.right @ W @ star(pencil.left_inverse))

    def adjoint(self, point: Matrices) -> list[Array]:
        pencil, star = self._pencil, self._star
        E = pencil.right.conj().T @ point[0] @ star(pencil.left_inverse).conj().T
        _overwrite_adjoint(*pencil.forms, E, star)
        return self._typed(pencil.left.conj().T @ E @ star(pencil.left).conj().T)

    def perturbed(self) -> Factorisation:
        return StarFactorisation(self._pencil.perturbed(), self._star, self._is_real)

    def _typed(self, X: Array) -> list[Array]:
        return [np.ascontiguousarray(X.real) if self._is_real else X]


def _overwrite(R: Array, S: Array, W: Array, star: Flip) -> None:
    if len(W) <= 1:
        r, s = R.conj(), S.conj()
        W[:] = (r * W - s * W.conj()) / (R * r - S * s) if star.conjugated else W / (R + S)
        return
    a, b = slice(0, len(W) // 2), slice(len(W) // 2, None)
    _overwrite(R[b, b], S[b, b], W[b, b], star)
    sides = [W[a, b] - R[a, b] @ W[b, b], star(W[b, a]) - S[a, b] @ W[b, b]]
    W[a, b], Y = _off_diagonal(R, S, sides, star, adjoint=False)
    W[b, a] = star(Y)
    W[a, a] -= R[a, b] @ W[b, a] + Y @ star(S[a, b])
    _overwrite(R[a, a], S[a, a], W[a, a], star)


def _overwrite_adjoint(R: Array, S: Array, E: Array, star: Flip) -> None:
    """Rᴴ E + Sᴴ E* = W."""
    if len(E) <= 1:
        r, s = R.conj(), S.conj()
        E[:] = (R * E - s * E.conj()) / (R * r - S * s) if star.conjugated else E / (r + s)
        return
    a, b = slice(0, len(E) // 2), slice(len(E) // 2, None)
    _overwrite_adjoint(R[a, a], S[a, a], E[a, a], star)
    Rh, Sh = R[a, b].conj().T, S[a, b].conj().T
    sides = [E[a, b], star(E[b, a] - Rh @ E[a, a] - Sh @ star(E[a, a]))]
    E[a, b], F = _off_diagonal(R, S, sides, star, adjoint=True)
    E[b, a] = star(F)
    E[b, b] -= Rh @ E[a, b] + Sh @ F
    _overwrite_adjoint(R[b, b], S[b, b], E[b, b], star)


def _off_diagonal(R: Array, S: Array, sides: Matrices, star: Flip, adjoint: bool) -> list[Array]:
    """R₁₁ X + Y S₂₂* and S₁₁ X + Y R₂₂*. In reverse order, the starred blocks are upper too."""
    k = len(sides[0])
    right = [star(M[k:, k:])[::-1, ::-1] for M in (S, R)]
    solved = solve_pair([R[:k, :k], S[:k, :k]], right, [C[:, ::-1] for C in sides], adjoint)
    return [X[:, ::-1] for X in solved]
