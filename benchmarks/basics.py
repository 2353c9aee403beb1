"""What every user meets first: the import, a small solve and a large one."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

import matrixeq as mq

from .harness import Row, faster, in_new_process, peak_bytes, row, timed

_IMPORT = """
import sys, time
began = time.perf_counter()
from matrixeq import solve
print(time.perf_counter() - began, *{"cvxpy", "numba"} & set(sys.modules))
"""


def sylvester(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
    X = mq.Unknown(C.shape)
    return mq.solve(A @ X + X @ B == C)[X]


def rows() -> Iterator[Row]:
    seconds, *heavy = in_new_process(_IMPORT).split()
    loaded = f"loads {', '.join(heavy) or 'neither cvxpy nor numba'}"
    yield row(
        "`from matrixeq import solve`", f"{float(seconds):.2f} s", "", loaded, "neither", not heavy
    )

    data = np.random.default_rng(0).standard_normal((3, 10, 10))
    ours = timed(lambda: sylvester(*data))
    theirs = timed(lambda: scipy.linalg.solve_sylvester(*data))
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
