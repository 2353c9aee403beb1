"""Programs that could crash, hang or change the process, so each runs in one of its own.

python testbed/scenarios.py NAME
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits
from workers import allow_blas_threads, blas_threads

import matrixeq as mq

rng = np.random.default_rng(0)


def in_thread(function):
    results = []
    thread = threading.Thread(target=lambda: results.append(function()))
    thread.start()
    thread.join()
    return results.pop()


def gramian(n):
    """A Lyapunov equation with a Parameter on the right, so that its factors are kept."""
    T = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    A = sp.csr_array(sp.kronsum(T, T))
    X, B = mq.Unknown(A.shape, psd=True, low_rank=True), mq.Parameter((n * n, 1))
    return mq.Problem(subject_to=A @ X + X @ A.T + B @ B.T == 0), {B: np.ones((n * n, 1))}


def tall_fit():
    A, x = rng.standard_normal((200_000, 10)), mq.Unknown(10)
    assert np.allclose(mq.lstsq(A @ x == A.sum(axis=1))[x], 1)


def structurally_singular():
    for seed in range(40):
        A, X = sp.random_array((30, 30), density=2 / 30, rng=seed), mq.Unknown((30, 2))
        try:
            mq.solve(A @ X + X @ np.diag([0, 1]) == np.ones((30, 2)), method="sparse-schur")
        except mq.MatrixEqError:
            continue
        raise AssertionError("a singular equation was solved")


def factors_dropped_in_another_thread():
    from matrixeq.linalg.sparse_lu import sparse_lu

    def resident():
        with open("/proc/self/statm") as file:
            return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    T = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(100, 100))
    A = sp.kronsum(T, T)
    size = 8 * sparse_lu(A).nnz
    for make, drop in [(in_thread, lambda f: f()), (lambda f: f(), in_thread)]:
        used = []
        for _ in range(16):
            held = [make(lambda: sparse_lu(A))]
            assert np.allclose(A @ held[0].solve(np.ones(10_000)), 1)
            drop(held.clear)
            time.sleep(0.01)
            used.append(resident())
        assert used[-1] - used[5] < 4 * size, (used, size)
    assert threading.active_count() == 1


def after_the_main_thread():
    def work():
        threading.main_thread().join()
        tall_fit()
        tall_fit()
        (A, B), X = rng.standard_normal((2, 120, 120)), mq.Unknown((120, 120))
        mq.solve(A @ X + X @ B == 1, method="schur")
        problem, data = gramian(10)
        problem.solve(data, method="adi")
        x, P = mq.Unknown(2), mq.Parameter((2, 2))
        stack = np.eye(2) + rng.random((40_000, 2, 2)) / 4
        assert mq.Problem(subject_to=P @ x == 1).solve_many({P: stack}).ok.all()
        print("finished")

    allow_blas_threads()
    threading.Thread(target=work).start()
    sys.exit()


def succeeds_in_a_fork(function):
    child = multiprocessing.get_context("fork").Process(target=function, daemon=True)
    child.start()
    child.join(30)
    child.kill()
    return child.exitcode == 0


def fork_during_a_solve():
    from matrixeq.linalg.threads import serial_blas

    def child():
        tall_fit()
        assert blas_threads() == 2

    def fork_from_another_thread(*_):
        if not outcomes:
            assert blas_threads() == 1
            outcomes.append(in_thread(lambda: succeeds_in_a_fork(child)))

    allow_blas_threads()
    outcomes = []
    with serial_blas(200):
        fork_from_another_thread()
    assert outcomes.pop()
    problem, data = gramian(10)
    problem.solve(data, method="adi", callback=fork_from_another_thread)
    assert outcomes.pop()
    problem, data = gramian(10)
    in_thread(lambda: problem.solve(data, method="adi"))
    assert succeeds_in_a_fork(lambda: problem.solve(data, method="adi"))


def users_limit_during_a_solve():
    def pause(*_):
        is_solving.set()
        is_limited.wait()

    allow_blas_threads()
    is_solving, is_limited = threading.Event(), threading.Event()
    problem, data = gramian(10)
    with ThreadPoolExecutor(1) as pool:
        solving = pool.submit(problem.solve, data, method="adi", callback=pause)
        is_solving.wait()
        with threadpool_limits(1):
            is_limited.set()
            solving.result()
    assert blas_threads() == 2


def warning_filters():
    X, G = mq.Unknown((4, 4), psd=True), mq.Parameter((4, 4))
    problem, stack = mq.Problem(mq.sum_squares(X - G)), rng.standard_normal((16, 4, 4))
    problem.solve({G: stack[0]}, method="convex")  # Imports add filters of their own.
    before, seen = list(warnings.filters), []
    # Any change is a fault, even one that is undone: other threads run in between.
    threading.setprofile(lambda *_: warnings.filters == before or seen.append(True))
    with ThreadPoolExecutor(2) as pool:
        assert problem.solve_many({G: stack[:4]}, pool, method="convex").ok.all()
    assert warnings.filters == before and not seen


def interrupt_in_solvers():
    import cvxpy as cp
    from cvxpy.reductions.solvers.solving_chain import SolvingChain

    from matrixeq.methods.conic.cvxpy_route.backend import run
    from matrixeq.methods.monitor import Controls, Monitor

    def interrupted_soon(*arguments):
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        return solve(*arguments)

    solve, SolvingChain.solve_via_data = SolvingChain.solve_via_data, interrupted_soon
    x, A = cp.Variable(40), rng.standard_normal((80, 40))
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [A @ x <= 1, x >= -9])
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for solver in ("SCS", "OSQP"):
        try:
            # No step reaches this accuracy, so the solver runs until the signal comes.
            run(problem, solver, 1e-300, Monitor("", Controls(max_iter=10**9)))
        except KeyboardInterrupt:
            continue
        raise AssertionError("Ctrl-C was lost")


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    print("finished")
