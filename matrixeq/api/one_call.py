"""solve and lstsq: a Problem that is stated and solved in one call."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..errors import ModelError
from ..language.objective import Objective, sum_squares
from ..language.statement import residual_of, unnested
from ..linalg.dense import Array
from .arguments import Data
from .problem import Problem
from .small.plain_solve import plain_solve
from .solution import Solution


class _SingleUse(Problem):
    """A Problem that is solved only once, so the plan does not favour reusable factors."""

    _is_repeated = False


def solve(
    *constraints: Any,
    unknowns: Any = None,
    data: Data | None = None,
    method: str | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    x0: Data | None = None,
    callback: Callable[[int, dict[Any, Array]], Any] | None = None,
    progress: bool | None = None,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    cross_check: bool = False,
    **method_options: Any,
) -> Solution:
    """Find values of the unknowns for which the equations and inequalities hold.

    If linear equations have many solutions, the answer is the one of least Frobenius norm. For a
    Riccati equation, it is the stabilising solution.

    Parameters
    ----------
    *constraints
        Such as ``A @ X + X @ B == C``, one by one or in lists. A bare expression means ``== 0``.
    unknowns
        The plain sympy symbols to solve for. An `Unknown` need not be listed.
    data : dict, optional
        A value for each Parameter. `Problem.solve` says more on this and the other options.
    method : str, optional
        A method or a route. By default, the fastest that applies.
    tol : float, optional
        The largest relative error that the certificate accepts.
    max_iter : int, optional
        The most steps of an iteration.
    x0 : dict or Solution, optional
        The starting point of an iteration, as ``{unknown: array}``.
    callback : callable, optional
        Called as ``callback(k, {unknown: array})`` after each step.
    progress : bool, optional
        Whether to show a progress bar.
    time_limit : float, optional
        In seconds.
    memory_limit : float, optional
        In bytes.
    cross_check : bool
        Also run the other methods that apply, and compare.
    **method_options
        Such as ``solver="SCS"``.

    Returns
    -------
    Solution

    Raises
    ------
    NoSolutionError
        If it is proved that the constraints cannot all hold. `lstsq` gives the best fit.
    ModelError, MethodError, NotConvergedError
        As for `Problem.solve`.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> A, X = np.diag([1.0, 3]), mq.Unknown((2, 2))
    >>> mq.solve(A @ X + X @ A == [[2, 4], [8, 18]])[X]
    array([[1., 1.],
           [2., 3.]])
    """
    options = data, method, tol, max_iter, x0, callback, progress, time_limit, memory_limit

    def planned() -> Solution:
        problem = _SingleUse(subject_to=constraints, unknowns=unknowns)
        return problem.solve(*options, cross_check, **method_options)

    has_options = cross_check or method_options or any(o is not None for o in options)
    if len(constraints) == 1 and unknowns is None and not has_options:
        return plain_solve(constraints[0], planned) or planned()
    return planned()


def lstsq(
    *equations: Any,
    subject_to: Any = (),
    unknowns: Any = None,
    data: Data | None = None,
    method: str | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    x0: Data | None = None,
    callback: Callable[[int, dict[Any, Array]], Any] | None = None,
    progress: bool | None = None,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    cross_check: bool = False,
    **method_options: Any,
) -> Solution:
    """Minimise Σ ‖left - right‖² over the equations, in the Frobenius norm.

    If there are many minimisers and no inequalities, the answer is the one of least norm.

    Parameters
    ----------
    *equations
        What to fit, such as ``A @ X == B``. To weight one, multiply both of its sides.
    subject_to
        A constraint, or a list of them, that must hold exactly.
    unknowns
        The plain sympy symbols to solve for. An `Unknown` need not be listed.
    data : dict, optional
        A value for each Parameter. `Problem.solve` says more on this and the other options.
    method : str, optional
        A method or a route. By default, the fastest that applies.
    tol : float, optional
        The largest relative error that the certificate accepts.
    max_iter : int, optional
        The most steps of an iteration.
    x0 : dict or Solution, optional
        The starting point of an iteration, as ``{unknown: array}``.
    callback : callable, optional
        Called as ``callback(k, {unknown: array})`` after each step.
    progress : bool, optional
        Whether to show a progress bar.
    time_limit : float, optional
        In seconds.
    memory_limit : float, optional
        In bytes.
    cross_check : bool
        Also run the other methods that apply, and compare.
    **method_options
        Such as ``solver="SCS"``.

    Returns
    -------
    Solution
        Its ``objective`` is the sum, and its ``residual`` the square root of that.

    Raises
    ------
    ModelError, MethodError, NoSolutionError, NotConvergedError
        As for `Problem.solve`.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> X = mq.Unknown((2, 2), psd=True)
    >>> sol = mq.lstsq(X == np.diag([3, -4]))
    >>> sol[X].diagonal().round(6), round(sol.residual, 6)
    (array([3., 0.]), 4.0)
    """
    squares = [sum_squares(residual_of(equation)) for equation in unnested(equations)]
    if not squares:
        raise ModelError("lstsq needs an equation to fit, such as mq.lstsq(A @ X == B).")
    objective = Objective(tuple(pair for square in squares for pair in square._squares))
    options = data, method, tol, max_iter, x0, callback, progress, time_limit, memory_limit
    problem = _SingleUse(objective, subject_to, unknowns)
    return problem.solve(*options, cross_check, **method_options)
