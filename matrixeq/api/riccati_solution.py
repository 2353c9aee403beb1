"""Planning and solving a Riccati equation, and what its solution offers."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import IllConditionedWarning, MethodError, warn
from ..ir.riccati_equation import RiccatiEquation
from ..language.layout import Layout
from ..linalg.closed_loop import ClosedLoop
from ..linalg.cones import psd_factor
from ..linalg.dense import Array
from ..linalg.low_rank import LowRank, densified
from ..linalg.tolerances import EPS
from ..methods.monitor import Controls
from ..methods.protocol import Settings
from ..methods.riccati.newton import dense_bytes
from ..planner.attempt import Attempt, NoSolution
from ..planner.cross_check import cross_check
from ..planner.driver import execute
from ..planner.memory_limit import default_memory_limit
from ..planner.ranking import Ranking
from ..planner.riccati_diagnosis import marginal_attempt, why_no_solution
from ..text.formats import bytes_text
from .gradient import of_riccati_equation
from .outcome_messages import digits, not_converged, require_answer
from .solution import Solution

_MARGINAL = "The solution whose closed loop has those eigenvalues is in this error's .solution."


class RiccatiSolution(Solution):
    """The stabilising solution of a Riccati equation, unless the other one was asked for."""

    def __init__(
        self, equation: RiccatiEquation, layout: Layout, result: Attempt, passed: dict[str, str]
    ) -> None:
        super().__init__(equation, layout, result, passed)
        self._accuracy = result.answer and result.answer.accuracy

    def closed_loop_eigenvalues(self) -> Array:
        if (needed := dense_bytes(self._system)) > (limit := default_memory_limit()):
            raise MethodError(
                f"All the eigenvalues of so large a loop take {bytes_text(needed)}, and there are "
                f"{bytes_text(limit)}. Give A - B K to scipy.sparse.linalg.eigs for a few."
            )
        return np.sort_complex(self._loop.operator.eigenvalues)

    def condition(self) -> float:
        """An estimate of the relative change in X, over that in the entries of the data."""
        if isinstance(self._point[0], LowRank):
            return max(self._accuracy.sensitivity / EPS, 1.0) if self._accuracy else math.inf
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
    ranking = Ranking(equation, settings, method)
    outcome = execute(ranking, settings, controls)
    if not (outcome.best and outcome.best.is_certified):
        if proof := why_no_solution(equation, outcome, controls.deadline):
            if marginal := marginal_attempt(outcome):
                proof.error.solution = RiccatiSolution(equation, layout, marginal, {})
                proof.error.args = (f"{proof.error.args[0]}\n{_MARGINAL}",)
            return proof
    best = require_answer(outcome, ranking)
    solution = RiccatiSolution(equation, layout, best, outcome.failure_reasons)
    if best.is_certified:
        if message := _accuracy_warning(best, equation):
            warn(IllConditionedWarning(message))
        if is_cross_checked:
            done, deadline = outcome.attempts, controls.deadline
            solution.cross_check = cross_check(equation, settings, done=done, deadline=deadline)
    solution.seconds = time.perf_counter() - began
    if not best.is_certified:
        raise not_converged(outcome, solution)
    return solution


def _accuracy_warning(result: Attempt, equation: RiccatiEquation) -> str | None:
    """The text of an IllConditionedWarning, if the answer needs one."""
    assert result.answer is not None
    name, loop, accuracy = equation.space.name, result.answer.stability, result.answer.accuracy
    if not (result.unique and accuracy):
        return (
            f"{name} satisfies the equation, but the stability of its closed loop, and its digits, "
            "could not be established. The loop may be very stiff or very lightly damped."
        )
    count = f"about {digits(max(result.forward_error, EPS))} digits of {name} can be trusted"
    with np.errstate(all="ignore"):
        if isinstance(loop, ClosedLoop) and loop.is_stable_by_chance(accuracy.error):
            return (
                f"Rounding the data could leave no {equation.wanted} solution: the closed loop has "
                f"an eigenvalue next to the boundary, and {count}. Give each undamped mode a "
                "weight in Q; in H∞ design, raise γ."
            )
    if not result.has_few_digits:
        return None
    message = f"Only {count}: the closed loop is nearly unstable, or a mode is hard to control. "
    if 10 * accuracy.error < accuracy.sensitivity:
        message += f"If the data is exact, {digits(max(accuracy.error, EPS))} are right. "
    return message + "Check the weights, and the inputs of the slowest modes."
