"""Small Sylvester and Stein equations in O(n³), each with a bound on the norm of its inverse."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..dense import probe
from ..tolerances import COMPILED_SAFETY, EPS, FEW_DIGITS
from .routines import eigh, schur, solved, triangular_sylvester
from .traced import Traced, combined, identity

#: Each step doubles the terms of the series. With more, the equation is too ill-conditioned.
MOST_DOUBLINGS = 32


#: A solution, and a bound on the norm of the operator's inverse.
Solved = tuple[Traced, Traced]
Solver = Callable[[Traced, Traced, Traced], Solved]


def stein_by_doubling(A: Traced, B: Traced, C: Traced) -> Solved:
    """X - A X Bᵀ = C, as the series Σ Aᵏ C Bᵏᵀ (Smith, 1968). It fails unless that converges."""
    program, is_mirrored = A.program, A.is_same_as(B)
    X, A, bound = C.copy(), A.copy(), Traced.of(program, 1.0).copy()
    B = A if is_mirrored else B.copy()
    with program.loop(MOST_DOUBLINGS) as leave_if:
        size = A.squares() if is_mirrored else (A.squares() * B.squares()).sqrt()
        bound.assign(bound, plus=bound * size)
        bound.require_at_most(1 / FEW_DIGITS)
        X.assign(X, plus=A @ X @ B.T)
        leave_if(size.registers, Traced.of(program, math.sqrt(EPS) / 2).registers)
        for M in [A] if is_mirrored else [A, B]:
            M.assign(M @ M)
    return X, bound


def sylvester_by_doubling(A: Traced, B: Traced, C: Traced) -> Solved:
    """A X + X Bᵀ = C, if all eigenvalues lie in one half-plane, by a Cayley transform."""
    shift = combined([(0.5 / A.shape[0], A.trace()), (0.5 / B.shape[0], B.trace())])
    P, left = cayley(A, shift)
    Q, right = (P, left) if A.is_same_as(B) else cayley(B, shift)
    X, bound = stein_by_doubling(left, right, P @ (C * (2 * shift)) @ Q.T)
    return X, bound * (2 * shift.norm() * P.norm() * Q.norm())


def cayley(A: Traced, shift: Traced) -> tuple[Traced, Traced]:
    """(A + s I)⁻¹, and (A + s I)⁻¹ (A - s I)."""
    eye = identity(A.program, A.shape[0])
    P = solved(combined([(1.0, A.T), (shift, eye)]), eye).T
    return P, combined([(1.0, eye), (-2 * shift, P)])


def sylvester_by_schur(A: Traced, B: Traced, C: Traced) -> Solved:
    """A X + X Bᵀ = C (Bartels and Stewart, 1972). The bound is from a random right side."""
    return _by_schur(A, B, C, _random_side(C))


def stein_by_schur(A: Traced, B: Traced, C: Traced) -> Solved:
    """X - A X Bᵀ = C, as a Sylvester equation. It fails near an eigenvalue of -1."""
    one = Traced.of(A.program, 1.0)
    P, left = cayley(A, one)
    Q, right = (P, left) if A.is_same_as(B) else cayley(B, one)
    return _by_schur(left, right, *(P @ (-2 * M) @ Q.T for M in (C, _random_side(C))))


def _by_schur(A: Traced, B: Traced, C: Traced, sample: Traced) -> Solved:
    S, U = schur(A)
    T, V = (S, U) if A.is_same_as(B) else schur(B)
    Y, image = (triangular_sylvester(S, T, U.T @ M @ V) for M in (C, sample))
    return U @ Y @ V.T, COMPILED_SAFETY * image.norm()


def sylvester_by_eigh(A: Traced, B: Traced, C: Traced) -> Solved:
    """A X + X B = C for symmetric A and B. In their eigenvectors' bases it holds entry by entry."""
    return _by_eigh(A, B, C, lambda a, b: a + b)


def stein_by_eigh(A: Traced, B: Traced, C: Traced) -> Solved:
    """X - A X B = C for symmetric A and B."""
    return _by_eigh(A, B, C, lambda a, b: 1.0 - a * b)


def _by_eigh(
    A: Traced, B: Traced, C: Traced, divisors: Callable[[Traced, Traced], Traced]
) -> Solved:
    a, U = eigh(A)
    b, V = (a, U) if A.is_same_as(B) else eigh(B)
    reciprocals = 1.0 / divisors(a, b.T)
    return U @ (U.T @ C @ V * reciprocals) @ V.T, reciprocals.norm()


def _random_side(C: Traced) -> Traced:
    """No entry is small, as the weakest direction of a sparse equation may be a single entry."""
    entries = probe(C.shape)
    return Traced.of(C.program, entries + np.sign(entries) / 2)
