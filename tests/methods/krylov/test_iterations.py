"""What every iteration offers: a start, a callback, a history and limits."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import matrixeq as mq
from testbed.forms import Draw
from testbed.methods import every_method_for
from testbed.reference import distance

_draw = Draw("real", 5)
A, PLANTED = _draw.stable(8), _draw.any(8, 8)
C = A @ PLANTED + PLANTED @ A.T
X = mq.Unknown((8, 8), "X")
LYAPUNOV = mq.Problem(subject_to=A @ X + X @ A.T == C)

ACCEPTED = every_method_for(LYAPUNOV)
every_iteration = pytest.mark.parametrize(
    "method", [m.name for m in mq.list_methods() if m.route == "iterative" and m.name in ACCEPTED]
)


def residual(M):
    return np.linalg.norm(A @ M + M @ A.T - C)


@every_iteration
def test_callback_follows_each_step_and_history_is_its_residual(method):
    seen = {}
    solution = LYAPUNOV.solve(method=method, callback=lambda k, point: seen.update({k: point[X]}))
    assert list(seen) == list(range(1, solution.iterations + 1))
    assert_allclose(solution.history, list(map(residual, seen.values())), rtol=1e-6, atol=1e-11)
    assert_allclose(seen[solution.iterations], solution[X], atol=1e-12)
    assert LYAPUNOV.solve(method=method).iterations == solution.iterations


@every_iteration
def test_step_limit_keeps_the_best_iterate(method):
    if method == "hodel-misra-pcg":  # On a square equation its preconditioner is exact.
        assert LYAPUNOV.solve(method=method).iterations <= 2
        return
    with pytest.raises(mq.NotConvergedError, match="after 2 steps") as caught:
        LYAPUNOV.solve(method=method, max_iter=2)
    best = caught.value.solution
    assert (best.status, best.iterations, len(best.history)) == ("not_converged", 2, 2)
    assert not best.certificate.ok
    assert residual(best[X]) == pytest.approx(best.history.min())


@every_iteration
def test_a_good_start_and_a_loose_tolerance_save_steps(method):
    steps = LYAPUNOV.solve(method=method).iterations
    warm = LYAPUNOV.solve(method=method, x0={X: PLANTED + 1e-9})
    assert warm.iterations < steps and distance(warm[X], PLANTED) < 1e-9
    assert LYAPUNOV.solve(method=method, tol=1e-3).iterations < steps


@every_iteration
def test_the_callbacks_own_error_comes_through(method):
    with pytest.raises(ZeroDivisionError):
        LYAPUNOV.solve(method=method, callback=lambda k, point: 1 / 0)


@every_iteration
def test_silent_unless_progress_is_asked_for(method, capfd):
    LYAPUNOV.solve(method=method)
    assert capfd.readouterr() == ("", "")
    LYAPUNOV.solve(method=method, progress=True)
    assert method in capfd.readouterr().err


def test_time_limit_stops_a_long_run(rng):
    M, N = rng.standard_normal((2, 60, 60))
    Y = mq.Unknown((60, 60))
    with pytest.raises(mq.NotConvergedError, match="time_limit=") as caught:
        mq.solve(M @ Y + Y @ N == 1, method="lsqr", time_limit=1e-9)
    assert caught.value.solution.iterations < 100


@pytest.mark.parametrize("wrap", [sp.csr_array, lambda M: mq.constant(aslinearoperator(M))])
def test_sparse_and_matrix_free_data_take_the_same_steps(wrap):
    dense = LYAPUNOV.solve(method="lsqr")
    other = mq.solve(wrap(A) @ X + X @ wrap(A.T) == C, method="lsqr")
    assert_allclose(other.history[:10], dense.history[:10], rtol=1e-8)
    assert distance(other[X], PLANTED) < 1e-12


def test_a_start_does_not_spoil_the_least_norm():
    x = mq.Unknown(2)
    assert_allclose(mq.lstsq(x[0] + x[1] == 2, method="lsqr", x0={x: [9, 0]})[x], 1)
