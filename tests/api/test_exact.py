"""Exact arithmetic, with rational numbers and with free symbols."""

from fractions import Fraction

import numpy as np
import pytest
import sympy
from sympy import I, Matrix, Rational

import matrixeq as mq
from testbed.reference import LinearModel, distance

k, c = sympy.symbols("k c")
OSCILLATOR, FORCING = Matrix([[0, 1], [-k, -c]]), sympy.diag(0, 1)
X = mq.Unknown((2, 2), "X")
VARIANCE = mq.Problem(subject_to=OSCILLATOR @ X + X @ OSCILLATOR.T + FORCING == 0)


def test_free_symbols_give_a_formula():
    assert VARIANCE.plan().method == "exact"
    solution = VARIANCE.solve(cross_check=True)
    assert solution[X] == sympy.diag(1 / (2 * c * k), 1 / (2 * c))
    assert (solution.method, solution.unique, solution.residual) == ("exact", True, 0)
    assert solution.certificate.ok and solution.cross_check.agree
    assert "holds identically" in repr(solution)


def test_numbers_for_the_symbols_give_an_array_or_a_narrower_formula():
    assert distance(VARIANCE.solve({k: 2, c: 0.5})[X], np.diag([0.5, 1])) < 1e-14
    assert VARIANCE.solve({c: 0.5})[X] == sympy.diag(1 / k, 1)
    with pytest.raises(mq.MethodError, match="needs numbers, and there are none for c, k"):
        VARIANCE.solve(method="schur")


def test_formulas_can_be_verified():
    assert VARIANCE.verify({X: sympy.diag(1 / k, 1) / (2 * c)}).ok
    assert not VARIANCE.verify({X: sympy.diag(1 / c, 1) / (2 * k)}).ok


def test_plain_sympy_with_symbols_in_the_data():
    A, Y = sympy.MatrixSymbol("A", 2, 2), sympy.MatrixSymbol("Y", 2, 2)
    solution = mq.solve(A * Y + Y * A.adjoint() + FORCING, unknowns=[Y], data={A: OSCILLATOR})
    assert solution[Y] == sympy.diag(1 / (2 * c * k), 1 / (2 * c))


def test_semidefiniteness_is_decided_only_where_the_signs_decide_it():
    P, positive = (
        mq.Unknown((2, 2), psd=True),
        {s: sympy.Symbol(s.name, positive=True) for s in (k, c)},
    )
    A = OSCILLATOR.subs(positive)
    assert mq.solve(A @ P + P @ A.T + FORCING == 0)[P][1, 1] == 1 / (2 * positive[c])
    with pytest.raises(mq.NoSolutionError, match="semidefinite"):
        mq.solve(A @ P + P @ A.T == FORCING)
    with pytest.raises(mq.MethodError, match="declare their signs"):
        mq.solve(OSCILLATOR @ P + P @ OSCILLATOR.T + FORCING == 0)


@pytest.mark.parametrize(
    "third",
    [
        Matrix([[Rational(1, 3)]]),
        [[Fraction(1, 3)]],
        np.array([[1 / 3]]),
        mq.constant(Matrix([[Rational(1, 3)]]), "A"),
    ],
)
def test_rational_data_in_any_container(third):
    Y = mq.Unknown((1, 1))
    assert mq.solve(third @ Y + 0.1 * Y == 10**20 + 1, method="exact")[Y] == Matrix(
        [Rational(30 * (10**20 + 1), 13)]
    )


def test_radicals_cancel_exactly():
    A = Matrix([[sympy.sqrt(2), 2], [1, sympy.sqrt(2)]])
    with pytest.raises(mq.NoSolutionError):
        mq.solve(A @ X == np.eye(2), method="exact")
    assert sympy.simplify(mq.lstsq(A @ X == np.eye(2), method="exact")[X] - A.pinv()).is_zero_matrix


@pytest.mark.parametrize("flags", [{}, {"symmetric": True}, {"hermitian": True}, {"skew": True}])
@pytest.mark.parametrize(("unit", "rank"), [(1, 1), (1, 2), (1j, 1)])
def test_constrained_fit_matches_the_pseudo_inverse(flags, unit, rank, rng):
    A = rng.integers(-3, 4, (4, rank)) @ (rng.integers(1, 4, (rank, 3)) + unit * np.eye(rank, 3))
    model = LinearModel([((3, 3), flags)], is_complex=unit == 1j)
    model.fits, model.fit_targets = lambda Y: [A @ Y], [rng.integers(-5, 5, (4, 3))]
    model.equations, model.equation_targets = lambda Y: [Y[0, 1] + Y[0, 2]], [np.array(2.0)]
    problem, (Y,) = model.problem()
    solution, (expected, is_unique) = problem.solve(method="exact"), model.reference()
    assert distance([np.array(solution[Y], dtype=complex)], expected) < 1e-12
    assert solution.unique == is_unique and not solution[Y].has(sympy.Float)


def test_the_rest_of_the_language():
    x = mq.Unknown(2)
    equations = [mq.block([[X, X.T]])[0] == [2, k, 2, I], mq.trace(X) == c, x == mq.diag(X) / 2]
    solution = mq.solve(equations)
    assert solution[X] == Matrix([[2, k], [I, c - 2]])
    assert solution[x].expand() == Matrix([1, c / 2 - 1])


def test_many_solutions_warn():
    with pytest.warns(mq.NotUniqueWarning):
        assert mq.solve(k * mq.trace(X) == 2)[X] == sympy.eye(2) / k


def test_a_forgotten_scalar_beside_measured_data_is_not_taken_for_free(rng):
    with pytest.raises(mq.ModelError, match="No data for k"):
        mq.solve(k * X == rng.standard_normal((2, 2)))


@pytest.mark.parametrize(
    ("A", "message"),
    [(sympy.eye(11) * k, "100 unknown entries"), (Matrix(4, 4, sympy.symbols("a:16")), "too long")],
)
def test_refuses_past_its_size(A, message):
    Y = mq.Unknown(A.shape)
    with pytest.raises(mq.MethodError, match=f"{message}.*Give numbers"):
        mq.solve(A @ Y + Y @ A == 1)
