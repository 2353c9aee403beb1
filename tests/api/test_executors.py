"""solve_many on pools and on a Dask cluster, and sending models and outcomes between processes."""

import copy
import multiprocessing
import pickle
import runpy
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import sympy
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_limits

import matrixeq as mq
from matrixeq.linalg import lapack
from matrixeq.linalg.threads import one_blas_thread
from testbed.expressions import random_expression
from testbed.reference import distance
from testbed.workers import EndsItsWorker, LocalOperator, Recorder, allow_blas_threads, blas_threads


def process_pool(workers=2):
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), allow_blas_threads)


@pytest.fixture(scope="module")
def processes():
    with process_pool() as pool:
        yield pool


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "sweep.py"))


@pytest.fixture(scope="module")
def cluster(example):
    pytest.importorskip("distributed")
    with example["local_client"]() as client:
        client.run(allow_blas_threads)
        yield client


@pytest.fixture
def cluster_as_pool(cluster):
    return cluster.get_executor()


def scaling(operator=None):
    """t X = C, whose answers show their order."""
    X, t, C = mq.Unknown((2, 2)), mq.Parameter(()), np.arange(1.0, 5).reshape(2, 2)
    return (
        mq.Problem(subject_to=t * (X if operator is None else mq.constant(operator) @ X) == C),
        X,
        t,
        C,
    )


@pytest.mark.parametrize("kind", ["threads", "processes", "cluster", "cluster_as_pool"])
@pytest.mark.parametrize(("count", "options"), [(45_000, {}), (40, {"method": "closed-form"})])
def test_results_keep_their_order(request, kind, count, options):
    problem, X, t, C = scaling()
    ts = np.arange(count) - 30.0
    ts[-2] = np.nan
    batch = problem.solve_many({t: ts}, executor=request.getfixturevalue(kind), **options)
    assert {k: type(e) for k, e in batch.errors.items()} == {
        30: mq.NoSolutionError,
        count - 2: mq.ModelError,
    }
    assert np.allclose(batch[X][batch.ok] * ts[batch.ok, None, None], C, rtol=1e-14, atol=0)
    assert np.isnan(batch[X][~batch.ok]).all() and batch.ok.sum() == count - 2


@pytest.mark.parametrize("kind", ["threads", "processes", "cluster"])
def test_warnings_come_back(request, kind):
    X, t = mq.Unknown(2), mq.Parameter(())
    problem = mq.Problem(subject_to=t * X == t * np.ones(2))
    with pytest.warns(mq.NotUniqueWarning, match="Member 1: .* member 3;") as given:
        batch = problem.solve_many({t: [1, 0, 2, 0]}, request.getfixturevalue(kind), rcond=1e-12)
    assert len(given) == 1 and list(batch.warnings) == [1, 3]


@pytest.mark.parametrize("kind", ["processes", "cluster"])
def test_shared_data_is_sent_once_and_blas_has_one_thread(request, tmp_path, kind):
    executor = request.getfixturevalue(kind)
    problem, X, t, C = scaling(recorder := Recorder(2, tmp_path))
    batch = problem.solve_many({t: np.arange(1, 33)}, executor, method="kronecker")
    assert distance(batch[X][31], C / 32) < 1e-14
    assert (
        len(recorder.noted("arrivals")) <= 3
    )  # For 16 chunks; Dask's scheduler is in our process.
    assert set(recorder.noted("threads")) == {1}


def test_a_thread_pool_gives_blas_its_threads_back(threads):
    problem, X, t, _ = scaling()
    seen = set()
    with threadpool_limits(2):
        before = blas_threads()
        options = {"method": "lsqr", "callback": lambda *_: seen.add(blas_threads())}
        problem.solve_many({t: range(1, 20)}, threads, **options)
        assert seen == {1} and blas_threads() == before


def test_a_schur_form_of_middling_size_runs_on_one_thread(monkeypatch, rng):
    seen, call = [], lapack.call_with_workspace
    monkeypatch.setattr(
        lapack, "call_with_workspace", lambda *args: seen.append(blas_threads()) or call(*args)
    )
    A, X = rng.standard_normal((90, 90)), mq.Unknown((90, 90))
    with threadpool_limits(2):
        before = blas_threads()
        mq.solve(A @ X + X @ A.T == 1, method="schur")
        assert seen == [1] and blas_threads() == before


def test_the_blas_limit_lasts_until_the_last_worker_leaves():
    first, second = one_blas_thread(is_worker_process=True), one_blas_thread()
    before = blas_threads()
    allow_blas_threads()
    with ThreadPoolExecutor(1) as early, ThreadPoolExecutor(1) as late:
        early.submit(first.__enter__).result()
        late.submit(second.__enter__).result()
        early.submit(first.__exit__, None, None, None).result()
        during = late.submit(blas_threads).result()
        late.submit(second.__exit__, None, None, None).result()
        after = blas_threads()
    allow_blas_threads(before)
    assert (during, after) == (1, 2)


def test_the_example_sweep_runs_on_a_cluster_as_it_does_here(example, cluster, capsys):
    conclusions = []
    for executor in (cluster, None):
        example["sweep"](executor)
        conclusions.append(capsys.readouterr().out.splitlines()[-1])
    assert conclusions[0] == conclusions[1] and "is least" in conclusions[0]


def test_no_result_is_lost_with_a_worker_of_the_cluster(cluster, tmp_path):
    problem, X, t, C = scaling()
    ts, flag = np.arange(1.0, 65), tmp_path / "ended"
    batch = problem.solve_many(
        {t: ts}, cluster, method="lsqr", callback=EndsItsWorker(C / 33, flag)
    )
    assert flag.exists() and batch.ok.all()
    assert distance(batch[X], C / ts[:, None, None]) < 1e-14
    cluster.wait_for_workers(2, timeout=60)  # Its replacement must not be starting at shutdown.


def test_a_pool_that_breaks_keeps_what_it_had_finished(tmp_path):
    problem, X, t, C = scaling()
    ts, callback = np.arange(1.0, 65), EndsItsWorker(C / 33, tmp_path / "ended")
    with process_pool(1) as pool:
        batch = problem.solve_many({t: ts}, pool, method="lsqr", callback=callback)
    assert "died" in str(batch.errors[32]) and batch.ok.sum() >= 16
    assert list(batch.errors) == np.flatnonzero(~batch.ok).tolist()
    assert distance(batch[X][batch.ok], C / ts[batch.ok, None, None]) < 1e-14


@pytest.mark.parametrize("kind", ["processes", "cluster", "cluster_as_pool"])
@pytest.mark.parametrize("is_shared", [True, False])
def test_what_cannot_be_sent_or_received_is_explained(request, kind, is_shared):
    executor, lock = request.getfixturevalue(kind), threading.Lock()
    X, t, A = mq.Unknown(2), mq.Parameter(()), mq.Parameter((2, 2))
    problem = mq.Problem(subject_to=t * (A @ X) == 1)

    def solved(operator):
        return problem.solve_many(
            {t: [1, 2], A: operator if is_shared else [operator] * 2}, executor
        )

    with pytest.raises(mq.ModelError, match="cannot be sent to another process"):
        solved(LinearOperator((2, 2), lambda x: lock and x, lambda x: x))
    with pytest.raises(mq.ModelError, match="could not unpickle.*my_operators.*Install"):
        solved(LocalOperator(2))
    assert solved(np.eye(2)).ok.all()
    if kind != "processes":
        assert solved(LinearOperator((2, 2), lambda x: x, lambda x: x)).ok.all()


def test_a_cluster_without_matrixeq_is_refused(cluster):
    problem, _, t, _ = scaling()
    cluster.run(lambda: sys.modules.update(hidden=__import__("matrixeq"), matrixeq=None))
    try:
        with pytest.raises(mq.MethodError, match="not installed on 2 of"):
            problem.solve_many({t: [1, 2]}, cluster)
    finally:
        cluster.run(lambda: sys.modules.update(matrixeq=sys.modules.pop("hidden")))


def test_an_error_in_a_callback_is_raised(threads):
    problem, _, t, _ = scaling()
    with pytest.raises(ZeroDivisionError):
        problem.solve_many({t: [1, 2]}, threads, method="lsqr", callback=lambda *_: 1 / 0)


def test_solutions_and_errors_cross_between_processes(processes, rng):
    X, A = mq.Unknown((6, 6), psd=True), rng.standard_normal((6, 6)) - 4 * np.eye(6)
    gramian = mq.Problem(subject_to=A @ X + X @ A.T + np.eye(6) == 0)
    solution = processes.submit(gramian.solve, method="closed-form").result()
    assert (
        gramian.verify(solution).ok
        and distance(solution.factor(X) @ solution.factor(X).T, solution[X]) < 1e-12
    )
    error = processes.submit(gramian.solve, method="lsqr", max_iter=1).exception()
    assert isinstance(error, mq.NotConvergedError) and error.solution[X].shape == (6, 6)
    with pytest.raises(mq.NoSolutionError, match="no solution"):
        processes.submit(mq.solve, 0 * X[0, 0] == 1, X == 0).result()


def sent(value):
    return pickle.loads(pickle.dumps(value))


def test_every_error_and_warning_survives_pickling():
    kinds = [mq.MatrixEqError, mq.MatrixEqWarning]
    for kind in kinds:
        kinds += kind.__subclasses__()
        assert type(sent(kind("why"))) is kind and str(sent(kind("why"))) == "why"
    assert mq.NotConvergedError in kinds


@pytest.mark.parametrize("method", [None, "lsqr", "cvxpy", "exact"])
def test_a_solution_survives_pickling(method):
    problem, X, t, C = scaling()
    solution = problem.solve({t: 2}, method=method, cross_check=method is None)
    assert repr(sent(solution)) == repr(solution)
    assert distance(np.array(sent(solution)[X], float), C / 2) < 1e-7


def test_a_batch_survives_pickling():
    problem, X, t, C = scaling()
    batch = sent(problem.solve_many({t: [0, 2]}))
    assert distance(batch[X][1], C / 2) < 1e-15 and list(batch.errors) == [0]


def test_a_problem_arrives_as_it_was_written():
    X, t, A = mq.Unknown((2, 2), "X"), mq.Parameter((), "t"), mq.Parameter((2, 2), "A")
    deep = X
    for _ in range(400):
        deep = (A @ deep).T + X
    S, s = sympy.MatrixSymbol("S", 2, 2), sympy.Symbol("s")
    plain = S.I * sympy.BlockDiagMatrix(S[:1, :1], S[1:, 1:]) + sympy.sin(s) * sympy.Matrix(
        [[s, 1], [2, 3]]
    )
    written = [0 * X[0, 0], t / t * X, X[0, 0] - X[0, 0], (A @ X)[1:][:, 1:], deep, plain @ X]
    for E in written + [random_expression(seed)[0] for seed in range(30)]:
        problem = mq.Problem(mq.sum_squares(E), E == 1)
        assert repr(sent(problem)) == repr(copy.deepcopy(problem)) == repr(problem)
