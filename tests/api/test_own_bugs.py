"""A bug in a method reaches the user. A numerical breakdown only passes the model on."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import matrixeq as mq
from matrixeq.linalg.dense import svd
from testbed.faults import broken

A, C = np.array([[2.0, 1.0], [0.0, 3.0]]), np.array([[1.0, 2.0], [3.0, 4.0]])
X, P = mq.Unknown((2, 2)), mq.Parameter((2, 2))


def sylvester(right_side=C):
    return mq.Problem(subject_to=A @ X + X @ A == right_side)


def by_plugin():
    mq.register_cvxpy()
    Y = cp.Variable((2, 2))
    cp.Problem(cp.Minimize(0), [A @ Y + Y @ A == C]).solve(method="matrixeq")


def break_all(monkeypatch, error):
    def fault(X):
        raise error

    for method in mq.list_methods():
        broken(monkeypatch, method.name, fault)


ENTRY_POINTS = {
    "solve": lambda: sylvester().solve(),
    "lstsq": lambda: mq.lstsq(A @ X + X @ A == C),
    "solve_many": lambda: sylvester(P).solve_many({P: [C, 2 * C]}, method="schur"),
    "cross_check": lambda: sylvester().cross_check(),
    "verify": lambda: mq.Problem(mq.sum_squares(A @ X - C), [X >= 1]).verify({X: C}),
    "plugin": by_plugin,
}


@pytest.mark.parametrize("kind", [NameError, ValueError, RuntimeError, ZeroDivisionError])
@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_a_bug_in_a_method_is_raised(entry, kind, monkeypatch):
    break_all(monkeypatch, error := kind("a bug"))
    with pytest.raises(kind) as raised:
        ENTRY_POINTS[entry]()
    assert raised.value is error


@pytest.mark.parametrize("kind", [np.linalg.LinAlgError, MemoryError])
def test_a_breakdown_passes_the_model_on(kind, monkeypatch):
    def fault(X):
        raise kind

    broken(monkeypatch, first := sylvester().solve().method, fault)
    solution = sylvester().solve()
    assert solution.method != first and np.allclose(A @ solution[X] + solution[X] @ A, C)


def test_the_error_of_a_users_operator_comes_through():
    def product(x):
        if is_broken:
            raise ConnectionError("the operator's own")
        return 2 * x

    is_broken, x = False, mq.Unknown(3)
    problem = mq.Problem(subject_to=mq.constant(LinearOperator((3, 3), product, product)) @ x == 1)

    def callback(step, point):
        nonlocal is_broken
        is_broken = True

    with pytest.raises(ConnectionError, match="the operator's own"):
        problem.solve(method="lsqr", callback=callback)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_step_whose_unit_is_beyond_double_precision(scale):
    solution = mq.solve(scale * A @ X == scale * C, method="gradient")
    assert np.allclose(A @ solution[X], C)


def test_the_svd_of_an_overflowed_matrix_is_a_breakdown():
    with pytest.raises(np.linalg.LinAlgError):
        svd(np.full((3, 3), np.nan))
