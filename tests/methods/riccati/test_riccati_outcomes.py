"""The sign of a Riccati equation, its errors and warnings, and hard cases."""

import warnings

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import matrixeq as mq
from testbed.random_riccati import WRONG, trial
from testbed.riccati_models import Regulator, collections, random_regulator

X, EYE = mq.Unknown((2, 2), "X"), np.eye(2)
A, B = np.array([[-1.0, 2], [0, -3]]), np.array([[0.0], [1]])
G, ROTATION = B @ B.T, np.array([[0.0, 1], [-1, 0]])
CARE = A.T @ X + X @ A - X @ G @ X + EYE


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("A", "G", "Q", "reason"),
    [
        (-A, G, EYE, "Q positive"),
        (A, np.diag([-0.1, 1]), EYE, "Q positive"),
        (-A, G, 0 * EYE, "G positive"),
        (A, G, np.diag([1, -0.1]), "G positive"),
        (A, -G, EYE, "A stable"),
        (A, G, -EYE, "A stable"),
    ],
)
def test_the_data_chooses_the_sign(A, G, Q, reason, sign):
    problem = mq.Problem(subject_to=sign * (A.T @ X + X @ A - X @ G @ X + Q) == 0)
    assert reason in repr(problem.plan()) and f"A[0, 0] = {A[0, 0]:g}." in repr(problem.plan())
    assert (np.linalg.eigvals(A - G @ problem.solve()[X]).real < 0).all()


def test_where_nothing_decides_the_side_with_the_unknown_keeps_its_sign():
    D = np.diag([0.1, -0.1])
    side = A.T @ X + X @ A - X @ D @ X
    for equation, sign in [(side == D, 1), (mq.constant(D) == side, 1), (-side == -D, -1)]:
        assert (sign * np.linalg.eigvals(A - D @ mq.solve(equation)[X]).real < 0).all()


def test_the_positive_real_lemma_has_its_sign_from_the_cross_term():
    C = B.T
    sol = mq.solve(A.T @ X + X @ A + (X @ B - C.T) @ (B.T @ X - C) / 2 == 0)
    assert (np.linalg.eigvals(A + B @ (B.T @ sol[X] - C) / 2).real < 0).all()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: [X @ X @ X == EYE], "more than two factors"),
        (lambda: [A @ X + X @ A - X @ G @ X + EYE == 0], "conjugate transposes"),
        (lambda: [CARE == A], "constant term is not symmetric"),
        (lambda: [A.T @ X + X @ A - X @ A @ X + EYE == 0], "weight is not symmetric"),
        (lambda: [CARE + A.T @ X @ A == 0], "same outer factors"),
        (lambda: [CARE + G * X == 0], "entry by entry"),
        (lambda: [CARE << 0], "Schur complement"),
        (lambda: [CARE == 0, X[0, 0] == 1], "beside other constraints"),
        (lambda: [X + mq.inv(X) == 3 * EYE], "what it inverts"),
        (lambda: [X @ B @ mq.inv(1 + B.T @ A.T @ X @ A @ B) @ B.T @ X == X], "do not match"),
    ],
)
def test_another_nonlinear_model_is_told_what_was_expected(model, message):
    with pytest.raises(mq.ModelError, match=f"not linear.*{message}.*one Riccati equation"):
        mq.solve(*model())


def test_what_a_riccati_equation_cannot_do():
    D, problem = mq.Unknown((2, 2), diagonal=True), mq.Problem(subject_to=CARE == 0)
    for call in (problem.to_cvxpy, lambda: mq.lstsq(CARE), lambda: mq.solve(D @ D == EYE)):
        with pytest.raises(mq.ModelError, match="not linear"):
            call()
    with pytest.raises(mq.ModelError, match="linear"):
        problem.solve(method="exact")
    with pytest.raises(mq.ModelError, match="Did you mean 'antistabilizing'"):
        problem.solve(solution="antistabiliser")
    with pytest.raises(mq.ModelError, match="NaN"):
        mq.solve(CARE + np.nan * EYE == 0)
    with pytest.raises(mq.ModelError, match="singular"):
        mq.solve(A.T @ X + X @ A - X @ mq.inv(G) @ X + EYE == 0)
    with pytest.raises(mq.MethodError, match="closed loop"):
        mq.solve(A @ X == EYE).closed_loop_eigenvalues()


@pytest.mark.parametrize("is_discrete", [False, True])
def test_eigenvalues_on_the_boundary_are_named(is_discrete):
    with pytest.raises(mq.NoSolutionError, match=r"(axis|circle).* at -1j, 1j") as caught:
        Regulator(is_discrete, ROTATION, B, 0 * EYE, np.eye(1)).solve()
    assert_allclose(caught.value.solution["X"], 0, atol=1e-7)


def test_cheap_control_of_a_descriptor_system_in_wild_units(rng):
    plain = Regulator(True, *rng.standard_normal((2, 4, 4)), np.eye(4), 1e-9 * np.eye(4), np.tri(4))
    rows, columns = 2.0 ** np.array([[30, -25, 4, -12], [-28, 9, 30, -3]])
    A, E = (M * np.outer(rows, columns) for M in (plain.A, plain.E))
    scaled = Regulator(True, A, rows[:, None] * plain.B, np.diag(columns**2), plain.R, E)
    assert_allclose(scaled.solve()["X"] * np.outer(rows, rows), plain.solve()["X"], atol=1e-12)


def test_a_singular_descriptor_matrix_is_named():
    with pytest.raises(mq.NoSolutionError, match="E is singular"):
        Regulator(False, A, B, EYE, np.eye(1), G).solve()


def test_without_inputs_it_is_a_lyapunov_equation():
    sol = Regulator(False, A, np.zeros((2, 0)), EYE, np.zeros((0, 0))).solve()
    assert_allclose(sol["X"], scipy.linalg.solve_continuous_lyapunov(A.T, -EYE))


def test_a_gamma_below_the_optimum_has_no_solution():
    with pytest.raises(mq.NoSolutionError, match="imaginary axis.*raise γ") as caught:
        mq.solve(A.T @ X + X @ A + X @ G @ X / 0.1**2 + EYE == 0)
    assert caught.value.solution is None


def test_a_semidefinite_unknown_is_held_to_that():
    indefinite = A.T @ X + X @ A - X @ G @ X + np.diag([1, -3]) == 0
    assert np.linalg.eigvalsh(mq.solve(indefinite)[X])[0] < 0
    with pytest.raises(mq.NoSolutionError, match="no semidefinite stabilising solution"):
        mq.solve(indefinite, X >> 0)
    sol = mq.solve(CARE == 0, X >> 0)
    assert_allclose(sol.factor(X) @ sol.factor(X).T, sol[X])


def test_stability_that_rests_on_the_last_digits_is_warned_of():
    T, damped = scipy.linalg.expm(0.3 * ROTATION), np.diag([0.0, -1])
    with pytest.warns(mq.IllConditionedWarning, match="could leave no stabilising solution"):
        Regulator(False, T @ damped @ T.T, EYE, T @ np.diag([1e-15, 1]) @ T.T, EYE).solve()


def test_the_slow_mode_of_a_stiff_loop_is_stable():
    rates = np.array([1e-9, 1e9])
    sol = Regulator(False, -np.diag(rates), np.diag(rates), 3 * EYE, EYE).solve()
    assert_allclose(sol["X"], np.diag(1 / rates), rtol=1e-14)


def test_an_unstable_mode_that_the_cost_does_not_see_is_still_stabilised():
    sol = Regulator(False, np.diag([1.0, -1]), EYE, G, EYE).solve()
    assert_allclose(sol.closed_loop_eigenvalues(), [-(2**0.5), -1])


@pytest.mark.parametrize("is_discrete", [False, True])
def test_the_cross_check_includes_the_convex_route(is_discrete):
    check = random_regulator(4, is_discrete).solve(cross_check=True).cross_check
    assert check.agree
    assert {row.method for row in check.rows if row.verdict == "agrees"} == {"schur", "qz", "cvxpy"}


def test_the_cross_check_of_a_wrong_answer_to_an_indefinite_equation():
    problem = mq.Problem(subject_to=CARE + 0.1 * X @ X == 0)
    with pytest.warns(mq.CrossCheckWarning):
        check = problem.cross_check(candidate=problem.solve(solution="antistabilizing"))
    notes = {row.method: row.note for row in check.rows}
    assert "stable" in notes["candidate"] and "no convex problem" in notes["cvxpy"]


def test_the_published_collections():
    pytest.importorskip("scipy.linalg.tests.test_solvers")
    for name, (model, _) in collections().items():
        if len(model.A) < 10 and name != "CAREX 11":  # Its closed loop is not stable.
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                found = model.solve()["X"]
            assert len(caught) == (name == "CAREX 14")
            assert_allclose(found, model.polished(found), rtol=0, atol=1e-14 * abs(found).max())


def test_harsh_models_are_never_wrong():
    assert not {trial(seed) for seed in range(25)} & {*WRONG, "refused"}
