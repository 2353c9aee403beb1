"""Solving and reading cvxpy problems. cvxpy is imported only when one of these is called."""

from __future__ import annotations

from typing import Any

from ..api.problem import Problem
from ..language.symbols import Unknown


def register_cvxpy() -> None:
    """Let cvxpy problems be solved by ``problem.solve(method="matrixeq")``.

    That call sets the value, status, variables, dual values and solver statistics as cvxpy's own
    solve does. ``problem.solver_stats.extra_stats`` is the `Solution`. A model that cannot be
    read exactly goes to cvxpy's own solve, with a `FallbackWarning`. The call also takes:

    - ``strict=True``, to raise instead of falling back;
    - ``algorithm``, which is the ``method`` of `Problem.solve`;
    - ``tol``, ``max_iter``, ``time_limit``, ``memory_limit``, ``progress``, ``cross_check`` and the
      methods' options, as for `Problem.solve`;
    - ``verbose=True``, to print the model as it was read, and the solution;
    - ``solver`` and cvxpy's other keywords, which are used if the model falls back.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> import cvxpy as cp
    >>> mq.register_cvxpy()
    >>> X = cp.Variable((2, 2), PSD=True)
    >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(X - np.diag([1, -2]))))
    >>> round(float(problem.solve(method="matrixeq")), 6)
    4.0
    """
    import cvxpy

    from .plugin import solve

    cvxpy.Problem.register_solve("matrixeq", solve)


def from_cvxpy(problem: Any) -> tuple[Problem, dict[Any, Unknown]]:
    """A cvxpy problem in matrixeq's terms, with the same solutions, to plan, verify or cross-check.

    Parameters are read at their present values. The objective may be negated, to be minimised, and
    a single Frobenius norm is squared.

    Parameters
    ----------
    problem : cvxpy.Problem
        It is not changed.

    Returns
    -------
    problem : Problem
    unknowns : dict
        The `Unknown` for each cvxpy variable.

    Raises
    ------
    ModelError
        Naming the part that has no exact counterpart here.

    Examples
    --------
    >>> import matrixeq as mq
    >>> import cvxpy as cp
    >>> x = cp.Variable(2)
    >>> problem, unknowns = mq.from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(2 * x - 1))))
    >>> problem.solve()[unknowns[x]]
    array([0.5, 0.5])
    """
    from .problem_reading import read

    reading = read(problem)
    return reading.problem, reading.unknowns
