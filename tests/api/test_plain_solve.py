"""A plain solve of a small equation is remembered by its structure, and ends as any other does."""

import gc
import pickle
import weakref
from itertools import product

import numpy as np
import pytest

import matrixeq as mq
from matrixeq.api.small import plain_solve
from testbed.reference import distance

FORMS = {
    "gramian": (lambda X, A, B: A @ X + X @ A.T + B @ B.T == 0, {"psd": True}),
    "sylvester": (lambda X, A, B: A @ X - 0.5 * X == B - X @ B, {}),
    "stein": (lambda X, A, B: X == (A / 3) @ X @ (A / 3).T + B + B.T, {"symmetric": True}),
    "symmetric": (lambda X, A, B: (A + A.T) @ X + X @ (A + A.T) == B, {}),
    "symmetric stein": (lambda X, A, B: X - (B + B.T) / 3 @ X @ ((A + A.T) / 9) == B, {}),
    "with a mass": (lambda X, A, B: A @ X @ (E := np.eye(len(B)) + B).T + E @ X @ A.T == B, {}),
    "two terms": (lambda X, A, B: B @ X @ (B @ B) + A @ X @ (A + B) == B, {}),
}


def data(rng, n):
    A, B = rng.standard_normal((2, n, n)) / (2 * n**0.5)
    return A - 2 * np.eye(n), B


@pytest.mark.parametrize(("form", "n"), [*product(FORMS, [2, 12]), ("gramian", 40), ("stein", 40)])
def test_it_is_planned_once_and_as_the_planner_would(rng, monkeypatch, form, n):
    (model, flags), (A, B) = FORMS[form], data(rng, n)
    X = mq.Unknown((n, n), "X", **flags)
    mq.solve(model(X, *data(rng, n)))
    with monkeypatch.context() as patch:
        patch.setattr(plain_solve, "Statement", None)
        patch.setattr(mq.Problem, "solve", None)
        found = mq.solve(model(X, A, B))
        answer = found[X]
    expected = mq.Problem(subject_to=model(X, A, B)).solve()
    assert found.method == expected.method and distance(answer, expected[X]) < 1e-13
    assert found.condition() == expected.condition()
    for whole in found, pickle.loads(pickle.dumps(mq.solve(model(X, A, B)))):
        assert whole.certificate.ok
        assert np.array_equal(whole["X"], answer) and f"Solved by {found.method}" in repr(whole)


def test_values_still_decide_the_method_and_the_outcome(rng):
    (A, B), X = data(rng, 3), mq.Unknown((3, 3))
    assert mq.solve(A @ X + X @ A.T == B).method == "schur"
    for M, method in [(A + A.T, "eigh"), (np.eye(3), "svd")]:
        assert mq.solve(M @ X + X @ M.T == B).method == method
    singular = A - A.T
    with pytest.raises(mq.NoSolutionError):
        mq.solve(singular @ X + X @ singular.T == B)


def test_the_cache_is_bounded_and_keeps_no_data(rng, monkeypatch):
    monkeypatch.setattr(plain_solve, "_MOST_PROGRAMS", 2)
    monkeypatch.setattr(plain_solve, "_programs", {})
    for n in (2, 3, 4):
        (A, B), X = data(rng, n), mq.Unknown((n, n))
        B = mq.constant(B)
        mq.solve(A @ X + X @ A == B)
    kept = weakref.ref(next(iter(B._leaves.values())).value)
    del B
    gc.collect()
    assert kept() is None and len(plain_solve._programs) == 2
    assert not any(np.isin(A, machine._image).any() for machine in plain_solve._programs.values())
