"""Small conic models, each with a fault that a correct solver can easily have."""

import itertools
import re
import warnings

import numpy as np
import pytest

import matrixeq as mq

TURN = np.array([[0.6, -0.8], [0.8, 0.6]])
u, v = TURN[:, :1], TURN[:, 1:]
X, x = mq.Unknown((2, 2), "X", psd=True), mq.Unknown(2, "x")
SURE_METHODS = [None, "interior-point", "cvxpy"]

#: A problem, and its least value.
SOLVED = {
    "a singular bound that is indefinite by rounding": (
        mq.Problem(mq.sum_squares(X + np.eye(2)), X << u @ u.T - 1e-17 * v @ v.T), 2
    ),
    "a fit that is identically zero": (mq.Problem(mq.sum_squares(0 * X - 1), mq.trace(X) == 1), 4),
    "a fit with no data": (mq.Problem(mq.sum_squares(TURN @ X @ np.diag([1, 1e-3]))), 0),
    "an optimum at the origin, which is unique": (mq.Problem(mq.sum_squares(X + np.eye(2))), 2),
    "an optimum at the origin, inside a loose bound": (
        mq.Problem(mq.sum_squares(TURN @ x + TURN.sum(axis=1)), [x >= 0, x <= 1e11]), 2
    ),
    "an optimum at the origin, with a multiplier of zero": (
        mq.Problem(mq.sum_squares(X + u @ u.T)), 1
    ),
    "a cost that is flat along a ray, with no constant to set a scale": (
        mq.Problem(u.T @ X @ u), 0
    ),
    "an exact fit that leaves a direction free": (mq.Problem(mq.sum_squares(u.T @ X @ u - 1)), 0),
}  # fmt: skip


@pytest.mark.parametrize("method", SURE_METHODS)
@pytest.mark.parametrize("name", SOLVED)
def test_the_optimum_is_found_at_an_ordinary_size(name, method):
    problem, least = SOLVED[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mq.TrivialSolutionWarning)
        sol = problem.solve(method=method)
    assert sol.status == "solved" and sol.objective == pytest.approx(least, abs=1e-7)
    assert np.abs(sol._point[0]).max() < 1e3


@pytest.mark.parametrize("method", SURE_METHODS)
@pytest.mark.parametrize("coupling", [1, 1e-3, 1e-5])
def test_an_infimum_that_is_barely_unattained(coupling, method):
    fit = mq.sum_squares(u.T @ X @ u + 1) + mq.sum_squares(u.T @ X @ v - coupling)
    with pytest.warns(mq.NotAttainedWarning):
        sol = mq.Problem(fit).solve(method=method)
    assert sol.infimum == pytest.approx(1, abs=1e-7) and sol.objective == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("method", [*SURE_METHODS, "admm"])
def test_a_slight_slope_is_unbounded_although_a_huge_point_seems_optimal(method):
    with pytest.raises(mq.NoSolutionError, match="unbounded"):
        mq.Problem(mq.sum_squares(u.T @ X @ u - 1) - 1e-3 * v.T @ X @ v).solve(method=method)


def test_constraints_that_nearly_conflict_cost_digits_of_the_objective():
    wedge = np.array([[1, 1e-11], [-1, 1e-11]])
    with pytest.warns(mq.IllConditionedWarning, match="digits of the objective"):
        sol = mq.Problem(mq.sum_squares(x), wedge @ x >= 1).solve()
    assert sol.objective == pytest.approx(1e22, rel=1e-3)


def least_trace_beside_a_tiny_corner(angle, corner):
    first, second = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return mq.Problem(mq.trace(X), [first @ X @ first == corner, first @ X @ second == 1])


def test_a_tiny_corner_that_cancels_costs_about_the_digits_that_the_warning_says():
    # Rounding decides which of these are certified: about one in ten, and others on each machine.
    answered = 0
    for angle, corner in itertools.product(np.linspace(0.5, 1.1, 101), [8e-6, 4e-6, 1e-6]):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                sol = least_trace_beside_a_tiny_corner(angle, corner).solve(method="interior-point")
            except mq.NotConvergedError:
                continue
        (warning,) = caught
        digits = int(re.search(r"(\d+) digits of the objective", str(warning.message))[1])
        assert sol.objective == pytest.approx(corner + 1 / corner, rel=10.0 ** (1 - digits))
        if (answered := answered + 1) == 3:
            break
    assert answered == 3


@pytest.mark.filterwarnings("error")
def test_a_tiny_corner_that_is_an_entry_costs_no_digits():
    assert least_trace_beside_a_tiny_corner(0, 1e-7).solve().objective == pytest.approx(1e7)


def test_admm_gives_way_where_its_point_only_creeps():
    fit = mq.sum_squares(u.T @ X @ u + 1) + mq.sum_squares(u.T @ X @ v - 1e-2)
    with pytest.raises((mq.NotConvergedError, mq.MethodError), match="admm: "):
        mq.Problem(fit).solve(method="admm", max_iter=300)


def test_admm_takes_no_huge_point_for_one_in_a_cone_that_can_only_be_approached():
    Z, (first, second) = mq.Unknown((4, 4), psd=True), np.eye(4, dtype=complex)[:2]
    with pytest.raises((mq.NoSolutionError, mq.NotConvergedError)):
        mq.solve([first @ Z @ first == 0, first @ Z @ second == 1], method="admm")


def test_a_relaxed_optimum_that_is_huge_does_not_show_that_the_infimum_is_attained():
    A, B = np.array([[-2, -1, -2, 0]]), np.array([[-1, 2, 1], [-1, -1, -1], [0, -1, -1], [2, 1, 1]])
    fit = A @ mq.Unknown((4, 4), psd=True) @ B == np.array([[2, 2, -2]])
    with pytest.warns(mq.NotAttainedWarning):
        assert mq.lstsq(fit).status == "not_attained"
    with pytest.raises((mq.NotConvergedError, mq.MethodError), match="whether the infimum"):
        mq.lstsq(fit, method="interior-point")
