"""Periodic Lyapunov equations, and the Sylvester equation of a second-order perturbation."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

import matrixeq as mq

from .harness import Timing, costs, timed


def periodic_covariances(A: np.ndarray, Q: np.ndarray) -> mq.Solution:
    P = [mq.Unknown(Q.shape, symmetric=True) for _ in A]
    return mq.solve([P[(k + 1) % len(A)] == M @ P[k] @ M.T + Q for k, M in enumerate(A)])


def periodic_row(period: int, n: int, radius: float, target: float) -> str:
    A, Q = radius * np.random.default_rng(0).standard_normal((period, n, n)) / n**0.5, np.eye(n)
    ours = timed(lambda: periodic_covariances(A, Q), repeats=3)
    one = timed(lambda: scipy.linalg.solve_discrete_lyapunov(A[0], Q))
    task = f"{'Stable' if radius < 1 else 'Unstable'} period of {period}, n = {n}, for each step"
    each = Timing(ours.seconds / period, None)
    return costs(task, each, "one SciPy solve", one, target, f"by {ours.result.method}")


def perturbation(A: np.ndarray, B: np.ndarray, power: object, D: np.ndarray) -> mq.Solution:
    X = mq.Unknown(D.shape)
    return mq.solve(A @ X + B @ X @ power == D)


def rows() -> Iterator[str]:
    yield periodic_row(1000, 2, 0.9, 20)
    yield periodic_row(50, 100, 0.9, 2)
    yield periodic_row(50, 100, 1.3, 0)

    rng = np.random.default_rng(0)
    A, B = np.eye(60) + rng.standard_normal((60, 60)) / 20, rng.standard_normal((60, 60)) / 20
    C, D = rng.standard_normal((40, 40)) / 8, rng.standard_normal((60, 1600))
    B[:, 20:], formed = 0, np.kron(C, C)
    one = timed(lambda: scipy.linalg.schur(formed), repeats=1, warm=False)
    for name, power in {"mq.kron": mq.kron(C, C), "np.kron": formed}.items():
        ours = timed(lambda power=power: perturbation(A, B, power, D), repeats=3)
        task, target = f"A X + B X (C ⊗ C) = D, 60×1600, with {name}", 0.1 * (name == "mq.kron")
        yield costs(task, ours, "Schur form of C ⊗ C", one, target, f"by {ours.result.method}")
