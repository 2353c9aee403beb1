"""Leaving a cvxpy problem in the state in which one of cvxpy's own solvers would leave it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import Equality, Zero
from cvxpy.reductions.solution import Solution as CvxpySolution

from ..api.duals import are_as_stated, farkas_multipliers, optimal_multipliers
from ..api.solution import Solution
from ..language.binding import Binding
from ..language.lowering import Written, written
from ..linalg.dense import Array
from ..planner.attempt import NoSolution
from .problem_reading import SIGNS, Reading, bounds_of

_STATUSES = {
    "solved": cp.OPTIMAL,
    "not_attained": cp.OPTIMAL_INACCURATE,
    "not_converged": cp.USER_LIMIT,
}


class _Chain:
    """A stub of cvxpy's solving chain for ``unpack_results``, which alone can set solver_stats."""

    @property
    def solver(self) -> _Chain:
        return self

    def name(self) -> str:
        return "MATRIXEQ"

    def invert(self, solution: Any, inverse_data: Any) -> Any:
        return solution


def store_solution(problem: Any, reading: Reading, solution: Solution, seconds: float) -> None:
    """Set the status, value, variables, duals and statistics."""
    values = {v.id: _value(v, solution[X]) for v, X in reading.unknowns.items()}
    statement = reading.problem._statement
    multipliers = (
        optimal_multipliers(statement, Binding(statement, None), solution)
        if problem.constraints
        else None
    )
    if multipliers and reading.root_weight is not None and solution.objective > 0:
        slope = reading.root_weight / (2 * math.sqrt(solution.objective))
        multipliers = [slope * Y for Y in multipliers]
    statistics = {"num_iters": solution.iterations, "solver_specific_stats": solution}
    statistics |= {"solve_time": solution.seconds, "setup_time": seconds - solution.seconds}
    duals = _duals(problem.constraints, reading, multipliers)
    result = CvxpySolution(_STATUSES[solution.status], None, values, duals, statistics)
    problem.unpack_results(result, _Chain(), None)
    result.opt_val = problem.value  # cvxpy works it out from the variables.
    # A diagonal value is sparse in cvxpy, though many of its atoms cannot be evaluated on one.
    for variable in reading.unknowns:
        if variable.attributes["diag"]:
            variable.save_value(sp.diags_array(values[variable.id].diagonal()))


def store_failure(problem: Any, reading: Reading, proof: NoSolution, seconds: float) -> None:
    """Set the status, value and statistics of an infeasible or unbounded problem.

    The dual values of an infeasible problem are its Farkas certificate.
    """
    status, value = (cp.UNBOUNDED, -math.inf) if proof.is_unbounded else (cp.INFEASIBLE, math.inf)
    multipliers = None
    if proof.farkas is not None:
        model = _written(reading)
        stated = model.assembled()
        if are_as_stated(proof.farkas, stated) and not stated.has_functions:
            multipliers = farkas_multipliers(model, stated, proof.farkas)
    value = -value if isinstance(problem.objective, cp.Maximize) else value
    statistics = {"solve_time": seconds, "solver_specific_stats": proof.error}
    result = CvxpySolution(
        status, value, {}, _duals(problem.constraints, reading, multipliers), statistics
    )
    problem.unpack_results(result, _Chain(), None)


def _written(reading: Reading) -> Written:
    statement = reading.problem._statement
    return written(statement, Binding(statement, None))


def _value(variable: Any, X: Array) -> Any:
    """A copy of X, clipped to the variable's bounds and sign so that cvxpy accepts it."""
    X = np.array(np.clip(X, *bounds_of(variable)) if variable.bounds else X)
    for name, sign in SIGNS.items():
        if variable.attributes[name]:
            X[sign * X < 0] = 0.0
    return X


def _duals(
    constraints: Sequence[Any], reading: Reading, multipliers: Sequence[Array] | None
) -> dict[int, Any]:
    """The dual value of each constraint, or None. One left out would keep an earlier solve's."""
    duals: dict[int, Any] = dict.fromkeys(constraint.id for constraint in constraints)
    for constraint, places, Y in zip(constraints, reading.places, multipliers or [], strict=False):
        Y = Y if places is None else Y.ravel()[places]
        Y = Y if type(constraint) in (Equality, Zero) else 0.0 - Y
        Y = np.asarray(Y, complex) if constraint.expr.is_complex() else Y.real
        shape = constraint.expr.shape
        dual = Y.reshape(shape) if shape else Y.item()
        earlier = duals[constraint.id]  # A repeated constraint gets the sum.
        duals[constraint.id] = dual if earlier is None else earlier + dual
    return duals
