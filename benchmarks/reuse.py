"""Solving one Problem again."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import scipy.linalg

import matrixeq as mq

from .harness import Row, faster, timed


def again(name: str, n: int, left: object) -> Row:
    sides = cycle([C + C.T for C in np.random.default_rng(1).standard_normal((2, n, n))])
    X, C = mq.Unknown((n, n)), mq.Parameter((n, n))
    problem = mq.Problem(subject_to=left(X) == C)
    first = timed(lambda: mq.Problem(subject_to=left(X) == C).solve({C: next(sides)}))
    second = timed(lambda: problem.solve({C: next(sides)}))
    return faster(f"{name}, n = {n}, new right side", second, "first solve", first, 3)


def rows() -> Iterator[Row]:
    A, B = np.random.default_rng(0).standard_normal((2, 600, 600))
    yield again("Sylvester", 600, lambda X: A @ X + X @ B)
    stable = A - 40 * np.eye(600)
    yield again("Stable Lyapunov", 600, lambda X: stable @ X + X @ stable.T)

    X, (P, Q, R) = mq.Unknown((10, 10)), (mq.Parameter((10, 10)) for _ in range(3))
    problem = mq.Problem(subject_to=P @ X + X @ Q == R)
    first, second = np.random.default_rng(0).standard_normal((2, 3, 10, 10))
    theirs = timed(lambda: scipy.linalg.solve_sylvester(*first), repeats=15)
    for change, other in [("right side", [*first[:2], second[2]]), ("coefficients", second)]:
        data = cycle([dict(zip((P, Q, R), values, strict=True)) for values in (first, other)])
        ours = timed(lambda data=data: problem.solve(next(data)), repeats=15)
        task = f"Sylvester, n = 10, new {change}"
        yield faster(task, ours, "SciPy", theirs, (change == "right side") / 3)
