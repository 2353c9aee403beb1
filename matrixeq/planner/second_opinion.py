"""Checking another method's result on an ill-conditioned model with a closed form."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..ir.affine import Point
from ..ir.answer import Accuracy
from ..ir.system import System
from ..linalg.dense import joint_norm, ratio
from ..linalg.tolerances import RANK_GAP
from ..methods import registry
from ..methods.monitor import Monitor
from ..methods.protocol import MethodFailed, Settings, Solver
from .candidate import Candidate, considered

#: A closed form is worth asking if it is expected to take at most this many seconds, or this many
#: times what the solve has taken.
_SECONDS, _MULTIPLE = 1.0, 10.0


def is_worth_asking(candidate: Candidate, spent: float = 0.0) -> bool:
    """Whether a candidate is a closed form that is cheap beside the `spent` seconds.

    Iterations and conic solvers are only normwise accurate, so they would add no information.
    """
    is_quick = candidate.seconds <= max(_SECONDS, _MULTIPLE * spent)
    return candidate.route == "closed-form" and is_quick


def is_barely_regular(system: System, settings: Settings) -> bool:
    """Whether a quick closed form finds full rank, but with singular values near rounding level."""
    if (solver := _regular_solver(system, settings)) is None:
        return False
    return not (solver.sharp_condition() or 1.0) * system.rounding * RANK_GAP < 1


def measured_accuracy(system: System, point: Point, settings: Settings) -> Accuracy | None:
    """The point's distance from a quick closed form's refined answer, if there is one."""
    with np.errstate(all="ignore"):
        if (solver := _regular_solver(system, settings)) is None:
            return None
        best = next(solver.answers(system, Monitor()))
        if not (best.accuracy and best.accuracy.has_converged):
            return None
        distance = joint_norm(X - Y for X, Y in zip(point, best.point, strict=True))
        error = ratio(distance, joint_norm(best.point)) + best.accuracy.error
        return best.accuracy._replace(error=error)


def _regular_solver(system: System, settings: Settings) -> Solver | None:
    plain = Settings(memory_limit=settings.memory_limit)
    methods = [replace(method, presolve=()) for method in registry.METHODS if method.if_regular]
    offers = [considered(method, system, plain) for method in methods]
    quick = [offer for offer in offers if isinstance(offer, Candidate) and is_worth_asking(offer)]
    for candidate in sorted(quick, key=lambda candidate: candidate.seconds):
        assert candidate._method.if_regular is not None
        with suppress(MethodFailed, np.linalg.LinAlgError):
            if solver := candidate._method.if_regular(system):
                return solver
    return None
