"""The certificate of a point: its structure, its constraints, and its optimality."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..ir.affine import Point
from ..ir.low_rank_points import is_factored
from ..ir.magnitudes import violations
from ..ir.system import System
from ..linalg.cones import is_semidefinite, least_eigenvalue
from ..linalg.dense import Array, norm, power_of_two, ratio
from ..linalg.low_rank import densified
from ..linalg.tolerances import FACTORED_ROUNDING
from ..reductions.equilibration import Equilibration
from .certificate import Certificate, Check
from .low_rank_checks import can_check_factors, factored_checks, relative_residual
from .optimality import objective_gap, optimality_checks
from .scales import Scales
from .subgradients import FunctionValues, Minorants, Slopes

#: A low-rank answer to an inexact fit is made dense, to check its gradient, up to this many entries
#: (32 MB for a real matrix).
_MOST_ENTRIES = 4e6


def certify(
    system: System,
    point: Point,
    tol: float,
    multipliers: Sequence[Array] | None = None,
    optimum: Point | None = None,
    residuals: Sequence[Array] | None = None,
    is_regular: bool = False,
    slopes: Slopes | None = None,
) -> Certificate:
    """Check a point against the model as stated.

    Parameters
    ----------
    multipliers
        One for each constraint of ``system.normalised``. Wrong ones can fail a right answer,
        but cannot pass a wrong one.
    optimum
        A point that is certified already. If it is given, the objectives are compared instead of
        checking multipliers, which for cones have only half as many correct digits.
    residuals
        The fits' values at the optimum, which serve as their multipliers.
    is_regular
        Whether refinement has shown the point to be near the only solution of a square equation.
        Its backward error then counts, however large the point is.
    slopes
        The subgradients of the functions, and the multipliers of the bounds.
    """
    if is_factored(point):
        if not system.has_functions and can_check_factors(system, point):
            with np.errstate(all="ignore"):
                certificate = Certificate(tuple(factored_checks(system, point, tol)), tol)
            largest = max([s.size for s in system.spaces] + [b.size for b in system.blocks])
            if certificate.ok or not system.fits or largest > _MOST_ENTRIES:
                return certificate
        point = densified(point)
    for space, X in zip(system.spaces, point, strict=True):
        if not np.isfinite(X).all():
            return Certificate((Check(f"finiteness of {space.name}", math.inf, tol),), tol)
    with np.errstate(all="ignore"):
        scales = Scales(system, point, tol, is_regular)
        values = [block.value(scales.point) for block in scales.system.constraints]
        amounts = list(map(norm, violations(scales.system, values)))
        del values
        checks = [*_structure_checks(scales), *_constraint_checks(scales, amounts)]
        functions = FunctionValues(scales)
        checks += functions.bound_checks()
        if system.has_objective and optimum is not None:
            checks.append(objective_gap(scales, [X / scales.unit for X in optimum], functions))
        elif system.has_objective:
            scaled = multipliers and [Y / scales.unit for Y in multipliers]
            duals = residuals and [R / scales.unit for R in residuals]
            checks += optimality_checks(scales, scaled, duals, Minorants(scales, functions, slopes))
    checks += [Check(name, error, tol) for name, error in system.presolve_checks]
    pairs = zip(system.equations, amounts, strict=False)
    residual = math.hypot(
        *(amount * scales.unit * power_of_two(block.norm) for block, amount in pairs)
    )
    if all(check.ok for check in checks) and (rows := Equilibration.apply(system)):
        evidence = rows.forward_multipliers(multipliers), optimum, residuals
        by_rows = certify(rows.model, point, tol, *evidence, slopes=slopes)
        checks = checks if by_rows.ok else list(by_rows.checks)
    return Certificate(tuple(checks), tol, _residual=None if system.fits else residual)


def _structure_checks(scales: Scales) -> Iterator[Check]:
    for space, X, size in zip(scales.system.spaces, scales.point, scales.sizes, strict=True):
        if space.structure or X.dtype != space.dtype:
            name = f"{space.name} being {space.structure or 'real'}"
            yield Check(name, ratio(norm(X - space.project(X)), size), scales.tol)
        if space.psd:
            is_within = is_semidefinite(X, scales.rounding * size / 10)
            deficit = 0.0 if is_within else max(0.0, -least_eigenvalue(X))
            yield scales.check(f"{space.name} being semidefinite", deficit, size)


def _constraint_checks(scales: Scales, amounts: Sequence[float]) -> Iterator[Check]:
    system = scales.system
    for block, amount in zip(system.constraints, amounts, strict=True):
        yield scales.check(block.label, amount, scales.magnitude(block))
        # A low_rank unknown gets the same residual check whether it is dense or in factors.
        is_low_rank = any(system.spaces[term.unknown].low_rank for term in block.terms)
        if is_low_rank and block in system.equations and (data := block.offset_norm):
            noise = max(scales.rounding, FACTORED_ROUNDING) * scales.magnitude(block)
            yield relative_residual(block.label, amount, data, noise, scales.tol)
