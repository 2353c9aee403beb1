"""Every building block means what it means in numpy."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import sympy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import matrixeq as mq
from testbed.expressions import MQ, NUMPY, lowered, random_expression
from testbed.reference import adjoint

_rng = np.random.default_rng(1)
A, B, W = _rng.standard_normal((3, 4, 4)) + 1j * _rng.standard_normal((3, 4, 4))
v = _rng.standard_normal(4)

SPELLINGS = {
    "products": lambda f, X, x: A @ X @ B - 2 * X + X * 3 / 4 + 1j * X,
    "transposes": lambda f, X, x: (A @ X).T + adjoint(X @ B) + (A @ X).conj(),
    "entrywise": lambda f, X, x: A @ (W * (X @ B)) - X / W + (X * W).T,
    "scalars broadcast": lambda f, X, x: 1 - X + X[0, 1] + x[2] * A,
    "numpy scalars": lambda f, X, x: np.float64(2) * X - np.int32(3) + X / np.complex128(2j),
    "entry": lambda f, X, x: X[-1, 2] + (A @ X)[0, 0],
    "row and column": lambda f, X, x: X[1] + X[:, 2] + x,
    "slices": lambda f, X, x: X[1:3, :2] + X[::2, ::-2] + X[-2:, 1:99:2],
    "lists": lambda f, X, x: X[[2, 0, 2]] + X[:, [1, 1, 3]].T,
    "scattered": lambda f, X, x: X[[0, 1, 3], [2, 2, 0]] + x[[3, 3, 1]],
    "mask": lambda f, X, x: X[W.real > 0],
    "grid": lambda f, X, x: X[np.ix_([3, 1], [0, 2, 1])],
    "new axis": lambda f, X, x: x[:, None] @ v[None, :] + v[:, None] @ x[None],
    "ellipsis": lambda f, X, x: X[..., 1],
    "empty slice": lambda f, X, x: X[2:2],
    "vectors": lambda f, X, x: A @ x + x @ B + X @ v + v @ X + v * x.T + x.conj(),
    "inner products": lambda f, X, x: v @ x + x @ v + v @ X @ v,
    "diag": lambda f, X, x: f.diag(A @ X) + x,
    "diag of a wide matrix": lambda f, X, x: f.diag(X[:2]) + f.diag(X[:, 2:]),
    "trace": lambda f, X, x: f.trace(A @ X) * B + f.trace(X) * np.eye(4),
    "block": lambda f, X, x: f.block([[X, A], [B @ X, X.T]]),
    "ragged block": lambda f, X, x: f.block([[X[:2, :3], A[:2, :1]], [X]]),
    "joined vectors": lambda f, X, x: f.block([x, v, x[0]]),
    "built-in sum": lambda f, X, x: sum(k * X for k in range(4)),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_expression_has_numpys_value_and_shape(spelling, rng):
    values = [rng.standard_normal(s) + 1j * rng.standard_normal(s) for s in [(4, 4), 4]]
    unknowns = [mq.Unknown(value.shape, complex=True) for value in values]
    expected = SPELLINGS[spelling](NUMPY, *values)
    expression = SPELLINGS[spelling](MQ, *unknowns)
    assert expression.shape == np.shape(expected)
    _, block, point = lowered(expression, dict(zip(unknowns, values, strict=True)))
    assert_allclose(block.value(point).reshape(expression.shape), expected, atol=1e-12)
    assert isinstance(expression.to_sympy(), sympy.Expr)
    assert repr(expression) and expression._repr_latex_().startswith("$")


@given(st.integers(0, 2**32))
def test_random_expression_has_numpys_value(seed):
    expression, values, expected = random_expression(seed)
    _, block, point = lowered(expression, values)
    assert_allclose(block.value(point), expected, atol=1e-11 * (1 + np.abs(expected).max()))


@given(st.integers(0, 2**32))
def test_adjoint_identity(seed):
    expression, values, _ = random_expression(seed)
    system, block, point = lowered(expression, values)
    rng = np.random.default_rng(seed)
    Y = rng.standard_normal(block.shape) + 1j * rng.standard_normal(block.shape)
    forward = np.vdot(block.apply(point), Y).real
    backward = sum(map(np.vdot, point, system.adjoint([block], [Y]))).real
    assert forward == pytest.approx(backward, abs=1e-11 * (1 + block.norm))


def test_zero_in_a_block_stretches_and_a_vector_beside_a_matrix_is_a_column(rng):
    X, x = mq.Unknown((2, 2)), mq.Unknown(2)
    sol = mq.solve(mq.block([[X, x], [x, 0]]) == [[1, 2, 5], [3, 4, 6], [5, 6, 0]])
    assert_allclose(sol[X], [[1, 2], [3, 4]])
    assert_allclose(sol[x], [5, 6])


@pytest.mark.parametrize(
    "wrap",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        lambda M: M.astype(np.float32),
        lambda M: M.astype(">i2"),
        lambda M: M.astype(np.uint8),
        lambda M: M.astype(object),
        sp.csr_array,
        sp.coo_matrix,
        sp.dia_array,
        sp.lil_array,
        lambda M: mq.constant(aslinearoperator(M)),
        sympy.Matrix,
        lambda M: mq.constant(sympy.Matrix(M), "M"),
    ],
)
def test_any_container_on_either_side(wrap):
    M, planted = np.array([[3, 1], [0, 2]]), np.array([[1, 2], [3, 4]])
    X = mq.Unknown((2, 2))
    equation = wrap(M) @ X + X @ wrap(M.T) - wrap(M @ planted + planted @ M.T)
    for method in ["schur", "kronecker", "lsqr", "cvxpy"]:
        solution = mq.solve(equation, method=method)[X]
        assert type(solution) is np.ndarray and solution.dtype == float
        assert_allclose(solution, planted, rtol=1e-9)


def test_unknown_is_complex_exactly_when_some_data_is():
    X, Y, R = mq.Unknown(1), mq.Unknown(1), mq.Unknown(1, complex=False)
    sol = mq.lstsq(X == 1, Y == 1j, R == 2 + 3j)
    assert (sol[X].dtype, sol[Y].dtype, sol[R].dtype) == (complex, complex, float)
    assert sol[R] == pytest.approx(2)
    Z = mq.Unknown(1, complex=True)
    assert mq.solve(Z == 1)[Z].dtype == complex


def test_two_matrices_of_one_name_stay_two():
    first, second = mq.constant(3 * np.eye(2), "A"), mq.constant(np.eye(2), "A")
    X = mq.Unknown((2, 2))
    assert_allclose(mq.solve(first @ X - second @ X == 2)[X], np.ones((2, 2)))


def test_parameters_are_keyed_by_object_or_by_name():
    X, P, t = mq.Unknown((2, 2), "X"), mq.Parameter((2, 2), "P"), mq.Parameter((), "t")
    problem = mq.Problem(mq.sum_squares(X - P) + t * mq.sum_squares(X))
    assert_allclose(problem.solve({P: np.eye(2), "t": 1})["X"], np.eye(2) / 2)
    assert_allclose(problem.solve({"P": np.ones((2, 2)), t: 3})[X], 1 / 4)


def test_a_model_keeps_the_values_that_it_was_written_with():
    X, C = mq.Unknown(2), np.ones(2)
    problem = mq.Problem(subject_to=X == C)
    C[:] = 5
    assert_allclose(problem.solve()[X], 1)
    with pytest.raises(AttributeError, match="immutable"):
        problem.minimize = 0


def test_factored_and_sparse_constants_survive_lowering():
    n = 500
    b, X = mq.constant(np.ones((n, 1))), mq.Unknown((n, n))
    _, block, _ = lowered(sp.eye_array(n) @ X + b @ b.T, {X: np.zeros((n, n))})
    assert block.constant.entries == 2 * n
    assert sum(side.entries for side in block.terms[0].coefficients) <= n


def test_low_rank_unknown_comes_back_as_factors():
    X, b = mq.Unknown((30, 30), low_rank=True), np.ones((30, 1))
    D = np.diag(np.arange(1.0, 31))
    value = mq.solve(D @ X + X @ D == mq.constant(b) @ b.T)[X]
    exact = 1 / (D.diagonal()[:, None] + D.diagonal())
    assert isinstance(value, mq.LowRank) and value.left.shape[1] < 20
    assert_allclose(value.toarray(), exact, atol=1e-9)
    assert_allclose(value @ b, exact @ b, atol=1e-8)
    assert_allclose(b.T @ value, b.T @ exact, atol=1e-8)


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (1, 1)])
@pytest.mark.parametrize("method", [None, "kronecker", "lsqr", "cvxpy"])
def test_empty_and_single_entry_matrices(shape, method):
    X = mq.Unknown(shape)
    left, right = (np.eye(n) for n in shape)
    sol = mq.solve(left @ X + X @ right == np.ones(shape), method=method)
    assert_allclose(sol[X], np.full(shape, 0.5), strict=True)


def test_problem_and_solution_survive_pickling():
    X = mq.Unknown((4, 4), "X")
    problem = mq.Problem(subject_to=A @ X + X @ B == W)
    solution = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(problem)).solve()))
    assert_allclose(A @ solution[X] + solution["X"] @ B, W, atol=1e-12)


def test_a_thousand_terms():
    X = mq.Unknown((2, 2))
    total = sum(np.diag([k, 1.0]) @ X for k in range(1000))
    assert_allclose(mq.solve(total == np.diag([499500, 1000]))[X], np.eye(2), atol=1e-12)


def test_models_print_as_they_were_written():
    X, M = mq.Unknown((4, 4)), mq.constant(W, "W")
    assert repr(A @ X + X @ A.T == B) == "A @ X + X @ A.T == B"
    assert repr(M * (X - A) >= 0) == "W * (X - A) >= 0"
    problem = mq.Problem(2 * mq.sum_squares(X.H - A) - mq.trace(X), [mq.diag(X) == 1, X >> 0])
    assert repr(problem).splitlines() == [
        "minimize    2 * ‖X.H - A‖² - trace(X)",
        "subject to  diag(X) == 1",
        "            X >> 0",
    ]
    assert r"X \succeq 0" in problem._repr_latex_()


def test_names_stay_text_in_latex():
    X = mq.Unknown((2, 2), r"$\input{x}<b>")
    latex = (X >> 0)._repr_latex_()[1:-1]
    assert r"\input" not in latex and "<" not in latex and "$" not in latex.replace(r"\$", "")
