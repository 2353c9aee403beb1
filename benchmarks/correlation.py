"""Nearest correlation matrices, beside cvxpy with SCS and beside the cost of `eigh`."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
import scipy.io

import matrixeq as mq

from .harness import PUBLIC_DATA, Row, costs, faster, timed

BANKS = PUBLIC_DATA / "bccd16.mat"


def nearest(G: np.ndarray, W: np.ndarray | None = None) -> np.ndarray:
    R = mq.Unknown(G.shape, psd=True)
    misfit = R - G if W is None else W * (R - G)
    return mq.Problem(mq.sum_squares(misfit), mq.diag(R) == 1).solve()[R]


def nearest_by_scs(G: np.ndarray, W: np.ndarray | None = None) -> np.ndarray:
    R = cp.Variable(G.shape, PSD=True)
    misfit = R - G if W is None else cp.multiply(W, R - G)
    cp.Problem(cp.Minimize(cp.sum_squares(misfit)), [cp.diag(R) == 1]).solve(solver="SCS")
    return R.value


def repaired(R: np.ndarray) -> np.ndarray:
    """A true correlation matrix next to R, as only feasible points' objectives can be compared."""
    values, vectors = np.linalg.eigh(R)
    Z = vectors * np.sqrt(values.clip(0))
    Z /= np.linalg.norm(Z, axis=1, keepdims=True)
    return Z @ Z.T


def beside_scs(task: str, G: np.ndarray, W: np.ndarray | None, target: float) -> Row:
    ours = timed(lambda: nearest(G, W))
    theirs = timed(lambda: nearest_by_scs(G, W), repeats=1, warm=False)
    weights = 1 if W is None else W
    our, their = (np.sum((weights * (repaired(run.result) - G)) ** 2) for run in (ours, theirs))
    if our > their * (1 + 1e-12):
        raise AssertionError(f"{task}: the objective is {our}, and that of SCS {their}")
    return faster(task, ours, "SCS", theirs, target, f"objectives {our:.10g} and {their:.10g}")


def rows(n: int = 300) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    G, W = np.triu(rng.uniform(-1, 1, (n, n)), 1), np.triu(rng.uniform(0.1, 1, (n, n)))
    G, W = G + G.T + np.eye(n), W + W.T
    nearest_by_scs(G[:3, :3])  # So that neither side is timed cold.
    yield beside_scs(f"Nearest correlation matrix, n = {n}", G, None, 25)
    yield beside_scs(f"The same with entrywise weights, n = {n}", G, W, 0)

    if BANKS.exists():
        A = scipy.io.loadmat(BANKS, spmatrix=False)["A"]
        one = timed(lambda: np.linalg.eigh(A), repeats=1, warm=False)
        ours = timed(lambda: nearest(A), repeats=1, warm=False)
        note = f"distance {np.linalg.norm(ours.result - A):.8g}"
        yield costs(
            f"Nearest correlation matrix to bccd16, n = {len(A)}", ours, "eigh", one, 25, note
        )
