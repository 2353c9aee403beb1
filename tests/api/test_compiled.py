"""A compiled problem is a plain function with the outcomes of solve."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg

import matrixeq as mq
from matrixeq.api.small import linear_programs
from matrixeq.linalg.programs import routines
from matrixeq.linalg.programs.executable import Executable, new_input
from matrixeq.linalg.programs.program import Program
from matrixeq.linalg.programs.traced import Traced
from testbed import small_models
from testbed.reference import distance

STABLE = np.array([[0.5, 1.0, 0.0], [0.0, -0.3, 2.0], [0.0, 0.1, 0.2]])


def stein():
    A, Q = mq.Parameter((3, 3), "A"), mq.Parameter((3, 3), "Q")
    X = mq.Unknown((3, 3), "X", symmetric=True)
    return mq.Problem(subject_to=A @ X @ A.T - X + Q == 0), A, Q, X


def test_one_unknown_gives_an_array_and_a_list_a_tuple():
    problem, A, Q, X = stein()
    expected = scipy.linalg.solve_discrete_lyapunov(STABLE, np.eye(3))
    assert np.allclose(problem.compile([A, Q], X)(STABLE, np.eye(3)), expected)
    (found,) = problem.compile(["Q", "A"], ["X"])(np.eye(3), STABLE)
    assert np.allclose(found, expected)


def test_data_holds_the_other_parameters_as_they_were():
    problem, A, Q, X = stein()
    noise = np.eye(3)
    covariance = problem.compile(A, X, data={Q: noise})
    noise[0, 0] = 7
    expected = scipy.linalg.solve_discrete_lyapunov(STABLE, np.eye(3))
    assert np.allclose(pickle.loads(pickle.dumps(covariance))(STABLE), expected)


def test_a_leading_axis_is_a_batch_and_a_failed_member_is_named():
    problem, A, Q, X = stein()
    covariance = problem.compile([A, Q], X)
    found = covariance(np.stack([STABLE, STABLE.T]), np.eye(3))
    assert np.allclose(found[1], covariance(STABLE.T, np.eye(3)))
    with pytest.raises(mq.NoSolutionError, match="^Member 1: "):
        covariance(np.stack([STABLE, np.eye(3)]), np.eye(3))


def test_misuse_is_explained():
    problem, A, Q, X = stein()
    with pytest.raises(mq.ModelError, match="No data for Q"):
        problem.compile([A], X)
    with pytest.raises(mq.ModelError, match="A twice"):
        problem.compile([A, A, Q], X)
    with pytest.raises(mq.ModelError, match="Did you mean 'numpy'"):
        problem.compile([A, Q], X, backend="numpi")
    with pytest.raises(TypeError, match="tolerance"):
        problem.compile([A, Q], X, tolerance=1e-3)
    with pytest.raises(mq.ModelError, match=r"each of \(A, Q\)"):
        problem.compile([A, Q], X)(STABLE)
    with pytest.raises(mq.ModelError, match="The data for A is 2×2"):
        problem.compile([A, Q], X)(np.eye(2), np.eye(3))


@pytest.fixture
def no_driver(monkeypatch):
    """Only compiled code can answer."""
    monkeypatch.setattr(mq.Problem, "solve", None)


def compiled(model, values, n, **flags):
    X, parameters = mq.Unknown((n, n), **flags), [mq.Parameter(np.shape(v)) for v in values]
    stated = model(X, *parameters)
    problem = mq.Problem(*stated) if isinstance(stated, tuple) else mq.Problem(subject_to=stated)
    return problem.compile(parameters, X)


#: Each model, and SciPy's call for it, as functions of (A, B, Q).
PEERS = {
    "lyapunov": (
        lambda X, A, B, Q: A @ X + X @ A.T == Q + B @ B.T,
        lambda A, B, Q: scipy.linalg.solve_continuous_lyapunov(A, Q + B @ B.T),
    ),
    "stein": (
        lambda X, A, B, Q: X == A @ X @ A.T / 4 + Q @ B @ B.T,
        lambda A, B, Q: scipy.linalg.solve_discrete_lyapunov(A / 2, Q @ B @ B.T),
    ),
    "sylvester": (
        lambda X, A, B, Q: A @ X - X @ (Q + B @ B.T) == A,
        lambda A, B, Q: scipy.linalg.solve_sylvester(A, -Q - B @ B.T, A),
    ),
    "continuous": (
        lambda X, A, B, Q: A.T @ X + X @ A - X @ B @ mq.inv(Q[:3, :3]) @ B.T @ X + Q == 0,
        lambda A, B, Q: scipy.linalg.solve_continuous_are(A, B, Q, Q[:3, :3]),
    ),
    "filter": (
        lambda X, A, B, Q: (
            X == A @ X @ A.T - A @ X @ B @ mq.inv(B.T @ X @ B + np.eye(3)) @ B.T @ X @ A.T + Q
        ),
        lambda A, B, Q: scipy.linalg.solve_discrete_are(A.T, B, Q, np.eye(3)),
    ),
}


@pytest.mark.parametrize("shift", [0, -1.2])
@pytest.mark.parametrize("name", PEERS)
def test_compiled_code_agrees_with_scipy(rng, no_driver, name, shift):
    (model, peer), A, B = PEERS[name], rng.standard_normal((2, 8, 8)), rng.standard_normal((8, 3))
    A, Q = A / 3 + shift * np.eye(8), np.diag(np.arange(1.0, 9))
    function = compiled(model, (A[0], B, Q), 8)
    assert distance(function(A[0], B, Q), peer(A[0], B, Q)) < 1e-9
    assert distance(function(A, B, Q)[1], peer(A[1], B, Q)) < 1e-9


def test_the_nearest_correlation_matrix_of_higham(no_driver):
    G = np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]])
    nearest = compiled(lambda X, G: (mq.sum_squares(X - G), mq.diag(X) == 1), [G], 3, psd=True)
    assert np.allclose(nearest(G)[0], [1, 0.7607, 0.1573], atol=5e-5)


def test_any_layout_and_type_and_many_threads(no_driver):
    problem, A, Q, X = stein()
    covariance = problem.compile([A, Q], X)
    expected = scipy.linalg.solve_discrete_lyapunov(STABLE, np.eye(3))
    for noise in np.eye(3, dtype=int), np.eye(3, dtype=">f4"), np.eye(6, dtype=bool)[::2, ::2]:
        assert distance(covariance(np.asfortranarray(STABLE), noise), expected) < 1e-13
    assert distance(covariance(STABLE, 1j * np.eye(3)), 1j * expected) < 1e-13
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda k: covariance(STABLE, k * np.eye(3)) / k, range(1, 2000)))
    assert abs(found - expected).max() < 1e-12


def test_a_batch_does_not_keep_the_shared_data_of_the_last(no_driver):
    problem, A, Q, X = stein()
    covariance, noise, stack = problem.compile([A, Q], X), np.eye(3), np.stack([STABLE] * 2)
    first = covariance(stack, noise)
    noise *= 2
    assert distance(covariance(stack, noise), 2 * first) < 1e-13


@pytest.mark.parametrize("is_vectorised", [False, True])
def test_least_squares_bounds_the_inverse_by_its_frobenius_norm(rng, is_vectorised):
    program, A, b = Program(is_vectorised), rng.standard_normal((10, 14, 11)), np.ones((14, 2))
    M = new_input(program, (14, 11), False)
    x, bound = routines.least_squares(M, Traced.of(program, b))
    is_sound, found = Executable(program, [(M, M.shape)], [(x, x.shape), (bound, ())]).many([A])
    inverses = np.linalg.pinv(A)
    assert is_sound.all() and distance(found[0], inverses @ b) < 1e-13
    assert distance(found[1], np.linalg.norm(inverses, axis=(1, 2))) < 1e-13


def test_a_wrong_answer_from_compiled_code_is_not_returned(monkeypatch):
    def spoiled(model, point, *rest, check=linear_programs.checked):
        return check(model, [point[0] * (1 + 1e-9)], *rest)

    monkeypatch.setattr(linear_programs, "checked", spoiled)
    problem, A, Q, X = stein()
    expected = scipy.linalg.solve_discrete_lyapunov(STABLE, np.eye(3))
    assert distance(problem.compile([A, Q], X)(STABLE, np.eye(3)), expected) < 1e-13


@pytest.mark.parametrize("name", small_models.MODELS)
def test_compile_and_solve_many_end_as_solve_does(name):
    assert "differs" not in small_models.trial(list(small_models.MODELS).index(name))


@pytest.mark.parametrize("shape", [(1,), (1, 1)])
def test_a_parameter_with_one_entry_takes_a_number(shape):
    r, x = mq.Parameter(shape, "r"), mq.Unknown(shape)
    problem = mq.Problem(subject_to=r * x == 1)
    solution, reciprocal = problem.solve({r: 2}), problem.compile(r, x)
    exact = problem.solve({r: 2}, method="exact")
    for found in solution[x], reciprocal(2.0), reciprocal(np.array(2.0)):
        assert np.array_equal(found, np.full(shape, 0.5))
    assert 2 * exact[x][0] == 1
    assert solution.gradient({x: np.ones(shape)})[r].tolist() == pytest.approx(-0.25)


def test_a_vector_is_a_batch_of_numbers_only_where_it_cannot_be_one_value():
    R, X = mq.Parameter((1, 1), "R"), mq.Unknown((1, 1))
    problem = mq.Problem(subject_to=R @ X == 1)
    for numbers in np.array([2.0, 4.0]), np.array([2.0]):
        for found in problem.solve_many({R: numbers})[X], problem.compile(R, X)(numbers):
            assert found.shape == (len(numbers), 1, 1) and np.allclose(found.ravel(), 1 / numbers)
    r, x = mq.Parameter(1, "r"), mq.Unknown(1)
    reciprocal = mq.Problem(subject_to=r * x == 1).compile(r, x)
    assert reciprocal(np.array([2.0])).shape == (1,)
    with pytest.raises(mq.ModelError, match="data for r is a vector of 2"):
        reciprocal(np.array([2.0, 4.0]))
