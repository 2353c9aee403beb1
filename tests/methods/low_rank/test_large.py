"""Sizes at which nothing n×n can exist; thin factors as values; sparse beside small and dense."""

import pickle
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import matrixeq as mq
from testbed.large import chain, gramian_equation, gramian_residual
from testbed.reference import adjoint


@contextmanager
def memory_below(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


def test_a_hundred_thousand_states_need_only_a_few_columns(rng):
    n = 100_000
    A, B = chain(n, -30.0, 0.5), rng.random((n, 1))
    with memory_below(2000 * n):
        problem = mq.Problem(subject_to=gramian_equation(A, B, psd=True))
        solution = problem.solve()
        assert gramian_residual(A, B, solution["X"]) < 1e-10 and problem.verify(solution).ok


def test_nothing_square_is_formed_on_the_way(rng):
    n = 4000  # Dense methods would fit, so they are asked for their estimates.
    A, B, X = chain(n, -9.0, 0.5), rng.random((n, 1)), mq.Unknown((n, n), low_rank=True)
    equation = A @ X + X @ A.T + mq.constant(B) @ B.T == 0
    problem, ranks = mq.Problem(subject_to=[equation, X >> 0, X == X.T]), []
    with memory_below(2000 * n + 3e6):
        assert "adi" in repr(problem.plan())
        solution = problem.solve(callback=lambda k, values: ranks.append(values[X].rank))
        found = solution[X]
        assert gramian_residual(A, B, found) < 1e-10 and ranks
        assert "certified" in repr(solution) and solution.condition() < 10
        assert problem.verify({X: found}).ok and not problem.verify({X: 1.001 * found}).ok
        assert problem.solve(x0=solution).iterations == 0
        assert problem.cross_check(methods=["adi", "krylov"]).agree
        assert pickle.loads(pickle.dumps(solution)).residual == solution.residual


def test_other_large_forms_stay_thin(rng):
    n = 8000
    A, B, X = chain(n, -9.0, 0.5), rng.random((n, 1)), mq.Unknown((n, n), low_rank=True)
    v, P, corner = rng.random((n, 1)), A / 30, sp.csr_array(([1.0], ([0], [0])), shape=(n, n))
    operator, given = mq.constant(aslinearoperator(A)), mq.LowRank(B, v)
    with memory_below(5000 * n):
        Y = mq.solve(P @ X @ P.T - X + corner == 0)[X]
        assert_allclose(P @ (Y @ (P.T @ v)) - Y @ v, -corner @ v, atol=1e-9)
        assert (mq.solve(2 * X == given)[X] - 0.5 * given).norm() < 1e-10 * given.norm()
        inputs = mq.Parameter((n, 1))
        problem = mq.Problem(subject_to=A @ X + X @ A.T + inputs @ B.T == 0)
        once, twice = (problem.solve({inputs: k * B})[X] for k in (1, 2))
        assert twice.trace() == pytest.approx(2 * once.trace())
        for solution in [
            mq.solve(operator @ X + X @ operator == given),
            mq.lstsq(A @ X + X @ A == given),
        ]:
            assert_allclose(A @ (solution[X] @ v) + solution[X] @ (A @ v), given @ v, atol=1e-4)


def test_what_is_too_large_is_refused_with_the_remedy():
    n = 200_000
    A, b = chain(n), mq.constant(np.ones((n, 1)))
    dense, thin = mq.Unknown((n, n)), mq.Unknown((n, n), low_rank=True)
    full = mq.Problem(subject_to=A @ thin + thin @ A == sp.eye_array(n))
    with memory_below(1000 * n):
        with pytest.raises(mq.MethodError, match=r"low_rank=True.*mq\.constant"):
            mq.solve(A @ dense + dense @ A == b @ b.T)
        with pytest.raises(mq.MethodError, match="ruled out, since the right side"):
            full.solve()
        with pytest.raises(mq.MethodError, match="ruled out, since the equation is not a sum"):
            mq.solve(A @ thin + thin @ A + A @ A @ thin @ A @ A == b @ b.T, max_iter=1)
        with pytest.raises(mq.MethodError, match="entry by entry"):
            full.verify({thin: mq.LowRank(np.ones((n, 1)), np.ones((n, 1)))})


def test_certificate_of_factors_agrees_with_dense_arithmetic(rng):
    def draw(*shape):
        return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)

    A, B, L, R = draw(9, 9), draw(9, 9), draw(9, 2), draw(9, 2)
    X, value = mq.Unknown((9, 9), low_rank=True), L @ adjoint(R)

    def left_side(X):
        return A @ X.T - 2j * X.conj() @ B + A @ X @ B

    problem = mq.Problem(subject_to=left_side(X) == left_side(value))
    assert problem.verify({X: mq.LowRank(L, R)}).ok
    wrong = mq.LowRank(L + 1e-7, R)
    residual = np.linalg.norm(left_side(wrong.toarray() - value)) / np.linalg.norm(left_side(value))
    assert problem.verify({X: wrong}).error == pytest.approx(residual, rel=1e-5)


def test_certificate_is_not_fooled():
    rates, b = np.geomspace(1, 1e8, 30), np.ones((30, 1))
    exact, A = 1 / (rates + rates[:, None]), sp.diags_array(-rates)
    problem = mq.Problem(subject_to=gramian_equation(A, b, psd=True))

    def failures(value, tol=1e-6):
        certificate = problem.verify({"X": mq.LowRank(value, np.eye(30))}, tol=tol)
        return " ".join(check.name for check in certificate.checks if not check.ok)

    assert not failures(exact)
    # Twice the solution has a backward error of 1e-7.
    assert failures(2 * exact).startswith("the relative residual")
    assert not problem.verify({"X": 1.0001 * exact}, tol=1e-6).ok
    assert "symmetric" in failures(exact + 1e-3 * np.eye(30, k=1))
    assert "symmetric" in failures(exact * (1 + 1e-3j))
    assert "semidefinite" in failures(-exact)
    assert "finiteness" in failures(exact * np.nan)
    with pytest.raises(mq.ModelError, match="equally many columns"):
        problem.verify({"X": mq.LowRank(b, np.ones((30, 2)))})
    # Entries of 1e17 along a null vector hide any residual from the backward error.
    singular = mq.Problem(subject_to=gramian_equation(sp.diags_array([0.0, -1, -2]), b[:3]))
    assert not singular.verify({"X": mq.LowRank(1e17 * np.eye(3, 1), np.eye(3, 1))}).ok


def test_arithmetic_on_factors(rng):
    L, R, S = rng.standard_normal((3, 7, 2)) + 1j * rng.standard_normal((3, 7, 2))
    X, Y = mq.LowRank(L, R), mq.LowRank(S, S)
    P, Q = X.toarray(), Y.toarray()
    assert_allclose((2j * X.T - X.H @ Y + X.conj()).toarray(), 2j * P.T - adjoint(P) @ Q + P.conj())
    assert_allclose([X.norm(), X.trace()], [np.linalg.norm(P), np.trace(P)])
    assert (X * (1 + 1e-12) - X).norm() == pytest.approx(1e-12 * X.norm(), rel=1e-2)


@pytest.mark.parametrize("is_turned", [False, True])
@pytest.mark.parametrize("kind", ["real", "complex small", "complex large", "complex side"])
@pytest.mark.parametrize("form", ["sylvester", "stein", "generalized"])
def test_sparse_beside_small_dense_finds_the_planted_solution(form, kind, is_turned, rng):
    def draw(*shape, complex_if):
        M = rng.standard_normal(shape)
        return M + 1j * rng.standard_normal(shape) if kind == complex_if else M

    A = chain(40, -7.0, 0.7) + sp.diags_array(draw(40, complex_if="complex large"))
    B, D = draw(2, 6, 6, complex_if="complex small")
    planted, E = draw(40, 6, complex_if="complex side"), chain(40, 4.0)
    D[:, 0] = 0
    sides = {
        "sylvester": lambda X: A @ X + X @ B,
        "stein": lambda X: A @ X @ D - X,
        "generalized": lambda X: (A @ X @ D + E @ X @ B).T,
    }[form]
    X = mq.Unknown((6, 40) if is_turned else (40, 6))
    solution = mq.solve(sides(X.T if is_turned else X) == sides(planted), method="sparse-schur")
    assert_allclose(solution[X].T if is_turned else solution[X], planted, atol=1e-9)
    assert solution.unique and np.iscomplexobj(solution[X]) == (kind != "real")
    K = np.column_stack([sides(unit.reshape(40, 6)).ravel() for unit in np.eye(240)])
    assert 0.3 < solution.condition() / np.linalg.cond(K) < 3


def test_sparse_side_is_never_made_dense(rng):
    n = 50_000
    A, B, C = chain(n, -9.0, 0.5), rng.standard_normal((4, 4)), rng.standard_normal((n, 4))
    X = mq.Unknown((n, 4))
    with memory_below(1500 * n):
        solution = mq.solve(A @ X + X @ B == C)
    assert solution.method == "sparse-schur"
    assert_allclose(A @ solution[X] + solution[X] @ B, C, atol=1e-12)


def test_sparse_beside_small_dense_knows_a_singular_equation():
    A, B = sp.diags_array(np.arange(1.0, 31)), np.array([[-2.0, 1], [0, 5]])
    X, C = mq.Unknown((30, 2)), np.ones((30, 2))
    with pytest.raises(mq.NoSolutionError, match="eigenvalue 2 and B has -2"):
        mq.solve(A @ X + X @ B == C, method="sparse-schur")
    fit = mq.lstsq(A @ X + X @ B == C, method="sparse-schur")
    K = np.kron(A.toarray(), np.eye(2)) + np.kron(np.eye(30), B.T)
    assert fit.unique is False
    assert_allclose(fit[X].ravel(), scipy.linalg.pinv(K) @ C.ravel(), atol=1e-10)
