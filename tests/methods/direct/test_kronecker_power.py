"""A X + B X (C ⊗ ⋯ ⊗ C) = D, without the Kronecker product."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

import matrixeq as mq
from matrixeq.ir.kronecker_product import KroneckerProduct
from matrixeq.linalg.kronecker_sylvester import KroneckerSylvester


def data(rng, orders, unit=1):
    def draw(*shape):
        return rng.standard_normal(shape) + unit * rng.standard_normal(shape)

    A, B = np.eye(4) + draw(4, 4) / 8, draw(4, 2) @ draw(2, 4) / 8
    return A, B, [draw(m, m) / (3 * m) ** 0.5 for m in orders], draw(4, np.prod(orders))


@pytest.mark.parametrize("is_transposed", [False, True])
@pytest.mark.parametrize(
    ("orders", "kron", "unit"),
    [((12, 12), mq.kron, 1), ((3, 8, 5), mq.kron, 1j), ((6, 6, 6), np.kron, 1)],
)
def test_a_planted_solution(orders, kron, unit, is_transposed, rng):
    A, B, factors, planted = data(rng, orders, unit)
    D = A @ planted + B @ planted @ reduce(np.kron, factors)
    if is_transposed:
        X, power = mq.Unknown(D.T.shape), reduce(kron, [C.T for C in factors])
        equation, planted = D.T - power @ X @ B.T == X @ A.T, planted.T
    else:
        X = mq.Unknown(D.shape)
        equation = A @ X + B @ X @ reduce(kron, factors) == D
    problem = mq.Problem(subject_to=equation)
    assert f"{len(orders)} Kronecker factors" in repr(problem.plan())
    assert_allclose(problem.solve(method="schur")[X], planted, atol=1e-11)


def test_the_adjoint(rng):
    A, B, factors, D = data(rng, (2, 3, 2), 1j)
    inverse, W = KroneckerSylvester(A, B, factors), rng.standard_normal(D.shape)
    assert_allclose(np.vdot(W, inverse.solve([D])[0]), np.vdot(inverse.adjoint([W])[0], D))


@pytest.mark.parametrize("gap", [0.5, 1e-8])
def test_the_product_is_never_formed(gap, rng, monkeypatch):
    def watched(self, X, times=KroneckerProduct._matmat):
        assert X.shape[1] < 100
        return times(self, X)

    monkeypatch.setattr(KroneckerProduct, "_matmat", watched)
    U = np.linalg.qr(rng.standard_normal((20, 20)))[0]
    C, B, X = U * np.linspace(0, 1, 20) @ U.T, np.diag([gap - 1, 0.3, 0]), mq.Unknown((3, 400))
    planted = rng.standard_normal(X.shape)
    sol = mq.solve(X + B @ X @ mq.kron(C, C) == planted + B @ planted @ np.kron(C, C))
    assert sol.method == "schur"
    assert_allclose(sol[X], planted, atol=1e-14 / gap * 10)
