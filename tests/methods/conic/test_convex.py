"""Cones, inequalities and linear objectives."""

from contextlib import suppress

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import matrixeq as mq
from testbed.cone_models import assert_semidefinite
from testbed.forms import KINDS, Draw
from testbed.methods import refusals, solutions
from testbed.papers import LIAO_BAI, liao_bai_row
from testbed.reference import adjoint, distance


@pytest.mark.parametrize("kind", KINDS)
def test_semidefinite_fit_reaches_a_planted_optimum(kind):
    """X and its multiplier S are planted with X S = 0, and D is made to fit them."""
    d = Draw(kind, 3)
    A, Q = d.matrix(d.p, d.n), d.unitary(d.n)
    B = adjoint(d.matrix(d.p, d.p) @ A)
    if d.is_singular:  # The multiplier must lie in the row space of A.
        Q = adjoint(np.linalg.svd(A)[2])
    S, planted = Q[:, :2] @ adjoint(Q[:, :2]), Q[:, 2:] @ adjoint(Q[:, 2:])
    residual = adjoint(np.linalg.pinv(A, 1e-10)) @ S @ adjoint(np.linalg.pinv(B, 1e-10))
    gain, size = (1e-60, 1e95) if kind == "badly scaled" else (1, 1)
    X = mq.Unknown((d.n, d.n), psd=True)
    fit = (gain * A) @ X @ B - gain * size * (A @ planted @ B - residual)
    for sol in solutions(mq.Problem(mq.sum_squares(fit))):
        assert sol.residual == pytest.approx(gain * size * np.linalg.norm(residual), rel=1e-7)
        assert distance(A @ sol[X] @ B, size * A @ planted @ B) < 1e-4
        assert sol.unique in (not d.is_singular, None)
        assert_semidefinite(sol[X])
        assert distance(sol.factor(X) @ adjoint(sol.factor(X)), sol[X]) < 1e-13


@pytest.mark.parametrize(("A", "B", "D", "residual"), LIAO_BAI)
def test_liao_and_bais_examples(A, B, D, residual):
    X = mq.Unknown((len(B), len(B)), psd=True)
    for sol in solutions(mq.Problem(mq.sum_squares(A @ X @ B - D))):
        assert sol.residual == pytest.approx(residual, abs=1e-7)
        assert_semidefinite(sol[X])


@pytest.mark.filterwarnings("ignore::matrixeq.IllConditionedWarning")
@pytest.mark.parametrize("n", [5, 8, 10, 12, 15])
def test_a_solvers_word_is_not_taken_on_ill_conditioned_data(n):
    A, B, D, best = liao_bai_row(n)
    X = mq.Unknown((n, n), psd=True)
    with suppress(mq.NotConvergedError):
        assert mq.lstsq(A @ X @ B == D, solver="CLARABEL").residual <= best * (1 + 1e-6)


@pytest.mark.parametrize("is_complex", [False, True])
def test_linear_objective_finds_the_least_eigenvalue(is_complex):
    M = Draw("complex" if is_complex else "real", 0).any(4, 4)
    C = M + adjoint(M)
    X, t = mq.Unknown((4, 4), psd=True), mq.Unknown((), complex=False)
    primal = mq.Problem(mq.trace(C @ X), mq.trace(X) == 1).solve()
    dual = mq.Problem(-t, C >> t * np.eye(4)).solve()
    assert primal.objective == pytest.approx(np.linalg.eigvalsh(C)[0], rel=1e-7)
    assert dual[t] == pytest.approx(np.linalg.eigvalsh(C)[0], rel=1e-7)


def test_least_trace_under_a_lyapunov_inequality_is_the_gramian():
    A = Draw("real", 0).stable(4)
    P = mq.Unknown((4, 4))
    sol = mq.Problem(mq.trace(P), [A @ P + P @ A.T << -np.eye(4), P >> 0]).solve(method="convex")
    assert sol.route == "convex"
    assert_allclose(sol[P], scipy.linalg.solve_continuous_lyapunov(A, -np.eye(4)), atol=1e-6)


def test_block_inequality_bounds_the_spectral_norm(rng):
    M, t = rng.standard_normal((3, 2)), mq.Unknown(())
    sol = mq.Problem(t, mq.block([[t * np.eye(3), M], [M.T, t * np.eye(2)]]) >> 0).solve()
    assert sol[t] == pytest.approx(np.linalg.norm(M, 2), rel=1e-7)


def test_entrywise_bounds_clip(rng):
    G, X = rng.standard_normal((3, 4)), mq.Unknown((3, 4))
    for sol in solutions(mq.Problem(mq.sum_squares(X - G), [X >= 0, X <= 0.5])):
        assert_allclose(sol[X], G.clip(0, 0.5), atol=1e-6)


def test_eigenvalue_floor_holds_to_rounding(rng):
    G, X = rng.standard_normal((4, 4)), mq.Unknown((4, 4))
    values, vectors = np.linalg.eigh((G + G.T) / 2)
    for sol in solutions(mq.Problem(mq.sum_squares(X - G), X >> 0.1 * np.eye(4))):
        assert_allclose(sol[X], vectors * values.clip(0.1) @ vectors.T, atol=1e-6)
        assert np.linalg.eigvalsh(sol[X])[0] >= 0.1 - 1e-14


def test_linear_term_beside_a_fit(rng):
    G, C = rng.standard_normal((2, 3, 3))
    X = mq.Unknown((3, 3))
    for sol in solutions(mq.Problem(mq.sum_squares(X - G) + mq.trace(C.T @ X) + 5, X[0] == 0)):
        expected = np.r_[np.zeros((1, 3)), (G - C / 2)[1:]]
        assert_allclose(sol[X], expected, atol=1e-9)
        assert sol.objective == pytest.approx(np.sum((expected - G) ** 2 + C * expected) + 5)


def test_the_origin_can_be_optimal():
    X = mq.Unknown((3, 3), psd=True)
    for sol in solutions(mq.Problem(mq.sum_squares(X + np.eye(3)))):
        assert_allclose(sol[X], 0, atol=1e-7)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda X: [X >> 0, mq.trace(X) == -1],
        lambda X: [X >> 0, mq.diag(X) == 1, X[0, 1] == 2],
        lambda X: [X >= 1, mq.trace(X) <= 1],
        lambda X: [X >> np.eye(2), X << 0],
        lambda X: [X[0, 0] == 1, 2 * X[0, 0] == 3],
        lambda X: [X >> 0, np.diag([1, -1]) @ X + X @ np.diag([1, -1]) << -np.eye(2)],
    ],
)
@pytest.mark.parametrize("has_objective", [False, True])
def test_infeasible_constraints(constraints, has_objective):
    X = mq.Unknown((2, 2))
    problem = mq.Problem(mq.sum_squares(X - 1) if has_objective else None, constraints(X))
    refusals(problem, "no .*solution|cannot all hold")


@pytest.mark.parametrize("objective", [lambda X: None, mq.trace])
def test_constraints_that_can_only_be_approached(objective):
    X = mq.Unknown((2, 2), psd=True)
    for method in [None, "cvxpy"]:
        with pytest.raises(mq.NoSolutionError):
            mq.Problem(objective(X), [X[0, 0] == 0, X[0, 1] == 1]).solve(method=method)
        with suppress(mq.NotConvergedError):  # But these can be met, however narrowly.
            sol = mq.Problem(objective(X), [X[0, 0] == 1e-6, X[0, 1] == 1]).solve(method=method)
            assert sol[X][1, 1] > 0.99e6


@pytest.mark.parametrize("structure", [{}, {"psd": True}])
def test_unbounded_objective(structure):
    X = mq.Unknown((2, 2), **structure)
    problem = mq.Problem(mq.sum_squares(X[0] - [1, 0]) - X[1, 1])
    refusals(problem, "unbounded below")


E1, E2 = np.eye(2)
TURN = Draw("complex", 0).unitary(2)


@pytest.mark.parametrize(
    ("objective", "constraints", "infimum"),
    [
        (lambda X: mq.sum_squares(X @ E1[:, None] - E2[:, None]), lambda X: [], 0),
        (lambda X: mq.sum_squares(X @ E1 - [-1, 1]), lambda X: [], 1),
        (lambda X: mq.sum_squares(X @ TURN[0] + TURN[0] - TURN[1]), lambda X: [], 1),
        (
            lambda X: mq.sum_squares(np.array([[1, 1], [1, 0]]) * (X - [[0, 1], [1, 0]])),
            lambda X: [],
            0,
        ),
        (lambda X: X[0, 0] + 3, lambda X: [X[0, 1] == 1], 3),
        (lambda X: X[0, 0], lambda X: [X >= [[0, 1], [1, 0]]], 0),
    ],
)
def test_infimum_that_is_not_attained(objective, constraints, infimum):
    X = mq.Unknown((2, 2), psd=True)
    problem = mq.Problem(objective(X), constraints(X))
    for method in [None, "cvxpy"]:
        with pytest.warns(mq.NotAttainedWarning):
            sol = problem.solve(method=method)
        assert sol.status == "not_attained"
        assert sol.infimum == pytest.approx(infimum, abs=1e-8)
        assert sol.infimum <= sol.objective <= infimum + 1e-6
        assert_semidefinite(sol[X])


@pytest.mark.parametrize("column", [[1, 0], [0, 0], [-1, 0], [1e-3, 1]])
def test_infimum_that_is_attained_beside_a_free_block(column):
    X = mq.Unknown((2, 2), psd=True)
    for sol in solutions(mq.Problem(mq.sum_squares(X @ E1 - column))):
        assert sol.residual == pytest.approx(max(-column[0], 0), abs=1e-6)
        assert np.abs(sol[X]).max() < 1e4


def test_a_panic_in_the_solver_is_a_breakdown_and_an_interrupt_is_not(monkeypatch):
    from cvxpy.reductions.solvers.solving_chain import SolvingChain

    def raising(*args, **options):
        raise error

    monkeypatch.setattr(SolvingChain, "solve_via_data", raising)
    problem = mq.Problem(mq.sum_squares(mq.Unknown((2, 2), psd=True) - 1))
    error = type("PanicException", (BaseException,), {})("Eigval error")
    with pytest.raises(mq.MatrixEqError, match="broke down"):
        problem.solve(method="cvxpy")
    error = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        problem.solve(method="cvxpy")


def test_dense_products_are_not_multiplied_out(rng, monkeypatch):
    from cvxpy.reductions.solvers.solving_chain import SolvingChain

    n, nonzeros, solve = 24, [], SolvingChain.solve_via_data

    def counting(chain, problem, data, *options):
        nonzeros.append(data["A"].nnz)
        return solve(chain, problem, data, *options)

    monkeypatch.setattr(SolvingChain, "solve_via_data", counting)
    A, B, D = rng.standard_normal((3, n, n)) + 8 * np.eye(n)
    X = mq.Unknown((n, n))
    assert_allclose(A @ mq.lstsq(A @ X @ B == D, method="cvxpy")[X] @ B, D, atol=1e-8)
    assert 0 < max(nonzeros) < 3 * n**3


def test_equations_that_its_solver_cannot_even_approach_end_in_an_error_of_ours():
    x, A = mq.Unknown(2), np.array([[0, 0], [2, 2 + 3 * 2.0**-19], [-3, -3 - 2.0**-18]])
    with pytest.raises((mq.NoSolutionError, mq.NotConvergedError)):
        mq.Problem(mq.sum_squares(x), A @ x == np.array([2, 3, -2])).solve(method="cvxpy")
