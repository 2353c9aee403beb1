"""Small inputs on which other tools go wrong, each run on every method that accepts it."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import matrixeq as mq
from testbed.methods import refusals, solutions

ONE_TO_FOUR = np.array([[1.0, 2], [3, 4]])
COLLIDING = np.diag([1.0, 2]), np.diag([-1.0, 3])


def unknown(**structure):
    return mq.Unknown((2, 2), name="X", **structure)


def test_real_coefficients_with_complex_eigenvalues_and_a_complex_right_side():
    X, A, B = unknown(), np.array([[1, 2], [-3, 1]]), np.diag([2, 4])
    for sol in solutions(mq.Problem(subject_to=A @ X + X @ B == np.eye(2, dtype=complex))):
        assert_allclose(sol[X], [[1 / 5, -2 / 31], [1 / 5, 5 / 31]], atol=1e-12)
        assert sol[X].dtype == complex


def test_singular_equation_names_the_eigenvalues_that_collide():
    X, (A, B) = unknown(), COLLIDING
    problem = mq.Problem(subject_to=A @ X + X @ B == np.ones((2, 2)))
    refusals(problem, r"eigenvalue 1 and B has -1.*mq\.lstsq")


def test_singular_equation_can_be_fitted():
    X, (A, B) = unknown(), COLLIDING
    for sol in solutions(mq.Problem(mq.sum_squares(A @ X + X @ B - 1))):
        assert_allclose(sol[X], [[0, 1 / 4], [1, 1 / 5]], atol=1e-10)
        assert sol.residual == pytest.approx(1)
        assert sol.unique is False


def test_many_solutions_give_the_one_of_least_norm_and_a_warning():
    X, A = unknown(), np.ones((2, 2))
    problem = mq.Problem(subject_to=A @ X + X @ A == [[3, 1], [1, -1]])
    with pytest.warns(mq.NotUniqueWarning) as caught:
        found = list(solutions(problem))
    assert len(caught) == len(found)
    for sol in found:
        assert_allclose(sol[X], [[1.25, 0.25], [0.25, -0.75]], atol=1e-10)
        assert sol.unique is False


def test_a_second_equation_settles_a_singular_one():
    X, (A, B) = unknown(), COLLIDING
    equations = [A @ X + X @ B == [[0, 8], [3, 20]], [[1, 1]] @ X == [[4, 6]]]
    for sol in solutions(mq.Problem(subject_to=equations)):
        assert_allclose(sol[X], ONE_TO_FOUR, atol=1e-10)
        assert sol.unique


def test_two_products_with_singular_coefficients():
    X = unknown()
    A, B, C, D = np.array([[[1, 0], [0, 0]], [[2, 1], [0, 1]], [[0, 0], [1, 1]], [[1, 0], [1, 3]]])
    for sol in solutions(mq.Problem(subject_to=A @ X @ B + C @ X @ D == [[2, 3], [10, 18]])):
        assert_allclose(sol[X], ONE_TO_FOUR, atol=1e-9)


def test_three_terms():
    X = unknown()
    A, B, C, D = np.array([[[2, 1], [0, 3]], [[1, 0], [1, 2]], [[0, 1], [1, 0]], [[1, 1], [0, 1]]])
    for sol in solutions(mq.Problem(subject_to=A @ X + X @ B + C @ X @ D == [[11, 19], [17, 23]])):
        assert_allclose(sol[X], ONE_TO_FOUR, atol=1e-9)


@pytest.mark.parametrize("n", [1, 3])
@pytest.mark.parametrize(("gain", "size"), [(1e-10, 1e290), (1e10, 1e-290), (1e-200, 1e-200)])
def test_solutions_near_overflow_and_underflow(n, gain, size):
    X, A = mq.Unknown((n, n)), np.triu(np.ones((n, n)))
    planted = np.ones((n, n)) / 2
    equation = gain * A @ X + X @ (gain * A) == size * (A @ planted + planted @ A)
    for sol in solutions(mq.Problem(subject_to=equation)):
        assert_allclose(sol[X], planted * (size / gain), rtol=1e-9)


def test_unstable_system_has_no_semidefinite_gramian():
    A = np.diag([1.5, 0.5])
    X = unknown(psd=True)
    problem = mq.Problem(subject_to=A @ X @ A.T - X + np.eye(2) == 0)
    refusals(problem, "A is unstable, with the eigenvalue 1.5")
    X = unknown()
    for sol in solutions(mq.Problem(subject_to=A @ X @ A.T - X + np.eye(2) == 0)):
        assert_allclose(sol[X], np.diag([-0.8, 4 / 3]), atol=1e-10)


def test_a_right_side_that_is_symmetric_only_to_rounding():
    X, Q = unknown(symmetric=True), np.array([[4, 2], [np.nextafter(2, 3), 5]])
    for sol in solutions(mq.Problem(subject_to=-X - X + Q == 0)):
        assert_allclose(sol[X], Q / 2, rtol=1e-10)
        assert_array_equal(sol[X], sol[X].T)


@pytest.mark.parametrize("writable", [True, False])
@pytest.mark.parametrize("order", "CF")
def test_inputs_are_unchanged(rng, order, writable):
    originals = rng.standard_normal((4, 3, 3)) + 3 * np.eye(3)
    A, B, C, start = arrays = [np.array(M, order=order) for M in originals]
    for array in arrays:
        array.flags.writeable = writable
    X, P = mq.Unknown((3, 3)), mq.Parameter((3, 3))
    for equation in [A @ X + X @ B == P, A @ X @ B == P]:
        for sol in solutions(mq.Problem(subject_to=equation), data={P: C}, x0={X: start}):
            sol[X][:] = 0  # Nor does the answer share their memory.
            assert_array_equal(arrays, originals)


def test_sparse_coefficient_gives_the_dense_answer():
    A = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(6, 6), format="csr")
    X = mq.Unknown((6, 6))
    for sol in solutions(mq.Problem(subject_to=A @ X + X @ A.T + np.eye(6) == 0)):
        assert_allclose(sol[X], -np.linalg.inv(A.toarray()) / 2, atol=1e-9)


def test_symmetric_fit_is_not_a_symmetrised_fit():
    X = unknown(symmetric=True)
    for sol in solutions(mq.Problem(mq.sum_squares(np.diag([1, 3]) @ X - [[1, 2], [0, 3]]))):
        assert_allclose(sol[X], [[1, 0.2], [0.2, 1]], atol=1e-10)
        assert sol.objective == pytest.approx(3.6)


def test_semidefinite_fit_is_not_a_clipped_fit():
    X = unknown(psd=True)
    for sol in solutions(mq.Problem(mq.sum_squares(np.diag([1, 10]) @ X - [[1, 2], [20, 10]]))):
        assert sol.objective == pytest.approx(7.1067514, abs=1e-7)


def test_hermitian_semidefinite_matrix_is_its_own_nearest():
    X, G = unknown(psd=True), np.array([[2, 1j], [-1j, 2]])
    for sol in solutions(mq.Problem(mq.sum_squares(X - G))):
        assert_allclose(sol[X], G, atol=1e-7)


def test_semidefinite_constraint_makes_a_plain_unknown_symmetric():
    X = unknown()
    for sol in solutions(mq.Problem(mq.sum_squares(X - [[1, 3], [-3, 1]]), X >> 0)):
        assert_allclose(sol[X], np.eye(2), atol=1e-7)
        assert_array_equal(sol[X], sol[X].T)


@pytest.mark.parametrize(("fixed", "objective"), [(False, 0.44029294), (True, 0.91184633)])
def test_nearest_correlation_matrix(fixed, objective):
    R, G = mq.Unknown((3, 3), psd=True), [[1, 0.9, -0.6], [0.9, 1, 0.8], [-0.6, 0.8, 1]]
    constraints = [mq.diag(R) == 1] + [R[0, 1] == 0.9] * fixed
    for sol in solutions(mq.Problem(mq.sum_squares(R - G), constraints)):
        assert sol.objective == pytest.approx(objective, abs=1e-7)
        assert np.linalg.eigvalsh(sol[R])[0] > -1e-14


def test_fit_of_two_unknowns():
    X, Y = mq.Unknown((1, 2)), mq.Unknown((2, 1))
    residual = np.array([[1], [0]]) @ X + Y @ np.array([[1, 0]]) - [[2, 3], [4, 5]]
    for sol in solutions(mq.Problem(mq.sum_squares(residual))):
        assert_allclose(sol[X], [[1, 3]], atol=1e-10)
        assert_allclose(sol[Y], [[1], [4]], atol=1e-10)
        assert sol.residual == pytest.approx(5)
