"""Least squares over semidefinite matrices, beside the same model written in cvxpy."""

import warnings
from collections.abc import Iterator

import numpy as np

import matrixeq as mq

from .harness import Row, costs, faster, peak_bytes, row, timed


def ours(A: np.ndarray, B: np.ndarray, D: np.ndarray) -> np.ndarray:
    X = mq.Unknown((len(B), len(B)), psd=True)
    return mq.lstsq(A @ X @ B == D)[X]


def plain_cvxpy(A: np.ndarray, B: np.ndarray, D: np.ndarray) -> np.ndarray:
    import cvxpy as cp

    X = cp.Variable((len(B), len(B)), PSD=True)
    with warnings.catch_warnings(action="ignore"):
        cp.Problem(cp.Minimize(cp.sum_squares(A @ X @ B - D))).solve(solver="CLARABEL")
    return X.value


def objective(X: np.ndarray, A: np.ndarray, B: np.ndarray, D: np.ndarray) -> float:
    """At the nearest semidefinite matrix, so that nobody gains by leaving the cone."""
    values, vectors = np.linalg.eigh(X)
    return float(np.linalg.norm(A @ (vectors * values.clip(0)) @ vectors.T @ B - D) ** 2)


def random_data(n: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((3, n, n))


def rows(small: int = 40, large: int = 500) -> Iterator[Row]:
    data = random_data(small)
    plain_cvxpy(*random_data(3))  # Its import is not its solver's fault.
    mine = timed(lambda: ours(*data))
    theirs = timed(lambda: plain_cvxpy(*data), repeats=1, warm=False)
    values = [objective(run.result, *data) for run in (mine, theirs)]
    task = f"Semidefinite least squares, n = {small}"
    note = "objectives {:.12g} and {:.12g}".format(*values)
    if values[0] <= values[1] * (1 + 1e-12):
        yield faster(task, mine, "cvxpy with Clarabel", theirs, 300, note)
    else:
        yield row(task, mine, f"cvxpy with Clarabel {theirs}", note, "an equal objective", False)

    data = random_data(large)
    symmetric = data[0] + data[0].T
    mine, one = timed(lambda: ours(*data), repeats=3), timed(lambda: np.linalg.eigh(symmetric))
    yield costs(f"Semidefinite least squares, n = {large}", mine, "one `eigh`", one, 80)

    sizes = (large // 2, large)
    peaks = [peak_bytes(lambda n=n: ours(*data[:, :n, :n])) / (8 * n * n) for n in sizes]
    held = "{:.0f} and {:.0f} n×n arrays".format(*peaks)
    task = "Its peak memory at n = {} and {}".format(*sizes)
    yield row(task, held, "", "", "O(n²)", peaks[1] < 1.2 * peaks[0])
