"""Factorisations of traced matrices.

LAPACK stores matrices by columns, so it is given transposes. Its scaling routine prints an error
message for NaN, so the matrices that it would scale are first required to be finite.
"""

from __future__ import annotations

import numpy as np

from ..kernels import instructions as op
from ..tolerances import FEW_DIGITS
from .program import Unsuited
from .traced import Traced, identity, joined

#: LAPACK's workspace, in multiples of the order. It is enough for the unblocked code, which is all
#: that small matrices need.
_WORK = 8


def least_squares(A: Traced, B: Traced) -> tuple[Traced, Traced]:
    """The X that minimises ‖A X - B‖, by QR, and an upper bound on ‖A⁺‖."""
    program, (rows, columns), sides = A.program, A.shape, B.shape[1]
    if rows < columns:
        raise Unsuited
    if (known := A.value) is not None:  # It is inverted now, and each answer is refined once.
        U, s, Vh = np.linalg.svd(known, full_matrices=False)
        if not s[-1] > FEW_DIGITS * s[0]:
            raise Unsuited
        inverse = Traced.of(program, (Vh.conj().T / s) @ U.conj().T)
        X = inverse @ B
        return X + inverse @ (B - A @ X), Traced.of(program, 1 / s[-1])
    if A.is_complex or B.is_complex:
        real = joined([[A.real, -A.imag], [A.imag, A.real]])
        X, bound = least_squares(real, joined([[B.real], [B.imag]]))
        return Traced(program, X.registers[:columns], X.registers[columns:]), bound
    both = joined([[A, B]]).T.copy().registers
    if program.is_vectorised:
        squares = Traced(program, program.fresh(rows + 1 + 2 * columns)[None, rows : rows + 1])
        program.emit(op.LEAST_SQUARES, both[0, 0], rows, columns, sides)
    else:
        Traced(program, both).finite()
        work = program.fresh(_WORK * max(rows, sides))
        arrays = both, rows, both[columns:], rows, work, len(work)
        program.call("dgels", b"N", rows, columns, sides, *arrays)
        program.call("dtrtri", b"U", b"N", columns, both, rows)
        squares = Traced(program, np.tril(both[:columns, :columns])).squares()
    return Traced(program, both[columns:, :columns].T), squares.sqrt()


def inverse(A: Traced) -> Traced:
    """The inverse of a matrix of data, which must be well conditioned."""
    eye = identity(A.program, len(A.planes[0]))
    is_plain = not (A.program.is_vectorised or A.is_complex)
    X = solved(A.T, eye).T if is_plain else least_squares(A, eye)[0]
    condition = A.norm() * X.norm() * (1 / A.shape[0])
    condition.require_at_most(1 / FEW_DIGITS)
    A.program.conditions.append(condition)
    return X


def solved(A: Traced, B: Traced) -> Traced:
    """A⁻¹ B, by LU."""
    (n, sides), factors, X = B.shape, A.T.copy(), B.T.copy()
    A.program.call("dgesv", n, sides, factors.registers, n, A.program.fresh(n), X.registers, n)
    return X.T


def schur(A: Traced) -> tuple[Traced, Traced]:
    """Quasi-triangular S and orthogonal U with A = U S Uᵀ."""
    program, n, S = A.program, A.shape[0], A.T.copy().finite()
    U, real, imaginary, work = (program.fresh(*shape) for shape in [(n, n), [n], [n], [_WORK * n]])
    unused = program.fresh(1)
    arrays = S.registers, n, unused, real, imaginary, U, n, work, len(work), unused
    program.call("dgees", b"V", b"N", unused, n, *arrays)
    return S.T, Traced(program, U.T)


def triangular_sylvester(S: Traced, T: Traced, C: Traced) -> Traced:
    """The Y with S Y + Y Tᵀ = C, for two results of `schur`."""
    program, (m, n), Y = S.program, C.shape, C.T.copy()
    scale = Traced(program, program.fresh(1, 1))
    arrays = S.registers, m, T.registers, n, Y.registers, m, scale.registers
    program.call("dtrsyl", b"N", b"T", 1, m, n, *arrays)
    scale.require_at_least(1.0)
    return Y.T


def eigh(A: Traced) -> tuple[Traced, Traced]:
    """The eigenvalues of a symmetric matrix, as a column, and its eigenvectors."""
    program, n, U = A.program, A.shape[0], A.copy().finite()
    values, work = program.fresh(n, 1), program.fresh(_WORK * n)
    program.call("dsyev", b"V", b"U", n, U.registers, n, values, work, len(work))
    return Traced(program, values), U.T


def require_definite(A: Traced) -> None:
    """Fail the member unless the Hermitian matrix has a Cholesky factor."""
    if not (A.program.is_vectorised or A.is_complex):
        A.program.call("dpotrf", b"L", A.shape[0], A.copy().registers, A.shape[0])
        return
    while True:
        (pivot := A[:1, :1].real).require_at_least(np.finfo(float).tiny)
        if A.size == 1:
            return
        A = A[1:, 1:] - (A[1:, :1] / pivot) @ A[:1, 1:]
