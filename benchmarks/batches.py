"""Many small problems in one call, and larger ones on a pool of processes."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import scipy.linalg

import matrixeq as mq

from .harness import Row, faster, timed, timed_in_turn


def lyapunov(A: np.ndarray, Q: np.ndarray, **options: object) -> np.ndarray:
    shape = A.shape[-2:]
    a, q, X = mq.Parameter(shape), mq.Parameter(shape), mq.Unknown(shape)
    return mq.Problem(subject_to=a @ X + X @ a.T == q).solve_many({a: A, q: Q}, **options)[X]


def scipy_lyapunov(A: np.ndarray, Q: np.ndarray) -> np.ndarray:
    try:
        return scipy.linalg.solve_continuous_lyapunov(A, Q)
    except ValueError:  # Older versions of SciPy take no stacks.
        return np.array(list(map(scipy.linalg.solve_continuous_lyapunov, A, Q)))


def stable(count: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    A, Q = np.random.default_rng(0).standard_normal((2, count, n, n))
    return A - 2 * np.sqrt(n) * np.eye(n), Q + Q.mT


def beside_scipy(count: int, n: int, target: float = 0) -> Row:
    A, Q = stable(count, n)
    ours, theirs = timed_in_turn(lambda: lyapunov(A, Q), lambda: scipy_lyapunov(A, Q))
    residuals = [abs(A @ run.result + run.result @ A.mT - Q).max() for run in (ours, theirs)]
    note = "residuals {:.0e} and {:.0e}".format(*residuals)
    return faster(f"{count:,} Lyapunov equations, n = {n}", ours, "SciPy", theirs, target, note)


def rows() -> Iterator[Row]:
    yield beside_scipy(10_000, 4, target=40)
    yield beside_scipy(10_000, 8)
    yield beside_scipy(2000, 12, target=3)
    yield beside_scipy(500, 30, target=2)

    A, Q = stable(200, 100)
    alone = timed(lambda: lyapunov(A, Q), repeats=3)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        shared = timed(lambda: lyapunov(A, Q, executor=pool), repeats=3)
    yield faster("200 Lyapunov equations, n = 100, on two processes", shared, "one process", alone)
