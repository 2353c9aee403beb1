"""The certificate of an answer that comes without multipliers."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..certify.certificate import Certificate
from ..certify.certify import certify
from ..certify.explanation import EntryNames, explained
from ..certify.low_rank_checks import can_check_factors
from ..certify.strictness import with_strictness
from ..errors import MethodError
from ..ir.affine import Point
from ..ir.answer import Answer
from ..ir.low_rank_points import is_factored
from ..ir.riccati_equation import Model, RiccatiEquation
from ..ir.sphere_fit import SphereFit
from ..ir.system import System
from ..linalg.dense import joint_norm
from ..linalg.low_rank import densified
from ..linalg.tolerances import MAX_EXCUSED_RESIDUAL
from ..methods.monitor import Controls
from ..methods.protocol import Settings, working_memory
from ..text.formats import bytes_text
from .driver import execute
from .memory_limit import too_large
from .rank_checks import is_only_solution
from .ranking import Ranking
from .riccati_acceptance import judge_riccati
from .sphere_acceptance import judge_on_sphere


def judge(
    system: Model,
    point: Point,
    settings: Settings,
    optimum: Answer | None = None,
    entries: EntryNames | None = None,
) -> Certificate:
    """Certify an answer from any source, with what it violates and its gap from the optimum."""
    if isinstance(system, RiccatiEquation):
        return judge_riccati(system, point[0], settings)
    if isinstance(system, SphereFit):
        return judge_on_sphere(system, point, settings)
    _require_checkable(system, point, settings.memory_limit)
    certificate, optimum = _verdict(system, point, settings, optimum)
    certificate = explained(certificate, system, point, entries or {})
    if not system.has_objective:
        return with_strictness(certificate, system, point)
    with np.errstate(all="ignore"):
        objective = system.reporting(system.objective(point))
    if optimum is None and not certificate.ok:
        return replace(
            certificate, objective=objective, _best=partial(_optimal_value, system, settings)
        )
    best = objective if optimum is None else _infimum(system, optimum)
    return replace(certificate, objective=objective, _best=best)


def require_room_to_check(model: Model, settings: Settings) -> None:
    """Refuse, before the candidate is read, a model whose dense answers are too large to check."""
    if isinstance(model, SphereFit):
        Ranking(model, settings)  # Checking takes the room that solving does.
    elif isinstance(model, System) and not any(space.low_rank for space in model.spaces):
        if (needed := working_memory(model)) > settings.memory_limit:
            raise too_large(f"checking an answer takes {bytes_text(needed)}", settings.memory_limit)


def _require_checkable(system: System, point: Point, memory_limit: float) -> None:
    """Refuse a candidate in thin factors that would have to be multiplied out, and cannot be."""
    if is_factored(point) and not can_check_factors(system, point):
        if (needed := working_memory(system)) > memory_limit:
            needs = f"this model is checked entry by entry, which takes {bytes_text(needed)}"
            raise too_large(needs, memory_limit)


def _verdict(
    system: System, point: Point, settings: Settings, optimum: Answer | None
) -> tuple[Certificate, Answer | None]:
    """The certificate, and the optimum if the answer needed one for its multipliers.

    Every solution of a convex problem has the same multipliers and objective, so those of our own
    solve can certify the user's point.
    """
    tol = settings.tol or system.default_tol
    certificate = certify(system, point, tol)
    has_multipliers = system.has_objective and (system.constraints or not system.is_linear)
    if certificate.ok:
        return certificate, optimum
    # The solution of a regular equation may be so large that rounding it leaves a large residual.
    if (as_regular := certify(system, point, tol, is_regular=True)).ok:
        optimum = optimum or _certified_optimum(system, settings)
        if optimum and _is_near_only_solution(system, point, optimum):
            return as_regular, optimum
    if not has_multipliers:
        return certificate, optimum
    if optimum is None:
        # An infeasible point has failed already, and is not worth a solve.
        feasibility = certify(replace(system, fits=(), cost=(), penalties=()), point, tol)
        if not feasibility.ok:
            return feasibility, None
        optimum = _certified_optimum(system, settings)
    if optimum is None:
        return certificate, None
    if system.is_linear:
        return certify(system, point, tol, multipliers=optimum.multipliers), optimum
    return certify(system, point, tol, optimum=optimum.point), optimum


def _is_near_only_solution(system: System, point: Point, optimum: Answer) -> bool:
    if not is_only_solution(system, optimum):
        return False
    distance = joint_norm(X - Y for X, Y in zip(densified(point), optimum.point, strict=True))
    return distance <= MAX_EXCUSED_RESIDUAL * joint_norm(optimum.point)


def tightest_first(system: Model, settings: Settings) -> list[Settings]:
    """The settings to try for a reference. A loose tolerance is for the user's answer alone."""
    is_loose = settings.tol is not None and settings.tol > system.default_tol
    return [replace(settings, tol=None), settings] if is_loose else [settings]


def _certified_optimum(system: System, settings: Settings) -> Answer | None:
    tries = tightest_first(system, settings)
    if settings.tol and len(tries) == 1:  # A tighter tolerance may be out of the methods' reach.
        tries.append(replace(settings, tol=None))
    for tried in tries:
        try:
            best = execute(Ranking(system, tried), tried, Controls()).best
        except MethodError:
            continue
        if best is not None and best.is_certified:
            return best.answer
    return None


def _optimal_value(system: System, settings: Settings) -> float | None:
    optimum = _certified_optimum(system, settings)
    return None if optimum is None else _infimum(system, optimum)


def _infimum(system: System, optimum: Answer) -> float:
    least = system.objective(optimum.point) if optimum.infimum is None else optimum.infimum
    return system.reporting(least)
