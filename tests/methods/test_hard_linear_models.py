"""Small models that a solver can easily get wrong, on every method."""

import numpy as np
import pytest

from testbed.extended import IS_AVAILABLE
from testbed.methods import every_method_for
from testbed.random_linear import WRONG, as_if_larger, truth_at_all_ranks, verdict
from testbed.reference import LinearModel, adjoint

pytestmark = pytest.mark.skipif(not IS_AVAILABLE, reason="numpy has no extended precision here")

U = np.array([[0.6, 0.8], [-0.8, 0.6]])
V = np.array([[0.28, -0.96], [0.96, 0.28]])
W = np.array([[0.6, 0.8j], [0.8j, 0.6]])
X0 = np.array([[1.0, 2.0], [2.0, -1.0]])
NOISE = np.array([[0.3, -1.1], [0.7, 0.2]])
GENERAL, HERMITIAN = ((2, 2), {}), ((2, 2), {"hermitian": True})


def graded(least, left=U, right=V):
    """Its singular values are 1 and `least`."""
    return left @ np.diag([1, least]) @ right


def similar(first, second, Q=U):
    """It is not normal, and has these eigenvalues."""
    return Q @ np.array([[first, 0.5], [0, second]]) @ adjoint(Q)


def equation(unknowns, side, *planted):
    target = side(*planted)
    model = LinearModel(unknowns, is_complex=np.iscomplexobj(target))
    model.equations, model.equation_targets = lambda *Xs: [side(*Xs)], [target]
    return model


def fit(unknowns, side, target):
    is_complex = np.iscomplexobj(side(*(np.ones(shape) for shape, _ in unknowns)))
    return LinearModel(unknowns, lambda *Xs: [side(*Xs)], [target], is_complex=is_complex)


def nearest(model, target):
    model.fits, model.fit_targets = lambda X: [X], [target]
    return model


def lyapunov(A):
    return lambda X: A @ X + X @ adjoint(A)


def stein(A):
    return lambda X: A @ X @ adjoint(A) - X


MODELS = {
    "a weak direction that the right side hides": equation(
        [GENERAL], lambda X: graded(1e-9) @ X, X0
    ),
    "a weak direction of a Stein equation": equation([GENERAL], stein(similar(1 - 1e-9, 0.3)), X0),
    "a weak direction under a large residual": fit(
        [((2, 1), {})], lambda X: np.vstack([graded(1e-7), [0, 0]]) @ X, np.ones((3, 1))
    ),
    "a weak direction of a fit that could be exact": fit(
        [GENERAL], stein(similar(1 - 1e-10, -0.4, W)), NOISE
    ),
    "two condition numbers that multiply": equation(
        [HERMITIAN], lambda X: graded(1e-6, W) @ X @ graded(1e-6, V, W), X0
    ),
    "terms that cancel exactly": equation([GENERAL], lambda X: U @ X @ V - U @ X @ V, X0),
    "terms that cancel to rounding": fit(
        [((1, 1), {})], stein(np.array([[W[0].sum()]])), X0[:1, :1]
    ),
    "a complex scalar, which is not Hermitian": equation(
        [GENERAL], lambda X: (1 + 2j) * X + X @ X0, X0
    ),
    "the least norm of a skew unknown": fit(
        [((3, 3), {"skew": True})],
        lambda X: np.array([[1.0, 2, 0], [0, 1, 1]]) @ X @ np.array([[1.0], [0], [3]]),
        np.ones((2, 1)),
    ),
    "a difference of mirror images": equation(
        [GENERAL], lambda X: graded(1e-8) @ X @ U - U.T @ X.T @ graded(1e-8).T, X0
    ),
    "a singular equation with a weak direction besides": equation(
        [HERMITIAN], lyapunov(similar(0, -1e-5, W)), X0
    ),
    "a singular fit whose answer could stray into the null space": fit(
        [GENERAL], lyapunov(similar(0, -1e-4)), NOISE
    ),
    "a wide equation with a small singular value": equation(
        [GENERAL, GENERAL], lambda X, Y: graded(1e-11) @ X + graded(1e-11, U, U) @ Y @ V, X0, NOISE
    ),
    "the nearest solution of an ill-conditioned equation": nearest(
        equation([GENERAL], lambda X: similar(1e-7, 1) @ X + X @ similar(0, 2, V), X0), NOISE
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_no_method_is_wrong_and_the_plan_does_not_give_up(name):
    model = MODELS[name]
    known = truth_at_all_ranks(model, 1.0)
    for method in every_method_for(model.problem()[0]):
        assert verdict(*model.problem(), known, method) not in WRONG, method
    assert verdict(*model.problem(), known, None) not in (*WRONG, "refused")
    for has_closed_form in (True, False):
        with as_if_larger(has_closed_form):
            assert verdict(*model.problem(), known, None) not in (*WRONG, "refused")


def test_a_stationary_iteration_learns_of_the_direction_that_it_missed():
    model = equation([GENERAL], stein(np.diag([1 - 1e-11, 0.3])), X0)
    with as_if_larger(has_closed_form=True):
        outcome = verdict(*model.problem(), truth_at_all_ranks(model, 1.0), "gradient")
    assert outcome == "solved, with a warning"
