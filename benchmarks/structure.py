"""Structured unknowns and stacks of measurements, beside cvxpy."""

from collections.abc import Callable, Iterator

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.sparse as sp

import matrixeq as mq
from testbed.structured import pauli_strings, process_tomography, random_state, spring_chain

from .harness import Row, costs, faster, timed

#: What SCS needs for an answer about as accurate as ours.
ACCURATE = {"solver": "SCS", "eps": 1e-7, "max_iters": 100_000}


def stiffness(U: np.ndarray, F: np.ndarray, band, is_declared: bool = True) -> float:
    K = mq.Unknown(band.shape, symmetric=True, pattern=band if is_declared else None)
    return mq.lstsq(K @ U == F, subject_to=[] if is_declared else K[~band] == 0).objective


def stiffness_by_cvxpy(U: np.ndarray, F: np.ndarray, band: np.ndarray) -> float:
    K = cp.Variable(band.shape, symmetric=True)  # In units in which its solver succeeds.
    misfit = cp.sum_squares(K @ (1e4 * U) - F / 1e3)
    return 1e6 * cp.Problem(cp.Minimize(misfit), [K[~band] == 0]).solve()


def toeplitz(G: np.ndarray) -> float:
    return mq.lstsq(mq.Unknown(G.shape, psd=True, toeplitz=True) == G).objective


def toeplitz_by_scs(G: np.ndarray) -> float:
    T = cp.Variable(G.shape, PSD=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(T - G)), [T[1:, 1:] == T[:-1, :-1]]).solve(
        **ACCURATE
    )


def channel(E: np.ndarray, p: np.ndarray, by_traces: bool = False) -> float:
    J = mq.Unknown((16, 16), psd=True)
    fits = (mq.trace(M @ J) == v for M, v in zip(E, p, strict=True)) if by_traces else None
    preserves_trace = mq.partial_trace(J, (4, 4), axis=1) == np.eye(4)
    return mq.lstsq(fits or mq.inner(E, J) == p, subject_to=preserves_trace).objective


def state(E: np.ndarray, p: np.ndarray) -> float:
    R = mq.Unknown(E.shape[1:], psd=True)
    return mq.lstsq(mq.inner(E, R) == p, subject_to=mq.trace(R) == 1).objective


def tomography_by_cvxpy(E: np.ndarray, p: np.ndarray, constraint: Callable) -> float:
    J = cp.Variable(E.shape[1:], hermitian=True)
    values = cp.real(sp.csr_array(E.conj().reshape(len(E), -1)) @ cp.vec(J, order="C"))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(values - p)), [J >> 0, constraint(J)])
    return problem.solve(**ACCURATE)


def cycle(A: np.ndarray) -> None:
    P = [mq.Unknown((2, 2), symmetric=True) for _ in A]
    steps = [P[k] == M @ P[k - 1] @ M.T + np.eye(2) for k, M in enumerate(A)]
    mq.solve(steps, method="sparse-lu")


def compared(task: str, ours: Callable, peer: str, theirs: Callable, target: float) -> Row:
    our, their = timed(ours, 3), timed(theirs, 1, warm=False)
    if our.result > their.result * (1 + 1e-4):
        raise AssertionError(f"{task}: the objective is {our.result}, and {peer}'s {their.result}")
    note = f"objectives {our.result:.8g} and {their.result:.8g}"
    return faster(task, our, peer, their, target, note)


def rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    toeplitz_by_scs(np.eye(3))  # So that neither side is timed cold.

    K, U, F = spring_chain(100)
    band = K.toarray() != 0
    for spelling, is_declared in [("`pattern=`", True), ("`K[mask] == 0`", False)]:
        yield compared(
            f"Tridiagonal stiffness, n = 100, {spelling}",
            lambda is_declared=is_declared: stiffness(U, F, band, is_declared),
            "cvxpy",
            lambda: stiffness_by_cvxpy(U, F, band),
            2,
        )
    for n in (1000, 4000):
        K, U, F = spring_chain(n)
        ours = timed(lambda K=K, U=U, F=F: stiffness(U, F, K), 3)
        dense = timed(lambda K=K: K.toarray().copy(), 3)
        yield costs(f"The same with a sparse pattern, n = {n}", ours, "a dense copy of K", dense)

    for n in (60, 200):
        G = scipy.linalg.toeplitz(0.9 ** np.arange(n) + 0.3 * rng.standard_normal(n))
        task = f"Nearest psd Toeplitz matrix, n = {n}"
        yield compared(task, lambda G=G: toeplitz(G), "SCS", lambda G=G: toeplitz_by_scs(G), 5)

    E, p = process_tomography()
    yield compared(
        "Choi matrix, 16×16, from 576 values",
        lambda: channel(E, p),
        "cvxpy",
        lambda: tomography_by_cvxpy(E, p, lambda J: cp.partial_trace(J, (4, 4), 1) == np.eye(4)),
        2,
    )
    by_traces, by_inner = timed(lambda: channel(E, p, True), 3), timed(lambda: channel(E, p), 3)
    yield costs("The same as 576 traces", by_traces, "`inner`", by_inner, 3)

    P = pauli_strings(5)
    v = np.einsum("kij,ji", P, random_state(32, 2, rng)).real + 0.02 * rng.standard_normal(len(P))
    yield compared(
        "State of 5 qubits, from 1024 Pauli values",
        lambda: state(P, v),
        "cvxpy",
        lambda: tomography_by_cvxpy(P, v, lambda R: cp.trace(R) == 1),
        10,
    )

    A = 0.4 * rng.standard_normal((2000, 2, 2))
    long, short = timed(lambda: cycle(A), 1, warm=False), timed(lambda: cycle(A[:200]), 3)
    yield costs("`sparse-lu` on a cycle of 2000 unknowns", long, "200 unknowns", short, 15)
