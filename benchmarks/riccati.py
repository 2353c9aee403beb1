"""Riccati equations: speed beside SciPy, SLICOT and pyMOR, and accuracy on CAREX and DAREX.

SciPy takes minutes at n = 1000, so that size runs only by ``python -m benchmarks.riccati``.
"""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

import matrixeq as mq
from testbed.riccati_models import Regulator, collections, random_regulator

from .harness import PUBLIC_DATA, Row, faster, row, timed
from .low_rank import convection_diffusion

RAIL = PUBLIC_DATA / "rail_5177.mat"
EPS = np.finfo(float).eps


def distance(X: np.ndarray, reference: np.ndarray) -> float:
    return np.linalg.norm(X - reference) / np.linalg.norm(reference)


def speed_rows(n: int) -> Iterator[Row]:
    for is_discrete in (False, True):
        model, repeats = random_regulator(n, is_discrete), 5 if n <= 100 else 1
        task = f"{'Discrete' if is_discrete else 'Continuous'} Riccati, n = {n}"
        ours = timed(model.solve, max(repeats, 3))
        peers = {"SciPy": (model.by_scipy, 4 if n <= 100 else 10)}
        if find_spec("slycot"):
            peers["SLICOT"] = model.by_slicot, 1.3 * (n > 100)
        for name, (call, target) in peers.items():
            theirs = timed(call, repeats, warm=n <= 100)
            note = f"answers {distance(theirs.result, ours.result['X']):.0e} apart"
            yield faster(task, ours, name, theirs, target, note)


def peer_error(call: Callable[[], np.ndarray], reference: np.ndarray) -> float:
    try:
        return distance(call(), reference)
    except (ArithmeticError, ValueError, ImportError):
        return math.inf


def accuracy_row(name: str, model: Regulator) -> tuple[Row, bool]:
    """The row, and whether it meets the target. Errors are from a solution in more digits."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            X = model.solve()["X"]
        except mq.NoSolutionError as error:
            worst = error.solution.closed_loop_eigenvalues()[-1]
            result = f"refused: the closed loop has the eigenvalue {worst:.1f}"
            return row(name, result, "", "", "within 10×, or warned of", False), False
        counts = [re.search(r"about (\d+) digits", str(w.message)) for w in caught]
        reference = model.polished(X)
        calls = model.by_scipy, model.by_slicot, model.by_slicot_pencil
        scipy_error, *slicot_errors = (peer_error(call, reference) for call in calls)
    error, best = distance(X, reference), min(scipy_error, *slicot_errors)
    is_met = error <= (10.0 ** -int(counts[0][1]) if counts else 10 * max(best, EPS))
    beside = f"SciPy {scipy_error:.0e}, SLICOT {min(slicot_errors):.0e}"
    note = f"warns of {counts[0][1]} digits" if counts else ""
    return row(name, f"error {error:.0e}", beside, note, "within 10×, or warned of", is_met), is_met


def accuracy_rows() -> Iterator[Row]:
    cases, met = collections(), 0
    for name, (model, fails_in_scipy) in cases.items():
        line, is_met = accuracy_row(name + ", expected to fail in SciPy" * fails_in_scipy, model)
        met += is_met
        if fails_in_scipy or not is_met or "warns" in str(line):
            yield line
    yield row(
        "CAREX and DAREX",
        f"{met} of {len(cases)}",
        "",
        "within 10× of the best peer's error, or warned of",
        "all",
        met == len(cases),
    )


def thin_factor(A: Any, E: Any, B: np.ndarray, C: np.ndarray) -> np.ndarray:
    X = mq.Unknown(A.shape, psd=True, low_rank=True)
    XE = X if E is None else X @ E
    sol = mq.solve(A.T @ XE + XE.T @ A - XE.T @ B @ B.T @ XE + mq.constant(C).T @ C == 0)
    return sol.factor(X)


def pymor_factor(A: Any, E: Any, B: np.ndarray, C: np.ndarray) -> np.ndarray:
    from pymor.core.logger import set_log_levels
    from pymor.solvers.matrix_equations.equations import RiccatiEquation
    from pymor.solvers.matrix_equations.radi import RADIRiccatiSolver

    set_log_levels({"pymor": "ERROR"})
    pencil = (None if M is None else sp.csc_matrix(M) for M in (A, E))
    with np.errstate(all="ignore"):
        equation = RiccatiEquation.from_matrices(*pencil, B, C, trans=True)
        return equation.solve_lr(RADIRiccatiSolver()).to_numpy()


def relative_residual(A: Any, E: Any, B: np.ndarray, C: np.ndarray, Z: np.ndarray) -> float:
    T = np.linalg.qr(np.hstack([A.T @ Z, Z if E is None else E.T @ Z, C.T]), mode="r")
    AZ, EZ, outputs = np.hsplit(T, [Z.shape[1], 2 * Z.shape[1]])
    gain = EZ @ (Z.T @ B)
    residual = AZ @ EZ.T + EZ @ AZ.T - gain @ gain.T + outputs @ outputs.T
    return np.linalg.norm(residual) / np.linalg.norm(C @ C.T)


def low_rank_rows() -> Iterator[Row]:
    A, B = convection_diffusion(150)
    plants = {"convection-diffusion": (A, None, B, np.random.default_rng(1).random(B.shape).T)}
    if RAIL.exists():
        A, E, *thin = map(scipy.io.loadmat(RAIL).get, "AEBC")
        plants["steel profile"] = A, E, *(sp.csr_array(M, dtype=float).toarray() for M in thin)
    for name, plant in plants.items():
        ours, theirs = (timed(partial(solve, *plant), 3) for solve in (thin_factor, pymor_factor))
        note = " and ".join(
            f"residual {relative_residual(*plant, Z):.0e} with {Z.shape[1]} columns"
            for Z in (ours.result, theirs.result)
        )
        task = f"Low-rank Riccati, {name}, n = {plant[0].shape[0]:,}"
        yield faster(task, ours, "pyMOR", theirs, 3, note)


def rows() -> Iterator[Row]:
    yield from speed_rows(100)
    yield from speed_rows(400)
    yield from accuracy_rows()
    if find_spec("pymor"):
        yield from low_rank_rows()


if __name__ == "__main__":
    for line in speed_rows(1000):
        print(line, flush=True)
