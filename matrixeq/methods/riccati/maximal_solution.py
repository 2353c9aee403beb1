"""Riccati equations by a semidefinite programme in cvxpy (Willems, 1971).

Where R is positive definite, the stabilising solution is the largest X for which the left side is
semidefinite. By a Schur complement, that is a linear matrix inequality.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...ir.riccati_equation import RiccatiEquation
from ...linalg.cones import hermitian_part, is_semidefinite, psd_factor
from ...linalg.dense import Array, norm
from ...linalg.riccati_matrices import RiccatiMatrices, adjoint
from ...linalg.tolerances import CONIC_TOL, EPS, NEARLY_SYMMETRIC
from ..monitor import Monitor
from ..protocol import Estimate, Method, MethodFailed, Settings
from .newton import NewtonRefinedSolver


def _by_cvxpy(matrices: RiccatiMatrices, monitor: Monitor) -> Array:
    import cvxpy as cp

    from ..conic.cvxpy_route.backend import run

    m = _with_plain_weight(matrices)
    A, B, E, is_complex = m.A, m.B, m.mass, np.iscomplexobj(m.A) and len(m.A) > 1
    X = cp.Variable(A.shape, hermitian=is_complex, symmetric=not is_complex)
    dynamics, states = np.hstack([A, B]), np.hstack([E, 0 * B])
    if m.is_discrete:
        change = adjoint(dynamics) @ X @ dynamics - adjoint(states) @ X @ states
    else:
        change = adjoint(dynamics) @ X @ states + adjoint(states) @ X @ dynamics
    cost = np.block([[m.Q, m.S], [adjoint(m.S), m.weight]])
    trace = cp.real(cp.trace(X)) if is_complex else cp.trace(X)
    goal = cp.Minimize(trace) if m.is_antistabilising else cp.Maximize(trace)
    unit = norm(cost) or 1.0
    status = run(cp.Problem(goal, [change + cost / unit >> 0]), "CLARABEL", CONIC_TOL, monitor)
    if X.value is None:
        raise MethodFailed(f"cvxpy finds the matrix inequality {status.replace('_', ' ')}")
    return hermitian_part(unit * X.value).astype(A.dtype)


def _with_plain_weight(m: RiccatiMatrices) -> RiccatiMatrices:
    """The equation with R = I, if it was given by R⁻¹."""
    if not m.is_inverted:
        return m
    root = psd_factor(m.weight, rcond=EPS)
    return replace(m, B=m.B @ root, S=m.S @ root, weight=np.eye(root.shape[1]), is_inverted=False)


def _estimate(equation: RiccatiEquation, settings: Settings) -> Estimate | str:
    n, weight = equation.space.shape[0] * (1 + equation.space.is_complex), equation.weight
    if equation.is_discrete and equation.is_antistabilising:
        return "in discrete time the inequality gives only the stabilising solution"
    if not is_semidefinite(weight.dense(), NEARLY_SYMMETRIC * weight.norm):
        return "the quadratic term is not semidefinite, so no convex problem is equivalent"
    entries = (n + weight.shape[0]) ** 2 / 2
    remark = "the largest trace under a linear matrix inequality, then Newton's refinement"
    return Estimate(1.0 + entries**3 / 1e9, 100 * entries**2, remark)


RICCATI_CVXPY = Method(
    "cvxpy",
    "convex",
    "Riccati equations with a semidefinite R",
    _estimate,
    lambda *_: NewtonRefinedSolver([_by_cvxpy]),
    is_on_request=True,
)
