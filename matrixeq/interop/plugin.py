"""What ``problem.solve(method="matrixeq")`` calls."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..api.arguments import positive
from ..api.problem import Problem, settle
from ..api.solution import Solution
from ..errors import (
    FallbackWarning,
    MatrixEqError,
    MethodError,
    ModelError,
    NotConvergedError,
    NotUniqueWarning,
    TrivialSolutionWarning,
    collected_warnings,
    warn,
)
from ..planner.attempt import NoSolution
from .cvxpy_state import store_failure, store_solution
from .plugin_options import Options, sorted_options
from .problem_reading import Reading, read

#: The feasibility tolerance of Clarabel, the most accurate of cvxpy's default solvers.
_CVXPY_FEASIBLE = 1e-8

#: An infeasible model is solved again for its dual values only if that takes less than this.
_PROOF_SECONDS = 5.0

#: The time_limit= to pass on once the time is up, since a limit must be positive.
_NO_TIME = 1e-9


def solve(problem: Any, solver: Any = None, *, strict: bool = False, **keywords: Any) -> Any:
    """Solve a cvxpy problem by our planner, or else by cvxpy, and return its value."""
    began = time.perf_counter()
    options = sorted_options(solver, keywords)
    is_unset = any(parameter.value is None for parameter in problem.parameters())
    if is_unset or not (options.mode or problem.is_dcp()):
        return problem.solve(**options.theirs)  # It raises the error that its users know.
    reading = None
    try:
        if options.mode:
            raise ModelError(f"matrixeq cannot solve with {options.mode}=True.")
        reading = read(problem)
        with collected_warnings() as warnings:
            outcome = _outcome(reading.problem, options.ours, began)
    except (ModelError, MethodError, NotConvergedError) as error:
        # If our own options are wrong or cannot be met, cvxpy's solve is no answer to that.
        if strict or (reading is not None and options.ours):
            raise
        message = _fallback_text(error, options)
    else:
        _store(problem, reading, outcome, options, time.perf_counter() - began)
        # In cvxpy, any solution is what was asked for, zero included. Other warnings still matter.
        for warning in warnings:
            if not isinstance(warning, NotUniqueWarning | TrivialSolutionWarning):
                warn(warning)
        return problem.value
    warn(FallbackWarning(message))
    return problem.solve(**options.theirs)


def _store(
    problem: Any,
    reading: Reading,
    outcome: Solution | NoSolution,
    options: Options,
    seconds: float,
) -> None:
    if options.theirs.get("verbose"):
        print(
            reading.problem,
            outcome.error if isinstance(outcome, NoSolution) else outcome,
            sep="\n\n",
        )
    if isinstance(outcome, NoSolution):
        store_failure(problem, reading, outcome, seconds)
    else:
        store_solution(problem, reading, outcome, seconds)


def _with_time_left(options: dict[str, Any], began: float) -> dict[str, Any]:
    """The options, with what has been spent taken off the time limit."""
    if (limit := positive(options.get("time_limit"), "time_limit")) is None:
        return options
    return options | {"time_limit": max(limit - (time.perf_counter() - began), _NO_TIME)}


def _outcome(model: Problem, options: dict[str, Any], began: float) -> Solution | NoSolution:
    try:
        found = settle(model, **_with_time_left(options, began))
    except NotConvergedError as error:
        if "max_iter" not in options and "time_limit" not in options:
            raise
        stopped: Solution = error.solution
        return stopped
    if isinstance(found, NoSolution) and not found.is_unbounded:
        return _rechecked_infeasibility(model, _with_time_left(options, began), found)
    return found


def _rechecked_infeasibility(
    model: Problem, options: dict[str, Any], proof: NoSolution
) -> Solution | NoSolution:
    """Judge infeasibility by cvxpy's tolerance, and find the multipliers that prove it."""
    with suppress(MatrixEqError):
        if "tol" not in options and proof.miss <= 10 * _CVXPY_FEASIBLE:
            return model.solve(**options, tol=_CVXPY_FEASIBLE)
    if proof.farkas is None and "time_limit" not in options:
        # The verdict is proved already. If this fails, only the dual values stay unset.
        with suppress(MatrixEqError):
            if model.plan(method="convex").candidates[0].seconds < _PROOF_SECONDS:
                if isinstance(other := settle(model, method="convex"), NoSolution):
                    return replace(proof, farkas=other.farkas)
    return proof


def _fallback_text(error: MatrixEqError, options: Options) -> str:
    cause = str(error)
    if isinstance(error, NotConvergedError):
        cause = f"matrixeq did not converge: {error.solution.certificate._summary()}."
    names = ["algorithm" if name == "method" else name for name in options.ours]
    lost = ", ".join(f"{name}=" for name in names if name not in options.theirs)
    without = f", without {lost}" if lost else ""
    return f"{cause} The problem goes to cvxpy's own solve{without}. Pass strict=True to raise."
