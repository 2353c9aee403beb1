"""Bad input names the operand and the remedy."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import matrixeq as mq

X, Y, P = mq.Unknown((2, 2), "X"), mq.Unknown((2, 3), "Y"), mq.Parameter((2, 2), "P")
EYE, NAN = np.eye(2), np.array([[1, 0], [np.nan, 1]])
PLAIN = mq.Problem(subject_to=X == 1)

MISTAKES = [
    (lambda: np.ones((2, 3)) @ X, "is 2×3 and X is 2×2, so the inner sizes differ"),
    (lambda: EYE * Y, "use @ for the matrix product"),
    (lambda: X + np.ones(2), "Only scalars broadcast"),
    (lambda: X == Y, "X is 2×2 and Y is 2×3"),
    (lambda: X @ Y, "not linear"),
    (lambda: X * X, "not linear"),
    (lambda: 1 / X, "not linear"),
    (lambda: X / 0, "divides by zero"),
    (lambda: X**2, "sum_squares"),
    (lambda: X >> 1, "only scalar allowed in a matrix inequality is 0"),
    (lambda: Y >> 0, "only square matrices"),
    (lambda: X > 0, "Use <=, >= or =="),
    (lambda: 0 <= X <= 1, "one by one"),
    (lambda: bool(X == 1), "neither true nor false"),
    (lambda: X[2, 0], "Cannot index X, which is 2×2"),
    (lambda: NAN @ X, r"left operand of @ has NaN at \[1, 0\]"),
    (lambda: X == sp.csr_array(NAN), r"has NaN at \[1, 0\]"),
    (lambda: X + np.inf, "has inf"),
    (lambda: X + np.ma.masked_invalid(NAN), r"masked entry at \[1, 0\]"),
    (lambda: X + [["a", 1], [2, 3]], "not a number"),
    (lambda: X + [[1, 2], [3]], "not a rectangular array"),
    (lambda: X + np.ones((2, 2, 2)), "3 axes"),
    (lambda: mq.constant(LinearOperator((2, 2), lambda x: x)), "rmatvec"),
    (lambda: mq.Unknown((2, 3), psd=True), "only a square matrix can be psd"),
    (lambda: mq.Unknown((2, 2), skew=True, symmetric=True), "both skew and symmetric"),
    (lambda: mq.Unknown(2, 2), "one tuple"),
    (lambda: mq.Unknown(-1), "cannot have the shape"),
    (lambda: mq.trace(Y), "square matrix, but Y is 2×3"),
    (lambda: mq.block([[X, Y.T]]), "leave room for"),
    (lambda: mq.Problem(-mq.sum_squares(X)), "not convex"),
    (lambda: mq.sum_squares(X) >= 1, "not convex"),
    (lambda: mq.Problem(X), "objective is a scalar"),
    (lambda: mq.Problem(mq.trace(1j * X)).solve(), "objective must be real"),
    (lambda: mq.solve(1j * X >= 0), "inequality must be real"),
    (lambda: mq.solve(), "empty"),
    (lambda: mq.solve(EYE == EYE), "relation that holds an unknown"),
    (lambda: mq.lstsq(X >= 1), "subject_to"),
    (lambda: mq.solve(P @ X == 1), r"No data for P\. Pass data="),
    (lambda: mq.solve(P @ X == 1, data={P: NAN}), "The data for P has NaN"),
    (lambda: mq.solve(P @ X == 1, data={P: np.eye(3)}), "The data for P is 3×3"),
    (lambda: mq.solve(P @ X == 1, data={"Q": EYE}), "not among the model's parameters"),
    (lambda: mq.solve(1e200 * EYE @ (1e200 * X) == 1), "overflows"),
    (lambda: PLAIN.solve(data={X: EYE}), "use x0="),
    (lambda: PLAIN.solve(x0=EYE), "must be a dictionary"),
    (lambda: PLAIN.solve(x0={X: np.eye(3)}), "X in x0 is 3×3"),
    (lambda: PLAIN.solve(tol=-1), "tol must be a positive number"),
    (lambda: PLAIN.solve(tol=2), "would accept any answer"),
    (lambda: PLAIN.solve(max_iter=2.5), "whole number"),
    (lambda: PLAIN.solve(callback=3), "function"),
    (lambda: PLAIN.solve()[Y], "not among the model's unknowns"),
    (lambda: PLAIN.solve().factor(X), "psd=True"),
    (lambda: PLAIN.verify({}), "no value for X"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_is_a_model_error(mistake, message):
    with pytest.raises(mq.ModelError, match=message):
        mistake()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "shur"}, "Did you mean 'schur'"),
        ({"maxiter": 3}, "Did you mean 'max_iter'"),
        ({"solver": "nothing"}, "cvxpy has no solver 'nothing'"),
        ({"method": "svd", "solver": "SCS"}, "takes no option solver="),
    ],
)
def test_bad_option_is_a_method_error(options, message):
    with pytest.raises(mq.MethodError, match=message):
        PLAIN.solve(**options)


def test_errors_have_the_documented_bases():
    for error in (mq.ModelError, mq.MethodError, mq.NoSolutionError, mq.NotConvergedError):
        assert issubclass(error, mq.MatrixEqError)
    assert issubclass(mq.ModelError, ValueError)
    assert issubclass(mq.NoSolutionError, np.linalg.LinAlgError)
