"""Solving a Problem again: what is kept, and that nothing stale is."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import matrixeq as mq
import matrixeq.api.lowered_models
from matrixeq.methods.direct.direct_solver import DirectSolver
from testbed.forms import Draw
from testbed.reference import distance

N = 12
draw = Draw("real", 0)
X = mq.Unknown((N, N), "X")
A, B, C = (mq.Parameter((N, N), name) for name in "ABC")
t = mq.Parameter((), "t")
a, b = draw.stable(N), draw.stable(N)


@pytest.fixture
def counts(monkeypatch):
    """How often a model is lowered, and how often a closed form factors one."""
    counted = {"lower": 0, "__init__": 0}
    for owner, name in [(matrixeq.api.lowered_models, "lower"), (DirectSolver, "__init__")]:

        def counting(*arguments, original=getattr(owner, name), name=name):  # noqa: B008
            counted[name] += 1
            return original(*arguments)

        monkeypatch.setattr(owner, name, counting)
    return lambda: tuple(counted.values())


def test_a_new_right_side_is_neither_lowered_nor_factored(counts):
    problem = mq.Problem(subject_to=A @ X + X @ B == C)
    for _ in range(3):
        planted = draw.any(N, N)
        solution = problem.solve({A: a.copy(), "B": b.tolist(), C: a @ planted + planted @ b})
        assert distance(solution[X], planted) < 1e-12 and solution.unique
    assert counts() == (1, 1)


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array])
def test_a_right_side_that_is_not_linear_in_its_parameter_keeps_the_factors(counts, wrap):
    P = mq.Unknown((N, N), psd=True)
    problem = mq.Problem(subject_to=a @ P + P @ a.T + C @ C.T == 0)
    for c in draw.any(3, N, N):
        found = problem.solve({C: wrap(c)})[P]
        assert distance(a @ found + found @ a.T, -c @ c.T) < 1e-12
    assert counts()[1] == 1


def live_operator(M):
    """SciPy 1.18's aslinearoperator would keep an adjoint that goes stale."""
    operator = LinearOperator(
        M.shape, lambda x: operator.A @ x, lambda y: operator.A.T @ y, dtype=float
    )
    operator.A = M.copy()
    return operator


@pytest.mark.parametrize("wrap", [np.array, sp.csr_array, live_operator])
@pytest.mark.parametrize("change", [1.0, 1e-13])
def test_a_coefficient_changed_in_place_never_meets_stale_factors(counts, wrap, change):
    problem, given = mq.Problem(subject_to=A @ X + X @ b == 1), wrap(a)
    problem.solve({A: given}, method="schur")
    entries = given.data if sp.issparse(given) else getattr(given, "A", given)
    entries.flat[0] += change
    found = problem.solve({A: given}, method="schur")[X]
    assert counts() == (2, 2)
    assert distance(given @ found + found @ b, np.ones((N, N))) < 1e-13


S = mq.Unknown((N, N), "S", symmetric=True)
MODELS = {
    "equation": (None, [A @ X + X @ b == t * a - 2 * C.T + b @ C @ a]),
    "both sides": (None, [(C + 9 * np.eye(N)) @ X + t * X == C + A]),
    "fit": (mq.sum_squares(A @ (S - C) @ b - t * a), []),
    "weight": (mq.sum_squares(A @ X - C) + t * mq.sum_squares(X), []),
    "constrained fit": (mq.sum_squares(A @ X - C), [mq.trace(X) == t, X[0, :] == C[1, :]]),
    "cost": (mq.sum_squares(A @ X) + t * mq.trace(C @ X), []),
    "absorbed": (mq.sum_squares(A @ X - 1), [X - X.T == t * (C - C.T)]),
    "entrywise": (mq.sum_squares(A @ X - a * C - t), []),
    "floor": (mq.sum_squares(S - C - A), [S >> t * np.eye(N)]),
}


@pytest.mark.parametrize("name", MODELS)
def test_history_never_changes_an_answer(name):
    kept, data = mq.Problem(*MODELS[name]), {A: a, C: np.zeros((N, N)), t: 1.0}
    changes = [{}, {}, {C: draw.any(N, N)}, {C: draw.any(N, N)}, {t: 2.0}, {A: b}, {C: 0 * a}]
    if name not in ("cost", "floor"):
        changes += [{C: a + 1j * b}, {C: a}, {C: sp.csr_array(b)}]
    for change in changes:
        data |= change
        again, fresh = kept.solve(data), mq.Problem(*MODELS[name]).solve(data)
        (unknown,) = again._values()
        assert (again.unique, again[unknown].dtype) == (fresh.unique, fresh[unknown].dtype)
        assert np.linalg.norm(again[unknown] - fresh[unknown]) < 1e-9
        assert again.objective == pytest.approx(fresh.objective, abs=1e-9)


def test_old_factors_do_not_hide_a_failure_or_a_warning():
    Y, D = mq.Unknown((2, 2)), mq.Parameter((2, 2))
    problem = mq.Problem(subject_to=np.diag([1, 2]) @ Y + Y @ np.diag([-1, 3]) == 1e10 * D)
    for _ in range(2):
        with pytest.warns(mq.NotUniqueWarning):
            problem.solve({D: [[0, 1], [1, 1]]})
    with pytest.raises(mq.NoSolutionError, match="eigenvalue 1"):
        problem.solve({D: np.ones((2, 2))})
    with pytest.raises(mq.ModelError, match="overflows"):
        problem.solve({D: np.full((2, 2), 1e300)})


def test_other_options_get_their_own_plan():
    problem = mq.Problem(subject_to=a @ X + X @ b == 1)
    for method in ("schur", "kronecker", "qz", "schur"):
        assert problem.solve(method=method).method == method
    with pytest.raises(mq.MethodError, match="memory"):
        problem.solve(method="schur", memory_limit=100)


def test_changing_a_solution_does_not_change_the_next():
    problem = mq.Problem(subject_to=X == a)
    problem.solve()[X][:] = 0
    assert distance(problem.solve()[X], a) < 1e-15


@pytest.mark.parametrize("method", [None, "kronecker", "lsqr"])
def test_threads_share_one_problem(method):
    problem = mq.Problem(subject_to=A @ X + X @ B == C)

    def error(seed):
        planted, M = Draw("real", seed).any(N, N), a - (seed // 10) * np.eye(N)
        data = {A: M, B: b, C: M @ planted + planted @ b}
        return distance(problem.solve(data, method=method)[X], planted)

    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(error, range(40))) < 1e-12
