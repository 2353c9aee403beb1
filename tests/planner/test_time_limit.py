"""time_limit= on a clock that counts work, so that no test depends on the machine's speed."""

import sys
import time
from unittest.mock import patch

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import matrixeq as mq
from matrixeq.interop import plugin, register_cvxpy
from matrixeq.ir.affine import Affine
from matrixeq.linalg.cone_refinement import refined_in_cones
from matrixeq.linalg.deadline import OutOfTime, check_deadline, until
from matrixeq.linalg.douglas_rachford import DouglasRachford
from matrixeq.methods import registry
from matrixeq.methods.conic.cvxpy_route import programme
from matrixeq.planner import driver

#: The seconds that one run of a cvxpy solver takes. Its own clock, the real one, is never short.
SOLVER_RUN = 1000.0


class Clock:
    """Stands still, but for the calls that are charged to it."""

    def __init__(self, monkeypatch):
        self.now, self._monkeypatch = 0.0, monkeypatch
        monkeypatch.setattr(time, "perf_counter", lambda: self.now)

    def charge(self, owner, name, seconds):
        function = getattr(owner, name)

        def charged(*args, **keywords):
            try:
                return function(*args, **keywords)
            finally:
                self.now += seconds

        self._monkeypatch.setattr(owner, name, charged)


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


def bounded_real(k=3):
    """The squared H∞ norm of a lightly damped chain of masses, on which ADMM is slow."""
    K = 2 * np.eye(k) - np.eye(k, k=1) - np.eye(k, k=-1)
    A = np.block([[0 * K, np.eye(k)], [-K, -0.002 * (np.eye(k) + K)]])
    B, C = np.eye(2 * k)[:, [k]], np.eye(2 * k)[[0]]
    P, g = mq.Unknown(A.shape, "P", psd=True), mq.Unknown((), "g")
    lmi = mq.block([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -g * np.eye(1)]])
    return mq.Problem(g, lmi << 0)


def not_attained():
    X = mq.Unknown((2, 2), "X", psd=True)
    return mq.Problem(X[0, 0], X[0, 1] == 1)


def test_a_search_that_is_cut_short_returns_no_partial_result(clock):
    def trace(matrices):
        clock.now += 1
        return [np.trace(matrices[0]).reshape(1, 1)]

    arguments = [np.eye(2)], ["psd"], trace, lambda y: [y[0] * np.eye(2)], [np.array([[3.0]])]
    with pytest.raises(OutOfTime), until(3.0):
        refined_in_cones(*arguments)
    assert clock.now <= 4
    assert np.trace(refined_in_cones(*arguments)[0]) == pytest.approx(3)


@pytest.mark.parametrize("limit", [0.05, 0.15, 0.3])
def test_admm_and_its_searches_stop(clock, limit):
    clock.charge(Affine, "apply", 1e-3)
    clock.charge(DouglasRachford, "step", 1e-3)
    with pytest.raises(mq.NotConvergedError) as caught:
        bounded_real().solve(method="admm", time_limit=limit)
    assert limit <= clock.now < limit + 0.05
    assert caught.value.solution.iterations > 0
    check_deadline()  # The limit ends with the call.


@pytest.mark.parametrize("runs", [1, 2, 3, 4])
def test_no_solver_starts_late_and_no_infimum_passes_for_a_minimum(clock, runs):
    clock.charge(programme, "run", SOLVER_RUN)
    with pytest.raises(mq.NotConvergedError, match="time_limit="):
        not_attained().solve(method="cvxpy", time_limit=(runs - 0.5) * SOLVER_RUN)
    assert clock.now == runs * SOLVER_RUN


def test_an_ordinary_optimum_that_arrives_at_the_limit_is_kept(clock):
    clock.charge(programme, "run", SOLVER_RUN)
    X = mq.Unknown((2, 2), "X", psd=True)
    solution = mq.Problem(mq.trace(X), X[0, 1] == 1).solve(method="cvxpy", time_limit=500)
    assert solution.objective == pytest.approx(2) and clock.now == SOLVER_RUN


def test_the_solver_gets_the_time_that_compiling_has_left(clock):
    clock.charge(cp.Problem, "get_problem_data", SOLVER_RUN)
    limits, solve = [], SolvingChain.solve_via_data

    def spy(chain, problem, data, warm_start, verbose, options):
        limits.append(options["time_limit"])
        return solve(chain, problem, data, warm_start, verbose, options)

    X = mq.Unknown((2, 2), "X", psd=True)
    with patch.object(SolvingChain, "solve_via_data", spy):
        mq.Problem(mq.trace(X), X[0, 1] == 1).solve(method="cvxpy", time_limit=SOLVER_RUN + 300)
    assert limits[0] == 300


def test_admm_leaves_time_for_the_method_that_can_finish(clock, monkeypatch):
    monkeypatch.setattr(registry, "METHODS", [registry.ADMM, registry.CVXPY])
    expected = bounded_real().solve(method="cvxpy").objective
    clock.charge(DouglasRachford, "step", 1.0)  # ADMM needs about 400 steps.
    problem = bounded_real()
    assert problem.plan().candidates[0].method == "admm"
    solution = problem.solve(time_limit=200)
    assert solution.method == "cvxpy" and solution.objective == pytest.approx(expected)


def test_cvxpy_is_not_imported_at_the_last_moment(clock, monkeypatch):
    monkeypatch.delitem(sys.modules, "cvxpy")
    clock.charge(driver, "run", 0.45)
    with pytest.raises(mq.NotConvergedError, match="cvxpy: not tried, as time_limit= leaves too"):
        bounded_real().solve(time_limit=1, max_iter=3)
    assert "cvxpy" not in sys.modules


def test_no_long_factorisation_is_begun_as_a_fallback(clock, rng):
    (A, B, C, D, E, F), X = rng.standard_normal((6, 80, 80)), mq.Unknown((80, 80), "X")
    with pytest.raises(mq.NotConvergedError, match="kronecker: not tried, as time_limit= leaves"):
        mq.solve(A @ X @ B + C @ X @ D + E @ X @ F == 1, time_limit=0.1, max_iter=2)


def test_the_plugin_counts_the_time_that_reading_takes(clock):
    clock.charge(plugin, "read", 2.0)
    clock.charge(DouglasRachford, "step", 1e-6)
    register_cvxpy()
    problem, _ = bounded_real().to_cvxpy()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(method="matrixeq", algorithm="admm", time_limit=1)
    assert problem.status == cp.USER_LIMIT and problem.solver_stats.num_iters == 1
