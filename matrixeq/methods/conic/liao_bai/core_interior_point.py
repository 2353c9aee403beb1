"""The core problem by a primal-dual interior-point method, which no spread of weights slows.

The directions are those of Nesterov and Todd (1997), with Mehrotra's (1992) corrector. Each step
factors a dense matrix with a row for each degree of freedom of Z: O(n⁶) time and O(n⁴) memory.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from ....linalg.cones import hermitian_part, least_eigenvalue
from ....linalg.dense import Array, inner, svd
from ...protocol import PRODUCT_RATE, Estimate
from .core import Core, Iterate

#: The share of the way to the cones' boundary that a step takes.
_BOLDNESS = 0.98

_USUAL_STEPS, _MOST_STEPS = 30, 100

#: The Newton matrix is filled in slabs of this many entries, to keep temporaries in the cache.
_SLAB = 50_000


def interior_point(core: Core) -> Iterator[Iterate]:
    """Iterates, until rounding errors stop the method."""
    identity = np.eye(core.order, dtype=core.target.dtype)
    # Z = R diag(v) Rᴴ and Λ = S diag(v) Sᴴ, with Sᴴ R = I. Updating these factors instead of
    # Z and Λ keeps the small eigenvalues of both accurate.
    R, S, v = identity, identity, np.full(core.order, core.size)
    for _ in range(_MOST_STEPS):
        Z, multiplier = ((F * v) @ F.conj().T for F in (R, S))
        yield core.iterate(Z, multiplier)
        try:
            L, K = map(np.linalg.cholesky, _next_pair(core, Z, multiplier, S, v))
        except np.linalg.LinAlgError:
            return
        P, v, Qh = svd(K.conj().T @ L)
        R, S = R @ L @ Qh.conj().T / np.sqrt(v), S @ K @ P / np.sqrt(v)


def interior_cost(order: int, is_complex: bool) -> Estimate:
    """The time and memory of a whole run."""
    rows = order**2 if is_complex else order * (order + 1) / 2
    step = 5e-4 + rows**3 / 4 / PRODUCT_RATE + (1 + is_complex) * 1e-8 * rows**2
    return Estimate(_USUAL_STEPS * step, 8 * rows**2, "interior point")


def _next_pair(core: Core, Z: Array, multiplier: Array, S: Array, v: Array) -> list[Array]:
    """Z and Λ after one step, in the frame in which both are now diag(v)."""
    solve, Sh, here = _factored(core.weights, S @ S.conj().T), S.conj().T, np.diag(v)
    miss = multiplier - core.weights * (Z - core.target)

    def moved(total: Array, boldness: float) -> tuple[list[Array], float]:
        primal = hermitian_part(Sh @ solve(hermitian_part(miss + S @ total @ Sh)) @ S)
        steps = [primal, total - primal]
        least = min(least_eigenvalue(step / np.sqrt(np.outer(v, v))) for step in steps)
        return steps, boldness / max(-least, boldness)

    (primal, dual), length = moved(-here, 1.0)
    gap = float(v @ v)
    centring = (inner(here + length * primal, here + length * dual) / gap) ** 2
    wanted = np.diag(centring * gap / len(v) - v * v) - hermitian_part(primal @ dual)
    steps, length = moved(2 * wanted / (v + v[:, None]), _BOLDNESS)
    return [here + length * step for step in steps]


def _factored(weights: Array, P: Array) -> Callable[[Array], Array]:
    """The inverse of Z ↦ H ∘ Z + P Z P on Hermitian matrices.

    The coordinates of a real Z are its upper triangle, and those of a complex one are Re Z + Im Z.
    """
    n, is_complex = len(P), np.iscomplexobj(P)
    i, j = np.indices((n, n)).reshape(2, -1) if is_complex else np.triu_indices(n)
    left, right = P[:, i], P[:, j]
    matrix, height = np.empty((len(i), len(i))), max(_SLAB // len(i), 1)
    for start in range(0, len(i), height):
        rows, known = slice(start, start + height), slice(0, start + height)
        straight = left[i[rows], known] * right[j[rows], known].conj()
        crossed = right[i[rows], known] * left[j[rows], known].conj()
        matrix[rows, known] = straight.real + (crossed.imag if is_complex else crossed)
    # A real diagonal entry is counted in both products, and so stands for half of itself.
    counts = 1.0 if is_complex else 1.0 + (i == j)
    matrix[np.diag_indices_from(matrix)] += counts * weights[i, j]
    factor = scipy.linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)

    def solve(C: Array) -> Array:
        side = (C.real + C.imag)[i, j]
        Z = np.zeros((n, n))
        Z[i, j] = scipy.linalg.cho_solve(factor, side, check_finite=False)
        if not math.isfinite(Z.sum()):
            raise np.linalg.LinAlgError("the Newton step overflowed")
        return hermitian_part((1 + 1j) * Z) if is_complex else Z + Z.T

    return solve
