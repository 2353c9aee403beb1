"""The planner's choice beside every other method, and how time and memory grow with size."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np

import matrixeq as mq
from testbed.forms import FORMS, Draw
from testbed.reference import LinearModel, structured

from .harness import Row, peak_bytes, row

SIZES = [10, 30, 100, 300]

#: A rival is run unless its estimate is more than this many times the measured default.
_WORTH_A_RUN = 30


class Sized(Draw):
    """The forms of the test grid, at any size. Condition numbers are near 2, or if hard, 100."""

    def __init__(self, n: int, is_hard: bool) -> None:
        super().__init__("real", 0)
        self.is_hard = is_hard
        self.m = self.n = self.p = self.q = n

    def matrix(self, rows: int, columns: int) -> np.ndarray:
        if not self.is_hard:
            return super().matrix(rows, columns)
        values = np.geomspace(2, 2e-2, rank := min(rows, columns))
        return self.unitary(rows)[:, :rank] * values @ self.unitary(columns)[:rank]

    def stable(self, n: int) -> np.ndarray:
        if not self.is_hard:
            return super().stable(n)
        T, Q = (
            np.diag(-np.geomspace(2, 2e-2, n)) + 0.01 * np.triu(self.any(n, n), 1),
            self.unitary(n),
        )
        return Q @ T @ Q.T

    def contraction(self, n: int) -> np.ndarray:
        return np.eye(n) + 0.9 * self.stable(n) if self.is_hard else super().contraction(n)

    def any(self, *shape: int) -> np.ndarray:
        return super().any(*shape) * 2 / np.sqrt(self.n)

    def model(
        self, unknowns: list, fits: Callable | None = None, equations: Callable | None = None
    ):
        unknowns = [spec if isinstance(spec[-1], dict) else (spec, {}) for spec in unknowns]
        model = LinearModel(unknowns)
        planted = structured(model, [self.any(*shape) for shape, _ in unknowns])
        if fits:
            model.fits, model.fit_targets = fits, [self.any(*E.shape) for E in fits(*planted)]
        if equations:
            model.equations, model.equation_targets = equations, equations(*planted)
        return model


def linear(name: str, n: int, is_hard: bool = False) -> Callable[[], mq.Problem]:
    model = FORMS[name](Sized(n, is_hard))
    return lambda: model.problem()[0]


def conic(name: str, n: int, is_hard: bool = False) -> Callable[[], mq.Problem]:
    draw = Sized(n, is_hard)
    A, B, G, W = (
        draw.matrix(n, n),
        draw.matrix(n, n),
        draw.any(n, n),
        draw.rng.uniform(1, 3, (n, n)),
    )
    X, G = mq.Unknown((n, n), psd=True), G + G.T
    residual, constraints = {
        "nearest_psd": (X - G, []),
        "psd_product": (A @ X @ B - G, []),
        "correlation": (X - G, [mq.diag(X) == 1]),
        "weighted_correlation": (W * (X - G), [mq.diag(X) == 1]),
        "psd_with_trace": (A @ X - G, [mq.trace(X) == 1]),
    }[name]
    return lambda: mq.Problem(mq.sum_squares(residual), constraints)


def three_terms(n: int, is_hard: bool = False) -> Callable[[], mq.Problem]:
    draw, X = Sized(n, is_hard), mq.Unknown((n, n))
    A, B, N = draw.stable(n), draw.stable(n), draw.any(n, n) / (12 if is_hard else 4)
    return lambda: mq.Problem(subject_to=A @ X + X @ B + N @ X @ N.T == 1)


CONIC = ["nearest_psd", "psd_product", "correlation", "weighted_correlation", "psd_with_trace"]
SUITE = {name: partial(linear, name) for name in FORMS if not name.endswith("_fit")}
SUITE |= {name: partial(conic, name) for name in CONIC} | {"three_terms": three_terms}


def seconds(build: Callable[[], mq.Problem], method: str | None, limit: float) -> float:
    """The best of a few runs; infinite for a method that fails or overruns."""
    best = np.inf
    for run in range(3):
        began = time.perf_counter()
        try:
            build().solve(method=method, time_limit=limit)
        except mq.MatrixEqError:
            break
        best = min(best, time.perf_counter() - began)
        if best > min(limit, 1.0) or (run and best > 0.1):
            break
    return best


def race(build: Callable[[], mq.Problem]) -> tuple[float, dict[str, float]]:
    """The time of the default plan, and of each method that might beat it."""
    default, plan = seconds(build, None, 60), build().plan()
    rivals = [c.method for c in plan.candidates[1:] if c.seconds < _WORTH_A_RUN * default]
    times = {m: seconds(build, m, default) for m in rivals if default > 0.01}
    return default, {plan.method: default} | times


def growth(name: str, small: int) -> Row:
    builds = [SUITE[name](n) for n in (small, 10 * small)]
    times = [seconds(build, None, 120) for build in builds]
    peaks = [peak_bytes(build().solve) for build in builds]
    powers = [np.log10(second / first) for first, second in (times, peaks)]
    result = "time as n^{:.1f}, memory as n^{:.1f}".format(*powers)
    met = powers[0] < 3.2 and powers[1] < 2.2
    ours = f"{times[0]:.2g} and {times[1]:.2g} s"
    return row(
        f"{name}, n = {small} and {10 * small}",
        ours,
        "",
        result,
        "n³ and n², to 0.2 in the power",
        met,
    )


def races(is_hard: bool) -> Iterator[Row]:
    """A row for each case that the planner loses, and one for them all."""
    data, pairs = "condition 100" if is_hard else "condition 2", []
    for (name, make), n in product(SUITE.items(), SIZES):
        default, times = race(make(n, is_hard))
        winner = min(times, key=times.__getitem__)
        if default > 0.01 and times[winner] < np.inf:
            pairs.append((default, times[winner]))
            if (loss := default / times[winner]) > 1.5:
                pair = (f"`{m}` {1e3 * times[m]:.0f} ms" for m in (next(iter(times)), winner))
                yield row(f"{name}, n = {n}, {data}", *pair, f"{loss:.1f}× as slow", "1.5×", False)
    task = f"{len(SUITE)} forms at n = {', '.join(map(str, SIZES))}, {data}"
    for place, which in enumerate(["the choice", "the fastest"]):
        kept = [pair[0] <= 1.5 * pair[1] for pair in pairs if pair[place] > 0.01]
        result = f"within 1.5× in {sum(kept)} of {len(kept)}"
        yield row(f"{task}, where {which} takes over 10 ms", "", "", result, "all", all(kept))


def rows() -> Iterator[Row]:
    warnings.simplefilter("ignore", mq.MatrixEqWarning)
    for method in ("lsqr", "gmres", "cvxpy"):
        three_terms(4)().solve(method=method)
    yield from races(is_hard=False)
    yield from races(is_hard=True)
    for name in ["sylvester", "generalized_sylvester", "coupled_pair", "transposed", "product"]:
        yield growth(name, 80)
    for name in ["two_unknowns", "symmetric_product", "three_terms", *CONIC[1:4]]:
        yield growth(name, 50)
