"""The generalized singular value decomposition, from a CS decomposition built of SVDs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .dense import Array, matrix_norm, svd, truncated


class CosineSine(NamedTuple):
    """Q₁ W = U diag(c) and Q₂ W = V diag(s), with W unitary, c falling and c² + s² = 1.

    U and V have a column for each of W's. Those that exist are orthonormal: where Q₁ has too few
    rows the last columns of U and c are zero, and where Q₂ has, the first columns of V and s.
    """

    U: Array
    V: Array
    c: Array
    s: Array
    W: Array


def cosine_sine(Q1: Array, Q2: Array) -> CosineSine:
    """The CS decomposition of [Q₁; Q₂], which has orthonormal columns (Van Loan, 1985).

    An SVD of Q₁ gives W. Normalising the columns of Q₂ W is stable only where the sine is large.
    The other columns get an SVD of their own, after which those of Q₁ W are recomputed.
    """
    m, p, r = len(Q1), len(Q2), Q1.shape[1]
    dtype = np.result_type(Q1, Q2)
    U, V, c, s = np.zeros((m, r), dtype), np.zeros((p, r), dtype), np.zeros(r), np.zeros(r)
    U[:, : min(m, r)], c[: min(m, r)], Wh = svd(Q1, full_matrices=m < r)
    W, k = Wh.conj().T.astype(dtype), int(np.count_nonzero(c > math.sqrt(0.5)))
    Q, R = _positive_qr(Q2 @ np.roll(W, -k, axis=1))  # The large sines first.
    V[:, k:], s[k:] = Q[:, : r - k], R.diagonal()[: r - k].real
    P, sines, Yh = svd(R[r - k :, r - k :], full_matrices=True)
    small, Y = slice(k - len(sines), k), Yh[::-1].conj().T
    V[:, small], s[small], W[:, :k] = Q[:, r - k :] @ P[:, ::-1], sines[::-1], W[:, :k] @ Y
    Q, R = _positive_qr(c[:k, None] * Y)
    U[:, :k], c[:k] = U[:, :k] @ Q, R.diagonal().real
    length = np.hypot(c, s)
    return CosineSine(U, V, c / length, s / length, W)


def _positive_qr(A: Array) -> tuple[Array, Array]:
    Q, R = np.linalg.qr(A)
    signs = np.where(R.diagonal().real < 0, -1.0, 1.0)  # LAPACK leaves the diagonal real.
    return Q * signs, R * signs[:, None]


class Factors(NamedTuple):
    """A = U diag(c) Xᴴ and B = V diag(s) Xᴴ, with U, V, c and s as in `CosineSine`.

    X has full column rank. `dual` is the matrix with the same range for which Xᴴ dual = I.
    """

    U: Array
    V: Array
    c: Array
    s: Array
    X: Array
    dual: Array

    def swapped(self) -> Factors:
        """The factors of (B, A), with c rising."""
        return Factors(self.V, self.U, self.s, self.c, self.X, self.dual)

    def conj(self) -> Factors:
        """The factors of the conjugates."""
        return Factors(*(part.conj() for part in self))


def thin_gsvd(A: Array, B: Array, rcond: float) -> Factors:
    """The GSVD of Paige and Saunders (1981), for A and B of similar norms."""
    stack = np.vstack([A, B])
    Q, R, inverse = well_conditioned_qr(stack, rcond) or _truncated_factors(stack, rcond)
    U, V, c, s, W = cosine_sine(Q[: len(A)], Q[len(A) :])
    return Factors(U, V, c, s, R.conj().T @ W, inverse @ W)


def well_conditioned_qr(A: Array, rcond: float) -> tuple[Array, Array, Array] | None:
    """Q, R and R⁻¹ if the columns are clearly independent, which spares an SVD."""
    if len(A) < A.shape[1]:
        return None
    Q, R = np.linalg.qr(A)
    if not R.diagonal().all():
        return None
    with np.errstate(all="ignore"):
        inverse = _triangular_inverse(R)
        # The Frobenius norm cannot underestimate.
        is_sure = 4 * rcond * matrix_norm(R) * np.linalg.norm(inverse) < 1
    return (Q, R, inverse) if is_sure else None


def _triangular_inverse(R: Array) -> Array:
    """By recursive blocking, for a quarter of the work of a general inverse."""
    k = len(R) // 2
    if k <= 32:
        return np.linalg.inv(R)
    inverse = np.zeros_like(R)
    inverse[:k, :k], inverse[k:, k:] = map(_triangular_inverse, (R[:k, :k], R[k:, k:]))
    inverse[:k, k:] = -(inverse[:k, :k] @ R[:k, k:]) @ inverse[k:, k:]
    return inverse


def _truncated_factors(A: Array, rcond: float) -> tuple[Array, Array, Array]:
    factors = svd(A)
    Q, values, Wh = truncated(factors, rcond * factors[1].max(initial=0.0))
    return Q, values[:, None] * Wh, Wh.conj().T / values


def full_row_rank(A: Array, rcond: float) -> tuple[Array | None, Array]:
    """P with orthonormal columns and R of full row rank, with A = P R. P is None for I."""
    if len(A) < A.shape[1] and well_conditioned_qr(A.conj().T, rcond):
        return None, A
    P, R, _ = well_conditioned_qr(A, rcond) or _truncated_factors(A, rcond)
    return P, R


class GSVD(NamedTuple):
    """A = U C Xᴴ and B = V S Xᴴ, with CᵀC + SᵀS = I."""

    U: Array
    V: Array
    X: Array
    C: Array
    S: Array


def full_gsvd(A: Array, B: Array, rcond: float) -> GSVD:
    """The GSVD with square U and V, backward stable for A and for B each in its own norm."""
    (m, p), units = (len(A), len(B)), [matrix_norm(M) or 1.0 for M in (A, B)]
    U, V, c, s, X, _ = thin_gsvd(A / units[0], B / units[1], rcond)
    if not (A.any() and B.any()):  # Rounding noise is not small beside a zero matrix.
        c, s = c * A.any(), s * B.any()
    r = len(c)
    length = np.hypot(c * units[0], s * units[1])
    C, S, skipped = np.zeros((m, r)), np.zeros((p, r)), max(r - p, 0)
    np.fill_diagonal(C, (c * units[0] / length)[: min(m, r)])
    np.fill_diagonal(S[:, skipped:], (s * units[1] / length)[skipped:])
    return GSVD(_completed(U[:, : min(m, r)]), _completed(V[:, skipped:]), X * length, C, S)


def _completed(Q: Array) -> Array:
    """A unitary matrix that begins with these columns."""
    if Q.shape[1] == len(Q):
        return Q
    return np.hstack([Q, np.linalg.qr(Q, mode="complete")[0][:, Q.shape[1] :]])
