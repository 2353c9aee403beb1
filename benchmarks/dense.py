"""Sylvester and Lyapunov equations beside MEPACK, SLICOT and SciPy.

pymepack needs numpy 1, so it runs in the interpreter that MEPACK_PYTHON names. A peer that is not
installed is left out.
"""

import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

import matrixeq as mq

from .harness import Row, Timing, in_turn, peak_bytes, row, timed

SIZES = [10, 100, 1000, 2000]

#: The peers take minutes for a generalized equation beyond this.
_LARGEST_FOR_QZ = 1000

_MEPACK = """
import statistics, sys, time, numpy as np, pymepack
data = list(np.load(sys.argv[1] + "/data.npy"))
times = []
for _ in range(int(sys.argv[3])):
    copies = [np.array(M, order="F") for M in data]
    began = time.perf_counter()
    X = getattr(pymepack, sys.argv[2])(*copies)[0]
    times.append(time.perf_counter() - began)
np.save(sys.argv[1] + "/X.npy", X)
print(statistics.median(times))
"""


class Form(NamedTuple):
    """left(X, *coefficients) = C, where the data is the coefficients and then C."""

    name: str
    draw: Callable[[np.ndarray, np.ndarray, np.ndarray], list]
    left: Callable[..., Any]
    target: float
    mepack: str
    slicot: Callable[..., np.ndarray]
    scipy: Callable[..., np.ndarray] | None


def slicot_sylvester(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
    from slycot import sb04md

    return sb04md(len(A), len(B), A.copy(), B.copy(), C.copy())


def slicot_lyapunov(A: np.ndarray, C: np.ndarray, kind: str = "C") -> np.ndarray:
    from slycot import sb03md57

    _, _, X, scale, *_ = sb03md57(A.copy(), C=C.copy(), dico=kind, trana="T")
    return X / scale


def slicot_generalized(A: np.ndarray, E: np.ndarray, C: np.ndarray) -> np.ndarray:
    from slycot import sg03ad

    Q, Z = np.zeros((2, *A.shape))
    found = sg03ad(
        "C",
        "X",
        "N",
        "T",
        "L",
        len(A),
        A.copy(),
        E.copy(),
        Q,
        Z,
        C.copy(),
        ldwork=2 * len(A) ** 2 + 8 * len(A) + 16,
    )
    return found[4] / found[5]


def stable(G: np.ndarray) -> np.ndarray:
    """G has its eigenvalues in the unit disc, roughly."""
    return G - 1.5 * np.eye(len(G))


def lyapunov(name: str, coefficient: Callable[[np.ndarray], np.ndarray], target: float) -> Form:
    return Form(
        name,
        lambda G, H, C: [coefficient(G), C + C.T],
        lambda X, A: A @ X + X @ A.T,
        target,
        "gelyap",
        slicot_lyapunov,
        scipy.linalg.solve_continuous_lyapunov,
    )


FORMS = [
    Form(
        "Sylvester, general spectrum",
        lambda G, H, C: [G, H, C],
        lambda X, A, B: A @ X + X @ B,
        0.9,
        "gesylv",
        slicot_sylvester,
        scipy.linalg.solve_sylvester,
    ),
    lyapunov("Lyapunov, stable A", stable, 1.3),
    Form(
        "Stein, stable A",
        lambda G, H, C: [0.8 * G, C + C.T],
        lambda X, A: A @ X @ A.T - X,
        1.3,
        "gestein",
        lambda A, C: slicot_lyapunov(A, C, "D"),
        lambda A, C: scipy.linalg.solve_discrete_lyapunov(A, -C),
    ),
    lyapunov("Lyapunov, symmetric A", lambda G: stable((G + G.T) / 2), 2),
    Form(
        "Generalized Lyapunov, well-conditioned E",
        lambda G, H, C: [stable(G), np.eye(len(H)) + H / 5, C + C.T],
        lambda X, A, E: A @ X @ E.T + E @ X @ A.T,
        5,
        "gglyap",
        slicot_generalized,
        None,
    ),
]


def by_mepack(routine: str, data: list, repeats: int) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "data.npy", np.array(data))
        command = [os.environ["MEPACK_PYTHON"], "-c", _MEPACK, folder, routine, str(repeats)]
        return Timing(float(subprocess.check_output(command)), np.load(Path(folder) / "X.npy"))


def compared(form: Form, n: int) -> Row:
    data = form.draw(*np.random.default_rng(0).standard_normal((3, n, n)) / np.sqrt(n))
    *coefficients, C = data

    def solve() -> np.ndarray:
        X = mq.Unknown((n, n))
        return mq.solve(form.left(X, *coefficients) == C)[X]

    def residual(run: Timing) -> float:
        return np.linalg.norm(form.left(run.result, *coefficients) - C) / np.linalg.norm(C)

    is_large, has_peers = n >= 1000, form.scipy or n <= _LARGEST_FOR_QZ
    timers = [lambda: timed(solve, repeats=1, warm=n <= 1000)]
    if has_peers and "MEPACK_PYTHON" in os.environ:
        timers.append(lambda: by_mepack(form.mepack, data, 1 if is_large else 21))
    is_quick = not is_large or (n == 1000 and form.scipy)
    ours, *theirs = in_turn(*timers, rounds=7 if is_quick else 1)
    peers = {"MEPACK": theirs[0]} if theirs else {}
    if has_peers:
        for name, call in [("SLICOT", find_spec("slycot") and form.slicot), ("SciPy", form.scipy)]:
            if call and n <= 1000:
                peers[name] = timed(lambda f=call: f(*data), 1 if is_large else 3, not is_large)
    beside = ", ".join(f"{name} {run}" for name, run in peers.items())
    result, gain = f"residual {residual(ours):.0e}", 0.0
    if peers:
        first = next(iter(peers.values()))
        gain, least = first.seconds / ours.seconds, min(map(residual, peers.values()))
        result = f"{gain:.2f}× as fast; {result}, theirs {least:.0e} at best"
    target, met = "1×" * (n == 100 and "MEPACK" in peers), gain >= 1
    if n == 1000:
        arrays = peak_bytes(solve) / (8 * n * n)
        result += f"; {arrays:.1f} arrays"
        target = f"{form.target:g}×, 15 arrays" * ("MEPACK" in peers)
        met = gain >= form.target and arrays <= 15
    return row(f"{form.name}, n = {n}", ours, beside, result, target, met, gain or None)


def rows() -> Iterator[Row]:
    for form in FORMS:
        for n in SIZES:
            yield compared(form, n)
