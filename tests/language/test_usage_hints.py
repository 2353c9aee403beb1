"""Spellings from numpy, sympy and cvxpy get a message with what to write instead."""

import numpy as np
import pytest
import scipy.sparse as sp
import sympy
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator

import matrixeq as mq

X, x, P = mq.Unknown((2, 2), "X"), mq.Unknown(2, "x"), mq.Parameter((2, 2), "P")
S, Z = (sympy.MatrixSymbol(name, 2, 2) for name in "SZ")
A = np.array([[2.0, 1], [1, 3]])

MISTAKES = [
    (lambda: A * x, "use @ for the matrix product"),
    (lambda: mq.solve(A.dot(X) == A), "write A @ X"),
    (lambda: A.dot(X) + X, "write A @ E"),
    (lambda: A @ [x[0], x[1]] == A[0], r"write A @ mq.hstack\(\[x, y\]\)"),
    (lambda: np.linalg.pinv(X), "multiplied through"),
    (lambda: np.allclose(X, A), r"sol\[X\]"),
    (lambda: x @ x, "A squared norm is mq.sum_squares"),
    (lambda: mq.sum_squares(X) ** 0.5, "sol.residual is the norm"),
    (lambda: (X == A) & (X >= 0), "cannot be joined"),
    (lambda: 2 * (X == A), "arithmetic on their sides"),
    (lambda: (X == A) and (X >= 0), "one by one"),
    (lambda: np.ma.array(A) == X, "put the array on the right"),
    (lambda: mq.Problem(X == A), r"Problem\(subject_to="),
    (lambda: mq.Problem([X == A, X >= 0]), "what to minimise"),
    (lambda: mq.solve(A @ X == 0, X), "X stands alone"),
    (lambda: mq.solve(S * Z - S, [Z]), r"unknowns=\[Z\]"),
    (lambda: mq.solve(P @ X == A, {P: A}), "by keyword, such as data="),
    (lambda: mq.solve(X == A, "schur"), "by keyword"),
    (lambda: mq.solve(A @ Z - A, unknowns=Z), "wrap an array in mq.constant"),
    (lambda: mq.solve(sympy.Eq(S * Z, 0), unknowns=Z), "collapsed to False"),
    (lambda: mq.lstsq(S * Z == S, unknowns=Z), "or pass left - right"),
    (lambda: mq.solve(Z * S * Z * Z, unknowns=Z, data={S: A}), "not linear in the unknowns"),
    (lambda: mq.solve(X == P, data={P: mq.constant(A) @ A}), r"mq.LowRank\(left, right\)"),
    (lambda: mq.Parameter(A), "takes a shape, not a matrix"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_is_told_its_remedy(mistake, message):
    with pytest.raises(mq.ModelError, match=message):
        mistake()


@pytest.mark.parametrize(("name", "remedy"), [("value", r"sol\[X\]"), ("dot", "A @ E")])
def test_a_missing_attribute_is_told_its_remedy(name, remedy):
    assert not hasattr(X, name)
    with pytest.raises(AttributeError, match=remedy):
        getattr(X, name)


@pytest.mark.parametrize("W", [sp.csr_matrix(A), sympy.Matrix(A)])
def test_a_star_that_elsewhere_means_a_product_is_entrywise_with_a_warning(W):
    for product in (lambda: W * X, lambda: X * W):
        with pytest.warns(mq.MatrixEqWarning, match="Use @ for the matrix product"):
            assert_allclose(mq.solve(product() == A)[X], 1)
    assert_allclose(mq.solve(mq.constant(W) * X == A)[X], 1)


def test_a_sympy_conjunction_is_its_constraints():
    k = sympy.Symbol("k", real=True)
    problem = mq.Problem(mq.sum_squares(k - 5), sympy.And(k >= 1, k <= 2), unknowns=k)
    assert problem.solve()[k] == pytest.approx(2)


@pytest.mark.parametrize("mistake", ["not transposed", "not conjugated", "not linear"])
def test_an_operator_with_a_wrong_adjoint_is_refused(mistake, rng):
    T = rng.standard_normal((6, 6)) + 1j * rng.standard_normal((6, 6))
    back = {"not transposed": T.conj(), "not conjugated": T.T}.get(mistake, T.conj().T)
    shift = mistake == "not linear"
    operator = LinearOperator((6, 6), lambda x: T @ x + shift, lambda y: back @ y, dtype=complex)
    with pytest.raises(mq.ModelError, match="constant T is a LinearOperator whose rmatvec is not"):
        mq.constant(operator, "T")


@pytest.mark.parametrize(
    ("gain", "size", "exponent"), [(1e200, 1e-200, "-(399|400)"), (1e-200, 1e200, "40[01]")]
)
@pytest.mark.parametrize("call", [mq.solve, mq.lstsq])
def test_an_answer_beyond_double_precision_is_refused(call, gain, size, exponent):
    with pytest.raises(mq.ModelError, match=f"asks for unknowns near 1e{exponent}"):
        call(gain * np.eye(3) @ mq.Unknown((3, 3)) == 3 * size * np.tri(3))


def test_a_comparison_keeps_its_sides():
    Y, Q = mq.Unknown((2, 2), "Y"), mq.Parameter((2, 2), "Q")
    assert [repr(2 * Y == Q), repr(Y.T >= Y), repr(Q == 2 * Y)] == [
        "2 * Y == Q",
        "Y.T >= Y",
        "Q == 2 * Y",
    ]


def test_the_outer_product_of_vectors_is_not_taken_for_a_scalar_in_silence():
    b = mq.Parameter(3, "b")
    with pytest.warns(mq.MatrixEqWarning, match=r"np.outer\(b, b\)"):
        assert (b @ b.T).shape == ()
    assert (b.T @ b).shape == (b @ b).shape == () and np.outer(b, b).shape == (3, 3)
