"""The inverse of (X, Y) ↦ (A₁ X + Y B₁, A₂ X + Y B₂), by Kågström and Westin (1989)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from . import lapack
from .dense import Array
from .factorisation import Factorisation, Matrices
from .schur import Pencil, without_blocks
from .triangular import LEAF, halves


class CoupledFactorisation(Factorisation):
    """From triangular forms of (A₁, A₂) and (B₁, B₂)."""

    def __init__(self, left: Pencil, right: Pencil) -> None:
        self._left, self._right = map(_with_blocks_first, (left, right))
        self._forms = self._left.dense_forms(), self._right.dense_forms()
        self.is_stable = left.is_unitary and right.is_unitary

    def solve(self, images: Matrices) -> list[Array]:
        a, b = self._left, self._right
        X, Y = solve_pair(*self._forms, [a.left @ C @ b.right for C in images])
        return [a.right @ X @ b.right.conj().T, a.left_inverse @ Y @ b.left]

    def adjoint(self, point: Matrices) -> list[Array]:
        a, b = self._left, self._right
        X = a.right.conj().T @ point[0] @ b.right
        Y = a.left_inverse.conj().T @ point[1] @ b.left.conj().T
        images = solve_pair(*self._forms, [X, Y], adjoint=True)
        return [a.left.conj().T @ C @ b.right.conj().T for C in images]

    def perturbed(self) -> Factorisation:
        return CoupledFactorisation(self._left.perturbed(), self._right.perturbed())


def _with_blocks_first(pencil: Pencil) -> Pencil:
    """LAPACK allows 2×2 blocks only in the first equation's coefficients."""
    has_blocks = np.ndim(pencil.forms[1]) == 2 and pencil.forms[1].diagonal(-1).any()
    return without_blocks(pencil) if has_blocks else pencil


def solve_pair(S: Matrices, T: Matrices, sides: Matrices, adjoint: bool = False) -> list[Array]:
    """X and Y with Sₖ X + Y Tₖ = Cₖ for k = 1, 2, where S and T are generalized Schur forms.

    With `adjoint`, the Cₖ with Σ Sₖᴴ Cₖ = X and Σ Cₖ Tₖᴴ = Y.
    """
    dtype = np.result_type(*S, *T)
    if dtype.kind == "f" and any(map(np.iscomplexobj, sides)):
        split = [C.real for C in sides], [C.imag for C in sides]
        parts = [solve_pair(S, T, part, adjoint) for part in split]
        return [real + 1j * imaginary for real, imaginary in zip(*parts, strict=True)]
    work = np.array(sides, dtype=dtype)
    if work.size:
        _overwrite(S, T, work, adjoint)
    return list(work)


def _overwrite(S: Matrices, T: Matrices, work: Array, adjoint: bool) -> None:
    _, rows, columns = work.shape
    if max(rows, columns) <= LEAF:
        work[:] = _leaf(S, T, work, adjoint)
    elif rows >= columns:
        top, bottom = halves(S, slice(0, rows))
        first, second = (top, bottom) if adjoint else (bottom, top)
        _overwrite(_block(S, first), T, work[:, first], adjoint)
        for k, M in enumerate(S):
            if adjoint:
                work[0, bottom] -= M[top, bottom].conj().T @ work[k, top]
            else:
                work[k, top] -= M[top, bottom] @ work[0, bottom]
        _overwrite(_block(S, second), T, work[:, second], adjoint)
    else:
        left, right = halves(T, slice(0, columns))
        first, second = (right, left) if adjoint else (left, right)
        _overwrite(S, _block(T, first), work[:, :, first], adjoint)
        for k, M in enumerate(T):
            if adjoint:
                work[1, :, left] -= work[k, :, right] @ M[left, right].conj().T
            else:
                work[k, :, right] -= work[1, :, left] @ M[left, right]
        _overwrite(S, _block(T, second), work[:, :, second], adjoint)


def _block(forms: Matrices, span: slice) -> Sequence[Array]:
    return [M[span, span] for M in forms]


def _leaf(S: Matrices, T: Matrices, work: Array, adjoint: bool) -> list[Array]:
    (_, m, n), dtype = work.shape, work.dtype
    # tgsyl has a minus sign before the right coefficients, and solves for scale times the sides.
    A, D, B, E, C, F = (np.array(M, dtype, order="F") for M in (*S, -T[0], -T[1], *work))
    name, transposition = ("ztgsyl", b"C") if dtype.kind == "c" else ("dtgsyl", b"T")
    scale, matrices = np.ones(1), [A, m, B, n, C, m, D, m, E, n, F, m]
    spaces = [np.zeros(1), np.zeros(1, dtype), 1, lapack.integers(m + n + 6)]
    # As with trsyl, INFO > 0 reports nearly common eigenvalues. The caller sees a huge solution.
    lapack.call(name, transposition if adjoint else b"N", 0, m, n, *matrices, scale, *spaces)
    return [C / scale, F / scale]
