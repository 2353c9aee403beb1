"""Generated cvxpy models, solved by cvxpy and through the plugin."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

import matrixeq as mq
from testbed.cvxpy_models import Model, dense, lagrangian, violation

#: Every spelling occurs among these, real and complex. Only every fourth model is complex.
SEEDS = [*range(52), *range(55, 180, 4)]

mq.register_cvxpy()


def by_cvxpy(problem):
    """Its value, by Clarabel, or by SCS where redundant equations break Clarabel down."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return problem.solve(cp.CLARABEL, ignore_dpp=True, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        except cp.SolverError:
            return problem.solve(cp.SCS, ignore_dpp=True, eps=1e-9)


@pytest.mark.filterwarnings("ignore::matrixeq.IllConditionedWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_values_variables_and_duals_are_cvxpys(seed):
    model = Model(seed)
    problem, variables = model.problem, model.problem.variables()
    # cvxpy cannot evaluate all of its own atoms on the sparse value of a diagonal variable.
    model.X.save_value = lambda value: cp.Variable.save_value(model.X, dense(value))
    value = by_cvxpy(problem)
    points, duals = [v.value for v in variables], [c.dual_value for c in problem.constraints]

    assert problem.solve(method="matrixeq", strict=True) == pytest.approx(value, rel=1e-6, abs=1e-6)
    assert problem.status == cp.OPTIMAL and problem.solver_stats.solver_name == "MATRIXEQ"
    assert all(violation(c) < 1e-6 for c in problem.constraints)
    for variable, point in zip(variables, points, strict=True):
        assert variable.value.shape == point.shape
        assert np.iscomplexobj(variable.value) == variable.is_complex()
        if model.is_definite:
            assert np.allclose(variable.value, point, atol=1e-3)

    pairs = list(zip(problem.constraints, duals, strict=True))
    assert all(np.shape(c.dual_value) == np.shape(dual) for c, dual in pairs)
    if not all(np.allclose(c.dual_value, dual, rtol=1e-3, atol=1e-3) for c, dual in pairs):
        # Where there are many duals, ours must be among them: nothing nearby has a Lagrangian
        # below the optimal value.
        near = [cp.norm(cp.vec(v - v.value, order="F")) <= 1 for v in variables]
        least = by_cvxpy(cp.Problem(cp.Minimize(lagrangian(problem)), near))
        sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
        assert least == pytest.approx(sign * value, rel=1e-4, abs=1e-4)
