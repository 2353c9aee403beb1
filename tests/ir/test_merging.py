"""A long sum of norms becomes a few atoms, with the value that numpy gives the sum."""

import numpy as np
import pytest

import matrixeq as mq
from matrixeq.language.binding import Binding
from matrixeq.language.lowering import lower

N = 18
A, W = np.random.default_rng(0).standard_normal((2, N, N, 2)) @ [1, 1j]

ARGUMENTS = {
    "column": lambda X, k: X[:, k],
    "row": lambda X, k: 2j * X.conj()[k],
    "residual": lambda X, k: A[:3] @ X[:, k] - W[:3, k],
    "difference": lambda X, k: X[:, k] - X.T[:, k - 1],
    "weighted": lambda X, k: (W * (X - A))[:, k],
    "own weights": lambda X, k: W[k] * X.conj()[k],
    "two rows": lambda X, k: X[[k, k - 1]] @ A[:, :3] - k,
    "two columns": lambda X, k: A[:3] @ X[:, [k, k - 1]] - k,
    "patch": lambda X, k: X.T[[k, k - 1]][:, [k - 2, 0, k]] - W[:2, :3] + X[:2, :3],
    "entry": lambda X, k: X[k, k - 1] - A[k, 0],
}


def lowered(problem):
    return lower(problem._statement, Binding(problem._statement, None))


@pytest.mark.parametrize("name", ARGUMENTS)
def test_the_merged_norms_have_the_value_of_the_sum(name):
    def total(norm, X):
        return sum((1 + k / N) * norm(ARGUMENTS[name](X, k)) for k in range(N))

    system = lowered(mq.Problem(total(mq.norm, mq.Unknown((N, N)))))
    assert len(system.atoms) == 1
    assert system.objective([A @ W]) == pytest.approx(total(np.linalg.norm, A @ W), rel=1e-12)


def test_only_functions_that_add_up_are_merged():
    X, V, weights = mq.Unknown((N, N)), A.real, 1 + np.arange(N) / N
    functions = mq.sum_abs, mq.max_abs, mq.huber
    objective = sum(w * f(X[k]) for f in functions for k, w in enumerate(weights))
    bound = sum(w * mq.sum_squares(X[k]) for k, w in enumerate(weights)) <= 1
    system = lowered(mq.Problem(objective + sum(mq.huber(X[k]) for k in range(N)), bound))
    huber = np.where(abs(V) <= 1, V**2, 2 * abs(V) - 1).sum(axis=1)
    expected = weights @ (abs(V).sum(axis=1) + abs(V).max(axis=1) + huber) + huber.sum()
    assert system.objective([V]) == pytest.approx(expected, rel=1e-12)
    assert system.bounds[0].slack([V]) == pytest.approx(1 - weights @ (V**2).sum(axis=1))
    assert len(system.atoms) == 1 + N + N + 1  # The first row's weight for huber is 1 too.


def test_the_norms_of_all_columns_give_exact_zeros():
    X, V = mq.Unknown((N, N)), A.real
    found = mq.Problem(mq.sum_squares(X - V) + sum(8 * mq.norm(X[:, k]) for k in range(N))).solve()
    expected = V * np.maximum(1 - 4 / np.linalg.norm(V, axis=0), 0)
    assert np.allclose(found[X], expected) and np.array_equal(found[X] == 0, expected == 0)
