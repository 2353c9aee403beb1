"""sparse-lu: the assembled matrix, and each shape of model that it factors."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import matrixeq as mq
from matrixeq.ir.sparse_assembly import assembled
from testbed.expressions import lowered, random_expression
from testbed.structured import spring_chain


@pytest.mark.parametrize("seed", range(40))
def test_the_assembled_matrix_is_the_term(seed):
    system, block, point = lowered(*random_expression(seed)[:2])
    for term in block.terms:
        space, X = system.spaces[term.unknown], point[term.unknown]
        x = (space.basis().T.conj() @ X.ravel()).real
        assert_allclose(assembled(term, space) @ x, term.apply(X).ravel(), atol=1e-10)


def test_a_long_tridiagonal_fit_is_found_by_default():
    planted, U, F = spring_chain(600, noise=0)
    K = mq.Unknown(planted.shape, symmetric=True, pattern=planted)
    sol = mq.lstsq(K @ U == F)
    assert (sol.method, sol.unique) == ("sparse-lu", True)
    assert_allclose(sol[K], planted.toarray(), rtol=1e-7)


def smoothing(rng, count=12):
    x = [mq.Unknown(2) for _ in range(count)]
    A = rng.standard_normal((count, 2, 2))
    return x, [x[k] == A[k] @ x[k - 1] + rng.standard_normal(2) for k in range(1, count)]


@pytest.mark.filterwarnings("ignore::matrixeq.NotUniqueWarning")
@pytest.mark.parametrize("kind", ["square", "wide", "tall", "mixed", "repeated", "nearest"])
def test_many_small_unknowns_agree_with_the_dense_matrix(kind, rng):
    x, steps = smoothing(rng)
    seen = sum(mq.sum_squares(v[0] - 1j * k) for k, v in enumerate(x))
    problem = {
        "square": mq.Problem(None, [*steps, x[0] == 2 * x[-1]]),
        "wide": mq.Problem(None, steps),
        "tall": mq.Problem(seen + sum(mq.sum_squares(x[k] - 2 * x[k - 1]) for k in range(12))),
        "mixed": mq.Problem(seen, steps),
        "repeated": mq.Problem(seen, [*steps, steps[0]]),
        "nearest": mq.Problem(sum(mq.sum_squares(v - 1) for v in x), steps),
    }[kind]
    found, expected = (problem.solve(method=name) for name in ("sparse-lu", "kronecker"))
    assert_allclose([found[v] for v in x], [expected[v] for v in x], atol=1e-9)
    assert found.unique == expected.unique


def test_an_ill_conditioned_fit_keeps_its_digits():
    n = 400
    D = sp.diags_array([1.0, -4, 6, -4, 1], offsets=range(-2, 3), shape=(n, n))
    A, x = sp.vstack([D, D.tocsr()[:5]], format="csr"), mq.Unknown(n)
    planted = np.arange(n) % 7.0
    assert_allclose(mq.lstsq(A @ x == A @ planted, method="sparse-lu")[x], planted, atol=1e-6)


def test_a_rank_deficient_fit_is_left_to_another_method():
    x = [mq.Unknown(()) for _ in range(3)]
    fits = [x[0] - x[1] == 1, x[1] - x[2] == 1, x[0] - x[2] == 1, 0.3 * (x[0] - x[1]) == 0]
    with pytest.raises(mq.MethodError, match="does not have full rank"):
        mq.lstsq(fits, method="sparse-lu")
