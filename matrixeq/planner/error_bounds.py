"""From an answer's backward error to the error in the unknowns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..certify.certificate import Certificate
from ..certify.low_rank_checks import backward_error
from ..ir.affine import Point
from ..ir.answer import Answer
from ..ir.low_rank_points import is_factored
from ..ir.rounding_errors import without_cancellation
from ..ir.system import System
from ..linalg.dense import Array, inner, joint_norm, ratio
from ..linalg.tolerances import EPS, FEW_DIGITS, NEGLIGIBLE_ANSWER
from ..methods.protocol import Solver


def normwise_error(
    system: System, solver: Solver, point: Point, certificate: Certificate, unique: bool | None
) -> float:
    """The condition number times the backward error; 0 if the solver has no condition number."""
    if not solver.condition:
        return 0.0
    condition = solver.condition_at(point) or 1.0
    model, growth, error = system.normalised, 1.0, backward_error(certificate.checks)
    if model.fits and model.is_linear and not is_factored(point):
        # Least squares is as sensitive as condition² where the residual is large (Wedin).
        misfit = model.residual(point)
        share = ratio(misfit, joint_norm(point) + NEGLIGIBLE_ANSWER * misfit)
        growth += condition * max(share, solver.squares_condition)
        if unique and model.rows == model.dimension and not (model.equations or model.cost):
            error = max(error, share)  # The fit could be exact, so all its residual is error.
    elif solver.squares_condition and unique is False:
        growth += condition  # Minimising the norm is a least-squares problem too.
    # With rcond=, the residual comes from the truncation that the user chose, and is not error.
    return condition * growth * (EPS if model.rcond else max(error, EPS))


def multiplier_growth(system: System, answer: Answer) -> float:
    """The factor by which nearly conflicting inequalities magnify rounding errors.

    Such inequalities hold only at a point of large norm, and with large multipliers that cancel.
    Either alone is harmless: a singular fixed block gives large multipliers at a point of ordinary
    size. So the factor is the smaller of those two growths.

    Where a constraint's own products cancel too, the factor can reach the square of the point's
    growth. For example, a semidefinite X with uᵀ X u = δ and uᵀ X v = 1 has a norm of at least 1/δ,
    and an error ε in δ moves that bound by ε/δ².
    """
    if system.is_linear or not (answer.multipliers and system.has_objective):
        return 0.0
    model, point = system.normalised, answer.point
    slope = joint_norm(model.cost) + (2 * model.residual(point) if model.fits else 0.0)
    natural = max(model.natural_sizes(max))
    if not (slope and natural):
        return 0.0
    size = joint_norm(point)
    point_growth, dual_growth = size / natural, joint_norm(answer.multipliers) / slope
    growth = min(dual_growth, point_growth)
    upper_bound = min(dual_growth, point_growth * point_growth)
    if EPS * upper_bound <= FEW_DIGITS:  # Too small for a warning, so skip the products.
        return growth
    by_entries = _objective_sensitivity(model, point, answer.multipliers) / (slope * size)
    return max(growth, min(by_entries, upper_bound))


def _objective_sensitivity(model: System, point: Point, multipliers: Sequence[Array]) -> float:
    """Σ ⟨|Y|, |L| |X| |R|⟩: the optimal value's change for a relative change in each product."""
    return sum(
        inner(np.abs(Y), without_cancellation(term, np.abs(point[term.unknown])))
        for block, Y in zip(model.constraints, multipliers, strict=True)
        for term in block.terms
    )
