"""adi and krylov against dense references, and what they do where there is no good answer."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import matrixeq as mq
from matrixeq.linalg import sparse_lu
from testbed.large import chain, gramian_equation, gramian_residual, oscillators, plate
from testbed.reference import adjoint
from testbed.springs import LEAST_RESIDUALS, krylov_basis, mass_spring

both = pytest.mark.parametrize("method", ["adi", "krylov"])


def error(X, expected):
    return np.linalg.norm(X.toarray() - expected) / np.linalg.norm(expected)


def dense_gramian(A, B):
    return scipy.linalg.solve_continuous_lyapunov(A.toarray(), -B @ adjoint(B))


def products(form, draw):
    """The pairs (L, R) of Σ L X R, with oscillating, non-normal and stable matrices."""

    def stable(n):
        M = np.diag(3 * draw(n - 1), 1)
        return M - adjoint(M) + 0.2 * np.diag(draw(n - 2), 2) - np.diag(np.geomspace(1, 50, n))

    def contraction(n):
        M = np.triu(np.tril(draw(n, n), 1), -1)
        return 0.9 * M / np.abs(np.linalg.eigvals(M)).max()

    A, B, P, Q, eye = stable(18), stable(13), contraction(18), contraction(13), np.eye(18)
    E, N = (np.eye(n) + 0.2 * np.diag(draw(n - 1), 1) for n in (18, 13))
    Q[:, 0] = 0  # A singular matrix puts an eigenvalue of the pencil at infinity.
    return {
        "lyapunov": [(A, eye), (eye, adjoint(A))],
        "positive": [(-A, eye), (eye, -adjoint(A))],
        "generalized": [(E @ A, adjoint(E)), (E, adjoint(E @ A))],
        "discrete": [(P, adjoint(P)), (-eye, eye)],
        "generalized discrete": [(E, adjoint(E)), (-E @ P, adjoint(E @ P))],
        "sylvester": [(A, np.eye(13)), (eye, B)],
        "generalized sylvester": [(E @ A, N), (E, B @ N)],
        "stein": [(30 * P, Q / 60), (-eye, np.eye(13))],
        "product": [(A, N)],
    }[form]


HERMITIAN = ["lyapunov", "positive", "generalized", "discrete", "generalized discrete"]
OBLONG = ["sylvester", "generalized sylvester", "stein", "product"]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("method", ["adi", "krylov", "operators"])
@pytest.mark.parametrize(
    ("form", "side"),
    [(form, "indefinite") for form in HERMITIAN]
    + [(form, "general") for form in ["lyapunov", "discrete", *OBLONG]],
)
def test_every_form_matches_the_kronecker_matrix(form, side, method, is_complex, rng):
    def draw(*shape):
        M = rng.standard_normal(shape)
        return M + 1j * rng.standard_normal(shape) if is_complex else M

    pairs = products(form, draw)
    m, n = len(pairs[0][0]), len(pairs[0][1])
    F = draw(m, 2)
    G = F * [1, -2] if side == "indefinite" else draw(n, 2)
    X = mq.Unknown((m, n), low_rank=True, hermitian=side == "indefinite")
    wrap = (lambda M: mq.constant(aslinearoperator(M))) if method == "operators" else sp.csr_array
    left = sum(wrap(L) @ X @ wrap(R) for L, R in pairs)
    equation = (3 * left).H == mq.constant(3 * G) @ adjoint(F)
    solution = mq.solve(equation, method=method.replace("operators", "krylov"))
    K, C = sum(np.kron(L, R.T) for L, R in pairs), F @ adjoint(G)
    assert error(solution[X], np.linalg.solve(K, C.ravel()).reshape(m, n)) < 1e-8
    assert np.linalg.norm(K @ solution[X].toarray().ravel() - C.ravel()) < 1e-10 * np.linalg.norm(C)
    assert np.iscomplexobj(solution[X].left) == np.iscomplexobj(solution[X].right) == is_complex


@both
def test_lightly_damped_system_converges(method):
    A, b = oscillators([0.01] * 20), np.ones((40, 1))
    solution = mq.solve(gramian_equation(A, b, psd=True), method=method)
    Z = solution.factor("X")
    assert Z.dtype == float and Z.shape[1] <= 40 and solution["X"].left is solution["X"].right
    assert_allclose(Z @ Z.T, dense_gramian(A, b), atol=1e-7)


@both
def test_gramian_of_the_space_station_matches_the_dense_one(method, public_data):
    data = public_data("iss.mat")
    X = mq.solve(gramian_equation(data["A"], data["B"], psd=True), method=method)["X"]
    assert X.trace() == pytest.approx(72.0470243178, rel=1e-9)
    assert error(X, dense_gramian(data["A"], sp.csr_array(data["B"]).toarray())) < 1e-8


@both
@pytest.mark.parametrize("tol", [1e-4, 1e-9])
def test_tolerance_bounds_the_relative_residual_and_the_result_is_compressed(method, tol, rng):
    A, B = plate(20, drift=0.3), rng.random((400, 2))
    solution = mq.solve(gramian_equation(A, B), method=method, tol=tol)
    residual = gramian_residual(A, B, solution["X"])
    assert residual <= tol and solution.history[-1] <= tol * np.linalg.norm(B.T @ B)
    assert solution.residual == pytest.approx(residual * np.linalg.norm(B.T @ B), rel=1e-4)
    # A few columns fewer, even of the exact solution, would not do.
    values, vectors = np.linalg.eigh(dense_gramian(A, B))
    kept = slice(4 - solution["X"].rank, None)
    fewer = mq.LowRank(vectors[:, kept] * values[kept], vectors[:, kept])
    assert gramian_residual(A, B, fewer) > 0.3 * tol


@pytest.fixture
def factored(monkeypatch):
    """A weak reference to each factorisation that is made."""
    made, factor = [], sparse_lu.LU.__init__
    monkeypatch.setattr(
        sparse_lu.LU, "__init__", lambda lu, M: made.append(weakref.ref(lu)) or factor(lu, M)
    )
    return made


def held_bytes(factored):
    gc.collect()
    return sum(lu().memory for lu in factored if lu())


def test_adi_factors_a_few_shifts_and_reuses_them(factored, rng):
    solution = mq.solve(gramian_equation(plate(60, 0.1), rng.random((3600, 2))))
    assert solution.method == "adi" and 0 < len(factored) <= 7 < solution.iterations / 3
    assert not held_bytes(factored)


def gramians(n):
    A, B = mq.Parameter((n, n), "A"), mq.Parameter((n, 1), "B")
    X = mq.Unknown((n, n), "X", low_rank=True)
    return mq.Problem(subject_to=A @ X + X @ A.T + B @ B.T == 0)


@both
def test_a_new_right_side_is_solved_with_the_old_factors(method, factored, rng):
    A, problem, sides = plate(40, 0.1), gramians(1600), rng.random((4, 1600, 1))

    def solved(B, A=A):
        solution = problem.solve({"A": A, "B": B}, method=method)
        assert gramian_residual(A, B, solution["X"]) < 1e-10
        return solution

    solved(sides[0])
    count = len(factored)
    solved(sides[1])
    assert len(factored) == count > 0
    solved(sides[0], 2 * A)
    assert len(factored) > count and held_bytes(factored)
    with ThreadPoolExecutor(3) as pool:
        solutions = list(pool.map(solved, sides[1:], [2 * A] * 3))
    problem = None
    assert not held_bytes(factored) and solutions[0].condition() > 100


def test_factors_are_kept_only_within_the_memory_limit(factored, rng):
    problem, data = gramians(3600), {"A": plate(60, 0.1), "B": rng.random((3600, 1))}
    problem.solve(data, method="adi")
    needed = problem.plan(data, method="adi").candidates[0].memory
    solver = problem._reuse._last.factors.solver
    assert 0 < (unlimited := held_bytes(factored)) < needed / 2
    solver.settings = replace(solver.settings, memory_limit=unlimited)
    problem.solve(data, method="adi")
    assert 0 < held_bytes(factored) <= unlimited / 2


@both
@pytest.mark.parametrize(("gain", "size"), [(1e-120, 1e-100), (1e120, 1e150), (1e-10, 1e140)])
def test_scale_does_not_matter(method, gain, size):
    A, b = chain(30, -3.0, 0.5), np.ones((30, 1))
    X = mq.solve(gramian_equation(gain * A, size * b), method=method)["X"]
    unit = size / np.sqrt(gain)
    assert error(mq.LowRank(X.left / unit, X.right / unit), dense_gramian(A, b)) < 1e-9


@both
def test_right_side_may_be_spelled_in_any_way(method, rng):
    n = 60
    A, X = chain(n, -3.0, 0.5), mq.Unknown((n, n), low_rank=True, symmetric=True)
    B, S = sp.csr_array(sp.eye_array(n, 2) + sp.eye_array(n, 2, k=-7)), np.array([[1, 2], [2, 1.0]])
    b, u, c = rng.random((n, 1)), rng.random((n, 1)), mq.constant
    sides = [
        (B @ B.T, (B @ B.T).toarray()),
        (c(B) @ S @ B.T, B @ S @ B.T),
        (c(b) @ u.T + c(u) @ b.T + 1, b @ u.T + u @ b.T + 1),
        (b @ b.T, b @ b.T),
        (c(np.hstack([b, b, 0 * b])) @ np.hstack([b, b, u]).T, 2 * b @ b.T),
    ]
    for written, C in sides:
        found = mq.solve(X @ A.T == -A @ X + written, method=method)[X]
        assert error(found, scipy.linalg.solve_continuous_lyapunov(A.toarray(), C)) < 1e-9
    for nothing in [0, c(b) @ b.T - c(2 * b) @ (b.T / 2)]:
        assert mq.solve(A @ X + X @ A.T == nothing, method=method)[X].rank == 0
    real = mq.Unknown((n, n), low_rank=True, complex=False)
    found = mq.solve(A @ real + real @ A.T == c(1j * b) @ (1j * b.T), method=method)[real]
    assert found.dtype == float and error(found, dense_gramian(A, b)) < 1e-9
    with pytest.raises(mq.MethodError, match="symmetric, but the right side is not"):
        mq.solve(A @ X + X @ A.T == c(b) @ u.T, method=method)


@both
def test_feedback_keeps_a_closed_loop_sparse(method, rng):
    n = 80
    A, B = chain(n, -1.9), np.linalg.eigh(chain(n).toarray())[1][:, -12:]
    X, closed = mq.Unknown((n, n), low_rank=True), A - mq.constant(B) @ B.T
    b = rng.random((n, 1))
    found = mq.solve(closed @ X + X @ closed.T + mq.constant(b) @ b.T == 0, method=method)[X]
    assert error(found, dense_gramian(sp.csr_array(A - B @ B.T), b)) < 1e-8


@both
@pytest.mark.parametrize(
    ("A", "evidence"),
    [
        (oscillators([0.01] * 6 + [-0.01] + [0.01] * 3), r"eigenvalue 0.01[+-]7j"),
        (oscillators([0.0] * 5), "lies on the imaginary axis"),
        (sp.diags_array(np.r_[0.0, -np.geomspace(1, 100, 50)]), "eigenvalue 0 lies on"),
        (sp.diags_array(np.r_[0.37, -np.geomspace(1, 100, 50)]), "eigenvalue 0.37,"),
    ],
)
def test_unstable_matrix_is_an_error_that_names_the_eigenvalue(method, A, evidence):
    b = np.ones((A.shape[0], 1))
    with pytest.raises(mq.NotConvergedError, match=f"A is unstable.*{evidence}") as caught:
        mq.solve(gramian_equation(A, b), method=method)
    assert caught.value.solution.status == "not_converged"
    with pytest.raises(mq.NoSolutionError, match=f"no positive semi.*unstable.*{evidence}"):
        mq.solve(gramian_equation(A, b, psd=True), method=method)


@both
def test_no_negative_gramian_is_returned(method):
    A, b, X = chain(30, -3.0), np.ones((30, 1)), mq.Unknown((30, 30), psd=True, low_rank=True)
    with pytest.raises(mq.NoSolutionError, match="unstable"):
        mq.solve(gramian_equation(-A, b, psd=True), method=method)
    indefinite = mq.constant(b) @ b.T - 9 * mq.constant(np.eye(30, 1)) @ np.eye(1, 30)
    with pytest.raises(mq.NoSolutionError, match="constant is indefinite"):
        mq.solve(A @ X + X @ A.T + indefinite == 0, method=method)
    P = sp.diags_array(np.r_[1.5, np.linspace(-0.5, 0.5, 29)])
    with pytest.raises(mq.NoSolutionError, match="unstable"):
        mq.solve(P @ X @ P.T - X + mq.constant(b) @ b.T == 0, method=method)


def test_instability_is_found_from_products_alone():
    A = aslinearoperator(sp.diags_array(np.r_[0.37, -np.linspace(1, 3, 200)]))
    with pytest.raises(mq.NotConvergedError, match="unstable.*0.37"):
        mq.solve(gramian_equation(A, np.ones((201, 1))), method="krylov")


@both
def test_colliding_spectra_of_a_sylvester_equation_are_a_stall(method):
    A, B = sp.diags_array(np.arange(1.0, 13)), sp.diags_array(-np.arange(7.0, 17))
    X = mq.Unknown((12, 10), low_rank=True)
    with pytest.raises(mq.NotConvergedError, match="stalled|diverged"):
        mq.solve(A @ X + X @ B == 1, method=method)


@both
def test_slow_mode_that_hides_below_the_tolerance_is_not_lost(method):
    rates, b = np.r_[1e-11, np.linspace(1, 2, 99)], np.r_[1e-5, np.ones(99)][:, None]
    with pytest.warns(mq.IllConditionedWarning):
        X = mq.solve(gramian_equation(sp.diags_array(-rates), b), method=method)["X"]
    assert error(X, b * b.T / (rates + rates[:, None])) < 1e-3


def test_slow_mode_is_found_though_no_shift_comes_near_it():
    rates, b = np.r_[1e-8, np.geomspace(1, 1e4, 59)], np.r_[1e-6, np.ones(59)][:, None]
    with pytest.warns(mq.IllConditionedWarning):
        solution = mq.solve(gramian_equation(sp.diags_array(-rates), b), method="adi")
    assert solution.condition() == pytest.approx(1e12, rel=0.5)
    assert error(solution["X"], b * b.T / (rates + rates[:, None])) < 1e-6


@pytest.mark.parametrize("method", ["adi", "krylov", "operators"])
@pytest.mark.parametrize(("damping", "excitation"), [(0, 0), (1e-11, 1e-7)])
@pytest.mark.parametrize("frequency", [0, 1.5])
def test_barely_excited_mode_on_the_axis_is_reported(method, damping, excitation, frequency):
    mode = np.array([[-damping, frequency], [-frequency, -damping]])
    A = sp.block_diag([sp.diags_array(-np.linspace(1, 2, 40)), sp.csr_array(mode)], format="csr")
    b, wrap = np.r_[np.ones(40), excitation, 0][:, None], aslinearoperator
    equation = gramian_equation(wrap(A) if method == "operators" else A, b)
    with pytest.warns(mq.IllConditionedWarning):
        solution = mq.solve(equation, method=method.replace("operators", "krylov"))
    if damping:
        assert 0.1 < solution.condition() * damping < 10
        assert error(solution["X"], dense_gramian(A, b)) < 1e-3
    else:
        assert solution.condition() > 1e13


@both
def test_unstable_mode_that_is_not_excited_does_no_harm(method):
    rates, b = np.r_[-0.37, np.linspace(1, 2, 40)], np.r_[0, np.ones(40)][:, None]
    X = mq.solve(gramian_equation(sp.diags_array(-rates), b), method=method)["X"]
    assert error(X, b * b.T / (rates + rates[:, None])) < 1e-9


@both
def test_condition_counts_what_no_eigenvalue_shows(method):
    A, b = sp.diags_array([-1.0, 1.5], offsets=[0, 1], shape=(16, 16)), np.eye(16, 1)
    K = sp.kronsum(A, A).toarray()
    assert 0.3 < mq.solve(gramian_equation(A, b), method=method).condition() / np.linalg.cond(K) < 3


@both
def test_a_start_cannot_hide_an_error_in_a_slow_mode(method):
    rates, b = np.r_[1e-12, np.linspace(1, 2, 19)], np.r_[0, np.ones(19)][:, None]
    start = b * b.T / (rates + rates[:, None]) + np.diag(np.eye(20)[0])
    with pytest.warns(mq.IllConditionedWarning):
        mq.solve(gramian_equation(sp.diags_array(-rates), b), method=method, x0={"X": start})


def test_adi_waits_for_many_lightly_damped_modes():
    A, b = oscillators([0.01] * 56), np.ones((112, 1))
    assert (
        gramian_residual(A, b, mq.solve(gramian_equation(A, b), method="adi", tol=1e-4)["X"]) < 1e-4
    )


def test_adi_is_not_misled_by_a_non_normal_or_a_nearly_singular_matrix():
    A, b = sp.diags_array([-1.0, 1.03], offsets=[0, 1], shape=(80, 80)), np.ones((80, 1))
    assert b.T @ A @ b > 0
    assert error(mq.solve(gramian_equation(A, b), method="adi")["X"], dense_gramian(A, b)) < 1e-8
    masses, X = np.geomspace(1e-9, 1, 80), mq.Unknown((80, 80), low_rank=True)
    E, K = sp.diags_array(masses), sp.diags_array(masses[::-1])
    found = mq.solve(K @ X @ E + E @ X @ K == 1, method="adi")[X]
    assert (
        error(found, 1 / (np.outer(masses, masses[::-1]) + np.outer(masses[::-1], masses))) < 1e-6
    )


@both
def test_limits_end_in_an_error_with_the_best_iterate(method):
    A, b, seen = plate(12), np.ones((144, 1)), []
    with pytest.raises(mq.NotConvergedError) as caught:
        equation = gramian_equation(A, b)
        mq.solve(equation, method=method, max_iter=3, callback=lambda k, v: seen.extend(v.values()))
    best = caught.value.solution
    assert best.iterations == len(seen) == 3
    assert_allclose([144 * gramian_residual(A, b, X) for X in seen], best.history, rtol=1e-6)
    assert best.residual == pytest.approx(best.history.min(), rel=1e-6)


@pytest.mark.parametrize("method", ["adi", "krylov", "lsqr"])
def test_a_start_in_factors_saves_steps(method):
    problem = mq.Problem(subject_to=gramian_equation(chain(40, -2.1), np.ones((40, 1))))
    cold, rough = (problem.solve(method=method, tol=tol) for tol in (None, 1e-8))
    for start in [rough["X"], rough["X"].toarray()]:
        warm = problem.solve(method=method, x0={"X": start})
        assert warm.iterations < cold.iterations and error(warm["X"], cold["X"].toarray()) < 1e-8


@pytest.mark.parametrize("parameters", LEAST_RESIDUALS)
@pytest.mark.parametrize("wrap", [sp.csr_array, aslinearoperator])
def test_rank_gives_the_least_residual_estimate_of_the_paper(parameters, wrap):
    A, b = mass_spring(300, *parameters)
    for k, least in LEAST_RESIDUALS[parameters].items():
        with pytest.raises(mq.NotConvergedError, match=f"rank={k} is too low") as caught:
            mq.solve(gramian_equation(wrap(A), b), rank=k)
        estimate, V = caught.value.solution, krylov_basis(A, b, k)
        X = estimate["X"]
        assert (estimate.method, estimate.status) == ("krylov", "not_converged") and X.rank <= k
        assert_allclose([estimate.residual, gramian_residual(A, b, X)], least, rtol=1e-8)
        assert_allclose(V @ (V.T @ X.left), X.left, atol=1e-10)


def test_rank_may_be_a_mere_ceiling():
    A, b = plate(30, 0.2), np.ones((900, 1))
    X = mq.solve(gramian_equation(A, b, psd=True), rank=50, tol=1e-8)["X"]
    assert X.rank <= 50 and gramian_residual(A, b, X) <= 1e-8
    with pytest.raises(mq.NotConvergedError):
        mq.solve(gramian_equation(A, b), rank=50, tol=1e-8, extended=False)
    for bad in [0, 2.5, True, "3"]:
        with pytest.raises(mq.ModelError, match="rank must be"):
            mq.solve(gramian_equation(A, b), rank=bad)


def test_cross_check_compares_factors_with_dense_answers():
    problem = mq.Problem(subject_to=gramian_equation(chain(12, -3.0), np.ones((12, 1))))
    X = problem.solve(method="adi")["X"]
    check = problem.cross_check(methods=["adi", "krylov", "schur"], candidate={"X": X})
    assert [row.verdict for row in check.rows] == ["reference", "agrees", "agrees", "agrees"]
    with pytest.warns(mq.CrossCheckWarning):
        check = problem.cross_check(methods=["krylov"], candidate={"X": 1.001 * X})
    assert check.rows[-1].distance == pytest.approx(1e-3, rel=1e-3)


def test_indexing_the_factored_answer_says_how_to_get_entries():
    X = mq.LowRank(np.ones((5, 1)), np.ones((4, 1)))
    with pytest.raises(TypeError, match=r"X.left\[rows\] @ X.right\[columns\]"):
        X[0, 0]
    assert not np.iterable(X) and np.ndim(X) == 0


def test_a_mismatch_with_the_factored_answer_gives_the_shapes_as_written():
    X = mq.LowRank(np.ones((5, 1)), np.ones((4, 1)))
    with pytest.raises(mq.ModelError, match=r"\(5, 4\) and \(3,\)"):
        X @ np.ones(3)
    with pytest.raises(mq.ModelError, match=r"\(2, 3\) and \(5, 4\)"):
        np.ones((2, 3)) @ X
    with pytest.raises(mq.ModelError, match=r"\(5, 4\) and \(5, 4\)"):
        X @ X
    with pytest.raises(mq.ModelError, match="same shape"):
        X - X.T
    assert (X @ np.ones((7, 4, 2))).shape == (7, 5, 2)
