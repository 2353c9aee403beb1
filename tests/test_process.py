"""A solve leaves the process as it found it, whatever threads, forks and streams it meets."""

import io
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import matrixeq as mq
from matrixeq.linalg.sparse_lu import LU, Explicit

ROOT = Path(mq.__file__).parents[1]
SCENARIOS = Path(__file__).parents[1] / "testbed" / "scenarios.py"

posix = pytest.mark.skipif(os.name != "posix", reason="it needs fork or signals")
linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


def python(*arguments, root=ROOT, stderr=subprocess.PIPE, **variables):
    environment = {**os.environ, "PYTHONPATH": str(root), **variables}
    options = {"env": environment, "cwd": root, "stdout": subprocess.PIPE, "stderr": stderr}
    result = subprocess.run([sys.executable, *arguments], text=True, timeout=100, **options)
    assert result.returncode == 0, result.stderr
    return result


@pytest.mark.parametrize(
    "scenario",
    [
        "structurally_singular",
        pytest.param("factors_dropped_in_another_thread", marks=linux),
        "after_the_main_thread",
        pytest.param("fork_during_a_solve", marks=posix),
        "users_limit_during_a_solve",
        "warning_filters",
        pytest.param("interrupt_in_solvers", marks=posix),
    ],
)
def test_in_a_process_of_its_own(scenario):
    # glibc then fills fresh memory with rubbish, so that reading it is not harmless by luck.
    result = python(SCENARIOS, scenario, MALLOC_PERTURB_="165")
    assert "finished" in result.stdout, result.stderr


def test_threads_share_dense_factors(rng):
    A, F = rng.standard_normal((2, 150, 150))
    factors = LU(Explicit(A))
    with ThreadPoolExecutor(2) as pool:
        assert all(np.allclose(A @ X, F) for X in pool.map(factors.solve, [F] * 100))


@posix
def test_no_signal_is_lost_between_a_kernel_and_an_operator(rng):
    class Alarm(BaseException):
        pass

    def ring(*_):
        raise Alarm

    A, x = rng.standard_normal((150, 150)), mq.Unknown(150)
    problem = mq.Problem(subject_to=mq.constant(aslinearoperator(A)) @ x == 1)
    options = {"method": "lsqr", "preconditioner": "none"}
    problem.solve(**options)
    previous = signal.signal(signal.SIGVTALRM, ring)
    try:
        for delay in rng.uniform(0.005, 0.03, 30):
            with pytest.raises(Alarm):
                signal.setitimer(signal.ITIMER_VIRTUAL, delay)
                while signal.getitimer(signal.ITIMER_VIRTUAL)[0]:
                    problem.solve(**options)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def test_an_upgrade_of_a_helper_renews_the_cached_kernel(tmp_path):
    shutil.copytree(ROOT / "matrixeq", tmp_path / "matrixeq", ignore=lambda *_: ["__pycache__"])
    kernels = tmp_path / "matrixeq" / "linalg" / "kernels"
    (kernels / "outer.py").write_text(
        "from .inner import inner\nfrom .jit import kernel\n@kernel\ndef outer(): return inner()"
    )
    program = "from matrixeq.linalg.kernels.outer import outer; print(outer())"
    for value in ("1", "22"):
        inner = f"from .jit import helper\n@helper\ndef inner(): return {value}"
        (kernels / "inner.py").write_text(inner)
        assert python("-c", program, root=tmp_path, NUMBA_CACHE_DIR="").stdout.strip() == value
        assert list(kernels.rglob("*.nbi"))


def test_a_batch_without_the_compiler():
    program = (
        "import numpy as np, matrixeq as mq\n"
        "x, A = mq.Unknown(2), mq.Parameter((2, 2))\n"
        "batch = mq.Problem(subject_to=A @ x == 2).solve_many({A: [np.eye(2), 2 * np.eye(2)]})\n"
        "assert np.allclose(batch[x], [[2, 2], [1, 1]])"
    )
    python("-c", program, NUMBA_DISABLE_JIT="1")


def increment(x):
    return x + 1


def test_a_kernel_runs_though_the_disk_is_full(monkeypatch):
    from numba.core.caching import Cache

    from matrixeq.linalg.kernels.jit import kernel

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Cache, "save_overload", full)
    compiled = kernel(increment)
    assert compiled(1) == 2 and compiled(1.5) == 2.5


class Stream(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty = lambda: is_terminal


@pytest.mark.parametrize("is_terminal, delay, count", [(True, 0, 1), (True, 60, 0), (False, 0, 0)])
def test_a_long_compilation_is_announced_at_a_terminal(is_terminal, delay, count, monkeypatch):
    from matrixeq.linalg import compilation
    from matrixeq.linalg.kernels import jit

    monkeypatch.setattr(compilation, "_NOTICE_SECONDS", delay)
    monkeypatch.setattr(jit, "_notice", compilation.Notice())
    monkeypatch.setattr(sys, "stderr", Stream(is_terminal))
    for _ in range(2):
        assert jit.kernel(eval("lambda x: x + 1"))(1) == 2  # Without a file, it is never cached.
    for thread in threading.enumerate():
        if thread.name == "matrixeq":
            thread.join(0.1)
    assert sys.stderr.getvalue().count("compiling") == count


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_printing_to_a_stream_without_our_symbols(encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    X = mq.Unknown((2, 2), name="Σ₁", psd=True)
    problem = mq.Problem(mq.sum_squares(np.tri(2) @ X - 1))
    solution = problem.solve()
    print(problem, problem.plan(), solution, solution.certificate)
    with pytest.raises(mq.NoSolutionError) as raised:
        mq.solve(np.eye(2) @ X + X + np.eye(2) == 0)
    print(raised.value, mq.sum_squares(X), mq.list_methods(), mq.LowRank(np.eye(2), np.eye(2)))
    stream.seek(0)
    assert "||Sigma_1||" in stream.read()
