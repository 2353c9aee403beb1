"""A message names operands truthfully, and its advice works when it is followed."""

import subprocess
import sys
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose

import matrixeq as mq

MATRIX, VECTOR = np.array([[1.0, -2, 3], [4, 0, -6]]), np.array([2.0, -1, 5])
X, x = mq.Unknown((2, 3), "X"), mq.Unknown(3, "x")


def advice(call, E):
    with pytest.raises((mq.ModelError, AttributeError)) as caught:
        call(E)
    return str(caught.value).split("Write ")[1].removesuffix(".")


A, a = MATRIX[::-1] * (1 + 2j), VECTOR[::-1] * (1 + 2j)

#: An unknown, and calls that take it.
SPELLINGS = [
    (X, [lambda E: np.dot(A.T, E)]),
    (X, [lambda E: np.linalg.multi_dot([A.T, E])]),
    (X, [lambda E: np.inner(A, E)]),
    (x, [lambda E: np.inner(a, E)]),
    (X, [lambda E: np.vdot(A, E)]),
    (x, [lambda E: np.vdot(a, E)]),
    (X, [np.diag]),
    (x, [np.diag]),
    (X, [np.ravel]),
    (x, [lambda E: E.flatten()]),
    (X, [lambda E: E.reshape(-1)]),
    (x, [lambda E: E.reshape(3, 1), lambda E: E.reshape(1, 3)]),
    (X, [lambda E: np.hstack([E, A])]),
    (x, [lambda E: np.hstack([E, a])]),
    (X, [lambda E: np.vstack([E, A])]),
    (x, [lambda E: np.vstack([E, a])]),
    (x, [lambda E: np.stack([E, a])]),
    (X, [lambda E: np.column_stack([E, A])]),
    (x, [lambda E: np.column_stack([E, a])]),
    (X, [lambda E: np.concatenate([E, A]), lambda E: np.concatenate([E, A], 1)]),
    (x, [lambda E: np.concatenate([E, a])]),
    (X, [lambda E: np.kron(A, E), lambda E: np.kron(E, A)]),
    (x, [lambda E: np.kron(a, E), lambda E: np.kron(E, a)]),
    (x, [lambda E: np.outer(E, a)]),
    (X, [np.sum, lambda E: np.sum(E, 0), lambda E: np.sum(E, 1)]),
    (x, [np.sum]),
    (X, [np.transpose]),
    (X, [np.real]),
    (X, [np.imag]),
]


@pytest.mark.parametrize(("E", "call"), [(E, call) for E, calls in SPELLINGS for call in calls])
def test_numpys_function_takes_an_expression(E, call):
    value = (MATRIX if E is X else VECTOR) * (3 - 1j)
    Y = mq.Unknown(np.shape(call(value)))
    assert_allclose(mq.solve(E == value, Y == call(E))[Y], call(value), atol=1e-9)


def test_spellings_of_whole_models():
    S, Y = MATRIX[:, :2], mq.Unknown((2, 2))
    names = {"mq": mq, "A": S, "X": X, "B": MATRIX, "E": Y, "W": S}
    for function in (np.linalg.solve, np.linalg.lstsq):
        solution = eval(advice(lambda E, f=function: f(S, E), X), names)
        assert_allclose(solution[X], np.linalg.solve(S, MATRIX), atol=1e-12)
    for call, expected in [
        (lambda E: np.tensordot(S, E), 1j * np.sum(S * S)),
        (lambda E: E.conjugate(), -1j * S),
        (lambda E: E.adjoint(), -1j * S.T),
        (lambda E: E.multiply(S), 1j * S * S),
    ]:
        assert mq.solve(
            Y == 1j * S, eval(advice(call, Y).split("as in ")[-1], names) == expected
        ).certificate.ok


@pytest.mark.parametrize(("E", "order"), [(X, "nuc"), (X, 2), (X, None), (x, 1), (x, np.inf)])
def test_numpys_norm_is_that_norm(E, order):
    value = MATRIX if E is X else VECTOR
    solution = mq.Problem(np.linalg.norm(E, order), E == value).solve()
    assert solution.objective == pytest.approx(np.linalg.norm(value, order), rel=1e-6)


def test_paired_lists_are_told_of_ix():
    R, idx, block = mq.Unknown((3, 3)), [0, 2], np.array([[2.0, 1], [1, 3]])
    for mistake in (
        lambda: R[idx, idx] == block,
        lambda: R[idx, idx] - block,
        lambda: R[idx, idx] >> 0,
        lambda: mq.trace(R[idx, idx]),
        lambda: R[idx, [0, 1, 2]],
    ):
        with pytest.raises(mq.ModelError, match=r"np\.ix_"):
            mistake()
    found = mq.lstsq(R == 0, subject_to=R[np.ix_(idx, idx)] == block)[R]
    assert_allclose(found[np.ix_(idx, idx)], block)


def test_operands_have_the_users_names_or_none_that_could_be_theirs():
    A, B, P = np.array([[0.0, 1], [-2, -3]]), np.ones((2, 1)), mq.Unknown((2, 2), "P")
    equation = A.T @ P + P @ A + B @ B.T == 0
    assert str(equation) == "A.T @ P + P @ A + <array 1> == 0"
    assert str(sum(F @ P for F in (A, 2 * A))) == "F @ P + F#2 @ P"


def test_an_unnamed_parameter_keeps_its_letter():
    Y = mq.Unknown(3)
    assert_allclose(mq.solve(np.eye(3) @ Y == mq.Parameter(3), data={"B": VECTOR})["X"], VECTOR)


def test_reading_a_variables_name_keeps_nothing_alive():
    large = np.ones((3, 3))
    reference = weakref.ref(large)
    X @ large
    del large
    assert reference() is None


@pytest.mark.parametrize("method", [None, "exact"])
def test_a_hermitian_unknown_that_is_taken_as_real_says_so(method):
    def printed(**declared):
        H = mq.Unknown((2, 2), "H", hermitian=True, **declared)
        problem = mq.Problem(mq.sum_squares(H + H.T - 2))
        return str(problem.plan(method=method)), str(problem.solve(method=method))

    assert all("H is taken as real" in text and "complex=True" in text for text in printed())
    assert not any("taken as real" in text for text in printed(complex=False))


def test_pandas_is_optional_and_may_be_imported_after_an_unknown():
    pytest.importorskip("pandas")
    program = """
import sys, matrixeq as mq
x = mq.Unknown(2, "x", labels=["b", "a"])
assert "pandas" not in sys.modules
import pandas as pd
F, s = pd.DataFrame([[1.0, 0], [0, 2]], columns=["a", "b"]), pd.Series({"a": 1.0, "b": 2})
products = [F @ x, F.dot(x), s @ x, s.dot(x)]
assert list(map(str, products)) == ["F @ x", "F @ x", "(s.T @ x)[0, 0]", "(s.T @ x)[0, 0]"]
assert mq.solve(products[0] == [1, 4]).frame(x).round(9).to_dict() == {"b": 2, "a": 1}
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=60)


def test_arithmetic_on_column_norms_advises_only_what_is_accepted():
    norms = mq.norm(mq.Unknown((2, 3), "X"), axis=0)
    with pytest.raises(mq.ModelError, match=r"Write norm\(X, axis=0\)\.sum\(\), or bound the norm"):
        norms + 1


def test_a_fractional_exponent_is_printed_in_parentheses():
    x, r = mq.Unknown(3, "x"), mq.Parameter((), "r")
    assert str(mq.sum_squares(x) == r).endswith("**(1/2)")


def test_a_wrong_sign_is_not_blamed_on_a_stable_matrix():
    stable, P = np.array([[-1.0, 0], [1, -2]]), mq.Unknown((2, 2), psd=True)
    with pytest.raises(mq.NoSolutionError, match="A is stable, but .* has the wrong sign"):
        mq.solve(stable @ P + P @ stable.T == np.eye(2))
    with pytest.raises(mq.NoSolutionError, match="A is unstable, with the eigenvalue 2"):
        mq.solve(-stable @ P - P @ stable.T + np.eye(2) == 0)


def test_cvxpys_spellings_are_told_what_to_write():
    with pytest.raises(AttributeError, match=r"Write mq\.Unknown"):
        _ = mq.Variable
    with pytest.warns(mq.MatrixEqWarning, match=r"Write problem\.solve\(\{b: value\}\)"):
        mq.Parameter(3, "b").value = VECTOR
    assert advice(lambda E: np.linalg.solve(E, MATRIX), X @ MATRIX.T) == "mq.inv(A) @ B"
    Y, L = mq.Unknown((2, 2)), np.tri(2)
    for solution in mq.solve(x == VECTOR), mq.solve(L @ Y + Y @ L.T == L):
        with pytest.raises(AttributeError, match=r"A Solution .* sol\[X\]"):
            _ = solution.value


def test_axes_that_numpy_refuses_are_refused():
    for call in lambda: mq.norm(x, axis=1), lambda: np.transpose(X, (0, 0)):
        with pytest.raises(mq.ModelError, match=r"Leave ax.s= out"):
            call()
    assert np.transpose(X, (-2, -1)).shape == (2, 3) and np.transpose(X, (1, 0)).shape == (3, 2)
