"""The cvxpy plugin: what it gains on a model that it reads, and costs on one that it cannot."""

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import cvxpy as cp
import numpy as np

import matrixeq as mq

from .harness import Row, Timing, faster, row, timed


def semidefinite_fit(n: int) -> cp.Problem:
    A, B, D = np.random.default_rng(0).standard_normal((3, n, n))
    X = cp.Variable((n, n), symmetric=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ X @ B - D)), [X >> 0])


def log_sum_exp(n: int) -> cp.Problem:
    A, D = np.random.default_rng(0).standard_normal((2, n, n))
    X = cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ X - D) + cp.log_sum_exp(X)))


def many_constraints(n: int) -> cp.Problem:
    """The worst case for a fallback: the one part that cannot be read comes last."""
    G, X = np.random.default_rng(0).standard_normal((n, n)), cp.Variable((n, n))
    steps = [X[i, j] <= X[i + 1, j] + 0.5 for i in range(n - 1) for j in range(n)]
    return cp.Problem(cp.Minimize(cp.sum_squares(X - G)), [*steps, cp.sum(cp.pos(X)) <= n])


def fallback(task: str, build: Callable[[], cp.Problem]) -> Row:
    """Two solves differ by more noise than 5 %, so the plugin's share is timed within one call."""
    solve, inner = cp.Problem.solve, []

    def clocked(problem: cp.Problem, **options: Any) -> Any:
        began = time.perf_counter()
        value = solve(problem, **options)
        inner.append(time.perf_counter() - began)
        return value

    runs = []
    for _ in range(5):
        problem = build()
        problem.is_dcp()  # Either solve starts with this, and cvxpy remembers the answer.
        with mock.patch.object(cp.Problem, "solve", clocked), warnings.catch_warnings():
            warnings.simplefilter("ignore", mq.FallbackWarning)
            problem.solve(method="matrixeq")
        runs.append((inner[-1] / inner[-2] - 1, inner[-1], inner[-2]))
    share, whole, theirs = sorted(runs)[len(runs) // 2]
    beside = f"of which cvxpy {Timing(theirs, None)}"
    return row(task, Timing(whole, None), beside, f"adds {share:.2%}", "under 5 %", share < 0.05)


def rows(n: int = 40) -> Iterator[Row]:
    mq.register_cvxpy()
    ours = timed(lambda: semidefinite_fit(n).solve(method="matrixeq", strict=True))
    theirs = timed(lambda: semidefinite_fit(n).solve(), repeats=1, warm=False)
    note = f"values {ours.result:.9g} and {theirs.result:.9g}"
    task = f"PSD least squares written in cvxpy, n = {n}"
    yield faster(task, ours, "its default solve", theirs, 200, note)
    yield fallback("Fallback on log_sum_exp", lambda: log_sum_exp(n))
    yield fallback("Fallback on the last of 871 constraints", lambda: many_constraints(30))
