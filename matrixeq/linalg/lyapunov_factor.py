"""A factor of a Lyapunov equation's solution, without the solution (Hammarling, 1982)."""

from __future__ import annotations

import math

import numpy as np

from . import lapack
from .dense import Array, norm
from .schur import balancing, qz, without_blocks


def lyapunov_factor(A: Array, B: Array, is_discrete: bool) -> Array | None:
    """Z such that X = Z Zᴴ solves A X + X Aᴴ + B Bᴴ = 0, or A X Aᴴ - X + B Bᴴ = 0.

    None if A is not stable.
    """
    d = balancing(A)[:, None]
    pencil = without_blocks(qz(A * d.T / d, 1.0))
    # Making 2×2 blocks triangular leaves unit phases where the identity was.
    S, T = pencil.forms
    left = pencil.left / T.diagonal()[:, None]
    S = np.asfortranarray(S / T.diagonal()[:, None])
    if not (np.abs(S.diagonal()) < 1 if is_discrete else S.diagonal().real < 0).all():
        return None
    Z = d * (pencil.right @ _triangular_factor(S, left @ (B / d), is_discrete))
    if np.iscomplexobj(A) or np.iscomplexobj(B):
        return Z
    return np.linalg.qr(np.vstack([Z.real.T, Z.imag.T]), "r").T  # type: ignore[attr-defined]


def _triangular_factor(S: Array, B: Array, is_discrete: bool) -> Array:
    """Upper triangular U, from its last column to its first. Each leaves a smaller equation."""
    n, eigenvalues = len(S), S.diagonal().copy()
    U, diagonal = np.zeros((n, n), complex, order="F"), np.arange(n)
    for k in reversed(range(n)):
        value, length, row, B = eigenvalues[k], norm(B[k]), B[k], B[:k]
        if length < 1e-290:  # The row is zero, or so small that dividing by it is inaccurate.
            continue
        damping = math.sqrt((1 - abs(value)) * (1 + abs(value)) if is_discrete else -2 * value.real)
        direction, above, U[k, k] = row.conj() / length, S[:k, k], length / damping
        along = B @ direction
        u = -(damping * along + (value.conjugate() if is_discrete else 1) * U[k, k] * above)
        if is_discrete and abs(value) < 1e-100:  # The limit of the next case as value → 0.
            u = -u
        elif k:
            shift = -1 / value.conjugate() if is_discrete else value.conjugate()
            u = u / value.conjugate() if is_discrete else u
            S[diagonal[:k], diagonal[:k]] = eigenvalues[:k] + shift
            lapack.call("ztrtrs", b"U", b"N", b"N", k, 1, S, n, u, k)
            S[diagonal[:k], diagonal[:k]] = eigenvalues[:k]
        U[:k, k] = u
        change = -damping * u
        if is_discrete:
            change = damping * (S[:k, :k] @ u + U[k, k] * above) - (value + 1) * along
        B = B + np.outer(change, direction.conj())
    return U
