"""Periodic Lyapunov and Sylvester equations, against planted solutions."""

from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

import matrixeq as mq
from matrixeq.linalg.periodic_stein import PeriodicStein
from testbed.forms import KINDS, Draw
from testbed.reference import distance


def cycle(rng, period, rates, unit=1):
    """Matrices whose multipliers are these rates to the power of the period."""
    shape = period, len(rates), len(rates)
    U = np.linalg.qr(rng.standard_normal(shape) + unit * rng.standard_normal(shape))[0]
    T = np.diag(rates) + 0.1 * np.triu(rng.standard_normal(shape), 1)
    return np.roll(U, -1, 0) @ T @ U.mT.conj()


def recovered(left_side, planted, **flags):
    """Solve left_side(k, X[k], X[k + 1]) == its value at the planted matrices, in any order."""
    X, K = [mq.Unknown(T.shape, **flags) for T in planted], len(planted)
    sides = [[left_side(k, Y[k], Y[(k + 1) % K]) for Y in (X, planted)] for k in range(K)]
    sol = mq.solve([left == right for left, right in sides[1::2] + sides[::2]], method="periodic")
    for unknown, T in zip(X, planted, strict=True):
        assert_allclose(sol[unknown], T, atol=1e-11)
    return sol


@pytest.mark.parametrize("unit", [1, 1j])
@pytest.mark.parametrize(
    ("period", "rates"),
    [(2, [0.5, 0.9]), (5, [0.9, 0, 0]), (120, [30, 20]), (120, [0.1, 30, 0.9, 0, 1.5])],
    ids=["short", "rank 1", "overflowing", "overflowing, underflowing and singular"],
)
def test_lyapunov(period, rates, unit, rng):
    A, F = cycle(rng, period, rates, unit), cycle(rng, period, np.ones(len(rates)), unit)
    planted = F + F.mT.conj()
    sol = recovered(lambda k, X, Y: Y - A[k] @ X @ A[k].conj().T, planted, hermitian=True)
    assert sol.unique


@pytest.mark.parametrize("form", ["sylvester", "backwards", "descriptor"])
def test_sylvester_with_a_singular_side(form, rng):
    A, B = cycle(rng, 30, [5, 0, 0.3]), cycle(rng, 30, [2, 0.5], 1j)
    E = cycle(rng, 30, [1, 1.1, 0.9])
    left_side = {
        "sylvester": lambda k, X, Y: A[k] @ X + Y @ B[k].T.conj(),
        "backwards": lambda k, X, Y: X - 2j * A[k].T @ Y @ B[k],
        "descriptor": lambda k, X, Y: E[k] @ Y - E[k] @ A[k] @ X @ B[k].T,
    }[form]
    recovered(left_side, rng.standard_normal((30, 3, 2)))


@pytest.mark.parametrize("role", ["equations", "fits"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_least_norm_solution_on_each_kind_of_data(kind, role):
    draw = Draw(kind, 0)
    A, B = draw.contraction(draw.m), draw.contraction(draw.n)
    sides = {role: lambda *X: [X[k] - A @ X[k - 1] @ B for k in range(3)]}
    model = draw.model([(draw.m, draw.n)] * 3, **sides)
    (problem, unknowns), (expected, is_unique) = model.problem(), model.reference()
    with nullcontext() if is_unique or role == "fits" else pytest.warns(mq.NotUniqueWarning):
        sol = problem.solve(method="periodic")
    assert distance([sol[X] for X in unknowns], expected) < 1e-8 and sol.unique == is_unique


def test_the_size_of_the_state_may_vary(rng):
    A = [rng.standard_normal(shape) for shape in [(3, 2), (1, 3), (2, 1)]]
    recovered(lambda k, X, Y: Y - A[k] @ X @ A[k].T, [np.eye(n) for n in (2, 3, 1)], psd=True)


def test_the_adjoint(rng):
    stein = PeriodicStein(cycle(rng, 20, [3, 0.2, 1], 1j), cycle(rng, 20, [0.1, 2]))
    C, W = rng.standard_normal((2, 20, 3, 2))
    assert_allclose(np.vdot(W, stein.solve(C)), np.vdot(stein.solve_adjoint(W), C))


def test_the_planner_chooses_it_and_it_finds_a_singular_cycle(rng):
    A, P = cycle(rng, 6, np.linspace(0.1, 0.9, 20)), [mq.Unknown((20, 20)) for _ in range(6)]
    model = [P[k] == A[k] @ P[k - 1] @ A[k].T + np.eye(20) for k in range(6)]
    plan = mq.Problem(subject_to=model).plan()
    assert (plan.form, plan.method) == ("periodic matrix equations", "periodic")
    with pytest.raises(mq.MethodError, match="one cycle"):
        mq.solve([*model[1:], P[0] == 1], method="periodic")
    D, X, Y = np.diag([1, 0.5]), mq.Unknown((2, 2)), mq.Unknown((2, 2))
    with pytest.raises(mq.NoSolutionError):
        mq.solve(X == D @ Y @ D + 1, Y == D @ X @ D, method="periodic")
