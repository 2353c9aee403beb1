"""Tall problems: Hodel and Misra's with a million rows, and a fit to more data than is held."""

from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

import matrixeq as mq
from matrixeq.text.formats import bytes_text, seconds_text

from .harness import Row, costs, in_new_process, row, timed

_STREAMED_FIT = """
import time
from benchmarks.harness import peak_resident_bytes
import dask.array as da, numpy as np, matrixeq as mq
rows, n = {rows}, 50
draw = da.random.default_rng(0).standard_normal
Z = np.random.default_rng(0).standard_normal((n, n // 2))
A = draw((rows, n), chunks=("auto", -1))
B = A @ (Z @ Z.T) + draw((rows, n), chunks=A.chunks)
X = mq.Unknown((n, n), psd=True)
began = time.perf_counter()
solution = mq.lstsq(A @ X == B)
seconds = time.perf_counter() - began
peak = peak_resident_bytes()
print(seconds, peak, np.linalg.norm(solution[X] - Z @ Z.T) / np.linalg.norm(Z @ Z.T))
"""


def overdetermined(n: int = 1_000_000, k: int = 20) -> Row:
    rng = np.random.default_rng(0)
    A, B, C, D = (rng.standard_normal((n, k)) for _ in range(4))
    U, W = (M @ rng.standard_normal((k, 2)) + rng.standard_normal((n, 2)) for M in (A, B))

    def fit() -> mq.Solution:
        X = mq.Unknown((k, k))
        return mq.lstsq(A @ X @ B.T + C @ X @ D.T + mq.constant(U) @ W.T)

    ours = timed(fit, repeats=3)
    joined = np.hstack([C, A])
    one = timed(lambda: np.linalg.qr(joined, mode="r"), repeats=3, warm=False)
    task = f"min ‖AXBᵀ + CXDᵀ + UWᵀ‖, n = {n:,}, k = {k}"
    note = f"by {ours.result.method}, error {ours.result.certificate.error:.0e}"
    return costs(task, ours, "QR of n×2k, without Q", one, 4, note)


def streamed(rows: int = 10_000_000) -> Row:
    seconds, peak, error = map(float, in_new_process(_STREAMED_FIT.format(rows=rows)).split())
    task = f"PSD fit to Dask arrays of {rows:,}×50: the process's peak memory"
    data = f"A and B are {bytes_text(2 * 8 * 50 * rows)}"
    result = f"{seconds_text(seconds)}, with drawing the data; {error:.0e} from the planted X"
    return row(task, bytes_text(peak), data, result, "2 GB", peak < 2e9)


def rows() -> Iterator[Row]:
    yield overdetermined()
    if find_spec("dask"):
        yield streamed()
