"""Plain sympy as a way in."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import matrixeq as mq

n, m, t = sympy.symbols("n m t")
A, B, C, X = (sympy.MatrixSymbol(name, 3, 3) for name in "ABCX")
a, b, x = np.random.default_rng(2).standard_normal((3, 3, 3)) + 3 * np.eye(3)
z = x + 1j * x.T


@pytest.mark.parametrize(
    ("written", "planted", "value"),
    [
        (A * X + X * B, x, a @ x + x @ b),
        ((A + B) ** 2 * X, x, (a + b) @ (a + b) @ x),
        (A.I * X * B.T, x, np.linalg.solve(a, x @ b.T)),
        ((t + 1) * X + sympy.sqrt(t) * X.T, x, 5 * x + 2 * x.T),
        (sympy.hadamard_product(A, X), x, a * x),
        (sympy.trace(X) * A + X, x, np.trace(x) * a + x),
        (X[0, 1] * A + X, x, x[0, 1] * a + x),
        (A * X + X.adjoint() / 3, z, a @ z + z.conj().T / 3),
        ((A * X).conjugate() + sympy.I * X, z, (a @ z).conj() + 1j * z),
        (
            sympy.Identity(3) + sympy.Matrix(3, 3, range(9)) + X,
            x,
            np.eye(3) + np.c_[:9].reshape(3, 3) + x,
        ),
    ],
    ids=str,
)
def test_equation_recovers_its_planted_solution(written, planted, value):
    sol = mq.solve(sympy.Eq(written, C), unknowns=[X], data={A: a, B: b, C: value, t: 4})
    assert_allclose(sol[X], planted, atol=1e-9)
    assert_allclose(sol["X"], planted, atol=1e-9)


def test_bare_expression_is_fitted_under_a_cone():
    data = {A: a, B: b, C: a @ x @ x.T @ b}
    sol = mq.lstsq(A * X * B - C, subject_to=[mq.psd(X)], unknowns=[X], data=data)
    assert_allclose(sol[X], x @ x.T, rtol=1e-6)


def test_symbolic_sizes_are_read_from_the_data():
    P, Q, R, Y = (
        sympy.MatrixSymbol(*spec) for spec in [("P", n, n), ("Q", m, m), ("R", n, m), ("Y", n, m)]
    )
    problem = mq.Problem(subject_to=P * Y + Y * Q - R, unknowns=[Y])
    assert_allclose(problem.solve({"P": np.eye(2), "Q": np.eye(3), "R": x[:2]})[Y], x[:2] / 2)
    assert problem.solve({P: [[1]], Q: [[3]], R: [[8]]})[Y] == pytest.approx(2)
    with pytest.raises(mq.ModelError, match="P is 2×2, but .* n = 3 by the data for R"):
        problem.solve({P: np.eye(2), Q: np.eye(3), R: x})


def test_blocks_slices_and_scalar_unknowns():
    stacked = sympy.BlockMatrix([[X[:1, :]], [X[1:, :]]])
    equations = [stacked - t * A, sympy.Eq(sympy.trace(X), 2 * np.trace(a))]
    sol = mq.solve(equations, unknowns=[X, t], data={A: a})
    assert sol[t] == pytest.approx(2)
    assert_allclose(sol[X], 2 * a)


def test_sympy_symbols_mix_with_unknowns():
    Y = mq.Unknown((3, 3))
    assert_allclose(mq.solve(A @ Y + Y @ b == C, data={A: a, C: a @ x + x @ b})[Y], x)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (sympy.Eq(A * X, 0), "collapsed to False"),
        (A * X == C, "collapsed to False"),
        (X * X - C, "not linear"),
        (X * A * X.T - C, "not linear"),
        (X.I - C, "not linear"),
        (sympy.sin(X[0, 0]) * A - C, "not linear"),
        (B * X - C, "No data for B"),
        ((A - C).I * X - C, "singular"),
        (A - C, "does not appear"),
    ],
    ids=str,
)
def test_bad_model_is_explained(written, message):
    with pytest.raises(mq.ModelError, match=message):
        mq.solve(written, unknowns=[X], data={A: a, C: a})
