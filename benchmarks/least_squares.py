"""Closed forms for least squares, in units of an SVD and beside a matrix-free iteration."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

import matrixeq as mq

from .harness import Row, costs, faster, timed


def two_term_data(rows: int, columns: int) -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    return [*rng.standard_normal((4, rows, columns)), rng.standard_normal((rows, rows))]


def two_term(A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray, E: np.ndarray) -> list:
    X, Y = (mq.Unknown((A.shape[1], B.shape[1])) for _ in range(2))
    solution = mq.lstsq(A @ X @ B.T + C @ Y @ D.T == E)
    return [solution[X], solution[Y]]


def by_lsqr(A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray, E: np.ndarray) -> list:
    shape = (2, A.shape[1], B.shape[1])

    def forward(x: np.ndarray) -> np.ndarray:
        X, Y = x.reshape(shape)
        return (A @ X @ B.T + C @ Y @ D.T).ravel()

    def backward(y: np.ndarray) -> np.ndarray:
        R = y.reshape(E.shape)
        return np.ravel([A.T @ R @ B, C.T @ R @ D])

    operator = LinearOperator((E.size, np.prod(shape)), forward, backward, dtype=float)
    return list(lsqr(operator, E.ravel(), atol=1e-10, btol=1e-10, conlim=0)[0].reshape(shape))


def rows() -> Iterator[Row]:
    data = two_term_data(600, 420)
    svd = timed(lambda: np.linalg.svd(data[0], full_matrices=False))
    task = "min ‖A X Bᵀ + C Y Dᵀ - E‖, coefficients {}"
    yield costs(task.format("600×420"), timed(lambda: two_term(*data)), "one SVD", svd, 20)

    data = two_term_data(200, 140)
    ours, theirs = timed(lambda: two_term(*data)), timed(lambda: by_lsqr(*data), 1, warm=False)
    gap = np.linalg.norm(np.subtract(ours.result, theirs.result)) / np.linalg.norm(ours.result)
    note = f"answers differ by {gap:.0e}"
    yield faster(task.format("200×140"), ours, "SciPy's lsqr", theirs, 10, note)

    A, B = np.random.default_rng(0).standard_normal((2, 400, 400))
    ours, svd = timed(lambda: mq.gsvd(A, B)), timed(lambda: np.linalg.svd(A))
    yield costs("`gsvd`, 400×400 pair", ours, "one SVD", svd, 8)
