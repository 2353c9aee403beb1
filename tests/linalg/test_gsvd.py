"""The GSVD, and the least-squares problems that it solves in closed form."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import matrixeq as mq
from testbed.forms import Draw
from testbed.reference import LinearModel, adjoint, distance

sizes, seeds = st.integers(1, 6), st.integers(0, 2**32)
kinds = st.sampled_from(["real", "complex"])


def of_any_rank(d, rows, columns):
    rank = d.rng.integers(0, min(rows, columns) + 1) if d.rng.random() < 0.5 else min(rows, columns)
    return d.matrix(rows, rank) @ d.matrix(rank, columns)


def assert_is_gsvd(A, B, tolerance=2e-14):
    U, V, X, C, S = mq.gsvd(A, B)
    for Q, D, M in [(U, C, A), (V, S, B)]:
        assert_allclose(adjoint(Q) @ Q, np.eye(len(M)), atol=tolerance)
        assert np.linalg.norm(Q @ D @ adjoint(X) - M) <= tolerance * np.linalg.norm(M)
        assert (D >= 0).all() and (np.count_nonzero(D, axis=0) <= 1).all()
        assert (np.count_nonzero(D, axis=1) <= 1).all()
    assert_allclose(C.T @ C + S.T @ S, np.eye(X.shape[1]), atol=1e-15)
    return X.shape[1]


@given(st.integers(0, 7), st.integers(0, 7), st.integers(0, 7), kinds, seeds, st.integers(-12, 12))
def test_gsvd_of_any_shapes_ranks_and_scales(m, p, n, kind, seed, exponent):
    d = Draw(kind, seed)
    A, B = of_any_rank(d, m, n), of_any_rank(d, p, n)
    rank = assert_is_gsvd(A * 10.0**exponent, B)
    assert rank == (np.linalg.matrix_rank(np.vstack([A, B]), 1e-9) if n * (m + p) else 0)


@pytest.mark.parametrize("kind", ["real", "complex"])
def test_gsvd_resolves_tiny_sines_and_cosines(kind):
    d = Draw(kind, 0)
    small = np.r_[np.logspace(-15, -1, 29), np.sqrt(0.5) + np.linspace(-1e-15, 1e-15, 4)]
    c, s = np.r_[small, np.sqrt(1 - small**2)], np.r_[np.sqrt(1 - small**2), small]
    W = d.unitary(len(c))
    A, B = d.unitary(len(c)) * c @ W, d.unitary(len(c)) * s @ W
    assert_is_gsvd(A, B)
    assert_allclose(mq.gsvd(A, B).S.diagonal(), np.sort(s), atol=5e-15)


def test_gsvd_names_a_bad_operand():
    with pytest.raises(mq.ModelError, match="A is 2×3 and B is 2×2"):
        mq.gsvd(np.ones((2, 3)), np.eye(2))
    with pytest.raises(mq.ModelError, match="B in gsvd has NaN"):
        mq.gsvd(np.eye(1), [[np.nan]])


def _family(d, name):
    m, n, p, q, r, s = d.rng.integers(1, 7, 6)
    m = max(m, 2) if name == "skew" else m
    A, B, C, D = (of_any_rank(d, *shape) for shape in [(p, m), (n, q), (r, m), (n, s)])
    G, H, K, L = (of_any_rank(d, *shape) for shape in [(p, r), (s, q), (m, q), (n, p)])
    if name in ("symmetric", "hermitian", "skew", "diagonal"):
        left, right = [(A, K), (A, np.eye(m)), (A, adjoint(A))][d.rng.integers(3)]
        return d.model([((m, m), {name: True})], fits=lambda X: [left @ X @ right])
    mirror = [np.transpose, adjoint][d.rng.integers(2)]
    flip, sign = (lambda M: M.T) if mirror is np.transpose else adjoint, d.rng.choice([1, -1])
    models = {
        "two unknowns": ([(m, n), (r, s)], lambda X, Y: [A @ X @ B + G @ Y @ H], None),
        "A X + Y B": ([(m, q), (p, n)], lambda X, Y: [A @ X + Y @ B], None),
        "two fits": ([(m, n)], lambda X: [A @ X @ B, C @ X @ D], None),
        "ridge": ([(m, n)], lambda X: [A @ X @ B, 0.3 * X], None),
        "fit subject to": ([(m, n)], lambda X: [C @ X @ D], lambda X: [A @ X @ B]),
        "nearest": ([(m, n)], lambda X: [X], lambda X: [A @ X @ B]),
        "nearest of a pair": ([(m, n)], lambda X: [X], lambda X: [A @ X, X @ B]),
        "mirrored": ([(m, n)], lambda X: [A @ X @ L + sign * flip(A @ X @ L)], None),
    }
    return d.model(*models[name])


@pytest.mark.parametrize(
    "name",
    [
        "symmetric",
        "hermitian",
        "skew",
        "diagonal",
        "two unknowns",
        "A X + Y B",
        "two fits",
        "ridge",
        "fit subject to",
        "nearest",
        "nearest of a pair",
        "mirrored",
    ],
)
@settings(max_examples=24)
@given(kinds, seeds)
def test_family_matches_the_pseudo_inverse(name, kind, seed):
    model = _family(Draw(kind, seed), name)
    problem, unknowns = model.problem()
    expected, is_unique = model.reference()
    assume(max(np.abs(X).max() for X in expected) < 1e12)  # The reference inverted pure noise.
    methods = [c.method for c in problem.plan().candidates if c.method in ("svd", "gsvd")]
    assert methods or max(max(X.shape) for X in unknowns) == 1 or name == "mirrored"
    for method in methods:
        solution = problem.solve(method=method)
        found = [solution[X] for X in unknowns]
        assert distance(found, expected) < 1e-9 or np.abs([found, expected]).max() < 1e-14
        assert solution.unique == is_unique


@pytest.mark.filterwarnings("ignore::matrixeq.IllConditionedWarning")
@pytest.mark.parametrize("angle", [0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1])
@pytest.mark.parametrize("kind", ["real", "complex"])
def test_nearly_shared_ranges_cost_one_condition_number_and_not_two(angle, kind):
    d = Draw(kind, 1)

    def pair(n):
        Q = d.unitary(n)
        leaning = np.c_[Q[:, :2] + angle * Q[:, 3:5], Q[:, 5]]
        return Q[:, :3] @ d.matrix(3, 3), leaning @ d.matrix(3, 3)

    (A, C), (B, D), planted = pair(8), pair(7), list(d.any(2, 3, 3))
    model = LinearModel([((3, 3), {})] * 2, is_complex=d.is_complex)
    model.fits = lambda X, Y: [A @ X @ adjoint(B) + C @ Y @ adjoint(D)]
    model.fit_targets = model.fits(*planted)
    problem, unknowns = model.problem()
    solution = problem.solve(method="gsvd")
    expected = planted if angle else model.reference()[0]
    assert solution.unique == bool(angle) and solution.residual < 1e-12
    assert distance([solution[X] for X in unknowns], expected) < 3e-14 / (angle or 0.1)


def test_ridge_of_a_severely_ill_conditioned_product():
    n = np.arange(12)
    A = np.exp(-((n[:, None] - n) ** 2) / 60)
    model = Draw("real", 0).model([(12, 12)], fits=lambda X: [A @ X @ A.T, 1e-2 * X])
    problem, (X,) = model.problem()
    assert np.linalg.cond(A) > 1e13
    assert distance([problem.solve(method="gsvd")[X]], model.reference()[0]) < 1e-9


@pytest.mark.filterwarnings("ignore::matrixeq.IllConditionedWarning")
def test_ill_conditioned_diagonal_fit_does_not_stop_at_the_normal_equations(rng):
    A, B = rng.standard_normal((2, 6, 6))
    A[:, 1], B[1] = A[:, 0] + 1e-9 * A[:, 1], B[0]
    X, planted = mq.Unknown((6, 6), diagonal=True), np.diag(np.arange(1.0, 7))
    solution = mq.lstsq(A @ X @ B == A @ planted @ B, method="svd")
    assert solution.unique and distance(solution[X], planted) < 1e-5


@pytest.mark.parametrize("method", ["svd", "eigh", "schur", "kronecker"])
def test_rcond_sets_the_rank(method):
    X, A = mq.Unknown((2, 2)), np.diag([1, 1e-5])
    whole = mq.lstsq(A @ X == 1, method=method)
    cut = mq.lstsq(A @ X == 1, method=method, rcond=1e-3)
    assert whole.unique and whole[X][1, 0] == pytest.approx(1e5)
    assert cut.unique is False and cut.certificate.ok
    assert_allclose(cut[X], [[1, 1], [0, 0]], atol=1e-12)
    with pytest.raises(mq.NoSolutionError):
        mq.solve(A @ X == 1, method=method, rcond=1e-3)


def test_rcond_sets_the_rank_of_a_pair():
    X, A = mq.Unknown((2, 2), symmetric=True), np.diag([1, 1e-5])
    solution = mq.lstsq(A @ X @ A == 1, method="gsvd", rcond=1e-3)
    assert solution.unique is False
    assert_allclose(solution[X], [[1, 0], [0, 0]], atol=1e-12)


def test_large_problems_are_planned_to_the_closed_form(rng):
    A, B, E = rng.standard_normal((3, 40, 40))
    X, Y, S = mq.Unknown((40, 40)), mq.Unknown((40, 40)), mq.Unknown((40, 40), symmetric=True)
    for residual in [A @ S @ B - E, A @ X + Y @ B - E, A @ X + X.T @ A.T - E]:
        assert mq.Problem(mq.sum_squares(residual)).solve().method == "gsvd"


def test_terms_that_cancel_leave_a_diagonal_unknown_free(rng):
    A, B = rng.standard_normal((2, 4, 4))
    X = mq.Unknown((4, 4), diagonal=True)
    solution = mq.lstsq((0.1 * A) @ X @ (3 * B) - (0.3 * A) @ X @ B == 1, method="svd")
    assert solution.unique is False and not solution[X].any()


def test_a_residual_that_dwarfs_the_fit_costs_digits(rng):
    U, V = np.linalg.qr(rng.standard_normal((2, 3, 3)))[0]
    A, x = U[:, :2] * [1, 1e-4] @ V[:2, :2], mq.Unknown(2)
    with pytest.warns(mq.IllConditionedWarning):
        mq.lstsq(A @ x == A @ [1, 1] + 1e4 * U[:, 2])
