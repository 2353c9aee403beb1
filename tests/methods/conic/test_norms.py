"""Norms: against planted subgradients, closed forms and cvxpy."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import matrixeq as mq
from testbed import norm_models
from testbed.cone_models import assert_semidefinite
from testbed.norm_models import FUNCTIONS, planted
from testbed.reference import distance

METHODS = ["thresholding", "admm", "interior-point", "cvxpy"]


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("seed", range(3))
def test_every_method_finds_the_planted_answer(name, seed):
    model = planted(100 + seed + 3 * list(FUNCTIONS).index(name), name)
    methods = [candidate.method for candidate in model.problem.plan().candidates]
    assert set(METHODS[1:]) <= set(methods) <= set(METHODS)
    for method in methods if seed == 0 else set(methods) - {"cvxpy"}:
        sol = model.problem.solve(method=method)
        assert sol.objective == pytest.approx(model.objective, rel=1e-6)
        assert distance(sol[model.X], model.value) < 1e-4
        if model.price:
            assert sol.dual(model.price[0]) == pytest.approx(model.price[1], rel=1e-3)


@pytest.mark.parametrize("seed", range(14))
def test_badly_scaled_models(seed):
    assert norm_models.verdict(planted(seed, is_harsh=True)) == "solved"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_verify_judges_anyones_answer(name):
    model = planted(1, name)
    assert model.problem.verify({model.X: model.value}).ok
    for factor in (0.9, 1.1):
        assert not model.problem.verify({model.X: factor * model.value}).ok


def test_completion_of_two_entries():
    M, X, is_known = np.outer([1, 2, 3], [2, -1, 0.05]), mq.Unknown((3, 3)), np.ones((3, 3), bool)
    is_known[0, 1] = is_known[1, 2] = False
    sol = mq.Problem(mq.norm(X, "nuc"), X[is_known] == M[is_known]).solve(cross_check=True)
    assert sol.objective == pytest.approx(8.368691654, rel=1e-8) and sol.cross_check.agree


@pytest.mark.parametrize(("n", "method"), [(30, "admm"), (8, "interior-point")])
def test_zeros_and_ranks_are_exact(n, method):
    M, _ = norm_models.low_rank_plus_sparse(n, n, rank=1)
    L, S = mq.Unknown((n, n)), mq.Unknown((n, n))
    sol = mq.Problem(mq.norm(L, "nuc") + abs(S).sum() / n**0.5, L + S == M).solve(method=method)
    values = np.linalg.svd(sol[L], compute_uv=False)
    assert ((values > 1e-4 * values[0]) | (values < 1e-14 * values[0])).all() and values[-1] < 1e-12
    assert (sol[S] == 0).mean() > 0.5 and not ((sol[S] != 0) & (abs(sol[S]) < 1e-6)).any()


@pytest.mark.parametrize(
    "declared",
    [{"psd": True}, {"toeplitz": True, "psd": True}, {"skew": True}, {"diagonal": True}, {}],
)
def test_beside_structures_and_constraints(rng, declared):
    (A, B, D), X = rng.standard_normal((3, 4, 4)), mq.Unknown((4, 4), **declared)
    objective = mq.huber(A @ X @ B - D, 0.3) + 0.1 * mq.sum_abs(X.T)
    problem = mq.Problem(objective, [X <= 0.3, mq.sum_squares(X) + X[0, 0] <= 1, X[3, 2] == 0])
    first, second = (problem.solve(method=method) for method in METHODS[1:3])
    expected = problem.to_cvxpy()[0].solve(solver="CLARABEL")
    assert [first.objective, second.objective] == pytest.approx([expected] * 2, rel=1e-6)
    if "psd" in declared:
        assert_semidefinite(first[X])


def test_a_lone_frobenius_norm_is_least_squares(rng):
    (A, b), x = (rng.standard_normal((9, 3)), rng.standard_normal(9)), mq.Unknown(3)
    sol = mq.Problem(2 * mq.norm(A @ x - b) + 1).solve()
    assert sol.route == "closed-form"
    assert sol.objective == pytest.approx(2 * np.sqrt(np.linalg.lstsq(A, b)[1][0]) + 1)


def test_a_path_starts_each_solve_from_the_last(rng):
    A, B = rng.standard_normal((2, 30, 20))
    X, weight = mq.Unknown((20, 20)), mq.Parameter(())

    def regression():
        return mq.Problem(mq.sum_squares(A @ X - B) + weight * mq.norm(X, "nuc"))

    path, weights = regression(), [20.0, 19.99]
    warm = [path.solve({weight: w}) for w in weights][-1]
    cold = regression().solve({weight: weights[-1]})
    assert warm.iterations < 0.8 * cold.iterations and distance(warm[X], cold[X]) < 1e-6
    assert path.solve({weight: 0}).route == "closed-form"
    assert repr(pickle.loads(pickle.dumps(path))) == repr(path)
    with pytest.raises(mq.ModelError, match="'nuc'.*not convex"):
        path.solve({weight: -1})


def test_no_solution_is_proved():
    X = mq.Unknown((2, 2))
    with pytest.raises(mq.NoSolutionError):
        mq.solve(mq.norm(X, 2) <= 1, X[0, 0] == 2)
    with pytest.raises(mq.NoSolutionError, match="unbounded"):
        mq.Problem(mq.sum_abs(X) - 2 * X[0, 0]).solve()


X = mq.Unknown((2, 2), "X")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: mq.Problem(maximize=mq.norm(X, "nuc")), r"norm\(X, 'nuc'\).*not convex"),
        (lambda: mq.sum_abs(X) >= 1, r"sum_abs\(X\).*not convex"),
        (lambda: mq.norm(X) <= mq.max_abs(X), r"max_abs\(X\).*not convex"),
        (lambda: mq.norm(X, "nuc") == 1, "not convex"),
        (lambda: mq.norm(X, 1), "mq.sum_abs"),
        (lambda: mq.huber(X, M=0), "positive"),
        (lambda: abs(X) + 1, r"abs\(X\).sum\(\)"),
        (lambda: mq.Problem(mq.lambda_max(X)).solve(), "always symmetric"),
        (lambda: mq.Problem(mq.sum_abs(X), mq.norm(X) == 1).solve(), "not a sum of squares"),
    ],
)
def test_what_is_not_convex_is_named(mistake, message):
    with pytest.raises(mq.ModelError, match=message):
        mistake()


def test_printing():
    problem = mq.Problem(2 * mq.huber(X, 3) + mq.norm(X, "nuc"), abs(X).max() <= X[0, 0])
    assert "2 * huber(X, M=3) + norm(X, 'nuc')" in repr(problem)
    assert "max_abs(X) <= X[0, 0]" in repr(problem) and r"\right\|_*" in problem._repr_latex_()


G = np.array([[2.0, -1, 0.5], [0.3, 1, -2], [1, 0.2, 3]])
ATOMS = {
    "normNuc": cp.normNuc,
    "sigma_max": cp.sigma_max,
    "norm1": lambda X: cp.norm1(cp.vec(X, order="F")),
    "norm_inf": lambda X: cp.norm_inf(X[0]),
    "weighted moduli": lambda X: cp.sum(cp.multiply(G**2, cp.abs(X))),
    "largest modulus": lambda X: cp.max(cp.abs(X - 1)),
    "huber": lambda X: cp.sum(cp.huber(G @ X, 0.5)),
    "lambda_max": cp.lambda_max,
    "lambda_min": lambda X: -cp.lambda_min(X - 3 * np.eye(3)),
    "quad_form": lambda X: cp.quad_form(X[0], G @ G.T),
    "columns": lambda X: cp.norm(X, 2, axis=0) @ np.array([1, 2, 0.5]),
    "rows": lambda X: cp.sum(cp.norm(X, 2, axis=1)),
    "two norms": lambda X: cp.norm(X, "fro") + 2 * cp.norm(X[0] - 1) + cp.sum_squares(X[1]),
}


@pytest.mark.parametrize("name", ATOMS)
@pytest.mark.parametrize("is_bounded", [False, True])
def test_the_plugin_has_cvxpys_values_and_duals(name, is_bounded):
    mq.register_cvxpy()

    def solved(**options):
        X = cp.Variable((3, 3))
        constraints = [cp.sum(X) == 1, *[2 * ATOMS[name](X) <= 6.5 - X[0, 1]] * is_bounded]
        goal = cp.sum_squares(X - 2 * G) + (0 if is_bounded else ATOMS[name](X))
        value = cp.Problem(cp.Minimize(goal), constraints).solve(**options)
        return value, X.value, [np.ravel(c.dual_value)[0] for c in constraints]

    ours, theirs = solved(method="matrixeq", strict=True), solved(solver="CLARABEL")
    assert ours[0] == pytest.approx(theirs[0], rel=1e-6)
    np.testing.assert_allclose(ours[1], theirs[1], atol=1e-3)
    np.testing.assert_allclose(ours[2], theirs[2], rtol=2e-3, atol=1e-3)


def test_a_sum_of_distances_ignores_wild_points(rng):
    points, turn, M = rng.standard_normal((3, 300)), rng.standard_normal((3, 3)), mq.Unknown((3, 3))
    images = turn @ points + 50 * (np.arange(300) < 20) * rng.standard_normal((3, 300))
    for distances in (
        mq.norm(M @ points - images, axis=0),
        np.linalg.norm((M @ points - images).T, axis=1),
    ):
        assert distance(mq.Problem(np.sum(distances)).solve()[M], turn) < 1e-7
    assert repr(np.sum(mq.huber(X))) == repr(mq.huber(X).sum()) == "huber(X)"
