"""`maximize=` and `sol.dual`, against cvxpy."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import matrixeq as mq


def test_objectives_have_the_sign_that_was_written():
    X, c = mq.Unknown((2, 2), "X", psd=True), mq.Parameter((), "c")
    problem = mq.Problem(maximize=X[0, 1] + 3, subject_to=mq.trace(X) <= c)
    sol = problem.solve({c: 2}, cross_check=True)
    assert sol.objective == pytest.approx(4) and sol.infimum == pytest.approx(4)
    assert repr(problem).startswith("maximize") and "X[0, 1] + 3" in repr(problem)
    assert [row.objective for row in sol.cross_check.rows if row.verdict == "agrees"]
    assert all(row.objective == pytest.approx(4) for row in sol.cross_check.rows if row.objective)
    certificate = problem.verify({X: np.eye(2)}, {c: 2})
    assert not certificate.ok and certificate.objective == pytest.approx(3)
    assert certificate.best_objective == pytest.approx(4)
    assert problem.solve_many({c: np.array([2.0, 4])}).objective == pytest.approx([4, 5])
    assert pickle.loads(pickle.dumps(problem)).solve({"c": 2}).objective == pytest.approx(4)
    assert problem.to_cvxpy({c: 2})[0].solve() == pytest.approx(4, abs=1e-3)


def test_a_concave_quadratic_is_maximised():
    x, b = mq.Unknown(2), mq.Parameter(2)
    problem = mq.Problem(maximize=-mq.sum_squares(x - b) - mq.sum_squares(x))
    assert problem.solve({b: [2, 0]}).objective == pytest.approx(-2)
    assert problem.solve({b: [2, 0]}, method="exact").objective == -2
    assert problem.solve_many({b: [[2.0, 0], [4, 0]]}).objective == pytest.approx([-2, -8])
    linear = mq.Problem(maximize=b @ x - mq.sum_squares(x)).solve({b: [2, 4]})
    assert linear[x] == pytest.approx([1, 2]) and linear.objective == pytest.approx(5)


def test_what_cannot_be_maximised():
    x = mq.Unknown(2, "x")
    with pytest.raises(mq.ModelError, match="‖x‖².*not convex"):
        mq.Problem(maximize=mq.sum_squares(x))
    with pytest.raises(mq.ModelError, match="not both"):
        mq.Problem(x[0], maximize=x[1])
    with pytest.raises(mq.NoSolutionError, match="unbounded above"):
        mq.Problem(maximize=x[0], subject_to=x >= 0).solve()


@pytest.mark.parametrize("method", [None, "interior-point", "admm", "cvxpy"])
@pytest.mark.parametrize("is_maximised", [False, True])
def test_duals_are_cvxpys(rng, method, is_maximised):
    G, w = rng.standard_normal((3, 3)), np.array([0.3, 0.5, 9])

    def model(m, X):
        constraints = [X >> 0, 7 * m.trace(X) == 14, m.diag(X) <= w, X[0, 1] >= 0.2]
        return 5 * m.sum_squares(X - G - G.T) + m.trace(X), constraints

    objective, theirs = model(cp, cp.Variable((3, 3), symmetric=True))
    cp.Problem(cp.Maximize(-objective) if is_maximised else cp.Minimize(objective), theirs).solve(
        solver="CLARABEL"
    )
    objective, ours = model(mq, mq.Unknown((3, 3), symmetric=True))
    goal = {"maximize": -objective} if is_maximised else {"minimize": objective}
    sol = mq.Problem(**goal, subject_to=ours).solve(method=method)
    for own, other in zip(ours, theirs, strict=True):
        assert np.shape(sol.dual(own)) == np.shape(other.dual_value)
        np.testing.assert_allclose(sol.dual(own), other.dual_value, atol=2e-3)


def test_dual_of_a_linear_model_and_of_a_stranger():
    x = mq.Unknown(2)
    budget = x.sum() == 2
    sol = mq.lstsq(x == np.zeros(2), subject_to=budget)
    assert sol.dual(budget) == pytest.approx(-2)
    with pytest.raises(mq.ModelError, match="not one of"):
        sol.dual(x[0] == 1)
