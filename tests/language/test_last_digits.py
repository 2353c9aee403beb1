"""Data that is symmetric but for its last digits is solved; a real asymmetry is named."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import matrixeq as mq

L = np.array([[9, 2, 0.5], [2, 1, 0.7], [0.5, 0.7, 0.6]])
S = L + np.eye(3)
H = S + 0.1j * np.array([[0, 1, 2], [-1, 0, 3], [-2, -3, 0]])
V = np.outer([1.0, -1, 0], [1, -1, 0])
A = np.array([[-1.0, 1, 0], [0, -2, 1], [0.5, 0, -3]])
LEAST_T = 37.356322


def pasted(M, error=2e-9):
    M = M.copy()
    M[0, 1] += error
    return M


@pytest.mark.parametrize("method", ["admm", "cvxpy"])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("F0, F1", [(pasted(L), V), (L, pasted(V)), (pasted(L), pasted(V).T)])
def test_an_inequality_ignores_last_digits_of_constants_and_coefficients(F0, F1, unit, method):
    t = mq.Unknown(())
    sol = mq.Problem(t, unit * F0 + 1e-3 * t * (unit * F1) >> 0).solve(method=method)
    assert sol[t] == pytest.approx(LEAST_T, rel=1e-6)


def test_mirrored_blocks_may_differ_in_their_last_digits():
    t, b = mq.Unknown(()), np.array([[1.0], [2], [3]])
    sol = mq.Problem(t, mq.block([[S, b], [b.T + 3e-9, t]]) >> 0).solve()
    assert sol[t] == pytest.approx((b.T @ np.linalg.solve(S, b)).item(), rel=1e-6)


def test_hermitian_data_may_be_off_in_a_bound_and_in_an_objective():
    X, C = mq.Unknown((3, 3), hermitian=True), pasted(H, 2e-9j) + 1e-9j * np.eye(3)
    assert np.allclose(mq.Problem(mq.trace(X), X >> C).solve()[X], H, atol=1e-5)
    sol = mq.Problem(mq.trace(C @ X), [X >> 0, mq.trace(X) == 1]).solve()
    assert sol.objective == pytest.approx(np.linalg.eigvalsh(H)[0], rel=1e-6)


@pytest.mark.parametrize("method", [None, "kronecker", "lsqr", "cvxpy"])
@pytest.mark.parametrize("Q", [S, H], ids=["real", "complex"])
def test_a_lyapunov_equation_ignores_the_ninth_digit_of_its_constant(Q, method):
    X = mq.Unknown((3, 3), hermitian=True)
    sol = mq.solve(A @ X + X @ A.T + pasted(Q, 5e-8) == 0, method=method)
    assert np.allclose(sol[X], scipy.linalg.solve_sylvester(A + 0j, A.T + 0j, -Q), atol=1e-7)
    assert any(" part of " in check.name for check in sol.certificate.checks)


def test_coefficients_of_an_equation_may_be_off_too():
    X, M = mq.Unknown((3, 3), symmetric=True), pasted(S, 5e-8)
    assert np.allclose(mq.solve(M @ X + X @ M == L)[X], scipy.linalg.solve_sylvester(S, S, L))


def test_a_general_unknown_keeps_the_asymmetry_of_its_data():
    X, Q = mq.Unknown((3, 3)), pasted(S, 5e-8)
    answer = mq.solve(A @ X + X @ A.T + Q == 0)[X]
    assert np.abs(A @ answer + answer @ A.T + Q).max() < 1e-13


def test_a_factored_constant_of_a_low_rank_equation_may_be_off():
    n = 300
    T = sp.diags_array([1.0, -4, 1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    B, X = np.eye(n, 3), mq.Unknown((n, n), psd=True, low_rank=True)
    Q = mq.constant(B) @ pasted(S, 5e-8) @ mq.constant(B).T
    answer = mq.solve(T @ X + X @ T.T + Q == 0, method="adi")[X].toarray()
    assert np.abs(T @ answer + answer @ T + B @ S @ B.T).max() < 1e-7


def test_each_value_of_a_parameter_is_judged_afresh():
    X, Q = mq.Unknown((3, 3), symmetric=True), mq.Parameter((3, 3), "Q")
    problem = mq.Problem(subject_to=A @ X + X @ A.T + Q == 0)
    expected, values = scipy.linalg.solve_sylvester(A, A.T, -S), [S, pasted(S, 5e-8), S]
    assert all(np.allclose(problem.solve({Q: value})[X], expected) for value in values)
    batch = problem.solve_many({Q: np.array([*values, pasted(S, 0.5)])})
    assert np.allclose(batch[X][:3], expected) and "Q is not" in str(batch.errors[3])


def test_the_plugin_solves_an_equation_with_a_pasted_constant():
    mq.register_cvxpy()
    X = cp.Variable((3, 3), symmetric=True)
    problem = cp.Problem(cp.Minimize(0), [A @ X + X @ A.T + pasted(S, 5e-7) == 0])
    problem.solve(method="matrixeq", strict=True)
    assert np.allclose(X.value, scipy.linalg.solve_sylvester(A, A.T, -S), atol=1e-6)


@pytest.mark.parametrize("error", [1e-5, 0.5])
def test_a_real_asymmetry_is_named(error):
    t, X = mq.Unknown(()), mq.Unknown((3, 3), symmetric=True)
    M = mq.constant(pasted(L, error), "M")
    for constraint in [M + t * V >> 0, S + t * M >> 0, X >> S + M, A @ X + X @ A.T + M == 0]:
        with pytest.raises(mq.NoSolutionError, match=r"M is not: M\[0, 1\] is .* M\[1, 0\] is 2\."):
            mq.solve(constraint)


def test_blocks_that_do_not_mirror_each_other_are_named():
    t, b, c = mq.Unknown(()), mq.constant(np.ones((3, 1)), "b"), mq.constant([[1, 2, 1]], "c")
    with pytest.raises(mq.ModelError, match=r"entry \[1, 3\] is 1 .* Check b and c,"):
        mq.Problem(t, mq.block([[S, b], [c, t]]) >> 0).solve()


@pytest.mark.parametrize("M", [S, H], ids=["real", "complex"])
def test_a_completion_may_fix_both_of_two_mirrored_entries(M):
    known = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]], bool)
    X = mq.Unknown((3, 3), "X", psd=True)
    given = mq.Parameter((3, 3), "given")
    problem = mq.Problem(mq.sum_squares(X), X[known] == given[known])
    for data in (M, pasted(M), pasted(M, -4e-9)):
        assert problem.solve({given: data})[X] == pytest.approx(M * known, abs=1e-6)
    with pytest.raises(mq.NoSolutionError):
        problem.solve({given: pasted(M, 1e-3)})
