"""Small Riccati equations by structure-preserving doubling (Chu, Fan and Lin, 2005)."""

from __future__ import annotations

from ..tolerances import EPS
from .routines import solved
from .sylvester_programs import MOST_DOUBLINGS, cayley
from .traced import Traced, combined, identity, joined

#: The iteration stops when ‖A‖² is below this. The error in X is then at most ‖A‖² ‖X‖, and the
#: Newton step that follows squares it.
_STOPPING_LEVEL = 1e-11


def stabilising_solution(A: Traced, G: Traced, Q: Traced, is_discrete: bool) -> Traced:
    """Of Aᵀ X + X A - X G X + Q = 0, or of X = Aᵀ X (I + G X)⁻¹ A + Q."""
    program, n = A.program, A.shape[0]
    eye = identity(program, n)
    A, G, X = (M.copy() for M in ((A, G, Q) if is_discrete else _cayley_transform(A, G, Q)))
    with program.loop(MOST_DOUBLINGS) as leave_if:
        both = solved(G @ X + eye, joined([[A, G]]))
        loop = both[:, :n]
        X.assign(X, plus=A.T @ (X @ loop))
        squared = A @ loop
        leave_if(squared.squares().registers, Traced.of(program, _STOPPING_LEVEL).registers)
        G.assign(G, plus=A @ both[:, n:] @ A.T)
        A.assign(squared)
    return combined([(0.5, X), (0.5, X.T)])


def _cayley_transform(A: Traced, G: Traced, Q: Traced) -> tuple[Traced, Traced, Traced]:
    """The discrete equation with the same solution, by a Cayley transform.

    The shift is near the root mean square of the closed loop's eigenvalues. The factor 1.09 keeps
    it off an eigenvalue of A in simple cases such as A = I with G Q = 0.
    """
    eye = identity(A.program, A.shape[0])
    shift = combined([(1.09 / A.shape[0], A.squares()), (1.09 / A.shape[0], (G @ Q).norm())]).sqrt()
    shifted = combined([(1.0, A), (-shift, eye)])
    inverse = solved(shifted.T, eye).T
    observed = Q @ inverse
    W = solved(shifted.T + observed @ G, eye) * (2.0 * shift)
    return eye + W.T, inverse @ G @ W, W @ observed


def closed_loop_solve(
    A: Traced, R: Traced, is_discrete: bool, error: float
) -> tuple[Traced, Traced]:
    """Y with Aᵀ Y + Y A + R = 0 or Y = Aᵀ Y A + R, and a bound on the inverse. A must be stable.

    The bound is the norm of the solution for R = I (Hewer and Kenney, 1988). The series is summed
    to a relative `error`.
    """
    program, P = A.program, identity(A.program, A.shape[0])
    if not is_discrete:
        shift = A.trace() * (1 / A.shape[0])
        inverse, A = cayley(A, shift)
        scaled = inverse * (-2.0 * shift)
        (-shift).require_at_least(0.0)
        R, P = inverse.T @ R @ scaled, inverse.T @ scaled
    A, Y, P = A.copy(), R.copy(), P.copy()
    with program.loop(MOST_DOUBLINGS) as leave_if:
        for M in (Y, P):
            M.assign(M, plus=A.T @ M @ A)
        (size := A.squares()).require_at_most(1 / EPS)
        leave_if(size.registers, Traced.of(program, error**0.5).registers)
        A.assign(A @ A)
    return Y, P.norm()
