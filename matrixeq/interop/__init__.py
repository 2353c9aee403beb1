"""The ways in from cvxpy. Only calling one of them imports it."""

from __future__ import annotations

from typing import Any

from ..api.problem import Problem
from ..language.symbols import Unknown


def register_cvxpy() -> None:
    """Let cvxpy problems be solved by ``problem.solve(method="matrixeq")``.

    That call sets the value, status, variables, dual values and solver statistics as cvxpy's own
    solve does. ``problem.solver_stats.extra_stats`` is the `Solution`. A model that cannot be
    read exactly goes to cvxpy's own solve, with a `FallbackWarning`. The call also takes:

    strict : bool
        Raise instead of falling back.
    algorithm : str
        One of matrixeq's methods or routes: the ``method`` of `Problem.solve`.
    tol, max_iter, time_limit, memory_limit, progress, cross_check, and methods' options
        As for `Problem.solve`.
    verbose : bool
        Print the model as it was read, and the solution's summary.
    solver, and the other keywords of cvxpy and its solvers
        Used if the model falls back.
    """
    import cvxpy

    from .plugin import solve

    cvxpy.Problem.register_solve("matrixeq", solve)


def from_cvxpy(problem: Any) -> tuple[Problem, dict[Any, Unknown]]:
    """A cvxpy problem as ``(Problem, {cvxpy variable: unknown})``, with the same solutions.

    Parameters are read at their present values. To maximise becomes to minimise the negative, and
    to minimise a norm becomes to minimise its square.

    Raises
    ------
    ModelError
        Naming the part that has no exact counterpart here.
    """
    from .reading import read

    reading = read(problem)
    return reading.problem, reading.unknowns
