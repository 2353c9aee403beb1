"""Each check passes a right answer and rejects a wrong one."""

import numpy as np
import pytest
import scipy.linalg

import matrixeq as mq
from testbed.faults import broken
from testbed.methods import solutions
from testbed.papers import LIAO_BAI

X, S, P = (mq.Unknown((2, 2), "X", **flags) for flags in [{}, {"symmetric": True}, {"psd": True}])
A, G, EYE = np.array([[2.0, 1], [0, 3]]), np.array([[1.0, 2], [2, 1]]), np.eye(2)
FLAT, ONES = np.diag([1, 1e-6]), np.ones((2, 2))
R = mq.Unknown((2, 2), "X", complex=False)

#: The problem, a right answer, a wrong one, and the check that must expose it.
VERDICTS = {
    "equation": (mq.Problem(None, A @ X == A), EYE, EYE * (1 + 1e-8), "A @ X == A"),
    "small equation beside a large": (
        mq.Problem(None, [1e12 * X[0] == 1e12, 1e-12 * X[1] == 1e-12]),
        ONES,
        [[1, 1], [1, 2]],
        r"1e-12",
    ),
    "finite": (mq.Problem(None, X == EYE), EYE, EYE * np.nan, "finiteness"),
    "symmetric": (mq.Problem(None, S[0] == 1), ONES, [[1, 1], [0, 1]], "being symmetric"),
    "real": (mq.Problem(None, R[0] == 1), ONES, [[1, 1], [1j, 1]], "being real"),
    "semidefinite": (mq.Problem(None, mq.diag(P) == 1), ONES, G, "being semidefinite"),
    "entrywise": (mq.Problem(None, X >= 1), G, EYE, "X >= 1"),
    "cone": (mq.Problem(None, S << 3 * EYE), G, 1.001 * G, "<<"),
    "gradient": (mq.Problem(mq.sum_squares(S - A)), (A + A.T) / 2, G, "gradient"),
    "flat valley": (
        mq.Problem(mq.sum_squares(FLAT @ X - EYE) + mq.sum_squares(X[0] - 1)),
        [[1, 0.5], [0, 1e6]],
        [[1, 0.5], [0, 0.95e6]],
        "duality gap",
    ),
    "constrained fit": (
        mq.Problem(mq.sum_squares(X - G), mq.diag(X) == 0),
        G - EYE,
        1.01 * (G - EYE),
        "gradient",
    ),
    "semidefinite fit": (mq.Problem(mq.sum_squares(P - G)), 1.5 * ONES, 1.49 * ONES, "objective"),
    "linear objective": (mq.Problem(mq.trace(S), S >> G), G, G + 1e-4 * EYE, "objective"),
    "cheap huge entry": (
        mq.Problem(S[0, 0], [S >> 0, S[0, 0] >= 1]),
        np.diag([1, 1e8]),
        np.diag([1.5, 1e8]),
        "objective",
    ),
}


@pytest.mark.parametrize("name", VERDICTS)
def test_verify_tells_right_from_wrong(name):
    problem, right, wrong, culprit = VERDICTS[name]
    passed, failed = problem.verify({"X": right}), problem.verify({"X": wrong})
    assert passed.ok and passed.error <= passed.tol
    assert not failed.ok and failed.error > failed.tol
    assert any(culprit in check.name for check in failed.checks if not check.ok)
    assert "FAILS" in repr(failed)


def test_huge_entries_do_not_solve_a_singular_equation():
    A, B = np.diag([1.0, 2]), np.diag([-1.0, 3])
    huge = scipy.linalg.solve_sylvester(A, B, ONES)
    backward_error = np.linalg.norm(A @ huge + huge @ B - ONES) / np.linalg.norm(huge)
    assert backward_error < 1e-14
    assert not mq.Problem(None, A @ X + X @ B == ONES).verify({X: huge}).ok
    assert not mq.Problem(mq.sum_squares(A @ X + X @ B - ONES)).verify({X: huge + 1e-3}).ok


@pytest.mark.parametrize("gap", [1e-6, 1e-8, 1e-10, 1e-11])
def test_huge_entries_do_not_excuse_a_poor_fit_where_terms_cancel(gap, rng):
    Q, Z = np.linalg.qr(rng.standard_normal((3, 3)))[0], mq.Unknown((3, 3))
    a, b, C = np.array([1.0, 2, 3]), np.array([gap - 1, 1, 2]), rng.standard_normal((3, 3))
    problem = mq.Problem(mq.sum_squares(Q * a @ Q.T @ Z + Z @ (Q * b @ Q.T) - Q @ C @ Q.T))
    best = Q @ (C / np.add.outer(a, b)) @ Q.T
    assert problem.verify({Z: best}).ok
    assert not problem.verify({Z: best + np.outer(Q[:, 0], Q[:, 0]) / gap}).ok


def test_any_of_many_solutions_passes():
    problem = mq.Problem(None, ONES @ X == ONES)
    assert problem.verify({X: EYE}).ok and problem.verify({X: ONES / 2}).ok


def test_tolerance_is_the_users_to_set():
    problem = mq.Problem(None, A @ X == A)
    assert problem.verify({X: EYE + 1e-6}, tol=1e-5).ok
    assert not problem.verify({X: EYE + 1e-6}, tol=1e-8).ok


@pytest.mark.parametrize("fault", ["slightly off", "zero", "not a number", "huge"])
def test_broken_convex_method_is_never_called_solved(fault, monkeypatch):
    broken(monkeypatch, "cvxpy", (lambda M: 1.01 * M) if fault == "slightly off" else fault)
    A, B, D, _ = LIAO_BAI[0]
    with pytest.raises((mq.NotConvergedError, mq.MethodError)):
        mq.lstsq(A @ mq.Unknown((4, 4), psd=True) @ B == D, solver="CLARABEL")


def test_lost_digits_are_counted():
    H, x = scipy.linalg.hilbert(9), mq.Unknown(9)
    problem = mq.Problem(None, H @ x == H.sum(axis=1))
    for method in ["svd", "kronecker", "lsqr"]:
        with pytest.warns(mq.IllConditionedWarning, match=r"about [2-5] digits") as caught:
            solution = problem.solve(method=method)
        assert np.abs(solution[x] - 1).max() < 1e-2
        assert caught[0].filename == __file__


def test_condition_is_that_of_the_kronecker_matrix(rng):
    A, B, C = rng.standard_normal((3, 6, 6))
    Y = mq.Unknown((6, 6))
    expected = np.linalg.cond(np.kron(A, np.eye(6)) + np.kron(np.eye(6), B.T))
    for solution in solutions(mq.Problem(None, A @ Y + Y @ B == C)):
        assert expected / 3 < solution.condition() < expected * 3
