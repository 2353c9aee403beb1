"""A compiled problem is a plain function with the outcomes of solve."""

import pickle

import numpy as np
import pytest
import scipy.linalg

import matrixeq as mq

STABLE = np.array([[0.5, 1.0, 0.0], [0.0, -0.3, 2.0], [0.0, 0.1, 0.2]])


def stein():
    A, Q = mq.Parameter((3, 3), "A"), mq.Parameter((3, 3), "Q")
    X = mq.Unknown((3, 3), "X", symmetric=True)
    return mq.Problem(subject_to=A @ X @ A.T - X + Q == 0), A, Q, X


def test_one_unknown_gives_an_array_and_a_list_a_tuple():
    problem, A, Q, X = stein()
    expected = scipy.linalg.solve_discrete_lyapunov(STABLE, np.eye(3))
    assert np.allclose(problem.compile([A, Q], X)(STABLE, np.eye(3)), expected)
    (found,) = problem.compile(["Q", "A"], ["X"])(np.eye(3), STABLE)
    assert np.allclose(found, expected)


def test_data_holds_the_other_parameters_as_they_were():
    problem, A, Q, X = stein()
    noise = np.eye(3)
    covariance = problem.compile(A, X, data={Q: noise})
    noise[0, 0] = 7
    expected = scipy.linalg.solve_discrete_lyapunov(STABLE, np.eye(3))
    assert np.allclose(pickle.loads(pickle.dumps(covariance))(STABLE), expected)


def test_a_leading_axis_is_a_batch_and_a_failed_member_is_named():
    problem, A, Q, X = stein()
    covariance = problem.compile([A, Q], X)
    found = covariance(np.stack([STABLE, STABLE.T]), np.eye(3))
    assert np.allclose(found[1], covariance(STABLE.T, np.eye(3)))
    with pytest.raises(mq.NoSolutionError, match="^Member 1: "):
        covariance(np.stack([STABLE, np.eye(3)]), np.eye(3))


def test_misuse_is_explained():
    problem, A, Q, X = stein()
    with pytest.raises(mq.ModelError, match="No data for Q"):
        problem.compile([A], X)
    with pytest.raises(mq.ModelError, match="A twice"):
        problem.compile([A, A, Q], X)
    with pytest.raises(mq.ModelError, match="Did you mean 'numpy'"):
        problem.compile([A, Q], X, backend="numpi")
    with pytest.raises(TypeError, match="tolerance"):
        problem.compile([A, Q], X, tolerance=1e-3)
    with pytest.raises(mq.ModelError, match=r"each of \(A, Q\)"):
        problem.compile([A, Q], X)(STABLE)
    with pytest.raises(mq.ModelError, match="The data for A is 2×2"):
        problem.compile([A, Q], X)(np.eye(2), np.eye(3))
