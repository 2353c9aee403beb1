"""Fixed entries, ties and many scalar constraints: their spelling does not matter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import matrixeq as mq
from testbed.structured import spring_chain

SPELLINGS = {
    "mask": lambda K, off: K[off] == 0,
    "weights": lambda K, off: off * K == 0,
    "scalars": lambda K, off: [K[i, j] == 0 for i, j in np.argwhere(off)],
    "diagonals": lambda K, off: [mq.diag(K, k) == 0 for k in range(2, len(off))],
}


@pytest.mark.parametrize("method", [None, "sparse-lu", "kronecker", "lsqr", "cvxpy"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_zeros_in_a_stiffness_matrix_are_its_pattern(spelling, method):
    planted, U, F = spring_chain(30 if spelling == "mask" else 9)
    K, declared = (mq.Unknown(planted.shape, symmetric=True, pattern=P) for P in (None, planted))
    zeros = SPELLINGS[spelling](K, off := planted.toarray() == 0)
    found = mq.lstsq(K @ U == F, subject_to=zeros, method=method)[K]
    assert_allclose(found, mq.lstsq(declared @ U == F)[declared], atol=10)
    assert_array_equal(found[off], 0)


@pytest.mark.parametrize("method", ["kronecker", "lsqr", "cvxpy"])
def test_ties_with_offsets_leave_the_solution_of_least_norm(method, rng):
    x, steps, a = mq.Unknown(12, complex=True), rng.standard_normal(7) * 1j, rng.standard_normal(12)
    equations = [x[1:8] + x[:7] == steps, x[8:9] == 2, a @ x == 1]
    M = np.vstack([np.eye(7, 12) + np.eye(7, 12, 1), np.eye(12)[8], a])
    with pytest.warns(mq.NotUniqueWarning):
        found = mq.solve(equations, method=method)[x]
    assert_allclose(found, np.linalg.pinv(M) @ np.r_[steps, 2, 1], atol=1e-8)


def test_a_linear_objective_over_a_cone_with_fixed_entries():
    X, C = mq.Unknown((3, 3), psd=True), np.array([[900.0, 0, 1], [0, 900, 0], [1, 0, 900]])
    fixed = [mq.diag(X) == 1, mq.diag(X, 1) == 0.9]
    sol = mq.Problem(mq.inner(C, X), fixed).solve(method="cvxpy")
    assert sol[X][0, 2] == pytest.approx(2 * 0.81 - 1, abs=1e-4)
    with pytest.raises(mq.NoSolutionError):
        mq.Problem(mq.inner(C, X), [*fixed, X[0, 2] <= 0]).solve(method="cvxpy")


@pytest.mark.parametrize("method", ["kronecker", "lsqr", "cvxpy"])
def test_fixed_entries_that_contradict_the_symmetry_are_proved_to(method):
    X, off = mq.Unknown((3, 3), symmetric=True), ~np.eye(3, dtype=bool)
    with pytest.raises(mq.NoSolutionError):
        mq.lstsq(np.tri(3) @ X == 1, subject_to=X[off] == np.arange(6), method=method)


def test_scalar_constraints_in_unlike_units_are_gathered(rng):
    E, planted = rng.standard_normal((20, 5, 5)), np.diag([1.0, 2, 3, 0, 0])
    E *= 10.0 ** rng.integers(-8, 8, (20, 1, 1))
    X, p = mq.Unknown((5, 5), symmetric=True), np.einsum("kij,ij", E, planted)
    traces = [mq.trace(M.T @ X) for M in E]
    rules = [t == v for t, v in zip(traces[:10], p, strict=False)]
    rules += [t >= v for t, v in zip(traces[10:], p[10:], strict=True)]
    gathered = mq.Problem(mq.sum_squares(X + 1), rules).solve(method="admm")
    unit = np.linalg.norm(E, axis=(1, 2))
    stacked = [mq.inner(E[:10], X) / unit[:10] == (p / unit)[:10]]
    stacked.append(mq.inner(E[10:], X) / unit[10:] >= (p / unit)[10:])
    assert_allclose(gathered[X], mq.lstsq(X == -1, subject_to=stacked)[X], atol=1e-5)


def test_scalar_fits_are_gathered_and_follow_their_parameter(rng):
    E, X, p = rng.standard_normal((20, 3, 3)), mq.Unknown((3, 3)), mq.Parameter(20)
    problem = mq.Problem(sum(mq.sum_squares(mq.trace(M.T @ X) - p[k]) for k, M in enumerate(E)))
    for values in rng.standard_normal((2, 20)):
        sol = problem.solve({p: values})
        assert_allclose(sol[X].ravel(), np.linalg.lstsq(E.reshape(20, 9), values)[0])
    assert len(sol._system.fits) == 1


@pytest.mark.parametrize("method", ["sparse-lu", "kronecker"])
def test_a_gradient_does_not_depend_on_the_spelling(method, rng):
    U, off = mq.Parameter((5, 4)), abs(np.subtract.outer(range(5), range(5))) > 1
    K, declared = mq.Unknown((5, 5)), mq.Unknown((5, 5), pattern=~off)
    data, W = {U: rng.standard_normal(U.shape)}, rng.standard_normal(K.shape)
    first = mq.lstsq(K @ U == 1, subject_to=K[off] == 0, data=data, method=method)
    second = mq.lstsq(declared @ U == 1, data=data, method=method)
    assert_allclose(first.gradient({K: W})[U], second.gradient({declared: W})[U], atol=1e-9)
