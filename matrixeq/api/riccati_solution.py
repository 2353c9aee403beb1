"""Planning and solving a Riccati equation, and what its solution offers."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from ..errors import IllConditionedWarning, warn
from ..ir.riccati_equation import RiccatiEquation
from ..language.layout import Layout
from ..linalg.closed_loop import ClosedLoop
from ..linalg.cones import psd_factor
from ..linalg.dense import Array
from ..linalg.low_rank import densified
from ..linalg.tolerances import EPS
from ..methods.monitor import Controls
from ..methods.protocol import Settings
from ..planner.attempt import Attempt, NoSolution
from ..planner.cross_check import cross_check
from ..planner.driver import execute
from ..planner.plan import make_plan
from ..planner.riccati_diagnosis import why_no_solution
from .gradient import of_riccati_equation
from .outcome_messages import digits, not_converged, require_answer
from .solution import Solution


class RiccatiSolution(Solution):
    """The stabilising solution of a Riccati equation, unless the other one was asked for."""

    def closed_loop_eigenvalues(self) -> Array:
        loop = self._loop
        return np.sort_complex(scipy.linalg.eigvals(loop.A, loop.matrices.E))

    def condition(self) -> float:
        """An estimate of the relative change in X, over that in the entries of the data."""
        with np.errstate(all="ignore"):
            return max(self._loop.condition(samples=3), 1.0)

    def factor(self, unknown: Any) -> Array:
        if self._spaces[self._layout.index(unknown)].psd and isinstance(self._point[0], np.ndarray):
            return psd_factor(self._point[0], rcond=EPS)
        return super().factor(unknown)

    def _pulled_back(self, weights: list[Array]) -> dict[Any, Array]:
        return of_riccati_equation(self, weights)

    @property
    def _is_antistabilising(self) -> bool:
        return bool(self._system.is_antistabilising)

    @property
    def _loop(self) -> ClosedLoop:
        matrices = self._system.balanced
        return ClosedLoop(matrices, matrices.from_stated(*densified(self._point)))


def solve_riccati(
    equation: RiccatiEquation,
    layout: Layout,
    settings: Settings,
    method: str | None,
    controls: Controls,
    is_cross_checked: bool,
    began: float,
) -> Solution | NoSolution:
    """`Problem.solve` from the lowered equation on."""
    options = {name: value for name, value in settings.options.items() if name != "solution"}
    settings = replace(settings, options=options)
    plan = make_plan(equation, settings, method)
    outcome = execute(plan, settings, controls)
    if not (outcome.best and outcome.best.is_certified):
        if proof := why_no_solution(equation, outcome, controls.deadline):
            return proof
    best = require_answer(outcome, plan)
    solution = RiccatiSolution(equation, layout, best, outcome.failure_reasons)
    if best.is_certified:
        _warn_of_few_digits(best, equation)
        if is_cross_checked:
            done, deadline = outcome.attempts, controls.deadline
            solution.cross_check = cross_check(equation, settings, done=done, deadline=deadline)
    solution.seconds = time.perf_counter() - began
    if not best.is_certified:
        raise not_converged(outcome, solution)
    return solution


def _warn_of_few_digits(result: Attempt, equation: RiccatiEquation) -> None:
    if not (result.has_few_digits and result.answer and (accuracy := result.answer.accuracy)):
        return
    message = (
        f"Only about {digits(result.forward_error)} digits of {equation.space.name} can be "
        "trusted: the closed loop is nearly unstable, or a mode can hardly be controlled. "
    )
    if 10 * accuracy.error < accuracy.sensitivity:
        message += f"If the data is exact, {digits(max(accuracy.error, EPS))} are right. "
    warn(IllConditionedWarning(message + "Check the weights, and the inputs of the slowest modes."))
