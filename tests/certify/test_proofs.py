"""Conic models near the edge of having no solution, and constraints in unlike units."""

import operator
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose

import matrixeq as mq
from matrixeq.certify.certify import certify
from matrixeq.certify.proof_search import farkas_certificate
from matrixeq.language.binding import Binding
from matrixeq.language.lowering import lower
from matrixeq.linalg.cone_refinement import refined_in_cones
from matrixeq.methods.protocol import Settings
from testbed.forms import Draw
from testbed.methods import solutions


def lowered(problem):
    return lower(problem._statement, Binding(problem._statement, None))


def corner(value, Q):
    X = mq.Unknown((3, 3), "X", psd=True)
    u, v = Q[:, 0], Q[:, 1]
    return mq.Problem(None, [u.conj() @ X @ u == value, u.conj() @ X @ v == 1])


@pytest.mark.parametrize("kind", ["real", "complex"])
def test_a_zero_corner_is_infeasible_and_a_tiny_one_is_not(kind):
    Q = Draw(kind, 1).unitary(3)
    with pytest.raises(mq.NoSolutionError):
        corner(0, Q).solve(method="cvxpy")
    with suppress(mq.NotConvergedError):
        found = Q.conj().T @ corner(1e-9, Q).solve(method="cvxpy")["X"] @ Q
        # A huge point may miss by a hundred tolerances, and how huge it is varies with the BLAS.
        assert abs(found[0, :2] - [1e-9, 1]).max() <= 1e-5


@pytest.mark.parametrize(("value", "is_exposed"), [(0.0, True), (1e-11, False)])
def test_multipliers_that_cancel_do_not_turn_a_tiny_corner_into_zero(value, is_exposed):
    X = mq.Unknown((2, 2), psd=True)
    system = lowered(mq.Problem(None, [X[0, 0] == value, X[0, 1] == 1, X[1, 0] == 1]))
    multipliers = [np.array([[y]]) for y in (1.0, 100.0, -100.0)]
    assert (farkas_certificate(system, multipliers) is not None) == is_exposed


def test_a_barely_stable_matrix_has_a_lyapunov_function():
    Q, P = Draw("real", 0).unitary(3), mq.Unknown((3, 3), psd=True)
    A = Q * [-1, -2, -1e-9] @ Q.T
    found = mq.solve(A @ P + P @ A.T << -np.eye(3))[P]
    assert np.linalg.eigvalsh(A @ found + found @ A.T).max() < -0.999


def test_half_planes_that_meet_far_away():
    x, G = mq.Unknown(2), np.array([[1, 1e-9], [-1, 1e-9]])
    assert (G @ mq.solve(G @ x >= 1)[x]).min() > 0.999


@pytest.mark.parametrize(("angle", "is_proof"), [(0.0, True), (1e-8, False)])
@pytest.mark.parametrize("relation", [operator.eq, operator.ge])
def test_multipliers_that_cancel_do_not_turn_a_wedge_into_a_conflict(relation, angle, is_proof):
    x, G = mq.Unknown(3), np.array([[1, angle, 0], [-1, angle, 0]])
    repeated = relation(np.array([[0, 0, 1], [0, 0, -1]]) @ x, np.array([1, -1]))
    system = lowered(mq.Problem(None, [repeated, G @ x >= 1]))
    multipliers = [np.full((2, 1), 1e7), np.ones((2, 1))]
    assert (farkas_certificate(system, multipliers) is not None) == is_proof


def test_a_minimum_far_away_is_not_called_unbounded():
    X = mq.Unknown((2, 2), psd=True)
    problem = mq.Problem(mq.sum_squares(np.diag([1, 1e-8]) @ X - np.diag([1, 0])) - 2e-8 * X[1, 1])
    assert problem.solve().objective == pytest.approx(-1, rel=1e-6)
    with suppress(mq.NotConvergedError, mq.IllConditionedWarning):
        assert problem.solve(method="cvxpy").objective == pytest.approx(-1, rel=1e-6)


def test_a_small_row_binds_like_a_large_one():
    x, G = mq.Unknown(2), np.array([[1.0, 1], [1e-10, -1e-10]])
    problem = mq.Problem(mq.sum_squares(x - 1), G @ x >= [1, 1e-10])
    for sol in solutions(problem):
        assert_allclose(sol[x], [1.5, 0.5], atol=1e-6)
    assert not problem.verify({x: [1, 1]}).ok


def test_a_small_corner_of_a_matrix_inequality_binds_too():
    X, T = mq.Unknown((2, 2), symmetric=True), np.diag([1, 1e-5])
    for sol in solutions(mq.Problem(mq.sum_squares(X - np.diag([2, 0])), T @ X @ T >> T @ T)):
        assert_allclose(sol[X], np.diag([2, 1]), atol=1e-6)


def test_a_row_of_rounding_noise_is_not_magnified():
    x, G = mq.Unknown(2), np.array([[1.0, 1], [1e-17, -1e-17]])
    assert mq.Problem(None, G @ x >= [1, 1e-17]).verify({x: [1, 1]}).ok


def test_refinement_reaches_rounding_on_the_boundary_of_the_cone():
    start = np.ones((2, 2)) + 1e-6 * np.array([[3, -1], [-1, 2]])
    (X,) = refined_in_cones([start], ["psd"], list, list, [np.ones((2, 2))])
    assert_allclose(X, 1, atol=2e-15)


def test_a_huge_point_cannot_hide_a_worse_cost_in_its_rounding_errors():
    x, c = mq.Unknown(2), np.array([0.3, -0.7])
    problem = mq.Problem(c @ x, c @ x >= 1)
    system = problem._lower(None, Settings())[0]
    multipliers = [np.ones((1, 1))]
    assert certify(system, [np.array([[1.0], [-1]])], 1e-7, multipliers).ok
    assert not certify(system, [np.array([[1 + 7e13], [-1 + 3e13]])], 1e-7, multipliers).ok
