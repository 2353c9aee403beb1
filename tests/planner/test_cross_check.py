"""Comparing methods, and someone's own answer, across routes."""

import numpy as np
import pytest

import matrixeq as mq
from matrixeq.certify.certificate import Certificate
from matrixeq.planner import acceptance
from testbed.faults import broken
from testbed.papers import LIAO_BAI, ding_chen

(A, B, C, D, E, F), (X_EXACT, Y_EXACT) = ding_chen()
X, Y = mq.Unknown((2, 2), "X"), mq.Unknown((2, 2), "Y")
COUPLED = mq.Problem(subject_to=[A @ X + Y @ B == C, D @ X + Y @ E == F])


def verdicts(check):
    return {row.method: row.verdict for row in check.rows}


def test_three_routes_agree():
    check = COUPLED.cross_check()
    assert check.agree is True
    agreeing = [row for row in check.rows if row.verdict in ("reference", "agrees")]
    assert {row.route for row in agreeing} == {"closed-form", "iterative", "convex"}
    assert all(row.distance < 1e-9 and row.seconds > 0 and row.objective == 0 for row in agreeing)


def test_solve_can_cross_check_and_prints_who_agrees():
    solution = COUPLED.solve(cross_check=True)
    assert solution.cross_check.agree
    assert f"{solution.method} is confirmed by" in repr(solution)
    assert COUPLED.solve().cross_check is None


def test_one_answer_is_no_agreement():
    assert COUPLED.cross_check(methods=["kronecker"]).agree is None
    check = COUPLED.cross_check(methods=["kronecker", "svd"])
    assert check.agree is None and verdicts(check)["svd"] == "skipped"


@pytest.mark.parametrize("culprit", ["kronecker", "lsqr", "cvxpy"])
@pytest.mark.parametrize("fault", ["transposed", "slightly off", "zero"])
def test_broken_method_is_exposed(culprit, fault, monkeypatch):
    broken(monkeypatch, culprit, fault)
    with pytest.warns(mq.CrossCheckWarning, match=f"{culprit}'s answer differs from"):
        check = COUPLED.cross_check()
    assert check.agree is False
    assert [row.method for row in check.rows if row.verdict == "disagrees"] == [culprit]


def test_broken_method_is_exposed_even_if_the_certificate_is_blind(monkeypatch):
    broken(monkeypatch, "lsqr", "transposed")
    monkeypatch.setattr(
        acceptance, "certify", lambda system, point, tol, *_, **__: Certificate((), tol)
    )
    with pytest.warns(mq.CrossCheckWarning):
        assert verdicts(COUPLED.cross_check())["lsqr"] == "disagrees"


def test_candidate_is_compared():
    check = COUPLED.cross_check(candidate={X: X_EXACT, Y: Y_EXACT})
    assert check.agree and verdicts(check)["candidate"] == "agrees"
    with pytest.warns(mq.CrossCheckWarning):
        check = COUPLED.cross_check(candidate={X: X_EXACT, Y: Y_EXACT.T})
    assert verdicts(check)["candidate"] == "disagrees"


def test_only_what_is_determined_is_compared():
    problem = mq.Problem(mq.sum_squares(np.ones((2, 2)) @ X - C))
    elsewhere = problem.solve()[X] + [[5, 1], [-5, -1]]
    assert problem.cross_check(candidate={X: elsewhere}).agree


def test_candidate_under_a_cone_is_judged_by_its_objective():
    A, B, D, _ = LIAO_BAI[0]
    K = mq.Unknown((4, 4), psd=True)
    problem = mq.Problem(mq.sum_squares(A @ K @ B - D))
    other = problem.solve(solver="SCS")
    assert problem.cross_check(candidate=other).agree
    with pytest.warns(mq.CrossCheckWarning):
        assert problem.cross_check(candidate={K: 1.01 * other[K]}).agree is False


def test_a_method_that_would_take_too_long_is_skipped(rng):
    n = 120
    M, Z = rng.standard_normal((n, n)) + 30 * np.eye(n), mq.Unknown((n, n))
    check = mq.Problem(subject_to=M @ Z + Z @ M == 1).cross_check()
    assert check.agree and verdicts(check)["kronecker"] == "skipped"
