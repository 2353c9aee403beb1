"""The cone of Hermitian positive semidefinite matrices."""

from __future__ import annotations

import numpy as np

from .dense import ADJOINT, Array
from .tolerances import rounding


def hermitian_part(A: Array) -> Array:
    """(A + Aᴴ) / 2, exactly Hermitian."""
    return ADJOINT.fixed_part(A)


def least_eigenvalue(A: Array) -> float:
    """The least eigenvalue of the Hermitian part of A."""
    return float(np.linalg.eigvalsh(hermitian_part(A))[0]) if A.size else 0.0


def is_semidefinite(A: Array, margin: float) -> bool:
    """Whether the least eigenvalue of the Hermitian part exceeds -margin, by Cholesky."""
    shifted = hermitian_part(A)
    shifted[np.diag_indices_from(shifted)] += margin
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        return not shifted.any()
    return True


def psd_factor(A: Array, rcond: float = 0.0) -> Array:
    """Z such that Z Zᴴ is the semidefinite matrix nearest A, largest columns first.

    Eigenvalues at or below `rcond` times the largest are left out.
    """
    values, vectors = np.linalg.eigh(hermitian_part(A))
    kept = values > rcond * values.max(initial=0.0)
    return np.ascontiguousarray((vectors[:, kept] * np.sqrt(values[kept]))[:, ::-1])


def psd_part(A: Array) -> Array:
    """The semidefinite matrix nearest A (Higham, 1988), exactly Hermitian."""
    Z = psd_factor(A)
    return hermitian_part(Z @ Z.conj().T)


def into_cone(A: Array) -> Array:
    """The Hermitian part if it is definite, and else the nearest semidefinite matrix.

    Cholesky's test is invariant under diagonal scaling, so a graded matrix keeps its small entries.
    The diagonal is first increased by the rounding errors of that test.
    """
    raised = hermitian_part(A)
    raised[np.diag_indices_from(raised)] *= 1 + rounding(len(A))
    return raised if is_semidefinite(raised, 0.0) else psd_part(A)


def negative_part(A: Array) -> Array:
    """The Hermitian part of A minus `psd_part(A)`. It is negative semidefinite."""
    return -psd_part(-A)
