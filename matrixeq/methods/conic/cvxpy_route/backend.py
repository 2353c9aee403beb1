"""Running one of cvxpy's solvers, with tight tolerances, no warnings and the user's limits."""

from __future__ import annotations

import math
import signal
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np

from ...monitor import Monitor
from ...protocol import MethodFailed

#: A splitting method that needs more steps than this is not converging linearly.
_SPLITTING_STEPS = 50_000

#: For each solver that ships with cvxpy: its names for the step limit and the time limit.
_LIMITS = {
    "CLARABEL": ("max_iter", "time_limit"),
    "SCS": ("max_iters", "time_limit_secs"),
    "OSQP": ("max_iter", "time_limit"),
}

#: Clarabel factors without pivoting, which can break down on redundant equations. It is then run
#: again with more regularisation, whose effect its own iterative refinement removes.
_RETRY_OPTIONS = {"CLARABEL": [{"static_regularization_constant": shift} for shift in (1e-7, 1e-5)]}

#: The problems are scaled to be near 1, so a value of this size is a breakdown too.
_DIVERGED = 1e50

#: The status that SCS returns after Ctrl-C.
_SCS_INTERRUPTED = -5


@cache
def installed_solvers() -> list[str]:
    """The names that ``solver=`` accepts."""
    return list(cp.installed_solvers())


def run(problem: Any, solver: str, accuracy: float, monitor: Monitor) -> str:
    """Solve, and return cvxpy's status. It is a hint; the certificate decides."""
    options = _accuracy_options(solver, accuracy)
    if solver in _LIMITS and monitor.max_iter is not None:
        options[_LIMITS[solver][0]] = max(monitor.max_iter - monitor.iterations, 1)
    for retry in [{}, *_RETRY_OPTIONS.get(solver, [])]:
        try:
            with np.errstate(all="ignore"):
                monitor.iterations += _solve(problem, solver, options | retry, monitor)
            if (
                problem.status in cp.settings.SOLUTION_PRESENT
                and not abs(problem.value) < _DIVERGED
            ):
                raise OverflowError("the iterates diverged")
            return str(problem.status)
        except BaseException as error:
            if not _is_breakdown(error):
                raise
            cause = error
    reason = "cannot take this kind of model" if "cannot solve" in str(cause) else "broke down"
    raise MethodFailed(f"its solver {solver} {reason}") from cause


def _solve(problem: Any, solver: str, options: dict[str, Any], monitor: Monitor) -> int:
    """Do what ``problem.solve`` does, and return the number of steps.

    That method warns of inaccuracy, and no warning can be silenced for one thread alone. It also
    reports Ctrl-C as a failure of the solver.
    """
    data, chain, inverse_data = problem.get_problem_data(solver, solver_opts=dict(options))
    while True:
        if solver in _LIMITS and math.isfinite(monitor.seconds_left):  # Less the compilation.
            options = options | {_LIMITS[solver][1]: max(monitor.seconds_left, 1e-3)}
        outcome = chain.solve_via_data(problem, data, False, False, dict(options))
        if not _was_interrupted(solver, outcome):
            break
        # The solver took the signal from Python. If Python's handler lets us go on, start again.
        signal.raise_signal(signal.SIGINT)
    solution = chain.invert(outcome, inverse_data)
    if solution.status in cp.settings.ERROR:
        raise cp.SolverError(f"{solver} failed")
    problem.unpack(solution)
    return int(solution.attr.get(cp.settings.NUM_ITERS) or 0)


def _was_interrupted(solver: str, outcome: Any) -> bool:
    """SCS and OSQP catch SIGINT themselves, and say so in their status."""
    if solver == "SCS":
        return outcome["info"]["status_val"] == _SCS_INTERRUPTED
    return solver == "OSQP" and outcome.info.status == "interrupted"


def _is_breakdown(error: BaseException) -> bool:
    """A panic in Clarabel's Rust is no Exception, and its class cannot be imported."""
    is_panic = type(error).__name__ == "PanicException"
    return is_panic or isinstance(error, cp.SolverError | ArithmeticError | ValueError)


def _accuracy_options(solver: str, accuracy: float) -> dict[str, Any]:
    if solver == "CLARABEL":
        # Asked for more than it can reach, it stops where it stalls; accept_unknown keeps that.
        tight = accuracy * 1e-3
        return {
            "tol_gap_abs": tight,
            "tol_gap_rel": tight,
            "tol_feas": tight,
            "iterative_refinement_reltol": 1e-15,
            "iterative_refinement_abstol": 1e-16,
            "accept_unknown": True,
        }
    if solver in ("SCS", "OSQP"):
        return {"eps_abs": accuracy, "eps_rel": accuracy, _LIMITS[solver][0]: _SPLITTING_STEPS}
    # cvxpy warns unless SciPy's method is named.
    return {"scipy_options": {"method": "highs"}} if solver == "SCIPY" else {}
