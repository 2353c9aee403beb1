"""How long a call with ``time_limit=1`` takes, on small models that are hard for their method."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import matrixeq as mq
from matrixeq.interop import register_cvxpy

from .harness import Row, row

_LIMIT, _ALLOWED = 1.0, 1.5


def bounded_real(masses: int) -> mq.Problem:
    """The squared H∞ norm of a lightly damped chain of masses."""
    k, identity = masses, np.eye(2 * masses)
    K = 2 * np.eye(k) - np.eye(k, k=1) - np.eye(k, k=-1)
    A = np.block([[0 * K, np.eye(k)], [-K, -0.02 * (np.eye(k) + K)]])
    B, C = identity[:, [k, -1]], identity[[0, k // 2]]
    P, g = mq.Unknown(A.shape, "P", psd=True), mq.Unknown((), "g")
    lmi = mq.block([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -g * np.eye(2)]])
    return mq.Problem(g, lmi << 0)


def graded_programme(order: int, count: int) -> mq.Problem:
    """A semidefinite programme in standard form, whose rows and columns span four decades."""
    rng, units = np.random.default_rng(0), np.logspace(0, 4, order)
    F = rng.standard_normal((count, order, order))
    F = (F + F.transpose(0, 2, 1)) * np.outer(units, units)
    Y = mq.Unknown((order, order), "Y", psd=True)
    return mq.Problem(mq.trace(Y), [mq.trace(M @ Y) == M[0, 0] for M in F])


def graded(n: int, decades: float, count: int) -> list[np.ndarray]:
    """Random matrices whose singular values span so many decades."""
    U, _, Vh = np.linalg.svd(np.random.default_rng(0).standard_normal((count, n, n)))
    return list(U * np.logspace(0, -decades, n) @ Vh)


def three_terms(n: int) -> mq.Problem:
    (A, B, C, D, E, F), X = graded(n, 6, 6), mq.Unknown((n, n), "X")
    return mq.Problem(subject_to=A @ X @ B + C @ X @ D + E @ X @ F == 1)


def semidefinite_fit(n: int) -> mq.Problem:
    (A, B, D), X = graded(n, 6, 3), mq.Unknown((n, n), "X", psd=True)
    return mq.Problem(mq.sum_squares(A @ X @ B - D))


def far_correlation(n: int) -> mq.Problem:
    G, X = np.random.default_rng(0).standard_normal((n, n)), mq.Unknown((n, n), "X", psd=True)
    return mq.Problem(mq.sum_squares(X - 1e6 * (G + G.T)), mq.diag(X) == 1)


def barely_damped_gramian(n: int) -> mq.Problem:
    A = sp.diags_array([-1.0, -1e-4, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    X, b = mq.Unknown((n, n), "X", psd=True, low_rank=True), mq.constant(np.eye(n, 1))
    return mq.Problem(subject_to=A @ X + X @ A.T + b @ b.T == 0)


def through_the_plugin(problem: mq.Problem, **options: Any) -> None:
    register_cvxpy()
    problem.to_cvxpy()[0].solve(method="matrixeq", **options)


def _timed(solve: Callable[..., Any]) -> tuple[float, str]:
    began = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            solve(time_limit=_LIMIT)
        outcome = "returned"
    except (mq.NotConvergedError, mq.MethodError) as error:
        outcome = type(error).__name__
    return time.perf_counter() - began, outcome


def rows() -> Iterator[Row]:
    models = {
        "H∞ norm, 30 states": (partial(bounded_real, 15), [None, "admm", "cvxpy"]),
        "Graded SDP, order 30": (partial(graded_programme, 30, 60), [None, "admm", "cvxpy"]),
        "Three terms, n = 80": (partial(three_terms, 80), [None, "lsqr", "gmres"]),
        "Three terms, n = 20": (partial(three_terms, 20), ["cvxpy"]),
        "Semidefinite fit, n = 60": (partial(semidefinite_fit, 60), [None, "admm"]),
        "Nearest correlation, n = 300": (partial(far_correlation, 300), [None]),
        "Low-rank Gramian, n = 2000": (partial(barely_damped_gramian, 2000), [None]),
    }
    calls = {
        f"{task}, {method or 'default plan'}": partial(build().solve, method=method)
        for task, (build, methods) in models.items()
        for method in methods
    }
    calls["H∞ norm, 30 states, plugin"] = partial(through_the_plugin, bounded_real(15))
    for task, solve in calls.items():
        _timed(solve)  # Imports and compilations happen once, and cannot be interrupted.
        seconds, outcome = _timed(solve)
        yield row(task, f"{seconds:.2f} s", "", outcome, f"≤ {_ALLOWED} s", seconds <= _ALLOWED)
