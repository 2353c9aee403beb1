"""What verify and cross_check tell someone who wrote an iteration."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import matrixeq as mq
from matrixeq.methods import registry
from matrixeq.planner import verification

X, S, P = (mq.Unknown((2, 2), "X", **flags) for flags in [{}, {"symmetric": True}, {"psd": True}])
A, G, EYE = np.array([[2.0, 1], [0, 3]]), np.array([[1.0, 2], [2, 1]]), np.eye(2)
ONES = np.ones((2, 2))


def rows(check):
    return {row.method: row for row in check.rows}


@pytest.mark.parametrize(
    "constraints, wrong, violation, words",
    [
        (1e3 * X == 1e3 * EYE, [[1, 0.03], [-0.04, 1]], 50, "by 50 in norm, and 40 at [1, 0]"),
        ([X[0, 0] == 1, X[0, 0] == 1 + 1e-7], EYE, 1e-7, "differ by 1e-07"),
        (X >= 1, [[1, 0.5], [2, 0.75]], 0.5, "2 of 4 entries, by 0.5 at [0, 1]"),
        (mq.diag(X) <= 1, A, 2, "by 2 at [1]"),
        (S << 2.5 * EYE, G, 0.5, "least eigenvalue is -0.5"),
        (mq.diag(P) == 1, G, 1, "least eigenvalue is -1"),
        (S[0, 0] == 2, A, 0.5**0.5, "0.5 at [0, 1]"),
    ],
)
def test_a_violation_is_given_in_the_models_units(constraints, wrong, violation, words):
    certificate = mq.Problem(None, constraints).verify({"X": wrong})
    (failure,) = certificate.failures
    assert failure.violation == pytest.approx(violation) and words in repr(certificate)
    assert certificate.objective is None and certificate.gap is None


@pytest.mark.parametrize(
    "problem, answer, objective, best",
    [
        (mq.Problem(mq.sum_squares(S - A)), np.diag([2, 3]), 1, 0.5),
        (mq.Problem(mq.sum_squares(X - G), mq.diag(X) == 0), 0 * G, 10, 2),
        (mq.Problem(mq.sum_squares(P - G)), ONES, 2, 1),
        (mq.Problem(mq.sum_squares(P - G)), G, 0, 1),
        (mq.Problem(mq.trace(S) + 1, S >> G), 3 * EYE, 7, 3),
    ],
)
def test_the_objective_is_set_beside_the_best(problem, answer, objective, best):
    with pytest.warns(mq.CrossCheckWarning):
        check = problem.cross_check(candidate={"X": answer})
    sent = pickle.loads(pickle.dumps(problem.verify({"X": answer})))
    for certificate in [sent, check.certificate]:
        assert certificate.objective == pytest.approx(objective)
        assert certificate.gap == pytest.approx(objective - best, rel=1e-5)
    words = f"{abs(objective - best):g} {'above' if objective > best else 'below'} the best"
    assert words in repr(sent) and words in rows(check)["candidate"].note


def test_a_tall_equation_is_explained_as_it_was_written(rng):
    M, Y = rng.standard_normal((600, 2)), mq.Unknown((2, 2))
    B = M.copy()
    B[123, 1] += 0.5
    assert "0.5 at [123, 1]" in repr(mq.Problem(None, M @ Y == B).verify({Y: EYE}))


def test_asking_only_for_the_verdict_solves_nothing(monkeypatch):
    monkeypatch.setattr(verification, "execute", None)
    assert not mq.Problem(mq.sum_squares(A @ X - G)).verify({X: G})


def test_there_is_no_best_where_nothing_is_feasible():
    certificate = mq.Problem(mq.sum_squares(X), [X == 1, X == 2]).verify({X: ONES})
    assert certificate.gap is None and "no certified optimum" in repr(certificate)


@pytest.mark.parametrize(
    "problem, answers",
    [
        (mq.Problem(None, ONES @ X == ONES), [EYE, 1 - EYE]),
        (mq.Problem(mq.sum_squares(P[0, 0] + 1)), [0 * EYE, np.diag([0, 5])]),
        (mq.Problem(mq.sum_squares(ONES @ X - G), X[0, 0] == 1), [[[1, 9], [0.5, -7.5]]]),
        (mq.Problem(mq.trace(P), mq.trace(P) >= 2), [EYE, ONES, np.diag([2, 0])]),
    ],
)
def test_any_optimal_answer_passes(problem, answers):
    for answer in answers:
        certificate = problem.verify({"X": answer})
        assert certificate.ok and abs(certificate.gap or 0) < 1e-6
        assert rows(problem.cross_check(candidate={"X": answer}))["candidate"].verdict == "agrees"


def test_a_loose_tolerance_excuses_the_candidate_and_not_the_reference():
    problem, rough = mq.Problem(mq.sum_squares(P - G)), {P: 1.51 * ONES}
    check = problem.cross_check(candidate=rough, tol=1e-2)
    assert check.agree and check.certificate.gap == pytest.approx(4e-4, rel=1e-2)


@pytest.mark.parametrize("entry", [np.nan, np.inf, 1e300])
def test_an_iteration_that_diverged_is_told_so(entry):
    problem = mq.Problem(mq.sum_squares(A @ P - G))
    assert "FAILS" in repr(problem.verify({P: entry * ONES}))
    with pytest.warns(mq.CrossCheckWarning) as caught:
        assert problem.cross_check(candidate={P: entry * ONES}).agree is False
    (message,) = (str(warning.message) for warning in caught)
    assert "your answer" in message and "\n" not in message


def test_methods_on_request_run_only_when_named():
    problem = mq.Problem(None, A @ X + X @ A.T == G)
    assert "richardson" not in rows(problem.cross_check())
    named = rows(problem.cross_check(methods=["schur", "richardson"]))
    assert named["richardson"].verdict == "agrees"
    refused = rows(mq.Problem(mq.sum_squares(P - G)).cross_check(methods="richardson"))
    assert refused["richardson"].verdict == "skipped"
    assert refused["richardson"].note == "X is constrained to a cone"


def test_a_costly_method_is_listed_with_the_reason_and_runs_if_named(monkeypatch):
    def slow(method):
        def estimate(system, settings):
            return replace(method.estimate(system, settings), seconds=7200.0)

        return replace(method, estimate=estimate) if method.name == "kronecker" else method

    monkeypatch.setattr(registry, "METHODS", list(map(slow, registry.METHODS)))
    problem = mq.Problem(None, A @ X == G)
    check = problem.cross_check()
    assert check.agree and "Skipped: kronecker (it would take 2 h" in repr(check)
    assert rows(problem.cross_check(methods=["svd", "kronecker"]))["kronecker"].verdict == "agrees"
