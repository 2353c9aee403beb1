"""Which sign a continuous Riccati equation is meant to have.

Negating it swaps its stabilising and antistabilising solutions, and Python may swap the sides of
``==``. So the data decides where it can.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..linalg.cones import is_semidefinite
from ..linalg.dense import Array
from ..linalg.low_rank import signed_form
from ..linalg.lyapunov_operator import LyapunovOperator
from ..linalg.riccati_matrices import solved
from ..linalg.tolerances import EPS, NEARLY_SEMIDEFINITE, rounding
from .coefficient import Coefficient, total
from .low_rank_points import WIDEST, as_low_rank, width
from .riccati_equation import RiccatiEquation


def oriented(equation: RiccatiEquation) -> RiccatiEquation:
    """The equation or its negative, with the reason."""
    sign, reason = _choice(equation)
    return replace(equation if sign > 0 else equation.negated(), reason=reason)


def without_cross_term(equation: RiccatiEquation) -> tuple[Coefficient, Coefficient, Coefficient]:
    """A - B R⁻¹ Sᴴ, G = B R⁻¹ Bᴴ and S R⁻¹ Sᴴ, with thin products left in factors."""
    B, S, W = equation.B, equation.S, equation.weight
    if not equation.is_inverted:
        W = Coefficient.of(solved(W.dense(), np.eye(W.shape[0])))
    A = total([equation.A, (B @ W @ S.H).scaled(-1.0)]) if S.norm else equation.A
    return A, B @ W @ B.H, S @ W @ S.H


def _choice(equation: RiccatiEquation) -> tuple[int, str]:
    A, G, cross = without_cross_term(equation)
    g = _sign(equation.weight) or _sign(G)
    q = _sign(equation.Q)
    if equation.S.norm and not q * g > 0:
        q = _sign(equation.Q, cross.scaled(-1.0))
    if q * g < 0 and (side := _stable_sign(A, equation.E)):
        return side, "that makes A stable"
    if q or g:
        return q or g, f"that makes {'Q' if q else 'G'} positive semidefinite"
    return 1, "it was written so, and neither Q nor G is semidefinite"


def _sign(*parts: Coefficient) -> int:
    """1 or -1 if the sum is semidefinite, and 0 if it is indefinite or cancels to nothing."""
    M = total(parts)
    if not M.factors or not M.shape[0]:
        return int(np.sign(M.scale.real)) * bool(M.shape[0])
    if width(M) < M.shape[0] > WIDEST:
        Z, signs = signed_form(as_low_rank(M))
        return _dense_sign(np.diag(signs * (abs(Z) ** 2).sum(0)), sum(p.norm for p in parts))
    if M.shape[0] > WIDEST and M.sparse() is not None:  # Only its diagonal is examined.
        seen = set(np.sign(M.diagonal().real).tolist()) - {0}
        return int(seen.pop()) if len(seen) == 1 else 0
    return _dense_sign(M.dense(), sum(np.abs(part.diagonal()) for part in parts))


def _dense_sign(M: Array, sizes: Array | float) -> int:
    """`_sign` for an array, whose diagonal entries had these `sizes` before any cancellation."""
    sizes = np.broadcast_to(sizes, len(M))
    floor = EPS * np.abs(M).max(initial=0.0)
    lengths = np.sqrt(np.maximum(sizes, floor or 1e-300))
    scaled = M / lengths / lengths[:, None]
    if np.abs(scaled).max(initial=0.0) <= NEARLY_SEMIDEFINITE:
        return 0
    sign = 1 if scaled.trace().real > 0 else -1
    return sign * is_semidefinite(sign * scaled, NEARLY_SEMIDEFINITE)


def _stable_sign(A: Coefficient, E: Coefficient) -> int:
    """The s that makes (s A, E) stable, or 0. For a large sparse pencil, the likelier one."""
    n = A.shape[0]
    if n > WIDEST and A.entries < n * n // 2:
        return int(-np.sign((E.diagonal().conj() * A.diagonal()).real.sum()))
    values = LyapunovOperator(A.dense(), E.dense() if E.factors else None, False).eigenvalues
    depths = -values.real / (rounding(n) * np.abs(values).max() or 1.0)
    return int((depths > 1).all()) - int((depths < -1).all())
