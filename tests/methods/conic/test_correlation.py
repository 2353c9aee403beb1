"""The nearest correlation matrix and its relatives, by both methods that take them."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

import matrixeq as mq
from testbed.cone_models import assert_semidefinite, cone_model, planted_correlation
from testbed.reference import adjoint

BOTH = pytest.mark.parametrize("method", ["psd-newton", "admm"])
G3 = np.array([[1, 0.9, -0.6], [0.9, 1, 0.8], [-0.6, 0.8, 1]])
I3 = np.eye(3)


def nearest(G, *constraints, diagonal=1):
    R = mq.Unknown(G.shape, psd=True)
    rules = [mq.diag(R) == diagonal, *(constraint(R) for constraint in constraints)]
    return mq.Problem(mq.sum_squares(R - G), rules), R


@BOTH
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("rank", [2, 10])
@pytest.mark.parametrize("unit", [1, 1e-200, 1e150])
def test_planted_solution(method, is_complex, rank, unit):
    X, S = planted_correlation(12, rank, is_complex)
    problem, R = nearest(unit * (X - S), diagonal=unit)
    sol = problem.solve(method=method)
    assert_allclose(sol[R] / unit, X, atol=1e-12 if method == "psd-newton" else 1e-7)
    assert_array_equal(sol[R].diagonal(), unit)
    assert_semidefinite(sol[R] / unit)
    assert sol.unique
    assert sol.iterations <= (10 if method == "psd-newton" else 60)


@BOTH
@pytest.mark.parametrize(
    ("fixed", "objective"), [([], 0.44029294), ([lambda R: R[0, 1] == 0.9], 0.91184633)]
)
def test_three_correlations_that_contradict_each_other(method, fixed, objective):
    problem, R = nearest(G3, *fixed)
    sol = problem.solve(method=method)
    assert sol.objective == pytest.approx(objective, abs=1e-8)
    assert_semidefinite(sol[R])


@pytest.mark.parametrize(
    ("fit", "rules"),
    [
        (lambda R: 7 * (G3 - R.T), lambda R: [2 * mq.diag(R) - 2 == 0]),
        (lambda R: I3 @ R @ I3 - G3, lambda R: [R[i, i] == 1 for i in range(3)]),
        (lambda R: (R + R.T) / 2 - G3, lambda R: [I3 * R == I3]),
        (lambda R: R - G3, lambda R: [R[I3 > 0] == 1, mq.trace(R) == 3, R[0, 0] == 1]),
        (lambda R: mq.block([[R[:1] - G3[:1]], [R[1:] - G3[1:]]]), lambda R: [mq.diag(R) == 1]),
        (lambda R: I3[::-1] @ (R - G3), lambda R: [mq.diag(R.T) == np.ones(3)]),
    ],
)
def test_spelling_does_not_matter(fit, rules):
    R = mq.Unknown((3, 3))
    sol = mq.Problem(mq.sum_squares(fit(R)), [R >> 0, *rules(R)]).solve()
    assert sol.method == "psd-newton"
    assert np.sum((sol[R] - G3) ** 2) == pytest.approx(0.44029294, abs=1e-8)


@pytest.mark.parametrize("is_dense", [False, True])
def test_weights_on_both_sides(rng, is_dense):
    X, S = planted_correlation(8, 5, True)
    W = np.diag(np.logspace(0, 1.5, 8))
    W = W @ np.linalg.qr(rng.standard_normal((8, 8)) + 1j)[0] if is_dense else W
    inverse, R = np.linalg.inv(adjoint(W) @ W), mq.Unknown((8, 8), psd=True)
    sol = mq.lstsq(W @ (R - X + inverse @ S @ inverse) @ adjoint(W), subject_to=mq.diag(R) == 1)
    assert sol.method == "psd-newton"
    assert_allclose(sol[R], X, atol=1e-9)


def test_small_weights_that_do_not_conform_are_not_overlooked():
    X, S = planted_correlation(6, 3, False)
    W = np.outer(*2 * [[1e3, 1, 1, 1, 1, 1]])
    W[1, 2] = W[2, 1] = 3
    R = mq.Unknown((6, 6), psd=True)
    sol = mq.lstsq(W * (R - X + S / W**2), subject_to=mq.diag(R) == 1)
    assert sol.method == "admm"
    assert_allclose(sol[R], X, atol=1e-6)


@BOTH
def test_floor_holds_to_rounding(method):
    X, S = planted_correlation(8, 4, False)
    expected = 0.9 * X + 0.1 * np.eye(8)
    problem, R = nearest(expected - S, lambda R: R >> 0.1 * np.eye(8))
    sol = problem.solve(method=method)
    assert_allclose(sol[R], expected, atol=1e-7)
    assert np.linalg.eigvalsh(sol[R])[0] > 0.1 - 1e-14


@pytest.mark.parametrize("seed", range(15))
def test_newton_agrees_with_clarabel(seed):
    fits = ["distance", "two distances", "tilted", "scaled", "congruence"]
    rules = ["diagonal", "trace", "entry", "block", "mask", "floor", "shifts"]
    model = cone_model(seed, fits, rules)
    problem, X = model.problem()
    sol = problem.solve(method="psd-newton")
    assert sol.objective == pytest.approx(model.reference()[1], rel=1e-6, abs=1e-6), model.name
    assert_semidefinite(sol[X])


@BOTH
@pytest.mark.parametrize("phase", [1, -1, 1j])
def test_a_correlation_of_one_merges_two_variables(method, phase):
    # R[1, 2] is then R[0, 2] over the phase, which is best at the mean of what the two ask for.
    problem, R = nearest(G3, lambda R: R[0, 1] == phase)
    found = problem.solve(method=method)[R]
    mean = (G3[0, 2] + phase * G3[1, 2]) / 2
    assert_allclose(found[:2, 2], [mean, mean / phase], atol=1e-9)


@BOTH
@pytest.mark.parametrize("floor", [0, 0.1])
def test_singular_fixed_block(rng, method, floor):
    B, G = planted_correlation(4, 2, False)[0], rng.uniform(-1, 1, (7, 7))
    shift = floor * np.eye(7)
    rules = [lambda R: R[:4, :4] == B + shift[:4, :4], lambda R: R >> shift]
    problem, R = nearest(G + shift, *rules, diagonal=1 + floor)
    # The same model on the face, where there are definite feasible points.
    V, Y = scipy.linalg.block_diag(scipy.linalg.orth(B), np.eye(3)), mq.Unknown((5, 5), psd=True)
    on_face = [Y[:2, :2] == V[:4, :2].T @ B @ V[:4, :2], mq.diag(Y)[2:] == 1]
    expected = V @ mq.lstsq(V @ Y @ V.T == G, subject_to=on_face, method="psd-newton")[Y] @ V.T
    assert_allclose(problem.solve(method=method)[R], expected + shift, atol=1e-7)


@BOTH
@pytest.mark.parametrize(
    "rules",
    [
        [lambda R: R[0, 1] == 1.001],
        [lambda R: R[0, 1] == 0.1, lambda R: R[1, 0] == 0.2],
        [lambda R: R == G3],
        [lambda R: R >> 1.1 * I3],
        [lambda R: mq.trace(R) == 2],
        [lambda R: I3 * R == np.triu(np.ones((3, 3)))],
        [lambda R: R[0, 1] == 1, lambda R: R[:2, 2] == [0.5, 0.4]],
    ],
)
def test_conflicts_are_proved(method, rules):
    with pytest.raises(mq.NoSolutionError, match="cannot all hold|has no solution"):
        nearest(G3, *rules)[0].solve(method=method)


@BOTH
def test_controls(method):
    X, S = planted_correlation(10, 4, False)
    (problem, R), seen = nearest(X - S), []
    sol = problem.solve(method=method, callback=lambda k, values: seen.append((k, values[R])))
    assert [k for k, _ in seen] == list(range(1, sol.iterations + 1))
    assert_allclose(seen[-1][1], X, atol=1e-7)
    assert len(sol.history) == sol.iterations and sol.history[-1] < 1e-6 * sol.history[0]
    for limit in [{"max_iter": 1}, {"time_limit": 1e-9}]:
        with pytest.raises(mq.NotConvergedError) as caught:
            problem.solve(method=method, **limit)
        assert caught.value.solution.iterations <= 1
        assert_semidefinite(caught.value.solution[R])


@BOTH
def test_a_start_is_used(method):
    X, S = planted_correlation(10, 4, False)
    problem, R = nearest(X - S)
    cold, warm = (problem.solve(method=method, x0=x0) for x0 in (None, {R: X}))
    assert warm.iterations == 0 if method == "psd-newton" else warm.history[0] < cold.history[0]


@BOTH
def test_geological_survey(public_data, method):
    A = public_data("usgs13.mat")["A"]
    problem, R = nearest(A)
    assert problem.solve(method=method).residual == pytest.approx(0.0550510587445, rel=1e-9)

    sizes = [12, 5, 1, 14, 12, 1, 10, 4, 5, 9, 13, 8]
    kept = scipy.linalg.block_diag(*(np.ones((k, k), bool) for k in sizes))
    problem, R = nearest(A, lambda R: R[kept] == A[kept])
    X = problem.solve(method=method)[R]
    assert_allclose(X[kept], A[kept], atol=1e-8)
    assert_semidefinite(X)
    # Optimal: off the blocks, X - A is a semidefinite matrix that lives on the null space of X.
    N = scipy.linalg.null_space(X, 1e-10)
    images = np.einsum("ia,jb->ijab", N, N)[~kept].reshape(-1, N.shape[1] ** 2)
    core = np.linalg.lstsq(images, (X - A)[~kept])[0]
    assert_allclose(images @ core, (X - A)[~kept], atol=1e-8)
    assert np.linalg.eigvalsh(core.reshape(N.shape[1], -1))[0] > 0
