"""Gradients through linear models and Riccati equations, against central differences."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import sympy

import matrixeq as mq
from matrixeq import GradientError
from matrixeq.linalg import schur
from testbed.derivatives import grid_model, line, slopes
from testbed.forms import FORMS, KINDS


def assert_agree(problem, unknowns, path, rng, rel=1e-6, **options):
    claimed, measured = slopes(problem, unknowns, path, rng, **options)
    assert claimed == pytest.approx(measured, rel=rel, abs=0)


def drawn(rng, is_complex, *shape):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def test_the_trace_of_a_stationary_covariance():
    A, Q, X = mq.Parameter((2, 2), "A"), mq.Parameter((2, 2)), mq.Unknown((2, 2), symmetric=True)
    data = {A: [[0.5, 0.2], [-0.1, 0.8]], Q: np.diag([1, 2])}
    solution = mq.solve(X == A @ X @ A.T + Q, data=data)
    expected = [[3.100152366, 3.346074623], [3.809033985, 21.79756068]]
    for found in (solution, pickle.loads(pickle.dumps(solution))):
        gradient = found.gradient({X: np.eye(2)})
        assert np.allclose(gradient[A], expected, rtol=1e-9) and gradient["A"] is gradient[A]
    assert [key is A or key is Q for key in solution.gradient({})] == [True, True]


@pytest.mark.parametrize("name", FORMS)
def test_the_shared_grid(rng, name):
    for kind in KINDS[list(FORMS).index(name) % 2 :: 2]:
        problem, unknowns, path = grid_model(name, kind)
        with mq.errors.collected_warnings():
            solution = problem.solve(path(0.0))
        if solution.unique and kind == "rank-deficient" and name.endswith("a_sylvester_equation"):
            with pytest.raises(GradientError, match="linearly dependent"):
                solution.gradient({unknowns[0]: np.ones(unknowns[0].shape)})
        elif solution.unique:
            assert_agree(problem, unknowns, path, rng)
        else:
            with pytest.raises(GradientError, match="other solutions"):
                solution.gradient({unknowns[0]: np.ones(unknowns[0].shape)})


@pytest.mark.parametrize("is_complex", [False, True])
def test_parameters_wherever_they_stand(rng, is_complex):
    A, B, w, t = mq.Parameter((3, 3)), mq.Parameter((3, 2)), mq.Parameter(3), mq.Parameter(())
    X, y, weight = mq.Unknown((3, 3)), mq.Unknown(3), mq.Parameter(())
    objective = weight * mq.sum_squares(A * (X @ B @ B.H) - t * mq.trace(A) + X / A)
    objective += mq.sum_squares(mq.block([[X - A, y], [w * y, t]])) / weight + mq.sum_squares(y - w)
    constraints = [X[[0, 2], [1, 0]] == B[0] / t, w @ X @ w + y[0] * t == mq.diag(A) @ w.conj()]
    data = {P: drawn(rng, is_complex, *P.shape) for P in (A, B, w, t)} | {weight: 1.5}
    assert_agree(mq.Problem(objective, constraints), [X, y], line(data, rng), rng)


@pytest.mark.parametrize("is_complex", [False, True])
def test_parameters_in_reshapes_and_tensor_products(rng, is_complex):
    A, B, w, X = mq.Parameter((2, 2)), mq.Parameter((3, 3)), mq.Parameter(4), mq.Unknown((2, 3))
    fits = [
        mq.kron(A, B) @ mq.vec(X) - mq.vstack([B[:1], B.imag[1:2]]).ravel(),
        mq.kron(A, X).sum(axis=1) - w.real,
        mq.partial_trace(mq.diag(w) + mq.kron(X @ B[:, :2], A), (2, 2)) - w.reshape((2, 2)),
    ]
    data = {P: drawn(rng, is_complex, *P.shape) for P in (A, B, w)}
    assert_agree(mq.Problem(sum(map(mq.sum_squares, fits))), [X], line(data, rng), rng)


def test_a_linear_term_and_a_derived_symmetry(rng):
    A, C, X = mq.Parameter((3, 3)), mq.Parameter((3, 3)), mq.Unknown((3, 3))
    problem = mq.Problem(1e3 * mq.sum_squares(X @ A - 1) + mq.trace(C @ X), mq.symmetric(A @ X))
    assert_agree(problem, [X], line({P: drawn(rng, False, 3, 3) for P in (A, C)}, rng), rng)


def test_functions_and_powers_of_sympy_symbols(rng):
    A, Y, t = sympy.MatrixSymbol("A", 2, 2), sympy.MatrixSymbol("Y", 2, 2), sympy.Symbol("t")
    left = sympy.exp(-t) * A**3 * Y + abs(t) * Y * A**-2 + Y * A.I / t**2
    problem = mq.Problem(subject_to=sympy.Eq(left, sympy.Matrix([[t, 1], [2**t, 0]])), unknowns=Y)
    assert_agree(problem, [Y], line({A: drawn(rng, False, 2, 2), t: -0.7}, rng), rng)
    kinked = mq.solve(Y - abs(t) * A, unknowns=Y, data={A: np.eye(2), t: 0.0})
    with pytest.raises(GradientError, match="no finite slope"):
        kinked.gradient({Y: np.eye(2)})


@pytest.mark.parametrize("method", ["schur", "qz", "kronecker", "lsqr", "doubling"])
def test_every_method_gives_the_same_gradient(rng, method):
    A, B, X = mq.Parameter((4, 4)), mq.Parameter((4, 2)), mq.Unknown((4, 4), psd=True)
    data = {A: drawn(rng, False, 4, 4) - 4 * np.eye(4), B: drawn(rng, False, 4, 2)}
    problem = mq.Problem(subject_to=A @ X + X @ A.T + B @ B.T == 0)
    assert_agree(problem, [X], line(data, rng), rng, method=method, step=1e-4, rel=1e-5)


RICCATI = {
    "continuous": lambda A, B, Q, R, S, E, X: A.H @ X + X @ A - X @ B @ mq.inv(R) @ B.H @ X + Q,
    "negated": lambda A, B, Q, R, S, E, X: 3 * X @ B @ B.H @ X == A.H @ X + X @ A + Q,
    "generalized": lambda A, B, Q, R, S, E, X: (
        A.H @ X @ E + E.H @ X @ A - (E.H @ X @ B + S) @ mq.inv(R) @ (B.H @ X @ E + S.H) + Q
    ),
    "discrete": lambda A, B, Q, R, S, E, X: (
        E.H @ X @ E
        == A.H @ X @ A - (A.H @ X @ B + S) @ mq.inv(R + B.H @ X @ B) @ (B.H @ X @ A + S.H) + Q
    ),
    "filter": lambda A, B, Q, R, S, E, X: X == A @ mq.inv(mq.inv(X) + B @ B.H) @ A.H + Q,
}


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("form", RICCATI)
def test_riccati_equations(rng, form, is_complex):
    shapes = {"A": (3, 3), "B": (3, 2), "Q": (3, 3), "R": (2, 2), "S": (3, 2), "E": (3, 3)}
    X, known = mq.Unknown((3, 3)), {k: mq.Parameter(shape, k) for k, shape in shapes.items()}
    problem = mq.Problem(subject_to=RICCATI[form](*known.values(), X))
    values = {name: drawn(rng, is_complex, *shape) for name, shape in shapes.items()}
    values |= {"Q": np.diag([1.0, 50, 2]), "R": np.diag([2.0, 1]), "S": values["S"] / 9}
    values["E"] = np.eye(3) + values["E"] / 9
    values["A"] *= np.outer([1, 8, 0.25], [1, 1 / 8, 4])
    data = {known[name]: values[name] for name in problem._statement.parameters[1]}
    assert_agree(problem, [X], line(data, rng, [known["Q"], known["R"]]), rng, step=1e-6, rel=1e-5)


@pytest.mark.parametrize("gain", [0, 1])
def test_the_factors_of_the_solve_are_used(rng, monkeypatch, gain):
    A, X = mq.Parameter((9, 9)), mq.Unknown((9, 9), symmetric=True)
    left = A.T @ X + X @ A - X @ X if gain else A.T @ X + X @ A
    solution = mq.solve(left + np.eye(9), data={A: drawn(rng, False, 9, 9)})
    monkeypatch.setattr(schur, "_decompose", None)
    monkeypatch.setattr("matrixeq.planner.adjoint.execute", None)
    assert solution.gradient({X: np.eye(9)})[A].any()


def test_a_wrong_adjoint_fails_its_certificate(rng, monkeypatch):
    A, X = mq.Parameter((9, 9)), mq.Unknown((9, 9))
    solution = mq.solve(A @ X + X @ A == 1, data={A: drawn(rng, False, 9, 9)}, method="schur")
    expected, inverse = solution.gradient({X: np.eye(9)})[A], solution._solver.inverse
    monkeypatch.setattr(inverse, "adjoint", lambda W, f=inverse.adjoint: [0.1 * f(W)[0]])
    assert np.allclose(solution.gradient({X: np.eye(9)})[A], expected, rtol=1e-8)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_tall_model_that_is_compressed(rng, noise):
    A, b, x = mq.Parameter((5000, 3)), mq.Parameter(5000), mq.Unknown(3)
    M, step, misfit = *drawn(rng, False, 2, 5000, 3), noise * drawn(rng, False, 5000)
    problem = mq.Problem(mq.sum_squares(A @ x - b)) if noise else mq.Problem(None, A @ x == b)

    def path(t):
        return {A: M + t * step, b: (M + t * step) @ [1, 2 + t, 3] + misfit}

    assert_agree(problem, [x], path, rng)


def test_sparse_and_labelled_data_get_gradients_in_their_own_order():
    pd = pytest.importorskip("pandas")
    A, b, x = mq.Parameter((3, 3)), mq.Parameter(3), mq.Unknown(3, labels=list("pqr"))
    data = {A: sp.diags_array([1.0, 2, 4]), b: pd.Series([4.0, 1, 2], list("rpq"))}
    gradient = mq.solve(x + 0 * (A @ x) == b, data=data).gradient({x: [1, 2, 3]})
    assert gradient[b].tolist() == [3, 1, 2] and not gradient[A].any()


def test_what_has_no_gradient_says_why():
    a, x, X, P = mq.Parameter(()), mq.Unknown(2), mq.Unknown((2, 2)), mq.Parameter((2, 2))
    with pytest.raises(GradientError, match="no Parameter"):
        mq.solve(x == 1).gradient({x: [1, 1]})
    with pytest.raises(GradientError, match="exact"):
        mq.solve(x == a, data={a: 1}, method="exact").gradient({x: [1, 1]})
    with pytest.raises(GradientError, match="other solutions"):
        mq.lstsq(x[0] + x[1] == a, data={a: 1}).gradient({x: [1, 1]})
    with pytest.raises(GradientError, match="only gives an unknown its structure"):
        mq.lstsq(X == 1, subject_to=X - X.T == P, data={P: np.zeros((2, 2))}).gradient(
            {X: np.eye(2)}
        )
    with pytest.raises(mq.ModelError, match="the unknown is"):
        mq.solve(x == a, data={a: 1}).gradient({x: np.eye(2)})
