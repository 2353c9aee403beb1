"""The certificate of an answer to a Riccati equation."""

from __future__ import annotations

import math

import numpy as np

from ..ir.riccati_equation import RiccatiEquation
from ..ir.thin_riccati import ThinRiccati, norm_with_shared_factors, thin_form
from ..linalg.closed_loop import ClosedLoop
from ..linalg.cones import is_semidefinite, least_eigenvalue
from ..linalg.dense import Array, norm, probe, ratio
from ..linalg.low_rank import LowRank, gross_norm
from ..linalg.tolerances import FACTORED_ROUNDING, UNSEEN_MODE
from ..text.formats import number_text
from .certificate import Certificate, Check
from .low_rank_checks import relative_residual, structure_checks


def certify_riccati(
    equation: RiccatiEquation, X: Array, tol: float, near: ClosedLoop | None = None
) -> Certificate:
    """Check the backward error, the closed loop's eigenvalues, and the structure of X."""
    matrices, name = equation.balanced, equation.space.name
    if not np.isfinite(X).all():
        return _not_finite(equation, tol)
    member = equation.space.project(X)
    checks = []
    if asymmetry := norm(X - member):
        structure = f"{name} being {equation.space.structure}"
        checks.append(Check(structure, ratio(asymmetry, norm(X)), tol, asymmetry))
    try:
        loop = ClosedLoop(matrices, matrices.from_stated(member), near)
        units = np.outer(matrices.residual_units, matrices.residual_units)
        residual = abs(equation.scale) * norm(loop.residual * units)
        detail = f"its residual has norm {residual:.3g}"
        checks += [Check(equation.label, loop.backward_error, tol, residual, detail)]
        checks += [_stability(equation, loop, tol)]
    except np.linalg.LinAlgError:
        residual, detail = math.inf, f"at this {name} it inverts a singular matrix"
        checks.append(Check(equation.label, math.inf, tol, residual, detail))
    if equation.space.psd and math.isfinite(residual):
        depth = 0.0 if is_semidefinite(member, 0.0) else max(-least_eigenvalue(member), 0.0)
        detail = f"its least eigenvalue is {-depth:.3g}"
        checks.append(
            Check(f"{name} being semidefinite", ratio(depth, norm(X)), tol, depth, detail)
        )
    return Certificate(tuple(checks), tol, _residual=residual)


def certify_thin_riccati(
    equation: RiccatiEquation, X: LowRank, tol: float, evidence: LowRank | complex | None
) -> Certificate:
    """The same for thin factors. Stability is checked only where there is evidence about it.

    The evidence is an unstable eigenvalue, or the closed loop's Gramian for a random vector.
    """
    thin, size = thin_form(equation), X.norm()
    assert isinstance(thin, ThinRiccati)
    if not math.isfinite(size):
        return _not_finite(equation, tol)
    residual, data, feedback = thin.residual_norm(X), thin.size_of_source(X), thin.feedback(X)
    loop = thin.A.norm + norm(feedback) * norm(thin.B)
    terms = 2 * loop * thin.E.norm * size + gross_norm(thin.Q) + norm(feedback) * norm(thin.S)
    checks = [Check(equation.label, ratio(residual, terms), tol, residual)]
    if data > FACTORED_ROUNDING * terms:
        checks += [
            relative_residual(equation.label, residual, data, FACTORED_ROUNDING * terms, tol)
        ]
    checks += structure_checks(equation.space, X, size, tol)
    if isinstance(evidence, LowRank):
        g, Y = probe((X.shape[0], 1), seed=1), LowRank(evidence.right, evidence.right)
        if (
            norm_with_shared_factors([LowRank(g, g), *thin.lyapunov_terms(Y, feedback)])
            <= UNSEEN_MODE
        ):
            checks.append(Check(f"{stability_name(equation)}, by a random probe", 0.0, tol))
    elif evidence is not None:
        detail = f"it has the eigenvalue {number_text(evidence)}"
        checks.append(Check(stability_name(equation), 1.0, tol, detail=detail))
    return Certificate(tuple(checks), tol, _residual=residual)


def _not_finite(equation: RiccatiEquation, tol: float) -> Certificate:
    check = Check(f"finiteness of {equation.space.name}", math.inf, tol)
    return Certificate((check,), tol, _residual=math.inf)


def stability_name(equation: RiccatiEquation) -> str:
    """The name of the check on the closed loop's eigenvalues."""
    return f"the closed loop is {'anti' * equation.is_antistabilising}stable"


def _stability(equation: RiccatiEquation, loop: ClosedLoop, tol: float) -> Check:
    """No tolerance excuses an eigenvalue on the wrong side, so the error is 0 or 1."""
    if loop.is_stable:
        return Check(stability_name(equation), 0.0, tol)
    values = loop.operator.eigenvalues
    worst = number_text(complex(values[np.argmin(loop.matrices.margins(values))]))
    return Check(stability_name(equation), 1.0, tol, detail=f"it has the eigenvalue {worst}")
