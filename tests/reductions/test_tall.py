"""Tall fits and equations are reduced, and keep the answers and residuals of the full data."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import matrixeq as mq
from matrixeq.ir.coefficient import Coefficient
from matrixeq.language import compression_record
from matrixeq.planner import cross_check
from testbed.springs import LEAST_RESIDUALS, krylov_basis, mass_spring

METHODS = [None, "hodel-misra-cg", "hodel-misra-pcg"]


def draw(rng, *shape, dtype=float):
    real = rng.standard_normal(shape)
    return real if dtype is float else real + 1j * rng.standard_normal(shape)


def kronecker_fit(products, F):
    """The X of least norm that minimises ‖Σ L X R - F‖, and that residual."""
    K = sum(np.kron(L, R.T) for L, R in products)
    x = np.linalg.lstsq(K, F.ravel(), rcond=1e-12)[0]
    return x.reshape(products[0][0].shape[1], -1), np.linalg.norm(K @ x - F.ravel())


def is_reduced(solution):
    return any("reduction" in check.name for check in solution.certificate.checks)


def spring_fit(parameters, k):
    A, b = mass_spring(300, *parameters)
    V, X, b = krylov_basis(A, b, k), mq.Unknown((k, k)), mq.constant(b)
    return mq.Problem(mq.sum_squares((A @ V) @ X @ V.T + V @ X @ (A @ V).T + b @ b.T))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("parameters", LEAST_RESIDUALS)
def test_mass_spring_residuals(parameters, method):
    for k, least in LEAST_RESIDUALS[parameters].items():
        problem = spring_fit(parameters, k)
        solution, X = problem.solve(method=method), problem.solve(method="kronecker")["X"]
        assert np.linalg.norm(solution["X"] - X) < 1e-8 * np.linalg.norm(X)
        assert solution.residual == pytest.approx(least, abs=1e-10)
        assert solution.objective == pytest.approx(least**2, abs=1e-9)
        assert is_reduced(solution)


def test_the_preconditioner_saves_steps_and_histories_are_of_the_full_data():
    problem = spring_fit((1.0, 0.1, 1.0), 15)
    plain, preconditioned = (problem.solve(method=method) for method in METHODS[1:])
    assert 2 * preconditioned.iterations < plain.iterations
    for solution in (plain, preconditioned):
        assert solution.history[-1] == pytest.approx(solution.residual)


@pytest.mark.parametrize("gap", [0.0, 1e-9])
def test_an_ill_conditioned_preconditioner_is_left_out(rng, gap):
    # The square block of Lemma 3.1 is X ↦ A₁ X + X D₁ᵀ, and A₁ and -D₁ share an eigenvalue.
    Q, P = (np.linalg.qr(draw(rng, 50, 8))[0] for _ in range(2))
    A = Q @ np.vstack([np.diag([1.0, 2, 3, 4]), draw(rng, 4, 4)])
    D = P @ np.vstack([np.diag([gap - 1, 2, 3, 4]), draw(rng, 4, 4)])
    C, B, F, X = Q[:, :4], P[:, :4], draw(rng, 50, 50), mq.Unknown((4, 4))
    plain, fallen_back = (mq.lstsq(A @ X @ B.T + C @ X @ D.T == F, method=m) for m in METHODS[1:])
    assert_allclose(fallen_back[X], kronecker_fit([(A, B.T), (C, D.T)], F)[0], atol=1e-9)
    assert_allclose(fallen_back.history, plain.history, rtol=1e-12)


def constants(rng, m, n, dtype):
    """{kind: (the constant as a model has it, its entries)}."""
    U, W = draw(rng, m, 2, dtype=dtype), draw(rng, 2, n, dtype=dtype)
    F, S = draw(rng, m, n, dtype=dtype), sp.random_array((m, n), density=0.05, rng=rng, dtype=dtype)
    return {
        "dense": (F, F),
        "sparse": (S, S.toarray()),
        "factored": (mq.constant(U) @ W, U @ W),
        "two factored": (mq.constant(U) @ W + 3, U @ W + 3),
        "sparse and factored": (mq.constant(U) @ W - S, U @ W - S.toarray()),
        "operator": (2 * mq.constant(aslinearoperator(F)), 2 * F),
        "zero": (0, 0 * F),
    }


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(60, 45), (45, 60), (400, 5), (5, 400), (7, 150), (150, 7)])
@pytest.mark.filterwarnings("ignore::matrixeq.TrivialSolutionWarning")  # One constant is 0.
def test_every_kind_of_constant_on_one_side_or_both(rng, shape, dtype):
    m, n = shape
    A, C = draw(rng, 2, m, 4, dtype=dtype)
    B, D = draw(rng, 2, 3, n, dtype=dtype)
    X = mq.Unknown((4, 3))
    for kind, (F, entries) in constants(rng, m, n, dtype).items():
        solution = mq.lstsq(A @ X @ B - 2 * (sp.csr_array(C) @ X @ D) == F)
        expected, residual = kronecker_fit([(A, B), (-2 * C, D)], entries)
        assert is_reduced(solution), kind
        assert_allclose(solution[X], expected, atol=1e-11, err_msg=kind)
        assert solution.residual == pytest.approx(residual, rel=1e-12), kind


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array, aslinearoperator])
def test_many_right_sides(rng, wrap):
    A, B, X = draw(rng, 300, 2), draw(rng, 300, 120), mq.Unknown((2, 120))
    solution = mq.lstsq(A @ X == mq.constant(wrap(B)))
    expected, squares = np.linalg.lstsq(A, B)[:2]
    assert is_reduced(solution) and solution.objective == pytest.approx(squares.sum(), rel=1e-13)
    assert_allclose(solution[X], expected, atol=1e-13)


@pytest.mark.parametrize("kind", ["dense", "sparse", "factored"])
def test_a_tiny_residual_is_not_lost_to_cancellation(rng, kind):
    A, B = np.zeros((2, 80, 3))
    A[:6], B[:6] = draw(rng, 2, 6, 3)
    U, W = np.c_[A @ draw(rng, 3, 3), np.zeros(80)], np.c_[B, np.zeros(80)]
    U[70, 3], W[50, 3] = 1e-11, 1.0
    F = {"dense": U @ W.T, "sparse": sp.csr_array(U @ W.T), "factored": mq.constant(U) @ W.T}[kind]
    solution = mq.lstsq(A @ mq.Unknown((3, 3)) @ B.T == F)
    assert is_reduced(solution) and solution.residual == pytest.approx(1e-11, rel=1e-3, abs=0)


def test_tall_equations_are_solved_or_proved_unsolvable(rng):
    (A, B, C, D), planted, X = draw(rng, 4, 70, 3), draw(rng, 3, 3), mq.Unknown((3, 3))
    F = A @ planted @ B.T + C @ planted @ D.T
    solution = mq.solve(A @ X @ B.T + C @ X @ D.T == F)
    assert is_reduced(solution) and solution.residual < 1e-11
    assert_allclose(solution[X], planted)
    with pytest.raises(mq.NoSolutionError):
        mq.solve(A @ X @ B.T + C @ X @ D.T == F + 1e-6 * draw(rng, 70, 70))


def test_rank_is_judged_by_the_rounding_of_the_full_data(rng):
    group = rng.random(200_000) < 0.3
    A, x = np.c_[np.full(200_000, 0.1), 0.1 * group, 0.1 * ~group], mq.Unknown(3)
    b = 1 + group + draw(rng, 200_000)
    solution = mq.lstsq(A @ x == b)
    assert is_reduced(solution) and solution.unique is False
    assert_allclose(solution[x], np.linalg.lstsq(A, b)[0], rtol=1e-9)


@pytest.mark.parametrize("scale", [1e-140, 1e140])
@pytest.mark.filterwarnings("ignore::matrixeq.TrivialSolutionWarning")  # One constant is 0.
def test_extreme_scales(rng, scale):
    (A, B), X = draw(rng, 2, 50, 3), mq.Unknown((3, 3))
    for F, entries in constants(rng, 50, 50, float).values():
        solution = mq.lstsq((scale * A) @ X @ B.T == scale * mq.constant(F))
        expected, residual = kronecker_fit([(A, B.T)], entries)
        assert_allclose(solution[X], expected, atol=1e-12)
        assert solution.residual / scale == pytest.approx(residual)


def test_transposes_weights_and_several_unknowns(rng):
    (A, B, C), (W, G), F = draw(rng, 3, 60, 3, dtype=complex), draw(rng, 2, 3, 3), draw(rng, 60, 60)
    X, Y = mq.Unknown((3, 3)), mq.Unknown((3, 3), complex=False)

    def misfit(X, Y):
        return A @ (W * X.conj()) @ B.T + (1j * A @ X @ C.T).T + C @ Y @ B.T + 3j * A @ Y @ B.T - F

    small = mq.Problem(4 * mq.sum_squares(misfit(X, Y)), X[0] == G[0]).solve()
    # Weights outside keep a block from being reduced, and signs change no norm.
    signs = rng.choice([-2.0, 2.0], (60, 60))
    stated = mq.Problem(mq.sum_squares(signs * misfit(X, Y)), X[0] == G[0]).solve()
    assert is_reduced(small) and not is_reduced(stated)
    assert_allclose([small[X], small[Y]], [stated[X], stated[Y]], atol=1e-9)
    assert small.residual == pytest.approx(2 * np.linalg.norm(misfit(small[X], small[Y])))


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_congruence_stays_one(rng, dtype):
    (A, E), X = draw(rng, 2, 40, 3, dtype=dtype), mq.Unknown((3, 3))
    F = draw(rng, 40, 40)
    model = mq.lstsq(A @ X @ E.conj().T + E @ X @ A.conj().T == F)._system
    image = model.fits[0].apply([np.eye(3)])
    assert image.shape == (7, 7)
    assert_allclose(image, image.conj().T, atol=1e-12)


@pytest.mark.parametrize("kind", ["factored", "sparse", "both"])
def test_nothing_of_the_full_size_is_formed(rng, kind):
    n, X = 20_000, mq.Unknown((3, 3))
    (A, B, C, D), b = draw(rng, 4, n, 3), mq.constant(np.eye(n, 1))
    F = {"factored": b @ b.T, "sparse": sp.eye_array(n), "both": b @ b.T + sp.eye_array(n)}[kind]
    problem = mq.Problem(mq.sum_squares(A @ X @ B.T + C @ X @ D.T + F))
    tracemalloc.start()
    try:
        solution = problem.solve(method="kronecker")
        assert problem.verify(solution).ok
        assert not problem.verify({X: solution[X] + 1e-3}).ok
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * n * 100
    squares = {"factored": 1, "sparse": n, "both": n + 3}[kind]
    assert squares - 0.1 < solution.objective < squares


def test_the_plan_says_what_it_reduced(rng):
    (A, B), X = draw(rng, 2, 500, 4), mq.Unknown((4, 4), psd=True)
    plan = mq.Problem(mq.sum_squares(A @ X - B)).plan()
    assert "Reduced: A @ X - B from 500×4 to 5×4 by QR" in repr(plan)
    assert "Reduced" not in repr(mq.Problem(mq.sum_squares(A[:20] @ X - B[:20])).plan())


def test_cvxpy_checks_the_model_as_stated(rng, monkeypatch):
    shown, attempt = {}, cross_check.run

    def spy(candidate, *rest):
        shown[candidate.method] = candidate._model.fits[0].shape
        return attempt(candidate, *rest)

    monkeypatch.setattr(cross_check, "run", spy)
    (A, B), X = draw(rng, 2, 400, 3), mq.Unknown((3, 3))
    assert mq.Problem(mq.sum_squares(A @ X - B)).cross_check(methods=["svd", "cvxpy"]).agree
    assert shown == {"svd": (4, 3), "cvxpy": (400, 3)}


@pytest.mark.parametrize("part", ["term", "constant"])
def test_a_wrong_reduction_fails_the_certificate(rng, monkeypatch, part):
    reduced = compression_record.reduced

    def spoilt(block, limit):
        small = reduced(block, limit)
        if part == "term":
            return replace(small, terms=(small.terms[0].scaled(1 + 1e-6),))
        return replace(small, constant=Coefficient.of(small.offset() + 1e-5))

    monkeypatch.setattr(compression_record, "reduced", spoilt)
    A, B = draw(rng, 2, 400, 3)
    with pytest.raises(mq.NotConvergedError, match="the reduction of A @ X - B"):
        mq.lstsq(A @ mq.Unknown((3, 3)) == B, method="svd")


def test_the_diagonal_of_a_tall_product_is_taken_without_forming_it(rng):
    A, Z, X = draw(rng, 5000, 3, dtype=complex), draw(rng, 3, 3), mq.Unknown((3, 3), hermitian=True)
    planted, b = Z @ Z.T, mq.constant(A[:, :1])
    measured = np.einsum("ij,jk,ik->i", A, planted, A.conj()) + abs(A[:, 0]) ** 2 + 1
    outer = A @ X @ A.conj().T + b @ b.H + sp.eye_array(5000)
    total = mq.trace(outer) == measured.sum()
    solution = mq.lstsq(mq.diag(outer) == measured, subject_to=total, memory_limit=5e7)
    assert_allclose(solution[X], planted, atol=1e-9)


def test_tall_models_through_the_cvxpy_plugin(rng):
    cp = pytest.importorskip("cvxpy")
    mq.register_cvxpy()
    (A, B), X = draw(rng, 2, 400, 3), cp.Variable((3, 3))
    fit = cp.Problem(cp.Minimize(cp.sum_squares(A @ X - B)), [X[0] == 1])
    expected = fit.solve(), fit.constraints[0].dual_value.copy()
    assert fit.solve(method="matrixeq") == pytest.approx(expected[0])
    assert_allclose(fit.constraints[0].dual_value, expected[1], rtol=1e-6)
    for right_side, status in [(A, cp.OPTIMAL), (B, cp.INFEASIBLE)]:
        equation = cp.Problem(cp.Minimize(0), [A @ X == right_side])
        equation.solve(method="matrixeq")
        assert equation.status == status
