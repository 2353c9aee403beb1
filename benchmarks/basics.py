"""What every user meets first: the import, a small solve and a large one."""

import os
import tempfile
from collections.abc import Iterator

import numpy as np
import scipy.linalg

import matrixeq as mq

from .harness import (
    Row,
    Timing,
    faster,
    in_new_process,
    in_turn,
    peak_bytes,
    row,
    timed,
    timed_in_turn,
)

_IMPORT = """
import sys, time
began = time.perf_counter()
{}
print(time.perf_counter() - began, *{{"cvxpy", "numba"}} & set(sys.modules))
"""


def sylvester(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
    X = mq.Unknown(C.shape)
    return mq.solve(A @ X + X @ B == C)[X]


def first_import() -> Row:
    """With cached bytecode, as after an installation."""

    def imported(statement: str) -> Timing:
        variables = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        seconds, *heavy = in_new_process(_IMPORT.format(statement), env=variables).split()
        return Timing(float(seconds), heavy)

    with tempfile.TemporaryDirectory() as folder:
        ours, needed = in_turn(
            lambda: imported("from matrixeq import solve"),
            lambda: imported("import scipy.sparse.linalg, sympy"),
        )
    loaded = f"loads {', '.join(ours.result) or 'neither cvxpy nor numba'}"
    beside = f"SciPy and sympy alone {needed}"
    return row("`from matrixeq import solve`", ours, beside, loaded, "neither", not ours.result)


def rows() -> Iterator[Row]:
    yield first_import()

    data = np.random.default_rng(0).standard_normal((3, 10, 10))
    ours, theirs = timed_in_turn(
        lambda: sylvester(*data), lambda: scipy.linalg.solve_sylvester(*data)
    )
    task = "Sylvester, n = 10: build, plan, solve and certify"
    gain = theirs.seconds / ours.seconds
    result = f"{gain:.2g}× as fast"
    yield row(task, ours, f"SciPy {theirs}", result, "5 ms", ours.seconds < 5e-3, gain)

    A, B, C = np.random.default_rng(0).standard_normal((3, 1000, 1000))
    ours = timed(lambda: sylvester(A, B, C), repeats=3)
    theirs = timed(lambda: scipy.linalg.solve_sylvester(A, B, C), repeats=3)
    residuals = [np.linalg.norm(A @ run.result + run.result @ B - C) for run in (ours, theirs)]
    note = "residuals {:.0e} and {:.0e}".format(*residuals)
    yield faster("Sylvester, n = 1000", ours, "SciPy", theirs, 2, note)

    peaks = [
        peak_bytes(lambda n=n: sylvester(A[:n, :n], B[:n, :n], C[:n, :n])) / (8 * n * n)
        for n in (250, 1000)
    ]
    held = "{:.1f} and {:.1f} n×n arrays".format(*peaks)
    yield row(
        "Its peak memory at n = 250 and 1000", held, "", "", "O(n²)", peaks[1] < 1.2 * peaks[0]
    )
