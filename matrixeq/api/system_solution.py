"""Planning and solving a linear or convex model."""

from __future__ import annotations

import time
from dataclasses import replace

from ..errors import MatrixEqWarning, NotUniqueWarning, collected_warnings, warn
from ..language.asymmetry import asymmetry_error
from ..language.binding import Binding
from ..language.layout import Layout
from ..language.statement import Statement
from ..language.trivial_solutions import trivial_warning, triviality
from ..methods.monitor import Controls
from ..methods.protocol import Settings
from ..planner.attempt import NoSolution
from ..planner.cross_check import cross_check
from .outcome_messages import not_converged, require_answer, warn_about_answer
from .reuse import Solving
from .solution import Solution


def solve_system(
    run: Solving,
    stated: tuple[Statement, Binding],
    layout: Layout,
    settings: Settings,
    method: str | None,
    controls: Controls,
    is_cross_checked: bool,
    began: float,
) -> Solution | NoSolution:
    """`Problem.solve` from the lowered System on."""
    system, statement = run.system, stated[0]
    if fault := asymmetry_error(*stated, system):
        return NoSolution(fault)
    controls = replace(controls, wants_restart=True) if statement.parameters[0] else controls
    outcome = run.execute(settings, method, controls)
    if proof := outcome.proof:
        if fault := asymmetry_error(*stated, system, in_equations=True):
            return replace(proof, error=type(fault)(f"{proof.error}\n{fault}"))
        return proof
    best = require_answer(outcome, run.ranking)
    solution = Solution(system, layout, best, outcome.failure_reasons)
    solution._stated = stated
    if best.is_certified:
        with collected_warnings() as warnings:
            warn_about_answer(solution, best, system)
        warn_unless_trivial(statement, warnings, triviality(system, solution._point))
        if is_cross_checked:
            done, deadline = outcome.attempts, controls.deadline
            solution.cross_check = cross_check(system, settings, done=done, deadline=deadline)
    solution.seconds = time.perf_counter() - began
    if not best.is_certified:
        raise not_converged(outcome, solution)
    return solution


def warn_unless_trivial(
    statement: Statement, warnings: list[MatrixEqWarning], answer: str | None
) -> None:
    """Give the warnings, or a TrivialSolutionWarning instead. `answer` is from `triviality`."""
    has_others = any(isinstance(warning, NotUniqueWarning) for warning in warnings)
    trivial = trivial_warning(statement, answer, has_others) if answer else None
    for warning in [trivial] if trivial else warnings:
        warn(warning)
