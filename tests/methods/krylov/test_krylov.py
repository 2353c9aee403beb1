"""LSQR and GMRES: preconditioning changes the number of steps, and never the answer."""

import gc
import os
import shutil
import signal
import subprocess
import sys
import threading
import tracemalloc
import warnings
import weakref
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import matrixeq as mq
from testbed.forms import Draw
from testbed.reference import LinearModel, distance

PRECONDITIONERS = ["auto", "none", "dominant", "blocks"]
SHAPES = {"fit": (7, 4), "underdetermined": (3, 5), "square": (4, 4), "singular fit": (7, 4)}


def graded(draw, rows, columns, condition):
    k = min(rows, columns)
    return draw.unitary(rows)[:, :k] * np.geomspace(1, 1 / condition, k) @ draw.unitary(columns)[:k]


@pytest.mark.parametrize("preconditioner", PRECONDITIONERS)
@pytest.mark.parametrize("flags", [{}, {"symmetric": True}], ids=["general", "symmetric"])
@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("shape", SHAPES)
def test_preconditioning_keeps_least_squares_and_least_norm(shape, kind, flags, preconditioner):
    draw, (rows, n) = Draw(kind, 1), SHAPES[shape]
    left, right = graded(draw, rows, n, 30), graded(draw, n, rows, 30)
    if shape == "singular fit":
        left[:, 0] = 0
    P, Q = 0.2 * draw.unitary(rows), draw.unitary(rows)
    model = LinearModel([((n, n), flags)], is_complex=draw.is_complex)
    model.fits = lambda X: [left @ X @ right + P @ left @ X @ right @ Q]
    model.fit_targets = [draw.any(rows, rows)]
    (problem, (X,)), (expected, is_unique) = model.problem(), model.reference()
    solution = problem.solve(method="lsqr", preconditioner=preconditioner)
    assert distance([solution[X]], expected) < 1e-7
    assert solution.unique in (is_unique, None)


@pytest.mark.parametrize("is_consistent", [True, False])
@pytest.mark.filterwarnings("ignore::matrixeq.NotUniqueWarning")
def test_a_large_singular_model_is_found_out_by_the_iteration_itself(is_consistent):
    draw, n = Draw("real", 2), 14
    A, B, X = graded(draw, n, n, 30), graded(draw, n, n, 30), mq.Unknown((n, n))
    C = draw.any(n, n)
    # The mirrored sum is singular although each of its coefficients is regular.
    C = C + C.T if is_consistent else C
    equation = A @ X @ B + (A @ X @ B).T == C
    solution = (mq.solve if is_consistent else mq.lstsq)(
        equation, method="lsqr", preconditioner="blocks"
    )
    assert distance(solution[X], mq.lstsq(equation, method="kronecker")[X]) < 1e-7
    assert not solution.unique


@pytest.mark.parametrize("method", ["lsqr", "gmres"])
def test_dominant_terms_save_most_of_the_steps(method):
    draw, n = Draw("real", 0), 20
    A, B = (draw.unitary(n) for _ in range(2))
    A, B = (Q * np.geomspace(1, 0.01, n) @ Q.T for Q in (A, B))
    N, X, planted = 0.03 * draw.unitary(n), mq.Unknown((n, n)), draw.any(n, n)

    def side(Z):
        return A @ Z + Z @ B + N @ Z @ N.T

    plain, helped = (
        mq.solve(side(X) == side(planted), method=method, preconditioner=name)
        for name in ("none", "dominant")
    )
    assert distance(helped[X], planted) < 1e-9
    assert helped.iterations < plain.iterations / 3


def test_block_factors_undo_ill_conditioned_coefficients():
    draw, n = Draw("real", 0), 40
    X, Y, planted = mq.Unknown((n, n)), mq.Unknown((n, n)), draw.any(2, n, n)
    L, R = ([graded(draw, n, n, 1e3) for _ in range(2)] for _ in range(2))
    P, Q = draw.unitary(n), draw.unitary(n)

    def sides(X, Y):
        U, V = L[0] @ X @ R[0], L[1] @ Y @ R[1]
        return [U + 0.3 * P @ V, V + 0.3 * U @ Q]

    equations = [E == C for E, C in zip(sides(X, Y), sides(*planted), strict=True)]
    solution = mq.solve(equations, method="lsqr")
    assert solution.iterations < 300
    assert distance([solution[X], solution[Y]], planted) < 1e-7


@pytest.mark.parametrize("method", ["lsqr", "gmres"])
@pytest.mark.parametrize("preconditioner", ["auto", "blocks"])
@pytest.mark.parametrize("wrap", [sp.csr_array, lambda M: mq.constant(aslinearoperator(M))])
def test_sparse_and_operator_coefficients_are_never_made_dense(method, preconditioner, wrap):
    n, B = 5000, np.array([[1.0, 0.5], [0, 2]])
    A = sp.diags_array([1.0, 4, -1], offsets=[-1, 0, 1], shape=(n, n))
    X = mq.Unknown((n, 2))
    problem = mq.Problem(subject_to=wrap(A) @ X + X @ B + 0.1 * (wrap(A.T) @ X) @ B == 1)
    problem.solve(method=method, tol=0.5)  # Loading a kernel is no part of the measurement.
    tracemalloc.start()
    found = problem.solve(method=method, preconditioner=preconditioner)[X]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.allclose(A @ found + found @ B + 0.1 * A.T @ found @ B, 1)
    assert peak < 8 * n * n / 5


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_ctrl_c_stops_a_long_run(rng):
    A, B = rng.standard_normal((2, 150, 150))
    X = mq.Unknown((150, 150))
    problem = mq.Problem(subject_to=A @ X + X @ B == 1)
    mq.lstsq(X == 1, method="lsqr")
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            problem.solve(method="lsqr", preconditioner="none", max_iter=10**9, time_limit=60)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


@pytest.mark.skipif(os.name != "posix", reason="it points the home folder at a device")
def test_kernels_work_where_no_cache_can_be_written(tmp_path):
    package = tmp_path / "matrixeq"
    shutil.copytree(Path(mq.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not stop the superuser, but a file in the folder's place stops anyone.
    (package / "linalg" / "kernels" / "__pycache__").touch()
    program = (
        "import numpy as np, matrixeq as mq\n"
        "x = mq.Unknown(2)\n"
        "print(mq.solve(np.diag([1, 2]) @ x == 2, method='jacobi')[x], mq.__file__)"
    )
    hidden = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "NUMBA_CACHE_DIR": ""}
    command, environment = [sys.executable, "-c", program], {**os.environ, **hidden}
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert printed.startswith("[2. 1.]") and str(package) in printed
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_run_keeps_its_maps_alive():
    from matrixeq.linalg.kernels import gmres_steps
    from matrixeq.linalg.kernels.maps import python_map
    from matrixeq.linalg.kernels.vectors import TOL

    def halve(x):
        return x / 2

    alive, shape = weakref.ref(halve), (3, 3)
    maps = python_map(np.copy, shape), python_map(halve, shape).then(python_map(np.copy, shape))
    state = gmres_steps.new_state(*maps, np.ones(3), restart=3)
    state.scalars[TOL] = 1e-12
    del halve, maps
    gc.collect()
    assert alive() is not None
    gmres_steps.advance(state, np.empty(3), 3)
    np.testing.assert_allclose(gmres_steps.iterate(state), 1)


def hidden(least, n=44):
    """An equation with one small singular value, which its right side hardly shows."""
    W, X = np.ones((n, n)), mq.Unknown((n, n), "X")
    W[3, 5] = least
    draw = Draw("real", 0)
    A, Q, planted = graded(draw, n, n, 2), draw.unitary(n), draw.any(n, n)
    return A @ (W * (Q @ X)) == A @ (W * (Q @ planted))


def test_an_iteration_in_the_place_of_a_closed_form_tells_as_much():
    regular = mq.solve(hidden(0.7))
    assert regular.unique is True and mq.Problem(subject_to=hidden(0.7)).plan().route == "iterative"
    with pytest.warns(mq.NotUniqueWarning):
        assert mq.solve(hidden(0.0)).unique is False
    with pytest.warns(mq.IllConditionedWarning):
        assert mq.solve(hidden(1e-12)).unique is True


def test_gmres_measures_a_condition_number_that_the_right_side_hides():
    W, X = np.ones((14, 14)), mq.Unknown((14, 14))
    W[3, 5], W[0] = 1e-11, 2
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", mq.IllConditionedWarning)
        solution = mq.solve(W * X == W, method="gmres")
    assert 1e10 < solution.condition() < 1e12
    assert given or np.linalg.norm(solution[X] - 1) < 1e-6 * 14


@pytest.mark.parametrize("method", ["lsqr", "gmres"])
@pytest.mark.parametrize("least", [0.5, 1e-2, 1e-5])
def test_condition_is_near_the_two_norms(method, least):
    W, X = np.linspace(1, 2, 900).reshape(30, 30), mq.Unknown((30, 30))
    W[3, 5] = least
    assert 1 / 4 < mq.solve(W * X == W, method=method).condition() / (2 / least) < 4
