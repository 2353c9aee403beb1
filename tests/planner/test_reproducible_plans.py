"""A plan depends on the model and the options alone."""

import sys

import numpy as np

import matrixeq as mq


def test_a_plan_does_not_depend_on_what_has_been_imported(monkeypatch):
    def plans():
        for n in (5, 25, 50):
            X, B = mq.Unknown((n, n)), np.tri(n)
            yield mq.Problem(subject_to=B @ X + X @ B + B.T @ X @ B.T == 1).plan().candidates
            yield mq.Problem(mq.sum_squares(B @ X - 1), X >= 0).plan().candidates

    X = mq.Unknown((2, 2))
    for method in ("lsqr", "cvxpy"):
        mq.solve(np.tri(2) @ X == 1, method=method)
    warm = list(plans())
    for name in list(sys.modules):
        if name.startswith(("cvxpy", "numba", "matrixeq.linalg.kernels")):
            monkeypatch.delitem(sys.modules, name)
    assert list(plans()) == warm
