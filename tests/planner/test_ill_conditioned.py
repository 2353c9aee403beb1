"""Equations that are ill-conditioned but regular get their own solution, with true digits."""

import math
import re
import warnings
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import matrixeq as mq
from matrixeq.linalg.double_double import DoubleDouble, accurate_product
from testbed.lyapunov_benchmarks import (
    block_pencil,
    graded_spectrum,
    jordan_block,
    judged,
    nearly_singular_pencil,
)


def relative_error(X, exact):
    return np.linalg.norm(X - exact) / np.linalg.norm(exact)


def with_digits(call):
    """The solution, and the digits that a warning claims; six if there is none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = call()
    claims = [re.search(r"about (\d+) digits", str(warning.message)) for warning in caught]
    return solution, min((int(claim[1]) for claim in claims if claim), default=6)


BENCHMARKS = {
    "graded spectrum": graded_spectrum(20, 1.5, 1.9),
    "Jordan block": jordan_block(10, -0.2, 1.5),
    "nearly singular E": nearly_singular_pencil(10, 30),
    "block pencil": block_pencil(3, 5.0),
    "discrete graded spectrum": graded_spectrum(10, 1.9, 1.9, True),
    "discrete Jordan block": jordan_block(10, 0.9, 1.3, True),
    "discrete nearly singular E": nearly_singular_pencil(10, 30, True),
    "discrete block pencil": block_pencil(3, 10.0, True),
}


@pytest.mark.parametrize("name", BENCHMARKS)
def test_lyapunov_benchmarks_match_scipy_with_true_digits(name):
    trials = judged(BENCHMARKS[name])
    assert trials
    for trial in trials:
        assert not trial.is_false_proof
        assert trial.matches_scipy or trial.scipy_error > 1e-3
        if trial.digits is not None:
            assert trial.digits_too_many <= 1
        elif trial.error is not None:
            assert trial.error < 1e-5


@pytest.mark.parametrize("method", ["schur", "qz", "kronecker", "lsqr", "doubling", "cvxpy"])
def test_no_method_calls_a_jordan_block_unsolvable(method):
    model = BENCHMARKS["Jordan block"]
    try:
        solution, digits = with_digits(lambda: model.solve(method))
    except (mq.NotConvergedError, mq.MethodError):
        assert method not in ("schur", "qz", "kronecker")
    else:
        assert digits == 0 or model.error_of(solution["X"]) < 10.0 ** (1 - digits)


def chain_of_lags(n, gain):
    """A, e₁e₁ᵀ and the Gramian."""
    i, j = np.indices((n, n))
    binomials = np.vectorize(lambda a, b: float(math.comb(a + b, a)))(i, j)
    return (
        gain * np.eye(n, k=-1) - np.eye(n),
        1.0 * (i + j == 0),
        binomials * (gain / 2) ** (i + j) / 2,
    )


@pytest.mark.parametrize("psd", [False, True])
@pytest.mark.parametrize(("n", "gain"), [(30, 2.0), (100, 1.25)])
def test_gramian_of_a_chain_of_lags(n, gain, psd):
    (A, Q, exact), X = chain_of_lags(n, gain), mq.Unknown((n, n), psd=psd)
    solution = mq.solve(A @ X + X @ A.T + Q == 0)
    assert solution.unique and relative_error(solution[X], exact) < 1e-13
    assert mq.Problem(subject_to=A @ X + X @ A.T + Q == 0).verify({X: exact}).ok


@pytest.mark.parametrize("size", [6, 30])
def test_a_batch_of_chains_of_lags(size):
    (A, Q, exact), X = chain_of_lags(size, 2.0 ** (30 // size)), mq.Unknown((size, size))
    P = mq.Parameter((size, size))
    batch = mq.Problem(subject_to=P @ X + X @ P.T + Q == 0).solve_many({P: np.array([A, A])})
    assert relative_error(batch[X][1], exact) < 1e-12


@pytest.mark.parametrize("psd", [False, True])
@pytest.mark.parametrize("is_descriptor", [False, True])
def test_gramian_of_a_beam(public_data, is_descriptor, psd):
    M, D, K, B = (sp.csr_array(public_data("LF10.mat")[name]).toarray() for name in "MDKB")
    eye, zero, X = np.eye(18), np.zeros((18, 18)), mq.Unknown((36, 36), psd=psd)
    A, E = np.block([[zero, eye], [-K, -D]]), scipy.linalg.block_diag(eye, M)
    B = np.vstack([0 * B, B])
    if not is_descriptor:
        A, B, E = np.linalg.solve(E, A), np.linalg.solve(E, B), np.eye(36)
    solution = mq.solve(A @ X @ E.T + E @ X @ A.T + B @ B.T == 0)
    assert np.linalg.eigvalsh(solution[X])[-1] == pytest.approx(1727461.4467, rel=1e-9)


def test_beyond_double_precision_is_not_called_unsolvable():
    n, X = 200, mq.Unknown((200, 200))
    A = np.eye(n, k=-1) - sum(np.eye(n, k=k) for k in range(4))
    with pytest.raises(mq.NotConvergedError, match=r"(?s)cannot tell.*rcond=") as caught:
        mq.solve(A @ X + X @ A.T + np.eye(n) == 0)
    assert "no solution" not in str(caught.value) and "lsqr" not in str(caught.value)
    assert mq.lstsq(A[:20, :20] @ (Y := mq.Unknown((20, 20))) + Y @ A[:20, :20].T == 1).unique


def test_an_explicit_cutoff_truncates_a_regular_equation():
    model, X = BENCHMARKS["Jordan block"], mq.Unknown((10, 10))
    solution, _ = with_digits(lambda: mq.lstsq(model.equation(X), rcond=1e-8))
    assert solution.unique is False and np.linalg.norm(solution[X]) < 1e9


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_rotated_singular_equation_is_still_singular(rng, size):
    """Rounding spreads the eigenvalues of a Jordan block by the size-th root of ε."""
    Q, X = np.linalg.qr(rng.standard_normal((6, 6)))[0], mq.Unknown((6, 6))
    T = scipy.linalg.block_diag(np.eye(size, k=1), -np.diag(np.arange(1.0, 7 - size)))
    A = Q @ T @ Q.T
    with pytest.raises(mq.NoSolutionError, match="singular"):
        mq.solve(A @ X + X @ A.T == np.eye(6))
    K = np.kron(A, np.eye(6)) + np.kron(np.eye(6), A)
    solution = mq.lstsq(A @ X + X @ A.T == np.eye(6))
    assert solution.unique is False
    assert relative_error(solution[X].ravel(), np.linalg.pinv(K, 1e-12) @ np.eye(6).ravel()) < 1e-9


@pytest.mark.parametrize("side", ["rows", "columns"])
def test_a_graded_coefficient_is_regular(rng, side):
    units, M, X = 10.0 ** np.arange(0, -40, -5), rng.standard_normal((8, 8)), mq.Unknown((8, 2))
    exact = rng.standard_normal((8, 2)) / (units[:, None] if side == "columns" else 1)
    A = M * (units if side == "columns" else units[:, None])
    solution = mq.solve(A @ X == A @ exact)
    assert solution.unique and np.allclose(solution[X], exact, rtol=1e-11, atol=0)


@pytest.mark.parametrize("rows", [60, 1200])
@pytest.mark.parametrize("degree", [8, 12, 16])
def test_digits_of_a_polynomial_fit(rng, rows, degree):
    t, x = np.linspace(0, 1, rows), mq.Unknown(degree + 1)
    A, b = np.vander(t, degree + 1), np.cos(3 * t) + 1e-3 * rng.standard_normal(rows)
    solution, digits = with_digits(lambda: mq.lstsq(A @ x == b))
    whole = np.vectorize(lambda entry: int(Fraction(entry) * 2**300), otypes=[object])
    with mpmath.workdps(80):
        gram, moments = (mpmath.matrix((whole(A).T @ whole(M)).tolist()) for M in (A, b))
        exact = np.array(mpmath.lu_solve(gram, moments).tolist(), dtype=float)[:, 0]
    assert solution.unique and relative_error(solution[x], exact) < 10.0 ** (1 - digits)
    assert digits >= 2


def test_products_in_extra_precision(rng):
    A, B = rng.standard_normal((2, 7, 7)) * 10.0 ** rng.integers(-3, 4, (2, 7, 7))
    found, exactly = accurate_product(A, DoubleDouble(B, 0 * B)), np.vectorize(Fraction)
    error = exactly(found.high) + exactly(found.low) - exactly(A) @ exactly(B)
    # Slices are cut below the largest entry of each row and column, so those set the error.
    rows = np.abs(B).max(axis=1)
    scale = np.outer(np.abs(A) @ rows, (np.abs(B) / rows[:, None]).max(axis=0))
    assert (np.abs(error.astype(float)) <= 1e-29 * scale).all()


@pytest.mark.parametrize("weakest", [1e-8, 0.0])
def test_a_weak_constraint_does_not_hide_a_weak_direction_of_the_fit(weakest):
    """The constraint's null space is known to 1e-8, but that error moves another row of the fit."""
    Q = np.linalg.qr(np.vander([1.0, 2, 3, 4]))[0]
    E = np.array([[1, 0, 0, 0], [0, 1e-8, 0, 0]]) @ Q.T
    A = np.array([[0, 1, 1, 0], [0, 0, 0, weakest]]) @ Q.T
    x, exact = mq.Unknown(4), Q @ [1, 1, 1, bool(weakest)]
    problem = mq.Problem(mq.sum_squares(A @ x - A @ exact), E @ x == E @ exact)
    solution, _ = with_digits(lambda: problem.solve(method="kronecker"))
    assert solution.unique is bool(weakest)
    assert relative_error(solution[x], exact) < 1e-6


def semidefinite_fit(exact, is_congruence, pull=0.0):
    """The digits claimed and the error, for a fit with a large residual and exact data.

    X₂₂ in the basis (1, 1), (1, -1) is barely seen. A `pull` draws it below zero.
    """
    h = 2.0 ** (-17 if is_congruence else -26)
    A, X = np.array([[1, 1], [1, 1 + h], [1, 1 - h]]), mq.Unknown((2, 2), psd=True)
    B = A.T if is_congruence else np.eye(2)
    outside = np.outer([-2, 1, 1], [1, 3, -4][: B.shape[1]])
    D = A @ exact @ B + outside - pull * np.outer([0, -1, 1], [1, -1] @ B)
    solution, digits = with_digits(lambda: mq.lstsq(A @ X @ B == D))
    return digits, relative_error(solution[X], exact)


@pytest.mark.parametrize("is_congruence", [False, True])
def test_digits_of_a_semidefinite_fit_with_a_large_residual(is_congruence):
    digits, error = semidefinite_fit(np.array([[2.0, 1], [1, 2]]), is_congruence)
    assert error <= 10.0**-digits or not digits


def test_a_weak_direction_that_the_cone_blocks_costs_no_digits():
    digits, error = semidefinite_fit(np.ones((2, 2)), False, pull=1.0)
    assert digits == 6 and error < 1e-6


@pytest.mark.parametrize("method", ["svd", "sparse-lu"])
def test_digits_of_a_tall_fit_count_the_rounding_in_its_compression(method):
    h, x = 2.0**-30, mq.Unknown((2, 1), pattern=np.ones((2, 1), bool) if method != "svd" else None)
    A = np.tile([[1, 1], [1, 1 + h], [1, 1 - h]], (1000, 1))
    b = A @ [[1], [2]] + np.tile([[-2], [1], [1]], (1000, 1)) / 2**10
    with pytest.warns(mq.IllConditionedWarning) as caught:
        found = mq.lstsq(A @ x == b, method=method)[x]
    claims = re.findall(r"(\d+) (?:digits|are right)", str(caught[0].message))
    digits = max(map(int, claims))
    assert not digits or relative_error(found, np.array([[1], [2]])) <= 10.0 ** (1 - digits)
