"""Constants as products of thin factors."""

from __future__ import annotations

import math

import numpy as np

from ..linalg import lapack
from ..linalg.cones import psd_factor
from ..linalg.dense import Array, norm, probe
from ..linalg.tolerances import LINEAR_TOL, SAME_VALUE
from .coefficient import Coefficient, LazySum


def thin_factors(M: Coefficient) -> tuple[Array, Array] | None:
    """L and R with M = L Rᴴ and few columns, if M was written so."""
    if len(M.factors) == 1 and isinstance(M.factors[0], LazySum):
        parts = [thin_factors(part.scaled(M.scale)) for part in M.factors[0].parts]
        found = [part for part in parts if part]
        if len(found) < len(parts):
            return None
        return np.hstack([L for L, _ in found]), np.hstack([R for _, R in found])
    widths = [factor.shape[1] for factor in M.factors[:-1]]
    if not widths or min(widths) >= min(M.shape):
        return None
    k = widths.index(min(widths)) + 1
    left = Coefficient((M.shape[0], min(widths)), M.factors[:k], M.scale)
    return left.dense(), Coefficient((min(widths), M.shape[1]), M.factors[k:]).H.dense()


def semidefinite_root(M: Coefficient) -> Array | None:
    """B with M = B Bᴴ, from M's own factors where it has them; None if there is no such B."""
    factors = thin_factors(M)
    B = _root_of_product(*factors) if factors else _pivoted_cholesky(M.dense())
    vectors = probe((M.shape[1], 2))
    image = M.times(vectors)
    return B if norm(B @ (B.conj().T @ vectors) - image) <= LINEAR_TOL * norm(image) else None


def _root_of_product(L: Array, R: Array) -> Array:
    left, right = (np.array([norm(column) for column in M.T]) for M in (L, R))
    weights = np.sqrt(left / np.where(right > 0, right, math.inf))
    if norm(R * weights**2 - L) <= SAME_VALUE * norm(L):
        return R * weights
    Q, T = np.linalg.qr(L)
    return Q @ psd_factor(T @ (R.conj().T @ Q), rcond=SAME_VALUE)


def _pivoted_cholesky(M: Array) -> Array:
    """Scaled to a unit diagonal first, so that small rows keep their digits."""
    n, lengths = len(M), np.sqrt(np.abs(M.diagonal()))
    divisors = np.where(lengths > 0, lengths, math.inf)
    L = np.asfortranarray(M / divisors / divisors[:, None])
    pivots, rank = lapack.integers(n), lapack.integers(1)
    name = "zpstrf" if np.iscomplexobj(L) else "dpstrf"
    lapack.call(name, b"L", n, L, max(n, 1), pivots, rank, np.array([-1.0]), np.empty(2 * n))
    B = np.zeros((n, rank[0]), L.dtype)
    B[pivots - 1] = np.tril(L)[:, : rank[0]]
    return B * lengths[:, None]
