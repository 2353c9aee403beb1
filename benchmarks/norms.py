"""Robust and regularised fits, as unchanged cvxpy models, beside SCS at our tolerance."""

from collections.abc import Callable, Iterator
from functools import partial

import cvxpy as cp
import numpy as np

import matrixeq as mq
from testbed import norm_models

from .harness import Row, Timing, faster, peak_bytes, row, timed


def compared(task: str, build: Callable[[], cp.Problem], target: float) -> Row:
    ours = timed(lambda: build().solve(method="matrixeq", strict=True), repeats=3)
    theirs = timed(lambda: build().solve(solver="SCS", eps=1e-7), repeats=1, warm=False)
    note = f"values {abs(theirs.result / ours.result - 1):.0e} apart"
    return faster(task, ours, "SCS", theirs, target, note)


def tall_row(m: int = 20_000, n: int = 200) -> Row:
    M, low = norm_models.low_rank_plus_sparse(m, n)
    L, S, found = mq.Unknown((m, n)), mq.Unknown((m, n)), []
    problem = mq.Problem(mq.norm(L, "nuc") + mq.sum_abs(S) / m**0.5, L + S == M)
    copies = peak_bytes(lambda: found.append(problem.solve())) / M.nbytes
    error = np.linalg.norm(found[0][L] - low) / np.linalg.norm(low)
    result = f"{copies:.0f} copies of the data; {error:.0e} from the planted matrix"
    task = f"Low rank plus sparse, {m:,}×{n}"
    return row(task, Timing(found[0].seconds, None), "", result, "12 copies", copies <= 12)


def lasso() -> cp.Problem:
    rng, x = np.random.default_rng(0), cp.Variable(50)
    A, b = rng.standard_normal((100, 50)), rng.standard_normal(100)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + 5 * cp.norm1(x)))


def linear_programme() -> cp.Problem:
    rng, x = np.random.default_rng(0), cp.Variable(20)
    A = rng.standard_normal((60, 20))
    return cp.Problem(cp.Minimize(-(rng.random(60) @ A) @ x), [A @ x <= 1])


def rows() -> Iterator[Row]:
    mq.register_cvxpy()
    yield compared("Low rank plus sparse, 200×200", partial(norm_models.robust_components, 200), 12)
    yield compared("Nuclear penalty, A 300×60, X 60×60", norm_models.nuclear_regression, 60)
    yield compared("Completion, 300×300 of rank 5", partial(norm_models.completion, 300), 10)
    yield compared("Huber fit over psd X, n = 40", partial(norm_models.huber_fit, 40), 50)
    yield tall_row()
    for task, build in (
        ("Lasso, 50 unknowns", lasso),
        ("Linear programme, 20 unknowns", linear_programme),
    ):
        ours = timed(lambda build=build: build().solve(method="matrixeq"))
        theirs = timed(lambda build=build: build().solve())
        allowed = round(max(1.2, 1 + 5e-3 / theirs.seconds), 1)
        yield faster(f"{task}, through the plugin", ours, "cvxpy alone", theirs, 1 / allowed)
