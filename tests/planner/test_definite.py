"""Strict matrix inequalities, and the warning for the zero answer that they replace."""

import pickle

import numpy as np
import pytest
import scipy.linalg

import matrixeq as mq

STABLE = np.array([[0.0, 1], [-2, -3]])
SADDLE = np.diag([1.0, -1])
ROTATION = np.array([[0.0, 1], [-1, 0]])
I2 = np.eye(2)


def least(M):
    return np.linalg.eigvalsh(M)[0]


def lyapunov(A):
    P = mq.Unknown((2, 2), "P")
    return P, mq.Problem(subject_to=[mq.definite(P), mq.definite(-(A.T @ P + P @ A))])


@pytest.mark.parametrize("method", ["admm", "cvxpy"])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_lyapunov_function_is_found_exactly_for_stable_systems(unit, method):
    P, problem = lyapunov(unit * STABLE)
    X = problem.solve(method=method)[P]
    assert min(least(X), least(-STABLE.T @ X - X @ STABLE)) > 1e-3 * np.linalg.norm(X)
    for A in SADDLE, ROTATION, np.diag([0.0, -1]):
        with pytest.raises(mq.NoSolutionError, match="definite"):
            lyapunov(unit * A)[1].solve(method=method)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_constants_of_any_size_leave_a_margin(unit):
    X = mq.Unknown((2, 2), symmetric=True)
    sol = mq.solve(mq.definite(X), mq.trace(X) == unit, X[0, 1] >= 0.49 * unit, X << unit * I2)
    assert least(sol[X] / unit) > 1e-4 and np.trace(sol[X]) / unit == pytest.approx(1)
    thin = mq.solve(mq.definite(X - unit * I2), mq.definite(1.001 * unit * I2 - X))[X] / unit
    assert 1 < least(thin) and least(-thin) > -1.001


@pytest.mark.parametrize("frequency", [1e-6, 1e4, 1e8])
def test_the_units_of_the_states_do_not_matter(frequency):
    D = np.diag([1, frequency])
    A = D @ STABLE @ np.linalg.inv(D)
    P, problem = lyapunov(A)
    X = D @ problem.solve()[P] @ D
    assert min(least(X), least(-STABLE.T @ X - X @ STABLE)) > 1e-3 * np.linalg.norm(X)
    with pytest.raises(mq.NoSolutionError):
        lyapunov(-A)[1].solve()


def test_a_model_that_holds_only_on_the_boundary_has_no_solution():
    X, t = mq.Unknown((2, 2), symmetric=True), mq.Unknown(())
    for constraints in [
        [mq.definite(X), X[0, 0] == 0],
        [mq.definite(X), mq.diag(X) == 1, X[0, 1] >= 1],
        [mq.definite(X - I2), X << I2],
        [mq.definite(X), X == np.ones((2, 2))],
        [mq.definite(t), t <= 0],
    ]:
        with pytest.raises(mq.NoSolutionError):
            mq.solve(*constraints)


def test_equations_that_determine_the_answer_are_solved_in_closed_form():
    P, Q = mq.Unknown((2, 2)), mq.Parameter((2, 2))
    A = np.diag([-1.0, -2])
    problem = mq.Problem(subject_to=[A @ P + P @ A + Q == 0, mq.definite(P)])
    for value in I2, np.diag([1, 1e-30]):
        sol = problem.solve({Q: value})
        assert sol.route == "closed-form" and sol.unique
        assert np.allclose(sol[P], scipy.linalg.solve_sylvester(A, A, -value), rtol=1e-12, atol=0)
    with pytest.raises(mq.NoSolutionError, match="strictness"):
        problem.solve({Q: np.diag([1.0, 0])})


def test_complex_data_gives_a_hermitian_answer():
    A, P = STABLE + 1j * np.diag([1, 2]), mq.Unknown((2, 2))
    X = mq.solve(mq.definite(P), mq.definite(-(A.conj().T @ P + P @ A)), mq.trace(P) == 1)[P]
    assert np.array_equal(X, X.conj().T) and min(least(X), least(-A.conj().T @ X - X @ A)) > 1e-4


def test_verify_asks_for_strictness_and_for_no_margin():
    P, problem = lyapunov(-I2)
    assert all(problem.verify({P: X}).ok for X in [1e-200 * I2, I2, np.diag([1, 1e-30])])
    for X in [0 * I2, np.diag([1.0, 0]), np.diag([1, -1e-30]), np.outer([0.1, 0.3], [0.1, 0.3])]:
        assert not problem.verify({P: X}, tol=1e-2).ok


def test_cross_check_holds_methods_and_candidates_to_strictness():
    P, problem = lyapunov(STABLE)
    assert problem.solve(cross_check=True).cross_check.agree
    right = 1e-9 * scipy.linalg.solve_continuous_lyapunov(STABLE.T, -I2)
    assert problem.cross_check(candidate={P: right}).agree
    with pytest.warns(mq.CrossCheckWarning):
        assert problem.cross_check(candidate={P: 0 * I2}).agree is False


def test_a_batch_reports_the_members_that_are_unstable():
    A = mq.Parameter((2, 2))
    P, problem = lyapunov(A)
    batch = problem.solve_many({A: np.array([STABLE, SADDLE])})
    assert least(batch[P][0]) > 0 and isinstance(batch.errors[1], mq.NoSolutionError)


def test_the_exported_model_is_feasible_exactly_when_the_strict_one_is():
    assert lyapunov(SADDLE)[1].to_cvxpy()[0].solve(solver="CLARABEL") == np.inf
    X = mq.Unknown((2, 2))
    exported, values = mq.Problem(None, [mq.definite(X), mq.trace(X) == 1e-6]).to_cvxpy()
    exported.solve(solver="CLARABEL")
    assert least(values[X].value) > 1e-8 and np.trace(values[X].value) == pytest.approx(1e-6)


def test_starts_and_callbacks_see_only_the_users_unknowns():
    X, traces = mq.Unknown((2, 2)), []
    problem = mq.Problem(None, [mq.definite(X), mq.trace(X) == 1e-6])
    problem.solve(method="admm", x0={X: I2}, callback=lambda k, at: traces.append(np.trace(at[X])))
    assert traces[-1] == pytest.approx(1e-6, rel=1e-3)


def test_exact_arithmetic_tells_definite_from_semidefinite():
    X = mq.Unknown((2, 2))
    assert mq.solve(X == [[2, 1], [1, 1]], mq.definite(X), method="exact")[X].det() == 1
    with pytest.raises(mq.NoSolutionError):
        mq.solve(X == [[1, 1], [1, 1]], mq.definite(X), method="exact")


def test_definite_prints_as_written_and_is_refused_beside_an_objective():
    P = mq.Unknown((2, 2), "P")
    assert repr(pickle.loads(pickle.dumps(mq.definite(P)))) == "definite(P)"
    assert r"P \succ 0" in mq.definite(P)._repr_latex_()
    with pytest.raises(mq.ModelError, match=r"P >> margin \* np.eye\(n\)"):
        mq.Problem(mq.trace(P), mq.definite(P))


@pytest.mark.parametrize("zero", [0, np.zeros((2, 2))])
def test_the_zero_answer_of_inequalities_points_to_definite(zero):
    P = mq.Unknown((2, 2), "P")
    with pytest.warns(mq.TrivialSolutionWarning, match=r"mq.definite\(E\)"):
        mq.solve(P >> zero, SADDLE.T @ P + P @ SADDLE << zero)
    with pytest.warns(mq.TrivialSolutionWarning, match=r"is zero\..*mq.trace\(P\) == 1"):
        assert not mq.solve(P >> zero, P + P.T << zero)[P].any()


def test_a_definite_answer_to_inequalities_without_a_constant_is_no_news():
    P = mq.Unknown((2, 2))
    for A in STABLE, ROTATION:
        assert least(mq.solve(P >> 0, A.T @ P + P @ A << 0)[P]) > 0.1


@pytest.mark.parametrize("method", [None, "exact"])
def test_the_advice_for_homogeneous_equations_gives_a_nonzero_solution(method):
    X = mq.Unknown((2, 2), "X")
    equation = STABLE @ X == X @ STABLE
    with pytest.warns(mq.TrivialSolutionWarning, match=r"subject_to=mq.norm\(X\) == 1") as given:
        mq.solve(equation, method=method)
    assert [issubclass(warning.category, mq.NotUniqueWarning) for warning in given] == [True]
    answer = mq.lstsq(equation, subject_to=mq.norm(X) == 1)[X]
    assert answer.any() and np.allclose(STABLE @ answer, answer @ STABLE)


def test_fits_and_objectives_without_a_constant_warn_too():
    X = mq.Unknown((2, 2), "X")
    with pytest.warns(mq.TrivialSolutionWarning):
        mq.lstsq(STABLE @ X == X @ ROTATION)
    with pytest.warns(mq.TrivialSolutionWarning):
        mq.Problem(mq.trace(X), [X >> 0, STABLE.T @ X + X @ STABLE << 0]).solve()


def test_a_batch_without_a_constant_warns_once():
    A, X = mq.Parameter((2, 2)), mq.Unknown((2, 2))
    with pytest.warns(mq.TrivialSolutionWarning) as given:
        batch = mq.Problem(None, A @ X == 0).solve_many({A: np.array([STABLE, SADDLE])})
    assert len(given) == 1 and list(batch.warnings) == [0, 1]


def test_a_zero_that_was_asked_for_is_no_news():
    X, C = mq.Unknown((2, 2)), mq.Parameter((2, 2))
    assert not mq.solve(STABLE @ X == np.zeros((2, 2)))[X].any()
    assert not mq.solve(STABLE @ X == C, data={C: 0 * I2})[X].any()
    assert not mq.solve(X == 0)[X].any()
    assert not mq.lstsq(X == -I2, subject_to=X >> 0)[X].any()
