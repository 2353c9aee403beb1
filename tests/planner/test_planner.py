"""Ranking, explaining, falling back and refusing."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import matrixeq as mq
from matrixeq.linalg.triangular import TriangularEquation
from matrixeq.methods import registry
from matrixeq.methods.protocol import Settings
from matrixeq.planner.second_opinion import measured_accuracy
from testbed.faults import FAULTS, broken
from testbed.reference import distance


def sylvester(n):
    A, B, planted = np.random.default_rng(n).standard_normal((3, n, n))
    X = mq.Unknown((n, n), "X")
    return mq.Problem(subject_to=A @ X + X @ B == A @ planted + planted @ B), planted


def test_plan_ranks_by_time_and_accounts_for_every_method():
    plan = sylvester(30)[0].plan()
    assert (plan.form, plan.method, plan.route) == ("Sylvester equation", "schur", "closed-form")
    seconds = [candidate.seconds for candidate in plan.candidates]
    assert seconds == sorted(seconds) and all(c.memory > 0 for c in plan.candidates)
    accounted = [candidate.method for candidate in plan.candidates] + list(plan.declined)
    assert sorted(accounted) == sorted(method.name for method in mq.list_methods())
    assert "→ schur" in repr(plan) and plan.declined["svd"] in repr(plan)


def test_plan_solves_nothing(monkeypatch):
    monkeypatch.setattr(registry, "METHODS", [replace(m, prepare=None) for m in registry.METHODS])
    assert sylvester(5)[0].plan().method == "schur"


def test_a_quick_solve_does_not_ask_slow_methods_for_their_estimates(monkeypatch):
    asked = []

    def watched(method):
        def estimate(system, settings):
            asked.append(method.name)
            return method.estimate(system, settings)

        return replace(method, estimate=estimate)

    monkeypatch.setattr(registry, "METHODS", list(map(watched, registry.METHODS)))
    problem = sylvester(5)[0]
    assert problem.solve().method in asked and not {"lsqr", "gmres", "cvxpy"} & set(asked)
    asked.clear()
    ranked = [candidate.method for candidate in problem.plan().candidates]
    assert {"lsqr", "gmres", "cvxpy"} <= set(ranked) and len(asked) == len(set(asked))


def test_a_closed_form_measures_the_error_of_another_methods_answer():
    A, planted = scipy.linalg.invhilbert(7, exact=True).astype(float), np.ones((7, 1))
    problem = mq.Problem(subject_to=A @ mq.Unknown((7, 1)) == A @ planted)
    system, _ = problem._lower(None, Settings())
    accuracy = measured_accuracy(system, [planted * (1 + 1e-3)], Settings())
    assert accuracy.error == pytest.approx(1e-3, rel=1e-3)


@pytest.mark.parametrize("route", ["closed-form", "iterative", "convex"])
def test_a_route_can_be_named(route):
    problem, planted = sylvester(5)
    solution = problem.solve(method=route)
    assert solution.route == route
    assert distance(solution["X"], planted) < 1e-9


def test_a_method_that_does_not_apply_names_those_that_do():
    with pytest.raises(mq.MethodError, match="not a single product.*These methods do: schur"):
        sylvester(5)[0].solve(method="svd")


@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_method_is_passed_over(fault, monkeypatch):
    broken(monkeypatch, "schur", fault)
    problem, planted = sylvester(5)
    solution = problem.solve()
    assert solution.method != "schur"
    assert distance(solution["X"], planted) < 1e-9
    assert "passed over  schur" in repr(solution)
    with pytest.raises((mq.NotConvergedError, mq.MethodError), match="schur: "):
        problem.solve(method="schur")


def test_a_slightly_wrong_solve_is_refined(monkeypatch):
    exact = TriangularEquation.solve
    monkeypatch.setattr(TriangularEquation, "solve", lambda *given: exact(*given) * (1 + 1e-7))
    problem, planted = sylvester(5)
    assert distance(problem.solve(method="schur")["X"], planted) < 1e-11


def test_memory_limit_rules_methods_out():
    problem, _ = sylvester(30)
    assert "memory" in problem.plan(memory_limit=2e6).declined["kronecker"]
    with pytest.raises(mq.MethodError, match=r"needs \d+ MB of memory.*do: schur"):
        problem.solve(method="kronecker", memory_limit=2e6)
    with pytest.raises(mq.MethodError, match="Nothing fits in 50 kB"):
        problem.solve(memory_limit=5e4)


def test_what_cannot_fit_is_refused_before_it_is_allocated():
    n = 300_000
    A, b, X = sp.eye_array(n, format="csr"), mq.constant(np.ones((n, 1))), mq.Unknown((n, n))
    tracemalloc.start()
    with pytest.raises(mq.MethodError, match="Nothing fits"):
        mq.solve(A @ X + X @ A.T + b @ b.T == 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8


def test_gramian_of_the_space_station_needs_no_semidefinite_program(public_data):
    data = public_data("iss.mat")
    A, B, X = data["A"], data["B"], mq.Unknown((270, 270), psd=True)
    problem = mq.Problem(subject_to=A @ X + X @ A.T + B @ B.T == 0)
    solution = problem.solve()
    assert problem.plan().method == solution.method == "schur"
    assert np.trace(solution[X]) == pytest.approx(72.0470243178, abs=1e-9)


def test_cone_is_enforced_where_the_least_norm_solution_breaks_it():
    X = mq.Unknown((2, 2), psd=True)
    solution = mq.solve(np.array([[1, 1], [1, 0]]) * X == [[1, 2], [2, 0]])
    assert solution[X][1, 1] >= 4 - 1e-6 and solution.route != "closed-form"
