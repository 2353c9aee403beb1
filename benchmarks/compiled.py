"""Small problems in a loop: compiled functions, the plain solve, and the first call."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import scipy.linalg

import matrixeq as mq

from .harness import Row, Timing, faster, in_new_process, in_turn, row, timed, timed_in_turn

#: A timed call takes so many draws in turn, so that all data changes and hard draws count too.
DRAWS = 50

_FIRST_CALL = """
import time, numpy as np, matrixeq as mq
A, X = mq.Parameter((4, 4)), mq.Unknown((4, 4))
f = mq.Problem(subject_to=A @ X + X @ A.T == 1).compile(A, X)
began = time.perf_counter()
f(np.tri(4){})
print(time.perf_counter() - began)
"""


def in_a_loop(function: Callable[..., Any], draws: Sequence[Sequence[np.ndarray]]) -> Timing:
    whole = timed(lambda: [function(*values) for values in draws], repeats=1)
    return Timing(whole.seconds / len(draws), np.array(whole.result))


def compiled(model: Callable[..., Any], values: Sequence[np.ndarray], **flags: bool) -> Any:
    """The model is a function of X and its parameters. X is square, with the first's columns."""
    parameters = [mq.Parameter(M.shape) for M in values]
    stated = model(X := mq.Unknown((values[0].shape[1],) * 2, **flags), *parameters)
    problem = mq.Problem(*stated) if isinstance(stated, tuple) else mq.Problem(subject_to=stated)
    return problem.compile(parameters, X)


def beside(task: str, ours: Any, name: str, peer: Any, draws: list, target: float = 0) -> Row:
    found, expected = in_turn(lambda: in_a_loop(ours, draws), lambda: in_a_loop(peer, draws))
    distance = abs(found.result - expected.result).max() / abs(expected.result).max()
    return faster(
        f"Compiled {task}", found, name, expected, target, f"they differ by {distance:.0e}"
    )


def linear_rows(n: int, target: float) -> Iterator[Row]:
    M, N, C = np.random.default_rng(n).standard_normal((3, DRAWS, n, n)) / np.sqrt(n)
    A, B, Q, scipy_ = M - 1.5 * np.eye(n), N - 1.5 * np.eye(n), C @ C.mT, scipy.linalg
    for name, model, peer, stacks in [
        (
            "Lyapunov",
            lambda X, A, Q: A @ X + X @ A.T == Q,
            scipy_.solve_continuous_lyapunov,
            (A, Q),
        ),
        ("Stein", lambda X, A, Q: X == A @ X @ A.T + Q, scipy_.solve_discrete_lyapunov, (M / 2, Q)),
        ("Sylvester", lambda X, A, B, C: A @ X + X @ B == C, scipy_.solve_sylvester, (A, B, C)),
        (
            "Sylvester, general spectrum",
            lambda X, A, B, C: A @ X + X @ B == C,
            scipy_.solve_sylvester,
            (M, N, C),
        ),
    ]:
        draws = list(zip(*stacks, strict=True))
        yield beside(f"{name}, n = {n}", compiled(model, draws[0]), "SciPy", peer, draws, target)


def riccati_rows(n: int = 10, m: int = 4) -> Iterator[Row]:
    def continuous(X: Any, A: Any, B: Any, Q: Any, R: Any) -> Any:
        return A.T @ X + X @ A - X @ B @ mq.inv(R) @ B.T @ X + Q == 0

    def discrete(X: Any, A: Any, B: Any, Q: Any, R: Any) -> Any:
        return X == A.T @ X @ A - A.T @ X @ B @ mq.inv(R + B.T @ X @ B) @ B.T @ X @ A + Q

    A, B, C = np.random.default_rng(0).standard_normal((3, DRAWS, n, n)) / np.sqrt(n)
    Q = C @ C.mT + np.eye(n)
    draws = list(zip(A, B[..., :m], Q, Q[:, :m, :m], strict=True))
    for model in continuous, discrete:
        task, peer = f"{model.__name__} Riccati, n = {n}", f"solve_{model.__name__}_are"
        yield beside(
            task, compiled(model, draws[0]), "SciPy", getattr(scipy.linalg, peer), draws, 5
        )


def semidefinite_rows(n: int = 6) -> Iterator[Row]:
    import cvxpy as cp

    def by_cvxpy(model: Callable[..., Any], values: Sequence[np.ndarray]) -> Any:
        X, parameters = cp.Variable((n, n), PSD=True), [cp.Parameter(M.shape) for M in values]
        objective, constraints = model(cp, X, *parameters)
        problem = cp.Problem(cp.Minimize(objective), constraints)

        def solve(*values: np.ndarray) -> np.ndarray:
            for parameter, value in zip(parameters, values, strict=True):
                parameter.value = value
            problem.solve(solver="CLARABEL")
            return X.value

        return solve

    A, B = np.random.default_rng(0).standard_normal((2, DRAWS, 2 * n, n))
    for name, model, stacks in [
        ("psd fit", lambda f, X, A, B: (f.sum_squares(A @ X - B), []), (A, B)),
        (
            "nearest correlation",
            lambda f, X, G: (f.sum_squares(X - G), [f.diag(X) == 1]),
            [np.clip((A[:, :n] + A[:, :n].mT) / 3, -1, 1) * (1 - np.eye(n)) + np.eye(n)],
        ),
    ]:
        draws = list(zip(*stacks, strict=True))
        ours = compiled(lambda *symbols, model=model: model(mq, *symbols), draws[0], psd=True)
        peer = by_cvxpy(model, draws[0])
        yield beside(f"{name}, n = {n}", ours, "cvxpy with Parameters", peer, draws, 30)


def plain_solve(n: int = 10) -> Row:
    M, C = np.random.default_rng(0).standard_normal((2, DRAWS, n, n)) / np.sqrt(n)
    draws = cycle(zip(M - 1.5 * np.eye(n), C @ C.mT, strict=True))

    def ours(A: np.ndarray, Q: np.ndarray) -> np.ndarray:
        X = mq.Unknown((n, n))
        return mq.solve(A @ X + X @ A.T == Q)[X]

    found, unit = timed_in_turn(
        lambda: ours(*next(draws)), lambda: scipy.linalg.solve_continuous_lyapunov(*next(draws))
    )
    return faster(f"Plain `mq.solve`, Lyapunov, n = {n}", found, "SciPy", unit, 1 / 10)


def first_calls() -> Iterator[Row]:
    for task, index in [("call", ""), ("batch", "[None]")]:
        with tempfile.TemporaryDirectory() as folder:
            program, variables = _FIRST_CALL.format(index), os.environ | {"NUMBA_CACHE_DIR": folder}
            first, later = (float(in_new_process(program, env=variables)) for _ in range(2))
        after = f"{later:.2f} s in a later process"
        yield row(
            f"First compiled {task}, newly installed", f"{first:.1f} s", "", after, "5 s", first < 5
        )


def rows() -> Iterator[Row]:
    for n, target in [(4, 1.5), (12, 1.5), (30, 1)]:
        yield from linear_rows(n, target)
    yield from riccati_rows()
    yield from semidefinite_rows()
    yield plain_solve()
    yield from first_calls()
