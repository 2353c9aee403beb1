"""The method of Liao and Bai, its closed forms, and the certificate of their answers."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import matrixeq as mq
from matrixeq.methods import registry
from matrixeq.methods.conic.liao_bai import schedule
from testbed.faults import broken
from testbed.forms import Draw
from testbed.methods import solutions
from testbed.papers import LIAO_BAI, LIAO_BAI_TABLE, liao_bai_row
from testbed.reference import adjoint, distance

CORES = ["auto", "admm", "interior-point", "cvxpy"]
FIELDS = ["real", "complex"]
few_digits = pytest.mark.filterwarnings("ignore::matrixeq.IllConditionedWarning")


def fit(A, B, D, **options):
    X = mq.Unknown((len(B), len(B)), "X", psd=True)
    return mq.lstsq(A @ X @ B == D, **options)


def assert_in_cone(X):
    assert_array_equal(X, adjoint(X))
    assert scipy.linalg.eigvalsh(X)[0] >= -1e-14 * np.linalg.norm(X)


def of_rank(d, rows, columns, rank, decades=0.5):
    return d.unitary(rows)[:, :rank] * np.logspace(0, -decades, rank) @ d.unitary(columns)[:rank]


def gram(d, n, rank):
    L = d.any(n, rank)
    return L @ adjoint(L)


def planted(d, n, decades):
    """A, B, D, and an X that has the optimality conditions by construction."""
    A, B, Q = of_rank(d, n + 2, n, n, decades), of_rank(d, n, n + 1, n, decades), d.unitary(n)
    X, S = (V @ adjoint(V) for V in np.split(Q, [n // 2], axis=1))
    residual = adjoint(np.linalg.pinv(A)) @ S @ adjoint(np.linalg.pinv(B))
    return A, B, A @ X @ B - residual / np.linalg.norm(residual), X


@pytest.mark.parametrize("core", CORES)
def test_the_papers_examples(core):
    printed = [[0.32030, -0.11109, -0.11798, 0.51770], [0.22351, -0.11059, 0.24343]]
    for (A, B, D, residual), first_row in zip(LIAO_BAI, printed, strict=True):
        sol = fit(A, B, D, core=core)
        assert (sol.method, sol.status, sol.unique) == ("liao-bai", "solved", True)
        assert sol.residual == pytest.approx(residual, abs=1e-7)
        assert_allclose(sol["X"][0], first_row, atol=1e-3)


@few_digits
@pytest.mark.parametrize("n", sorted(set(LIAO_BAI_TABLE) - {18}))
def test_the_papers_table(n):
    A, B, D, best = liao_bai_row(n)
    for core in CORES if n <= 12 else [None]:
        sol = fit(A, B, D, core=core)
        assert (sol.method, sol.status) == ("liao-bai", "solved")
        assert np.linalg.norm(A @ sol["X"] @ B - D) <= best * (1 + 1e-10)
        assert_in_cone(sol["X"])


@few_digits
def test_a_rank_that_rounding_hides_is_not_guessed():
    A, B, D, _ = liao_bai_row(18)
    with pytest.raises(mq.NotConvergedError, match="rcond=") as caught:
        fit(A, B, D, max_iter=300)
    # This is the true minimum, from the reduction in 80 digits. The paper's 0.733 is below it.
    assert caught.value.solution.residual == pytest.approx(1.56970588747, rel=1e-6)
    assert fit(A, B, D, rcond=0).residual == pytest.approx(1.56970588747, rel=1e-8)


@pytest.mark.parametrize("kind", FIELDS)
@pytest.mark.parametrize("core", CORES)
def test_each_core_finds_a_planted_optimum(core, kind):
    A, B, D, X = planted(Draw(kind, 1), 6, decades=1)
    sol = fit(A, B, D, core=core)
    assert distance(sol["X"], X) < (1e-4 if core == "cvxpy" else 1e-6)
    assert sol.residual == pytest.approx(1, rel=1e-9)


@few_digits
def test_admm_gives_way_where_it_is_slow(monkeypatch):
    runs, interior_point = [], schedule.interior_point
    monkeypatch.setattr(schedule, "interior_point", lambda *a: runs.append(a) or interior_point(*a))
    d = Draw("real", 0)
    fit(*d.any(3, 12, 12))
    assert not runs
    A, B, D, _ = planted(d, 12, decades=6)
    assert fit(A, B, D).residual == pytest.approx(1, rel=1e-8) and runs


@few_digits
@pytest.mark.parametrize("n", [8, 12, 20])
def test_rounding_errors_in_consistent_data_do_not_blow_the_answer_up(n):
    d, H = Draw("real", n), scipy.linalg.hilbert(n)
    for A, B in [(H, H), (np.eye(n), H), (H, H @ d.any(n, n))]:
        D = A @ gram(d, n, n // 2) @ B
        sol = fit(A, B, D)
        assert sol.method in ("eigh", "liao-bai") and sol.residual < 1e-9 * np.linalg.norm(D)


@pytest.mark.parametrize("seed", range(24))
def test_any_shapes_and_ranks_agree_with_plain_cvxpy(seed):
    import cvxpy as cp

    d = Draw(FIELDS[seed % 2], seed)
    m, n, p = d.rng.integers(2, 6, 3)
    ranks = [d.rng.integers(max(min(k, n) - 1, 1), min(k, n) + 1) for k in (m, p)]
    A, B, D = of_rank(d, m, n, ranks[0]), of_rank(d, n, p, ranks[1]), d.any(m, p)
    Y = cp.Variable((n, n), **{"hermitian" if d.is_complex else "symmetric": True})
    with warnings.catch_warnings(action="ignore"):
        sol = fit(A, B, D, method="liao-bai")
        plain = cp.Problem(cp.Minimize(cp.sum_squares(A @ Y @ B - D)), [Y >> 0])
        # Where nothing attains the infimum it may stall, and its last point serves as well.
        peer = plain.solve("CLARABEL", accept_unknown=True)
    # cvxpy stops short of an infimum that is not attained.
    assert -1e-6 < peer - sol.infimum < (1e-5 if sol.status == "solved" else 5e-2)
    assert sol.infimum - 1e-12 <= sol.objective <= sol.infimum + 1e-6 * np.linalg.norm(D) ** 2
    assert sol.unique == (min(ranks) == n)
    assert_in_cone(sol["X"])


def with_all_blocks(d, core_values, coupling):
    """A, B and D for a Y with blocks of orders 2, 3, 1 and 2, in a basis that is not orthogonal."""
    M, Y = of_rank(d, 8, 8, 8), gram(d, 8, 8)
    Y[2:5, 2:5] = np.diag(core_values)
    Y[4, [0, 1, 5]] = Y[[0, 1, 5], 4] = coupling
    A, B = d.unitary(6)[:, :5] @ M[:5], adjoint(d.unitary(4) @ M[2:6])
    return A, B, A @ np.linalg.solve(M, adjoint(np.linalg.solve(M, Y))) @ B


@pytest.mark.parametrize("kind", FIELDS)
@pytest.mark.parametrize(
    ("last", "coupling", "status", "infimum"),
    [
        (1, 1, "solved", 0),
        (1e-4, 1, "solved", 0),
        (0, 0, "solved", 0),
        (-1, 0, "solved", 1),
        (0, 1, "not_attained", 0),
        (0, 1e-3, "not_attained", 0),
        (-1, 1, "not_attained", 1),
        (-1, 1e-4, "not_attained", 1),
    ],
)
def test_existence(last, coupling, status, infimum, kind):
    A, B, D = with_all_blocks(Draw(kind, 2), [2, 1, last], coupling)
    with warnings.catch_warnings(record=True, action="always") as caught:
        sol = fit(A, B, D)
    assert (sol.method, sol.status, sol.unique) == ("liao-bai", status, False)
    assert [w.category for w in caught] == [mq.NotAttainedWarning] * (status != "solved")
    assert sol.infimum == pytest.approx(infimum, abs=1e-10)
    assert sol.objective == pytest.approx(infimum, abs=1e-6)
    assert_in_cone(sol["X"])


@pytest.mark.parametrize("kind", FIELDS)
def test_the_family_holds_every_minimiser_and_nothing_else(kind):
    d = Draw(kind, 3)
    A, B, D = with_all_blocks(d, [2, 1, -1], 0)
    sol = pickle.loads(pickle.dumps(fit(A, B, 1e3 * D)))
    family = sol.family()
    assert family.shapes == {"G1": (2, 2), "G2": (1, 1), "G3": (2, 2), "Z": (6, 2)}
    assert distance(family.member(), sol["X"]) < 1e-13
    assert distance(family.member(**family.blocks), sol["X"]) < 1e-12
    blocks = {"G1": 1e3 * gram(d, 2, 2), "G2": 3e3, "G3": 1e3 * gram(d, 2, 1), "Z": d.any(6, 2)}
    for chosen in [*({name: value} for name, value in blocks.items()), blocks]:
        X = family.member(**chosen)
        assert distance(A @ X @ B, A @ sol["X"] @ B) < 1e-9
        assert np.trace(X).real > np.trace(sol["X"]).real + 0.1
        assert_in_cone(X)
    # The blocks can be read back from X, as Schur complements in the family's basis.
    inverse = np.linalg.inv(family.basis)
    Y = inverse @ X @ adjoint(inverse)
    schur = Y[:2, :2] - Y[:2, 2:5] @ np.linalg.pinv(Y[2:5, 2:5], 1e-8) @ Y[2:5, :2]
    assert distance(schur, blocks["G1"]) < 1e-6
    assert distance(Y[:6, 6:], Y[:6, :6] @ blocks["Z"]) < 1e-10


def test_the_minimiser_returned_has_the_least_trace():
    A, B, D = with_all_blocks(Draw("real", 4), [2, 1, 1], 1)
    X = mq.Unknown((8, 8), psd=True)
    least = mq.Problem(mq.trace(X), A @ X @ B == D).solve(method="cvxpy").objective
    assert np.trace(fit(A, B, D)["X"]) == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"G1": 0}, "range of G1"),
        ({"G1": np.eye(3)}, r"G1 must have shape \(2, 2\)"),
        ({"G2": -1}, "G2 must be Hermitian and semidefinite"),
        ({"G3": np.tri(2)}, "G3 must be Hermitian"),
        ({"G3": np.nan}, "not finite"),
        ({"Z": 1j * np.ones((6, 2))}, "Z is complex"),
        ({"Z": "ones"}, "Z must be an array"),
    ],
)
def test_bad_free_blocks(blocks, message):
    family = fit(*with_all_blocks(Draw("real", 4), [2, 1, 1], 1)).family()
    with pytest.raises(mq.ModelError, match=message):
        family.member(**blocks)


SPELLINGS = {
    "adjoint": lambda A, B, D, X: [adjoint(B) @ X @ adjoint(A) == adjoint(D)],
    "transposed": lambda A, B, D, X: [(A @ X @ B).T == D.T],
    "conjugated": lambda A, B, D, X: [A.conj() @ X.T @ B.conj() - D.conj()],
    "in halves": lambda A, B, D, X: [D - A @ X @ (B / 2) == (A / 2) @ X.H @ B],
    "by rows": lambda A, B, D, X: [A[:3] @ X @ B == D[:3], (A[3:] @ X @ B).T == D[3:].T],
    "by columns": lambda A, B, D, X: [A @ X @ b == y for b, y in zip(B.T, D.T, strict=True)],
    "sparse": lambda A, B, D, X: [sp.csr_array(A) @ X @ mq.constant(aslinearoperator(B)) == D],
    "scaled": lambda A, B, D, X: [1e-150 * A @ X @ (1e120 * B) == 1e-30 * D],
}


@pytest.mark.parametrize("kind", FIELDS)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(spelling, kind):
    A, B, D, expected = planted(Draw(kind, 5), 4, decades=0.5)
    X = mq.Unknown((4, 4))
    sol = mq.lstsq(*SPELLINGS[spelling](A, B, D, X), subject_to=X >> 0)
    assert sol.method == "liao-bai" and distance(sol[X], expected) < 1e-7


@pytest.mark.parametrize("kind", FIELDS)
@pytest.mark.parametrize("bound", ["floor", "floor above zero", "ceiling", "transposed floor"])
def test_a_bound_is_a_shift(bound, kind):
    d = Draw(kind, 6)
    (A, B, D, P), F = planted(d, 4, decades=0.5), gram(d, 4, 4)
    X, sign = mq.Unknown((4, 4), psd=bound == "floor above zero"), -1 if bound == "ceiling" else 1
    stated = {"ceiling": 3 * X << 3 * F, "transposed floor": X.T >> F.T}.get(bound, X >> F)
    sol = mq.lstsq(A @ X @ B == A @ F @ B + sign * D, subject_to=stated)
    assert sol.method == "liao-bai" and distance(sol[X], F + sign * P) < 1e-7


def test_a_floor_below_zero_does_not_replace_the_cone():
    X = mq.Unknown((2, 2), psd=True)
    for sol in solutions(mq.Problem(mq.sum_squares(X + np.eye(2)), X >> np.diag([1, -1]))):
        assert_allclose(sol[X], np.diag([1, 0]), atol=1e-6)


def test_fits_from_both_sides_are_one_product():
    d = Draw("complex", 7)
    A, B, C, D = d.any(4, 3, 3)
    X = mq.Unknown((3, 3), psd=True)
    sol = mq.lstsq(A @ X == C, X @ B == D, cross_check=True)
    assert sol.method == "liao-bai" and sol.cross_check.agree


def test_a_real_unknown_cannot_reach_an_imaginary_part():
    A, B, D, expected = planted(Draw("real", 7), 4, decades=0.5)
    X = mq.Unknown((4, 4), psd=True, complex=False)
    sol = mq.lstsq(A @ X @ B == D + 1j, method="liao-bai")
    assert distance(sol[X], expected) < 1e-7 and sol.objective == pytest.approx(1 + D.size)


@pytest.mark.parametrize("kind", FIELDS)
@pytest.mark.parametrize("gain", [1, -2, 1j])
def test_closed_forms(gain, kind):
    d = Draw(kind, 8)
    if gain == 1j and not d.is_complex:
        return
    for A in [np.eye(4), of_rank(d, 6, 4, 4), of_rank(d, 3, 4, 2)]:
        D = d.any(len(A), len(A))
        sol, P = fit(A, gain * adjoint(A), gain * D), scipy.linalg.orth(A)
        values, vectors = np.linalg.eigh(adjoint(P) @ (D + adjoint(D)) @ P / 2)
        L = np.linalg.pinv(A) @ P @ vectors * np.sqrt(values.clip(0))
        assert (sol.method, sol.iterations, sol.unique) == ("eigh", 0, P.shape[1] == 4)
        assert_allclose(sol["X"], L @ adjoint(L), atol=1e-12)
        assert_in_cone(sol["X"])


def test_cases_15_to_18():
    X, plain = mq.Unknown((2, 2), psd=True), mq.Unknown((2, 2))
    for sol in solutions(mq.Problem(mq.sum_squares(np.diag([1, 10]) @ X - [[1, 2], [20, 10]]))):
        assert sol.objective == pytest.approx(7.1067514, abs=1e-6)
    with pytest.warns(mq.NotAttainedWarning):
        sol = mq.lstsq(X @ np.array([[1], [0]]) == [[0], [1]])
    assert (sol.method, sol.status, sol.infimum) == ("liao-bai", "not_attained", 0)
    G = np.array([[2, 1j], [-1j, 2]])
    assert_allclose(mq.lstsq(X == G)[X], G, atol=1e-14)
    sol = mq.lstsq(plain == [[1, 3], [-3, 1]], subject_to=plain >> 0)
    assert sol.method == "eigh" and distance(sol[plain], np.eye(2)) < 1e-14


@pytest.mark.parametrize("zero", "ABD")
def test_zero_data(zero):
    data = dict(zip("ABD", Draw("real", 0).any(3, 3, 3), strict=True)) | {zero: np.zeros((3, 3))}
    sol = fit(**data, method="liao-bai")
    assert not sol["X"].any() and sol.unique == (zero == "D")


@pytest.mark.parametrize("kind", FIELDS)
def test_equations(kind):
    X = mq.Unknown((8, 8), psd=True)
    A, B, D = with_all_blocks(Draw(kind, 9), [2, 1, 0], 0)
    sol = mq.solve(A @ X @ B == D, method="liao-bai")
    assert sol.residual < 1e-12 and sol.unique is False
    # The second of these can be met as nearly as one likes, but not exactly.
    for last, coupling, offset in [(-1, 0, 0), (0, 1, 0), (1, 0, 1)]:
        A, B, D = with_all_blocks(Draw(kind, 9), [2, 1, last], coupling)
        with pytest.raises(mq.NoSolutionError, match="positive semidefinite"):
            mq.solve(A @ X @ B == D + offset, method="liao-bai")


def test_equations_that_contradict_a_bound():
    X, B = mq.Unknown((3, 3)), np.tri(3, 2)
    for method in [None, "liao-bai", "cvxpy"]:
        with pytest.raises(mq.NoSolutionError, match="cannot all hold"):
            mq.solve(X @ B == B, X >> 2 * np.eye(3), method=method)


def test_history_callback_limits_and_warm_start():
    A, B, D = Draw("real", 0).any(3, 10, 10)
    seen = []
    sol = fit(A, B, D, callback=lambda k, values: seen.append((k, *values.values())))
    assert [k for k, _ in seen] == list(range(1, sol.iterations + 1))
    assert_allclose(sol.history, [np.linalg.norm(A @ X @ B - D) for _, X in seen], rtol=1e-9)
    assert fit(A, B, D, x0={"X": sol["X"]}).iterations < sol.iterations / 2
    assert fit(A, B, D, tol=1e-3).iterations < sol.iterations
    for limit, steps in [({"max_iter": 2}, 2), ({"time_limit": 1e-9}, 1)]:
        with pytest.raises(mq.NotConvergedError) as caught:
            fit(A, B, D, method="liao-bai", **limit)
        assert caught.value.solution.iterations == steps


def test_a_time_limit_that_passes_before_the_first_interior_point_step():
    A, B, D = Draw("real", 0).any(3, 4, 4)
    with pytest.raises(mq.NotConvergedError, match="time_limit= had passed"):
        fit(A, B, D, method="liao-bai", core="interior-point", time_limit=1e-9)


def test_new_data_for_one_problem():
    d = Draw("real", 0)
    X, D, B = mq.Unknown((4, 4), psd=True), mq.Parameter((4, 5)), d.any(4, 5)
    problem = mq.Problem(mq.sum_squares(X @ B - D))
    for size in [1, 1e40, 1e-40]:
        expected = size * gram(d, 4, 2)
        assert distance(problem.solve({D: expected @ B})[X], expected) < 1e-12


@pytest.mark.parametrize("size", [1e-250, 1e250])
def test_an_infimum_near_overflow_and_underflow(size):
    with pytest.warns(mq.NotAttainedWarning):
        sol = fit(np.eye(2), np.eye(2, 1), size * np.array([[-1], [1]]))
    assert sol.residual / size == pytest.approx(1, rel=1e-6)


def test_options_and_memory_are_checked_before_any_work():
    A, B, D = Draw("real", 0).any(3, 200, 200)
    with pytest.raises(mq.MethodError, match="Did you mean 'interior-point'"):
        fit(A, B, D, core="interior")
    for options in [{"core": "interior-point"}, {"core": "cvxpy"}, {"method": "cvxpy"}]:
        with pytest.raises(mq.MethodError, match="memory"):
            fit(A, B, D, memory_limit=5e7, **options)


@pytest.mark.parametrize("fault", ["zero", "not a number", "huge", lambda X: 1.01 * X])
def test_right_multipliers_do_not_pass_a_wrong_answer(fault, monkeypatch):
    broken(monkeypatch, "liao-bai", fault)
    with pytest.raises(mq.NotConvergedError):
        fit(*LIAO_BAI[0][:3], method="liao-bai")


@few_digits
@pytest.mark.parametrize("structure", [{"psd": True}, {"symmetric": True}, {}])
def test_a_flat_valley_is_seen_in_a_model_too_large_to_search(structure):
    d = Draw("real", 0)
    A, D = np.diag(np.logspace(0, -8, 30)) @ d.unitary(30), d.any(30, 30)
    X = mq.Unknown((30, 30), **structure)
    problem = mq.Problem(mq.sum_squares(A @ X - D))
    best, short = problem.solve(), mq.lstsq(A @ X == D, 1e-7 * X == 0)[X]
    assert np.linalg.norm(A @ short - D) > 1.001 * best.residual
    assert problem.verify(best).ok and not problem.verify({X: short}).ok


@pytest.mark.parametrize("forgery", [1, 0, -1, 1e12, np.nan])
def test_forged_multipliers_do_not_pass_a_wrong_answer(forgery, monkeypatch):
    """The answer is that of a ridge regression, which stops in a long flat valley."""
    A, B, D, _ = liao_bai_row(5)
    X = mq.Unknown((5, 5), psd=True)
    with warnings.catch_warnings(action="ignore"):
        wrong = mq.lstsq(A @ X @ B == D, 1e-5 * A @ X == 0)[X]

    def forged(method):
        def prepare(system, settings):
            solver = method.prepare(system, settings)
            answers, duals = solver.answers, [forgery * system.normalised.fits[0].value([wrong])]
            solver.answers = lambda *arguments: (
                replace(answer, point=[wrong], residuals=duals) for answer in answers(*arguments)
            )
            return solver

        return replace(method, prepare=prepare)

    monkeypatch.setattr(registry, "METHODS", list(map(forged, registry.METHODS)))
    with pytest.raises(mq.NotConvergedError):
        fit(A, B, D, method="liao-bai")
