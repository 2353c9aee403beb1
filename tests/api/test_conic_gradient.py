"""Gradients through models with inequalities, against central differences."""

import numpy as np
import pytest

import matrixeq as mq
from matrixeq import GradientError
from testbed.derivatives import line, slopes

N = 4

#: Functions of (A, G, t, X) that give an objective and constraints, with X's flags.
MODELS = {
    "projection": (lambda A, G, t, X: (t * mq.sum_squares(X - G @ A), []), {"psd": True}),
    "fit": (lambda A, G, t, X: (mq.sum_squares(A @ X - t * G), []), {"psd": True}),
    "two-sided fit": (lambda A, G, t, X: (mq.sum_squares(A @ X @ A.H - t * G), [X >> 0]), {}),
    "correlation": (
        lambda A, G, t, X: (mq.sum_squares(X - G - A), [mq.diag(X) == t]),
        {"psd": True},
    ),
    "weighted correlation": (
        lambda A, G, t, X: (mq.sum_squares(A * (X - t * G)), [mq.diag(X) == 1]),
        {"psd": True},
    ),
    "eigenvalue bounds": (
        lambda A, G, t, X: (mq.sum_squares(A @ X - 3 * G), [X >> -t * np.eye(N), X << A @ A.H / 9]),
        {"hermitian": True},
    ),
    "diagonal": (
        lambda A, G, t, X: (mq.sum_squares(A @ X - t * G), []),
        {"psd": True, "diagonal": True},
    ),
    "bounds": (
        lambda A, G, t, X: (mq.sum_squares(A @ X - 5 * G), [X >= 0, X <= t]),
        {"symmetric": True, "complex": False},
    ),
    "Lyapunov inequality": (
        lambda A, G, t, X: (mq.trace(X), [A.H @ X + X @ A - 9 * t * X + G @ G.H << 0]),
        {"psd": True},
    ),
    "least eigenvector": (
        lambda A, G, t, X: (mq.trace((A @ A.H + G + G.H) @ X), [mq.trace(X) == t]),
        {"psd": True},
    ),
}


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_gradients_agree_with_central_differences(rng, name, is_complex):
    (model, flags), shapes = MODELS[name], [(N, N), (N, N), ()]
    (A, G, t), X = map(mq.Parameter, shapes), mq.Unknown((N, N), **flags)
    values = rng.standard_normal((2, N, N, 2)) @ ([1, 1j] if is_complex else [1, 0])
    data = {A: values[0] + 2 * np.eye(N), G: values[1], t: 1.3}
    problem = mq.Problem(*model(A, G, t, X))
    claimed, measured = slopes(problem, [X], line(data, rng), rng, step=1e-3, tol=1e-9)
    assert claimed == pytest.approx(measured, rel=2e-3)


def test_a_rough_answer_is_refined_before_it_is_differentiated(rng):
    C, X = mq.Parameter((N, N)), mq.Unknown((N, N), psd=True)
    M, W = (M + M.T for M in rng.standard_normal((2, N, N)))
    problem = mq.Problem(mq.trace(C @ X), mq.trace(X) == 1)
    found = problem.solve({C: M}, method="cvxpy", tol=1e-4).gradient({X: W})[C]
    values, U = np.linalg.eigh(M)
    half = np.outer(U[:, 1:] @ (U[:, 1:].T @ W @ U[:, 0] / (values[0] - values[1:])), U[:, 0])
    assert np.allclose(found, half + half.T, rtol=0, atol=1e-7)


def test_kinks_and_flat_directions_are_refused():
    G, X, W = mq.Parameter((2, 2), "G"), mq.Unknown((2, 2), psd=True), np.ones((2, 2))
    with pytest.raises(GradientError, match="only just binds"):
        mq.lstsq(X == G, data={G: np.diag([1.0, 0])}).gradient({X: W})
    with pytest.raises(GradientError, match="other solutions"):
        mq.Problem(mq.trace(G @ X), mq.trace(X) == 1).solve({G: np.eye(2)}).gradient({X: W})
    with pytest.raises(GradientError, match="other solutions"):
        mq.solve(X >> G, data={G: np.eye(2)}).gradient({X: W})
    a, x = mq.Parameter((), "a"), mq.Unknown(())
    with pytest.raises(GradientError, match="with respect to a"):
        mq.lstsq(x == -1, subject_to=[x >= a, 2 * x >= 1], data={a: 0.5}).gradient({x: 1})


def test_an_infimum_that_is_not_attained_has_no_gradient():
    B, X = mq.Parameter((1, 2)), mq.Unknown((2, 2), psd=True)
    with pytest.warns(mq.NotAttainedWarning):
        solution = mq.lstsq(np.array([[1.0, 0]]) @ X == B, data={B: [[-1, 1]]})
    with pytest.raises(GradientError, match="not attained"):
        solution.gradient({X: np.eye(2)})
