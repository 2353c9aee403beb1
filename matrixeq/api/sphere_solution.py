"""Planning and solving a homogeneous fit on a sphere."""

from __future__ import annotations

import time

from ..errors import GradientError, IllConditionedWarning, NotUniqueWarning, warn
from ..ir.sphere_fit import SphereFit
from ..language.layout import Layout
from ..linalg.dense import Array
from ..methods.monitor import Controls
from ..methods.protocol import Settings
from ..planner.attempt import NoSolution
from ..planner.cross_check import cross_check
from ..planner.driver import execute
from ..planner.ranking import Ranking
from .outcome_messages import digits, not_converged, require_answer
from .solution import Solution


class SphereSolution(Solution):
    """A solution with ``norm(X) == c``. It is `unique` if only its sign or phase is free."""

    def _pulled_back(self, weights: list[Array]) -> dict[object, Array]:
        raise GradientError(
            "Gradients do not cover norm(X) == c. Fix the scale by a linear equation instead."
        )


def solve_on_sphere(
    fit: SphereFit,
    layout: Layout,
    settings: Settings,
    method: str | None,
    controls: Controls,
    is_cross_checked: bool,
    began: float,
) -> Solution | NoSolution:
    """`Problem.solve` from the lowered fit on."""
    outcome = execute(ranking := Ranking(fit, settings, method), settings, controls)
    if outcome.proof:
        return outcome.proof
    best, names = require_answer(outcome, ranking), ", ".join(layout.names)
    solution = SphereSolution(fit, layout, best, outcome.failure_reasons)
    if not best.is_certified:
        raise not_converged(outcome, solution)
    if not (solution.unique or fit.has_objective):
        message = f"The equations leave {names} free in more than its sign. For all directions, "
        warn(NotUniqueWarning(message + "solve them without the norm, and call sol.null_space()."))
    elif best.has_few_digits:
        message = f"Only about {digits(best.forward_error)} digits of {names} can be trusted: "
        warn(IllConditionedWarning(message + "another direction fits nearly as well. Add data."))
    if is_cross_checked:
        solution.cross_check = cross_check(fit, settings, done=outcome.attempts)
    solution.seconds = time.perf_counter() - began
    return solution
