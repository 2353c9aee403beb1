"""Dense Riccati equations: their spellings, their methods and their certificates."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import sympy
from numpy.testing import assert_allclose

import matrixeq as mq

inv = np.linalg.inv
N, M = 5, 2
X = mq.Unknown((N, N), "X")


def H(matrix):
    return matrix.conj().T


def plant(is_complex=False, seed=0):
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)

    cost = (F := draw(N + M, N + M)) @ H(F)
    A, B, E = draw(N, N), draw(N, M), 3 * np.eye(N) + draw(N, N) / 2
    return A, B, cost[:N, :N], cost[N:, N:], E, cost[:N, N:]


def continuous(X, A, B, Q, R, E, S):
    return H(A) @ X @ E + H(E) @ X @ A - (H(E) @ X @ B + S) @ mq.inv(R) @ H(H(E) @ X @ B + S) + Q


def discrete(X, A, B, Q, R, E, S):
    gain = mq.inv(R + H(B) @ X @ B) @ (H(B) @ X @ A + H(S))
    return H(A) @ X @ A - H(E) @ X @ E - (H(A) @ X @ B + S) @ gain + Q


FORMS = {continuous: scipy.linalg.solve_continuous_are, discrete: scipy.linalg.solve_discrete_are}
A, B, Q, R, E, S = plant()
G, EYE, W = B @ inv(R) @ B.T, np.eye(N), inv(R)
CARE, DARE = (peer(A, B, Q, R) for peer in FORMS.values())


@pytest.mark.parametrize("method", ["doubling", "schur", "qz"])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_each_method_agrees_with_scipy(form, is_complex, method):
    data = plant(is_complex)
    sol = mq.solve(form(X, *data) == 0, method=method)
    assert_allclose(sol[X], FORMS[form](*data, balanced=False), rtol=1e-9)
    assert sol.unique and sol.certificate.error < 1e-15 and (sol[X] == H(sol[X])).all()


K = W @ B.T @ X
CONTINUOUS_SPELLINGS = [
    A.T @ X + X @ A - X @ B @ W @ B.T @ X + Q == 0,
    A.T @ X + X @ A + Q == X @ G @ X,
    X @ G @ X == A.T @ X + X @ A + Q,
    Q == X @ G @ X - X @ A - A.T @ X,  # noqa: SIM300
    (X @ A).T + X @ A - (X @ B) @ W @ (X @ B).T == -Q,
    A.T @ X + X @ (A - G @ X) + Q == 0,
    (A - B @ K).T @ X + X @ (A - B @ K) + K.T @ R @ K + Q == 0,
    (A - EYE).T @ X + X @ (A - EYE) + 2 * X - 2 * X @ G @ X + X @ B @ W @ B.T @ X + Q == 0,
    3 * (sp.csr_array(A.T) @ X + X.T @ A + Q) == (3 * X) @ G @ X,
]
L = mq.inv(R + B.T @ X @ B) @ B.T @ X @ A
DISCRETE_SPELLINGS = [
    A.T @ X @ A - X - A.T @ X @ B @ L + Q == 0,
    X == A.T @ X @ (A - B @ L) + Q,
    X == (A - B @ L).T @ X @ A + Q,
    X - Q == A.T @ (X - X @ B @ mq.inv(B.T @ X @ B + R) @ B.T @ X) @ A,
    2 * X == 2 * (A.T @ X @ A + Q) - 4 * A.T @ X @ B @ mq.inv(2 * (R + B.T @ X @ B)) @ B.T @ X @ A,
    X == A.T @ X @ mq.inv(EYE + G @ X) @ A + Q,
    X == A.T @ mq.inv(EYE + X @ G) @ X @ A + Q,
    X == A.T @ mq.inv(mq.inv(X) + G) @ A + Q,
]


@pytest.mark.parametrize(
    ("equation", "expected"),
    [(e, CARE) for e in CONTINUOUS_SPELLINGS] + [(e, DARE) for e in DISCRETE_SPELLINGS],
    ids=lambda value: str(value)[:60] * isinstance(value, mq.Constraint),
)
def test_the_spelling_does_not_matter(equation, expected):
    assert_allclose(mq.solve(equation)[X], expected, rtol=1e-9)


def test_a_discount_factor_scales_the_dynamics():
    gain = mq.inv(R + 0.9 * B.T @ X @ B) @ B.T @ X @ A
    sol = mq.solve(X == Q + 0.9 * A.T @ X @ A - 0.81 * A.T @ X @ B @ gain)
    assert_allclose(sol[X], FORMS[discrete](0.9**0.5 * A, 0.9**0.5 * B, Q, R), rtol=1e-9)


def test_sympy_and_parameters():
    a, q, x = (sympy.MatrixSymbol(name, N, N) for name in "AQX")
    b, r = sympy.MatrixSymbol("B", N, M), sympy.MatrixSymbol("R", M, M)
    data = {a: A, b: B, q: Q, r: R}
    care = a.T * x + x * a - x * b * r.I * b.T * x + q
    dare = a.T * x * a - x - a.T * x * b * (r + b.T * x * b).I * b.T * x * a + q
    assert_allclose(mq.solve(care, unknowns=x, data=data)[x], CARE, rtol=1e-9)
    assert_allclose(mq.solve(dare, unknowns=x, data=data)[x], DARE, rtol=1e-9)
    weight = mq.Parameter((N, N))
    problem = mq.Problem(subject_to=A.T @ X + X @ A - X @ G @ X + weight == 0)
    assert_allclose(problem.solve_many({weight: [2 * Q, Q]})[X][1], CARE, rtol=1e-9)


def test_every_entry_of_a_badly_scaled_solution_is_right():
    A, B, P = np.array([[0.0, 1], [0, 0]]), np.array([[0.0], [1]]), mq.Unknown((2, 2))
    sol = mq.solve(A.T @ P + P @ A - P @ B @ [[1e6]] @ B.T @ P + np.diag([1e8, 0]) == 0)
    assert_allclose(sol[P], [[2e9**0.5, 10], [10, 2e-5**0.5]], rtol=1e-14)


def test_a_singular_weight_in_discrete_time():
    A, B, P = np.array([[1.2, 0.5], [0, 0.7]]), np.array([[1, 0], [0.5, 1]]), mq.Unknown((2, 2))
    data = A, B, np.diag([2.0, 1]), np.array([[1.0, 3], [3, 9]]), np.eye(2), np.zeros((2, 2))
    expected = [[2.050811574, -0.1566690191], [-0.1566690191, 1.483062809]]
    assert_allclose(mq.solve(discrete(P, *data) == 0)[P], expected, rtol=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_the_closed_loop_of_either_solution(form):
    problem = mq.Problem(subject_to=form(X, A, B, Q, R, E, S) == 0)
    inner, outer = problem.solve(), problem.solve(solution="antistabilizing")
    stable, unstable = inner.closed_loop_eigenvalues(), outer.closed_loop_eigenvalues()
    assert ((stable.real if form is continuous else abs(stable) - 1) < 0).all()
    assert_allclose(np.poly(-stable if form is continuous else 1 / stable), np.poly(unstable))
    assert problem.verify(outer).ok and problem.verify(pickle.loads(pickle.dumps(inner))).ok
    assert [c.name for c in problem.verify({X: outer[X]}).failures] == ["the closed loop is stable"]
    assert not problem.verify({X: inner[X] * (1 + 1e-7)}).ok


def test_a_mode_that_cannot_be_controlled_is_named():
    A, B, P = np.diag([1.0, -1]), np.array([[0.0], [1]]), mq.Unknown((2, 2))
    with pytest.raises(mq.NoSolutionError, match="mode at 1 cannot be controlled"):
        mq.solve(A.T @ P + P @ A - P @ B @ B.T @ P + np.eye(2) == 0)
