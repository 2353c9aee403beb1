"""The compiled iterations, beside the same recurrences in SciPy and numpy."""

import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

import matrixeq as mq

from .harness import Row, Timing, costs, faster, in_new_process, row, timed

_FIRST_USE = """
import time, numpy as np, matrixeq as mq
X, A = mq.Unknown((4, 4)), np.eye(4) + np.tri(4) / 4
began = time.perf_counter()
mq.solve(A @ X + X @ A.T == 1, method={!r})
print(time.perf_counter() - began)
"""

_TEN_EQUATIONS = """
import numpy as np, matrixeq as mq
from benchmarks.harness import peak_resident_bytes
from benchmarks.iterations import coupled, equations
rng = np.random.default_rng(0)
sides = rng.standard_normal((10, 10, 2, 100, 100)) / 60
sides[range(10), range(10)] += np.eye(100)
planted, unknowns = rng.standard_normal((10, 100, 100)), [mq.Unknown((100, 100)) for _ in range(10)]
solution = mq.solve(equations(sides, unknowns, coupled(sides, planted)), method={!r})
error = max(np.abs(solution[X] - P).max() for X, P in zip(unknowns, planted))
print(peak_resident_bytes(), solution.seconds, error)
"""


def coupled(sides: np.ndarray, point: list) -> list:
    """Σⱼ Aᵢⱼ Xⱼ Bᵢⱼ for each i."""
    return [sum(A @ X @ B for (A, B), X in zip(line, point, strict=True)) for line in sides]


def equations(sides: np.ndarray, unknowns: list, targets: list) -> list:
    return [E == C for E, C in zip(coupled(sides, unknowns), targets, strict=True)]


def ours(sides: np.ndarray, targets: list, **options: object) -> np.ndarray:
    unknowns = [mq.Unknown(C.shape) for C in targets]
    solution = mq.solve(equations(sides, unknowns, targets), **options)
    return np.array([solution[X] for X in unknowns])


def scipys(forward: Callable, backward: Callable, C: np.ndarray, most: int = 10**6) -> np.ndarray:
    def flat(function: Callable) -> Callable:
        return lambda x: np.ravel(function(x.reshape(C.shape)))

    operator = LinearOperator((C.size, C.size), flat(forward), flat(backward), dtype=float)
    found = lsqr(operator, C.ravel(), atol=1e-15, btol=1e-15, conlim=0, iter_lim=most)
    return found[0].reshape(C.shape)


def errors(planted: np.ndarray, *runs: Timing) -> str:
    sizes = (np.linalg.norm(run.result - planted) / np.linalg.norm(planted) for run in runs)
    return "errors {:.0e} and {:.0e}".format(*sizes)


def small_lsqr() -> Row:
    A, B, D, E, planted = np.random.default_rng(0).standard_normal((5, 16, 16))
    C = A @ planted + planted @ B + D @ planted @ E

    def solve() -> np.ndarray:
        X = mq.Unknown(C.shape)
        return mq.solve(A @ X + X @ B + D @ X @ E == C, method="lsqr")[X]

    first = timed(solve)
    second = timed(
        lambda: scipys(
            lambda X: A @ X + X @ B + D @ X @ E, lambda Y: A.T @ Y + Y @ B.T + D.T @ Y @ E.T, C
        )
    )
    note = errors(planted, first, second)
    return faster("`lsqr`, three terms, 16×16", first, "SciPy's lsqr", second, 4, note)


def small_ding_chen(noise: float, target: float) -> Row:
    A, B, D, E, *planted = noise * np.random.default_rng(0).standard_normal((6, 4, 4))
    A, B, D, E = A + np.eye(4), B + np.eye(4), D - np.eye(4), E + np.eye(4)
    C, F = A @ planted[0] + planted[1] @ B, D @ planted[0] + planted[1] @ E

    def solve() -> int:
        X, Y = mq.Unknown((4, 4)), mq.Unknown((4, 4))
        pair = A @ X + Y @ B == C, D @ X + Y @ E == F
        return mq.solve(pair, method="ding-chen", step="paper").iterations

    def loop() -> None:
        G, H = np.vstack([A, D]), np.hstack([B, E])
        left, right = np.linalg.pinv(G) / 2, np.linalg.pinv(H) / 2
        X, Y = np.zeros((2, 4, 4))
        for _ in range(first.result):
            R, S = C - A @ X - Y @ B, F - D @ X - Y @ E
            X = X + left[:, :4] @ R + left[:, 4:] @ S
            Y = Y + R @ right[:4] + S @ right[4:]
            np.hypot(np.linalg.norm(R), np.linalg.norm(S))

    first = timed(solve, repeats=3)
    task = f"`ding-chen`, 4×4 pair, {first.result} steps"
    return faster(task, first, "numpy loop", timed(loop, repeats=3), target)


def large_step(method: str, applications: int, **options: object) -> Row:
    n, steps = 500, (10, 70)
    sides = np.random.default_rng(0).standard_normal((3, 2, n, n))
    X = mq.Unknown((n, n))
    equation = sum(A @ X @ B for A, B in sides) == 1

    def run(count: int) -> None:
        with suppress(mq.NotConvergedError):
            mq.solve(equation, method=method, max_iter=count, **options)

    short, long = (timed(lambda count=count: run(count), repeats=3).seconds for count in steps)
    step, out = Timing((long - short) / (steps[1] - steps[0]), None), np.empty((n, n))
    products = timed(lambda: [np.matmul(*pair, out) for pair in [*sides] * 2 * applications * 10])
    products = Timing(products.seconds / 10, None)
    return costs(f"A step of `{method}`, n = 500", step, "its products", products, 1.2)


def ill_conditioned(task: str, sides: np.ndarray, target: float) -> Row:
    count, _, _, n, _ = sides.shape
    planted = np.random.default_rng(1).standard_normal((count, n, n))
    C, turned = np.array(coupled(sides, planted)), sides.transpose(1, 0, 2, 4, 3)
    with warnings.catch_warnings(action="ignore"):
        first = timed(lambda: ours(sides, list(C)), repeats=3)
    maps = (lambda X: coupled(sides, X)), (lambda Y: coupled(turned, Y))
    second = timed(lambda: scipys(*maps, C, 100_000), repeats=1, warm=False)
    return faster(task, first, "SciPy's lsqr", second, target, errors(planted, first, second))


def graded(rng: np.random.Generator, n: int, condition: float) -> np.ndarray:
    U, V = np.linalg.qr(rng.standard_normal((2, n, n)))[0]
    return U * np.geomspace(1, 1 / condition, n) @ V


def rows() -> Iterator[Row]:
    yield small_lsqr()
    yield small_ding_chen(0.3, 0)
    yield small_ding_chen(0.4, 10)
    yield large_step("lsqr", 2, preconditioner="none")
    yield large_step("gradient", 2, step=1e-9)

    rng = np.random.default_rng(0)
    independent = np.array([graded(rng, 20, 1e3) for _ in range(8)]).reshape(2, 2, 2, 20, 20)
    yield ill_conditioned(
        "2 coupled 20×20, independent coefficients of condition 1e3", independent, 10
    )
    sides = np.array([graded(rng, 50, 1) for _ in range(18)]).reshape(3, 3, 2, 50, 50)
    sides[~np.eye(3, dtype=bool)] *= 0.5
    for j in range(3):
        sides[:, j, 0] = sides[:, j, 0] @ graded(rng, 50, 1e3)
        sides[:, j, 1] = graded(rng, 50, 1e3) @ sides[:, j, 1]
    yield ill_conditioned("3 coupled 50×50, condition 1e3 shared within an unknown", sides, 10)

    for method in (None, "ding-chen"):
        peak, seconds, error = map(float, in_new_process(_TEN_EQUATIONS.format(method)).split())
        task = f"10 coupled 100×100, {f'`{method}`' if method else 'default plan'}: whole process"
        result = f"{seconds:.1f} s; error {error:.0e}"
        yield row(task, f"{peak / 1e6:.0f} MB", "", result, "500 MB", peak < 500e6)

    for method in ("lsqr", "gmres", "ding-chen", "hodel-misra-pcg"):
        with tempfile.TemporaryDirectory() as folder:
            environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
            cold, cached = (
                float(in_new_process(_FIRST_USE.format(method), env=environment)) for _ in range(2)
            )
        later = f"{cached:.1f} s in later processes"
        yield row(f"First use of `{method}`", f"{cold:.1f} s", "", later, "10 s", cold < 10)
