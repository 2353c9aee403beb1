"""Checks on a method's finding that a model is singular.

A normwise stable method treats every tiny singular value as zero. That is right for singular data
with rounding errors. It is wrong for a graded or non-normal equation, whose exact solution may be
far from the truncated one. So the finding is accepted only if it passes the checks here.
"""

from __future__ import annotations

import numpy as np

from ..ir.affine import Point
from ..ir.answer import Answer
from ..ir.explicit import Coordinates, explicit_entries
from ..ir.rounding_errors import without_cancellation
from ..ir.spectra import eigenvalues_are_apart
from ..ir.squareness import is_square
from ..ir.system import System
from ..linalg.dense import Array, joint_norm, norm, powers_of_two
from ..linalg.numerical_rank import equilibrating_units, has_no_gap, is_graded, scaling_reveals_rank
from ..linalg.tolerances import RANK_GAP
from ..methods.direct.direct_solver import without_distance_fits
from ..methods.protocol import Method, Settings, Solver
from ..reductions.relaxation import Relaxation
from .candidate import Candidate
from .second_opinion import is_barely_regular

#: The most entries in a matrix whose SVD is computed only to check a rank: about a second.
_MOST_ENTRIES = 2e6

_APART = "its eigenvalues are apart, but it is too ill-conditioned"
_DIVERGES = "it is too ill-conditioned for iterative refinement to converge"
_HUGE = "its residual is no more than the rounding errors of a solution so large"
_NO_GAP = "its singular values fall to the level of rounding with no gap"
_GRADED = "its rank depends on rows or columns that are tiny beside the others"
_REGULAR = "it is regular, but too ill-conditioned"


def is_only_solution(system: System, answer: Answer) -> bool:
    """Whether refinement converged on a square equation, which shows that to be regular."""
    return bool(
        answer.accuracy
        and answer.accuracy.has_converged
        and is_square(without_distance_fits(system))
    )


def why_rank_is_unclear(
    candidate: Candidate,
    solver: Solver,
    answer: Answer,
    is_proved_infeasible: bool,
    settings: Settings,
) -> str | None:
    """Why the numerical rank, on which this outcome depends, is uncertain; None if it is not."""
    system, method = candidate._model, candidate._method
    if system.rcond is not None or solver.unclear_rank:
        return solver.unclear_rank
    if method.is_factored or not system.is_linear:
        if not is_proved_infeasible:
            return None
        equations = relaxation.model if (relaxation := Relaxation.apply(system)) else system
        return _REGULAR if equations.is_linear and is_barely_regular(equations, settings) else None
    if (
        answer.accuracy
        and not answer.accuracy.has_converged
        and is_square(without_distance_fits(system))
    ):
        return _APART if eigenvalues_are_apart(without_distance_fits(system)) else _DIVERGES
    has_full_rank = method.route == "closed-form" and solver.unique and not system.has_objective
    if is_proved_infeasible and _is_only_rounding(system, answer.point, bool(has_full_rank)):
        return _HUGE
    if solver.unique is False or (is_proved_infeasible and not has_full_rank):
        return _why_not_truncate(system, method, solver, settings)
    return None


def _why_not_truncate(
    system: System, method: Method, solver: Solver, settings: Settings
) -> str | None:
    model = without_distance_fits(system)
    if eigenvalues_are_apart(model):
        return _APART
    if not solver.has_rank_gap(model.cutoff):
        return _NO_GAP
    if method.route != "closed-form" and is_barely_regular(system, settings):
        return _REGULAR
    if all(len({t.unknown for t in b.terms}) == len(b.terms) for b in model.blocks):
        may_lack_gap = (solver.condition or 1.0) * model.cutoff * RANK_GAP >= 1
        if reason := _why_coefficient_rank_is_unclear(model, may_lack_gap, not system.compression):
            return reason
    return _GRADED if _scaling_reveals_rank(model, not system.compression) else None


def _is_only_rounding(system: System, point: Point, entry_by_entry: bool) -> bool:
    """Whether the equations' residual is no more than the rounding errors at so large a point."""
    equations = system.normalised.equations
    if entry_by_entry:
        terms = [term for block in equations for term in block.terms]
        size = joint_norm(without_cancellation(t, np.abs(point[t.unknown])) for t in terms)
    else:
        size = sum(block.image_bound(list(map(norm, point))) for block in equations)
    return joint_norm(block.value(point) for block in equations) < system.rounding * size


def _why_coefficient_rank_is_unclear(
    model: System, may_lack_gap: bool, may_scale: bool
) -> str | None:
    """Check each coefficient's rank. With one term for each unknown, they decide the operator's."""
    sides = [side for block in model.blocks for term in block.terms for side in term.coefficients]
    for side in sides:
        if side.factors and 0 < side.shape[0] * side.shape[1] <= max(_MOST_ENTRIES, side.entries):
            units = equilibrating_units(M := side.dense())
            if may_lack_gap or (may_scale and is_graded(*units)):
                values = np.linalg.svd(M, compute_uv=False)
                if may_lack_gap and has_no_gap(values, model.cutoff * values[0]):
                    return _NO_GAP
                rank = int(np.count_nonzero(values > model.cutoff * values[0]))
                if may_scale and scaling_reveals_rank(M, rank, *units, model.cutoff):
                    return _GRADED
    return None


def _scaling_reveals_rank(model: System, may_scale_rows: bool) -> bool:
    """Whether equilibrating the rows and columns raises the operator's numerical rank.

    The scale factors come from the terms' absolute values, since a row that is tiny by cancellation
    is rounding noise. The tiny rows of a QR compression are noise too, and must not be scaled up.
    """
    if not 0 < explicit_entries(model) <= _MOST_ENTRIES or not model.rows:
        return False
    rows, columns = [], [np.zeros(space.shape) for space in model.spaces]
    for block in model.blocks:
        images = [without_cancellation(t, np.ones(columns[t.unknown].shape)) for t in block.terms]
        sizes = sum(images, np.zeros(block.shape))
        rows.append(powers_of_two(sizes) if may_scale_rows else np.ones(block.shape))
        for term in block.terms:
            columns[term.unknown] += without_cancellation(term, 1 / rows[-1], adjoint=True)
    coordinates = Coordinates(model)
    row_units: Array = coordinates.of_images(
        [R * (1 + 1j if model.is_complex else 1) for R in rows]
    )
    column_units = powers_of_two(coordinates.largest_of(columns))
    if not is_graded(row_units, column_units):
        return False
    M = coordinates.matrix(model.blocks)
    values = np.linalg.svd(M, compute_uv=False)
    rank = int(np.count_nonzero(values > model.cutoff * max(values[0], 1.0)))
    return scaling_reveals_rank(M, rank, row_units[:, None], column_units, model.cutoff)
