"""ADMM on general models: against Clarabel, planted solutions and SciPy."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import matrixeq as mq
from matrixeq.methods.conic.admm.linear_step import LinearStep
from matrixeq.methods.conic.admm.rows import SparseRows
from testbed.cone_models import (
    ConeModel,
    Ingredients,
    assert_semidefinite,
    cone_model,
    planted_correlation,
)


def by_admm(objective, *constraints, **options):
    return mq.Problem(objective, constraints).solve(method="admm", **options)


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_clarabel_on_rank_deficient_data(seed):
    model = cone_model(seed)
    problem, X = model.problem()
    sol = problem.solve(method="admm")
    assert sol.objective == pytest.approx(model.reference()[1], rel=1e-6, abs=1e-6), model.name
    assert_semidefinite(sol[X])


@pytest.mark.parametrize("seed", range(12))
def test_conflicting_constraints_are_proved_infeasible(seed):
    d = Ingredients(seed)
    fit, bounding = d.chosen(d.fits()), d.chosen(d.bounding_constraints())
    d.inside = 3 * d.inside
    rules = [*bounding.values(), *d.chosen(d.other_constraints()).values()]
    rules.append(lambda m, X: X >> 0.7 * d.inside)
    problem, _ = ConeModel("", d.n, d.is_complex, *fit.values(), rules).problem()
    with pytest.raises(mq.NoSolutionError, match="cannot all hold"):
        problem.solve(method="admm")


@pytest.mark.parametrize("weight", [10, 1e4, 1e7])
def test_entries_of_little_weight_converge_too(rng, weight):
    X, S = planted_correlation(12, 7, False)
    heavy = rng.random((12, 12)) < 0.1
    W, R = np.where(heavy | heavy.T, weight, 1), mq.Unknown((12, 12), psd=True)
    sol = by_admm(mq.sum_squares(W * (R - X + S / W**2)), mq.diag(R) == 1)
    assert_allclose(sol[R], X, atol=1e-6)
    assert sol.unique and sol.condition() == pytest.approx(weight, rel=0.5)


def test_loose_bounds_cost_no_digits():
    (X, S), R = planted_correlation(8, 4, False), mq.Unknown((8, 8), psd=True)
    loose = [R <= 1e12, R >= -1e15, R << 1e12 * np.eye(8), R >> -1e12 * np.eye(8)]
    sol = by_admm(mq.sum_squares(R - X + S), mq.diag(R) == 1, mq.trace(R) <= 1e14, *loose)
    assert_allclose(sol[R], X, atol=1e-7)


@pytest.mark.parametrize("size", [1e-8, 1e8])
def test_unknowns_of_unlike_sizes(size):
    X, S = planted_correlation(8, 4, False)
    P, Q = (mq.Unknown((8, 8), psd=True) for _ in "PQ")
    fits = mq.sum_squares(P - X + S) + mq.sum_squares(Q - size * (X - S))
    sol = by_admm(fits, mq.diag(P) == 1, mq.diag(Q) == size)
    assert_allclose([sol[P], sol[Q] / size], [X, X], atol=1e-7)


@pytest.mark.parametrize("wrap", [np.array, sp.csr_array, aslinearoperator])
def test_nonnegative_least_squares(rng, wrap):
    A, b = rng.standard_normal((30, 20)) * np.logspace(0, 2, 20), rng.standard_normal(30)
    x = mq.Unknown(20)
    sol = by_admm(mq.sum_squares(mq.constant(wrap(A)) @ x - b), x >= 0)
    assert_allclose(sol[x], scipy.optimize.nnls(A, b)[0], atol=1e-8)
    assert sol[x].min() == 0 and sol.unique


def test_assignment_as_a_linear_programme(rng):
    C, P, ones = rng.random((7, 7)), mq.Unknown((7, 7)), np.ones(7)
    sol = by_admm(mq.trace(C.T @ P), P >= 0, P @ ones == 1, P.T @ ones == 1)
    assert_allclose(sol[P], np.eye(7)[scipy.optimize.linear_sum_assignment(C)[1]], atol=1e-6)


def test_products_too_large_to_factor(rng):
    n = 80
    (X, S), R = planted_correlation(n, 30, False), mq.Unknown((n, n), psd=True)
    A, B = np.eye(n) + rng.standard_normal((2, n, n)) / 40
    D = A @ X @ B - np.linalg.solve(A.T, S) @ np.linalg.inv(B.T)
    sol = by_admm(mq.sum_squares(A @ R @ B - D), mq.diag(R) == 1, memory_limit=3e7)
    assert_allclose(sol[R], X, atol=1e-7)
    assert sol.unique


def test_least_trace_under_a_lyapunov_inequality(rng):
    A, P = rng.standard_normal((6, 6)) - 3 * np.eye(6), mq.Unknown((6, 6), psd=True)
    sol = by_admm(mq.trace(P), A @ P + P @ A.T << -np.eye(6))
    assert_allclose(sol[P], scipy.linalg.solve_continuous_lyapunov(A, -np.eye(6)), atol=1e-7)


def test_a_missing_entry_with_room_to_move_is_not_unique():
    R, W = mq.Unknown((3, 3), psd=True), np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    assert by_admm(mq.sum_squares(W * (R - 0.1)), mq.diag(R) == 1).unique is False


@pytest.mark.parametrize("corner", [0, -1])
@pytest.mark.parametrize("coupling", [1, 1e-4, 1e-6])
def test_an_infimum_that_is_not_attained_is_never_called_solved(corner, coupling):
    X, seen = mq.Unknown((3, 3), psd=True), np.ones((3, 3))
    seen[2, 2] = 0
    G = [[1, 0, 0], [0, corner, coupling], [0, coupling, 0]]
    with pytest.raises((mq.MethodError, mq.NotConvergedError), match="settle|not certified"):
        by_admm(mq.sum_squares(seen * (X - G)), max_iter=300)


def test_a_run_that_is_too_slow_gives_way():
    X = mq.Unknown((2, 2), psd=True)
    with pytest.warns(mq.NotAttainedWarning):
        problem = mq.Problem(X[0, 0], X[0, 1] == 1)
        assert problem.solve().objective < 1e-6
    with pytest.raises((mq.NotConvergedError, mq.MethodError), match="admm: "):
        problem.solve(method="admm")


def test_unbounded_inside_a_cone(rng):
    X, C = mq.Unknown((4, 4), psd=True), np.diag([1.0, 2, 3, -1])
    with pytest.raises(mq.NoSolutionError, match="unbounded below"):
        by_admm(mq.trace(C @ X), X[0, 1] == 1)


@pytest.mark.parametrize(("short", "long"), [(0, 0), (5, 2), (60, 0), (60, 3), (0, 40), (60, 40)])
def test_linear_step_with_every_mix_of_rows(rng, short, long):
    n = 50
    bands = [sp.eye_array(n), sp.random_array((short, n), density=0.05, rng=rng)]
    A = sp.vstack([*bands, sp.csr_array(rng.standard_normal((long, n)))])
    weights, b = rng.uniform(0.5, 2, A.shape[0]), rng.standard_normal(n)
    step, K = LinearStep([], n, np.inf), A.T @ (weights[:, None] * A.toarray())
    step.factor([(SparseRows(A), weights)])
    is_factored = not (short and long > 30)
    assert_allclose(K @ step.solve(b), b, atol=1e-9 if is_factored else 1e-2)
    assert (step.products == 0) == is_factored


def test_linear_step_is_the_same_each_time_on_long_vectors():
    # numpy works in place on a large array that nothing else seems to hold.
    n = 50_000
    step = LinearStep([], n, np.inf)
    step.factor([(SparseRows(sp.eye_array(n)), np.full(n, 2.0))])
    for _ in range(2):
        assert_allclose(step.solve(np.full(n, 6.0)), 3.0)
