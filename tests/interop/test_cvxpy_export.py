"""Our models in cvxpy, and back again."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import matrixeq as mq

FLAGS = ["", "symmetric", "hermitian", "skew", "diagonal", "psd", "diagonal psd", "symmetric psd"]


def round_trip(problem, data=None):
    """Solve here, in cvxpy, and here again; all three must agree."""
    solution = problem.solve(data)
    exported, expressions = problem.to_cvxpy(data)
    back, unknowns = mq.from_cvxpy(exported)
    again = back.solve()
    assert exported.solve(cp.SCS, eps=1e-9) == pytest.approx(solution.objective, abs=1e-6)
    assert again.objective == pytest.approx(solution.objective, abs=1e-6)
    for X, expression in expressions.items():
        assert expression.shape == X.shape
        assert np.allclose(expression.value, solution[X], atol=1e-4)
    for variable, X in unknowns.items():
        assert np.allclose(variable.value, again[X], atol=1e-4)
    return back


@pytest.mark.parametrize("flags", FLAGS)
@pytest.mark.parametrize("unit", [0, 1j])
def test_every_structure_goes_there_and_back(flags, unit, rng):
    A, B, D = rng.standard_normal((3, 3, 3)) + unit * rng.standard_normal((3, 3, 3))
    X = mq.Unknown((3, 3), **dict.fromkeys(flags.split(), True))
    problem = mq.Problem(mq.sum_squares((A + 3 * np.eye(3)) @ X @ (B + 3 * np.eye(3)) - 9 * D))
    back = round_trip(problem)
    if "diagonal" not in flags:
        assert (back.plan().form, back.plan().method) == (
            problem.plan().form,
            problem.plan().method,
        )


def test_every_kind_of_part_goes_there_and_back(rng):
    A, G, W = rng.standard_normal((3, 3, 3))
    X, x, t, P = mq.Unknown((3, 3)), mq.Unknown(3), mq.Unknown(()), mq.Parameter((3, 3))
    operator = mq.constant(aslinearoperator(A))
    objective = 2 * mq.sum_squares(W * (X.T - G)) + mq.sum_squares(operator @ x - X[0]) + t + 3
    constraints = [mq.block([[X, x], [x, t]]) >> 0, mq.trace(P @ X) == 1, x[:2] >= 0.2]
    round_trip(mq.Problem(objective + mq.sum_squares(x), constraints), {P: sp.eye_array(3)})


def test_our_cone_keeps_its_symmetry_in_cvxpy():
    X = mq.Unknown((2, 2))
    objective = mq.sum_squares(X - np.array([[1, 3], [-3, 1]]))
    round_trip(mq.Problem(objective, np.array([[1, 1], [0, 1]]) @ X >> 0))


def test_a_small_real_part_is_not_lost():
    z = mq.Unknown(2)
    exported, expressions = mq.Problem(None, z == np.array([5e-6 + 1e-4j, 0])).to_cvxpy()
    exported.solve(cp.CLARABEL)
    assert expressions[z].value[0] == pytest.approx(5e-6 + 1e-4j, rel=1e-6)


def test_any_convex_atom_can_be_added():
    X = mq.Unknown((2, 2), psd=True)
    exported, expressions = mq.Problem(mq.sum_squares(X - np.diag([3, 0.5]))).to_cvxpy()
    penalty = cp.Minimize(2 * cp.normNuc(expressions[X]))
    cp.Problem(exported.objective + penalty, exported.constraints).solve(cp.CLARABEL)
    assert np.allclose(expressions[X].value, np.diag([2, 0]), atol=1e-4)


def test_an_unknown_with_only_a_structure_gets_a_value():
    X = mq.Unknown((2, 2))
    exported, expressions = mq.Problem(None, X == X.T).to_cvxpy()
    assert exported.solve() == 0 and expressions[X].value.shape == (2, 2)


def test_missing_data_and_foreign_objects_are_refused():
    with pytest.raises(mq.ModelError, match="No data for P"):
        mq.Problem(None, mq.Unknown(2) == mq.Parameter(2, "P")).to_cvxpy()
    with pytest.raises(mq.ModelError, match="Parameter p has no value"):
        mq.from_cvxpy(cp.Problem(cp.Minimize(cp.Variable() + cp.Parameter(name="p"))))
    with pytest.raises(mq.ModelError, match="takes a cvxpy.Problem"):
        mq.from_cvxpy(cp.Variable())
