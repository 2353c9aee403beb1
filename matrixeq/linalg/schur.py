"""Schur forms of a pencil: two square matrices, made triangular by one equivalence."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from . import lapack
from .dense import Array, matrix_norm
from .threads import serial_blas
from .tolerances import EPS

#: A square array, or a number that stands for that multiple of the identity.
Member = Any

#: Iterative refinement quickly recovers the digits lost by inverting a matrix with at most this
#: condition number.
_WELL_CONDITIONED = 1e6


class NotReducible(Exception):
    """A shortcut to the triangular form does not hold for these matrices."""


@dataclass(frozen=True, eq=False)
class Pencil:
    """forms[k] = left · M[k] · right for two matrices M, upper triangular but for 2×2 blocks.

    A form may also be a number, for a multiple of the identity, or a vector, for a diagonal.
    """

    forms: tuple[Member, Member]
    left: Array
    right: Array
    is_unitary: bool = True
    #: The matrix that was inverted to bring the pencil to standard form, if any.
    inverted: Array | None = None
    perturbations: int = 0

    @cached_property
    def left_inverse(self) -> Array:
        """The inverse of `left`, where `right` is unitary."""
        return self.left.conj().T if self.inverted is None else self.inverted @ self.right

    def swapped(self) -> Pencil:
        """The pencil of the same matrices in the other order."""
        return replace(self, forms=(self.forms[1], self.forms[0]))

    def dense_forms(self) -> tuple[Array, Array]:
        """The forms as square arrays."""
        eye = np.eye(len(self.left), dtype=self.left.dtype)
        first, second = (M if np.ndim(M) == 2 else M * eye for M in self.forms)
        return first, second

    def perturbed(self) -> Pencil:
        """The pencil with every eigenvalue moved by a rounding error."""
        first, second = self.forms
        if not np.ndim(first):
            return self.swapped().perturbed().swapped() if np.ndim(second) else self
        eye = np.eye(len(first)) if np.ndim(first) == 2 else 1.0
        moved = second + 0.7 * EPS * eye if np.ndim(second) == 2 else second
        # Two perturbations can cancel in a divisor, so each differs from the one before.
        first = first * (1 + 2 * EPS) + (1 + self.perturbations) * EPS * eye
        return replace(self, forms=(first, moved), perturbations=self.perturbations + 1)


def schur(A: Array) -> tuple[Array, Array]:
    """S and unitary U with A = U S Uᴴ. S is triangular, but for 2×2 blocks if A is real."""
    n = len(A)
    S = np.array(A, order="F")
    U = np.empty_like(S)
    if n:
        start = [b"V", b"N", None, n, S, n, lapack.integers(1)]
        _decompose("gees", S, [*start, *_eigenvalues(S), U, n], complex_work=n)
    return S, U


def qz(A: Member, B: Member) -> Pencil:
    """The generalized Schur form (Moler and Stewart, 1973). Only A's form has 2×2 blocks."""
    if not np.ndim(A):
        return qz(B, A).swapped()
    if not np.ndim(B):
        S, U = schur(A)
        return Pencil((S, B), U.conj().T, U)
    n = len(A)
    S, T = (np.array(M, np.result_type(A, B), order="F") for M in (A, B))
    Q, Z = np.empty_like(S), np.empty_like(S)
    if n:
        start = [b"V", b"V", b"N", None, n, S, n, T, n, lapack.integers(1), *_eigenvalues(S)]
        _decompose("gges", S, [*start, np.empty(n, S.dtype), Q, n, Z, n], complex_work=8 * n)
    return Pencil((S, T), Q.conj().T, Z)


def standardised(A: Member, B: Member) -> Pencil:
    """The Schur form of B⁻¹ A, which takes a fifteenth of the time of `qz`."""
    if not (np.ndim(A) and np.ndim(B)):
        return qz(A, B)
    try:
        inverse = np.linalg.inv(B)
    except np.linalg.LinAlgError:
        raise NotReducible from None
    if not matrix_norm(inverse) * matrix_norm(B) <= _WELL_CONDITIONED:
        raise NotReducible
    S, U = schur(inverse @ A)
    return Pencil((S, 1.0), U.conj().T @ inverse, U, is_unitary=False, inverted=B)


def either_standardised(A: Member, B: Member) -> Pencil:
    """The Schur form of B⁻¹ A, or if B is ill-conditioned, of A⁻¹ B."""
    try:
        return standardised(A, B)
    except NotReducible:
        return standardised(B, A).swapped()


def diagonalised(A: Member, B: Member) -> Pencil:
    """The diagonal form of Hermitian A and B, of which one must be definite."""
    if not np.ndim(A):
        return diagonalised(B, A).swapped()
    if not np.ndim(B):
        values, U = np.linalg.eigh(A)
        return Pencil((values, B), U.conj().T, U)
    for M, mass, is_swapped in [(A, B, False), (B, A, True)]:
        sign = float(np.sign(np.trace(mass).real))
        try:
            with serial_blas(len(M)):
                values, W = scipy.linalg.eigh(M, sign * mass, check_finite=False)
        except np.linalg.LinAlgError:
            continue
        if matrix_norm(W) ** 2 * matrix_norm(mass) <= _WELL_CONDITIONED:
            pencil = Pencil((values, sign), W.conj().T, W, is_unitary=False)
            return pencil.swapped() if is_swapped else pencil
    raise NotReducible


def without_blocks(pencil: Pencil) -> Pencil:
    """The complex pencil in which each 2×2 block of a real one has been made triangular."""
    S, T = (M.astype(complex) for M in pencil.dense_forms())
    left, right = pencil.left.astype(complex), pencil.right.astype(complex)
    inverse = pencil.left_inverse.astype(complex)
    for k in np.flatnonzero(np.abs(S.diagonal(-1)) + np.abs(T.diagonal(-1))):
        two = slice(k, k + 2)
        turn = qz(S[two, two], T[two, two])
        for M in (S, T, left):
            M[two] = turn.left @ M[two]
        for M in (S, T, right):
            M[:, two] = M[:, two] @ turn.right
        inverse[:, two] = inverse[:, two] @ turn.left_inverse
        S[k + 1, k] = T[k + 1, k] = 0
    inverted = None if pencil.inverted is None else inverse @ right.conj().T
    return replace(pencil, forms=(S, T), left=left, right=right, inverted=inverted)


def balancing(A: Array) -> Array:
    """Powers of two d for which A[i, j] · d[j] / d[i] has rows and columns of like norms."""
    scaling = np.ones(len(A))
    if len(A):
        n, name = len(A), "zgebal" if np.iscomplexobj(A) else "dgebal"
        ends = lapack.integers(1), lapack.integers(1)
        lapack.call(name, b"S", n, np.array(A, order="F"), n, *ends, scaling)
    return scaling


def _eigenvalues(S: Array) -> list[Array]:
    return [np.empty(len(S), S.dtype) for _ in range(1 if np.iscomplexobj(S) else 2)]


def _decompose(routine: str, S: Array, arguments: list[Any], complex_work: int) -> None:
    if not np.isfinite(S).all():
        raise np.linalg.LinAlgError("a coefficient overflowed")
    with serial_blas(len(S)):
        if np.iscomplexobj(S):
            after = [np.empty(complex_work), None]
            info = lapack.call_with_workspace("z" + routine, complex, arguments, after)
        else:
            info = lapack.call_with_workspace("d" + routine, float, arguments, [None])
    if info:
        raise np.linalg.LinAlgError("the iteration for the Schur form did not converge")
