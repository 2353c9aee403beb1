"""A convection-diffusion Lyapunov equation with two inputs: speed beside pyMOR, and memory."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

import matrixeq as mq
from matrixeq.text.formats import bytes_text, seconds_text

from .harness import Row, faster, in_new_process, row, timed

TOL = 1e-9

_LARGE = """
import time
from benchmarks.harness import peak_resident_bytes
from benchmarks.low_rank import convection_diffusion, gramian_factor, relative_residual
A, B = convection_diffusion({points})
began = time.perf_counter()
Z = gramian_factor(A, B)
seconds = time.perf_counter() - began
print(seconds, peak_resident_bytes(), Z.shape[1], relative_residual(A, B, Z))
"""


def convection_diffusion(points: int) -> tuple[sp.csr_array, np.ndarray]:
    """Δu - 10 x ∂u/∂x - 100 y ∂u/∂y on the unit square, by central differences; two inputs."""
    h, shape = 1 / (points + 1), (points, points)
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=shape) / h**2
    first = sp.diags_array([-1.0, 1.0], offsets=[-1, 1], shape=shape) / (2 * h)
    drift = sp.diags_array(h * np.arange(1, points + 1)) @ first
    A = sp.kronsum(second - 10 * drift, second - 100 * drift, format="csr")
    return sp.csr_array(A), np.random.default_rng(0).random((points**2, 2))


def gramian_factor(A: sp.csr_array, B: np.ndarray) -> np.ndarray:
    X = mq.Unknown(A.shape, psd=True, low_rank=True)
    return mq.solve(A @ X + X @ A.T + mq.constant(B) @ B.T == 0, tol=TOL).factor(X)


def pymor_factor(A: sp.csr_array, B: np.ndarray) -> np.ndarray:
    from pymor.core.logger import set_log_levels
    from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
    from pymor.solvers.matrix_equations.equations import LyapunovEquation

    set_log_levels({"pymor": "ERROR"})
    equation = LyapunovEquation.from_matrices(sp.csc_matrix(A), None, B)
    return equation.solve_lr(ADILyapunovSolver(adi_tol=TOL)).to_numpy()


def relative_residual(A: sp.csr_array, B: np.ndarray, Z: np.ndarray) -> float:
    T, k = np.linalg.qr(np.hstack([A @ Z, Z, B]), mode="r"), Z.shape[1]
    half, inputs = T[:, :k] @ T[:, k : 2 * k].T, T[:, 2 * k :]
    return np.linalg.norm(half + half.T + inputs @ inputs.T) / np.linalg.norm(B.T @ B)


def rows(points: int = 200, large_points: int = 633) -> Iterator[Row]:
    A, B = convection_diffusion(points)
    task = f"Low-rank Lyapunov, n = {points**2:,}"
    ours = timed(lambda: gramian_factor(A, B), repeats=3)
    theirs = timed(lambda: pymor_factor(A, B), repeats=1)
    residuals = [relative_residual(A, B, run.result) for run in (ours, theirs)]
    yield faster(task, ours, "pyMOR", theirs, 5, "residuals {:.0e} and {:.0e}".format(*residuals))
    mine, peer = (run.result.shape[1] for run in (ours, theirs))
    yield row("Its columns", mine, f"pyMOR {peer}", "", "no more", mine <= peer)

    report = in_new_process(_LARGE.format(points=large_points))
    seconds, peak, columns, residual = map(float, report.split())
    result = f"{seconds_text(seconds)}, {columns:.0f} columns, residual {residual:.0e}"
    task = f"Its peak memory at n = {large_points**2:,}"
    yield row(task, bytes_text(peak), "", result, "6 GB", peak < 6e9 and residual <= TOL)
