"""Models without a constant: their null spaces, and fits on a sphere."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import matrixeq as mq
from testbed.forms import FORMS, build
from testbed.reference import real_vector


@pytest.mark.parametrize("form", [form for form in FORMS if form.endswith("fit")][::2])
def test_the_null_space_is_that_of_the_kronecker_matrix(form):
    model = build(form, "rank-deficient")
    problem, unknowns = model.problem()
    found = [[D[X] for X in unknowns] for D in problem.solve().null_space()]
    M = np.array([real_vector(model.fits(*point)) for point in model.basis()])
    assert len(found) == len(M) - np.linalg.matrix_rank(M, 1e-11)
    N = np.reshape([real_vector(point) for point in found], (len(found), -1 if found else 0))
    assert_allclose(N @ N.T, np.eye(len(found)), atol=1e-12)
    assert all(abs(real_vector(model.fits(*point))).max() < 1e-11 for point in found)


@pytest.mark.parametrize(
    ("flags", "count"), [({}, 5), ({"hermitian": True}, 5), ({"skew": True}, 0)]
)
def test_a_complex_commutant(flags, count, rng):
    Q = np.linalg.qr(rng.standard_normal((3, 6)).view(complex))[0]
    A, X = Q @ np.diag([1, 2, 2]) @ Q.conj().T, mq.Unknown((3, 3), **flags)
    with pytest.warns(mq.TrivialSolutionWarning, match="null_space" if count else "norm"):
        found = np.array([D[X].ravel() for D in mq.solve(A @ X == X @ A).null_space()])
    assert len(found) == count
    if count:
        assert_allclose(found.conj() @ found.T, np.eye(count), atol=1e-12)


def test_the_null_space_of_a_constrained_fit_in_two_unknowns():
    x, t = mq.Unknown(3), mq.Unknown(())
    sol = mq.lstsq(x[0] + x[1] == 2, x[2] == 1, subject_to=x[0] - t == 1)
    (D,) = sol.null_space()
    assert_allclose(np.r_[D[x], D[t]] / D[t], [1, -1, 0, 1], atol=1e-14)
    with pytest.raises(mq.MethodError, match="without inequalities"):
        mq.lstsq(x == 1, subject_to=x >= 0).null_space()


def test_hand_eye_calibration(rng):
    planted, X = np.array([[0, -1, 0], [0, 0, -1], [1, 0, 0]]), mq.Unknown((3, 3))
    turns = Rotation.from_rotvec(rng.standard_normal((3, 3))).as_matrix()
    seen = planted.T @ turns @ planted + 1e-3 * rng.standard_normal(turns.shape)
    misfit = sum(mq.sum_squares(A @ X - X @ B) for A, B in zip(turns, seen, strict=True))
    problem = mq.Problem(misfit, mq.norm(X) == np.sqrt(3))
    sol = problem.solve(cross_check=True)
    assert (sol.method, sol.unique) == ("svd", True)
    assert_allclose(sol[X] * np.sign(sol[X][2, 0]), planted, atol=1e-2)
    assert problem.verify({X: -sol[X]}).ok
    assert not any(problem.verify({X: wrong}).ok for wrong in (planted, 2 * sol[X], 0 * planted))
    assert problem.cross_check(candidate={X: -sol[X]}).agree


@pytest.mark.parametrize("scale", [1.0, 1e-80])
def test_a_complex_fit_is_unique_up_to_its_phase(scale, rng):
    A, x = rng.standard_normal((300, 8)).view(complex), mq.Unknown(4)
    sol = mq.lstsq(scale * A @ x == 0, subject_to=4 * mq.sum_squares(x) == 16)
    _, s, Vh = np.linalg.svd(A, full_matrices=False)
    assert sol.unique and abs(Vh[-1] @ sol[x]) == pytest.approx(2)
    assert sol.residual / scale == pytest.approx(2 * s[-1])


def test_a_weighted_norm_beside_an_equation_and_a_free_unknown(rng):
    (A, B), x, t = rng.standard_normal((2, 9, 4)), mq.Unknown(4), mq.Unknown(())
    sol = mq.lstsq(A @ x == t, subject_to=[mq.norm(1e3 * B @ x) == 1, x.sum() == 0])
    N = scipy.linalg.null_space(np.ones((1, 4)))
    P, Q = (A - A.mean(axis=0)) @ N, 1e3 * B @ N
    assert sol.objective == pytest.approx(scipy.linalg.eigvalsh(P.T @ P, Q.T @ Q)[0])


def test_a_repeated_least_singular_value_and_no_direction_at_all():
    x = mq.Unknown(3)
    assert mq.lstsq(np.diag([1, 1, 2]) @ x == 0, subject_to=mq.norm(x) == 1).unique is False
    assert_allclose(mq.solve(x[:2] == 0, mq.norm(x) == 2)[x], [0, 0, 2], atol=1e-15)
    with pytest.warns(mq.NotUniqueWarning, match="null_space"):
        mq.solve(x[0] == 0, mq.norm(x) == 1)
    with pytest.raises(mq.NoSolutionError, match="leave only zero"):
        mq.solve(x == 0, mq.norm(x) == 1)


def test_a_fit_on_a_sphere_in_a_batch_and_as_a_function():
    A, x = mq.Parameter((2, 2)), mq.Unknown(2)
    problem = mq.Problem(mq.sum_squares(A @ x), mq.norm(x) == 1)
    stack = np.array([np.diag([1.0, 2]), np.diag([2.0, 1])] * 20)
    assert_allclose(problem.solve_many({A: stack})[x][:2], np.eye(2), atol=1e-15)
    assert_allclose(problem.compile([A], x)(stack[1]), [0, 1], atol=1e-15)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x: [x[0] == 1, mq.norm(x) == 2], r"x\[0\] == 1 has a constant"),
        (lambda x: [x >= 0, mq.norm(x) == 2], "there is an inequality"),
        (lambda x: [mq.norm(x[:1]) == 1, mq.norm(x) == 2], "a second norm"),
        (lambda x: [mq.norm(x) == -1], "positive right side"),
        (lambda x: [mq.norm(x) == x[0]], "only a known scalar"),
    ],
)
def test_other_models_with_a_fixed_norm_are_refused(model, message):
    with pytest.raises(mq.ModelError, match=message):
        mq.solve(model(mq.Unknown(2, "x")))
