"""The operators of the language, against numpy and on every route."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import sympy
from numpy.testing import assert_allclose

import matrixeq as mq
from testbed.expressions import lowered

RNG = np.random.default_rng(1)
F = RNG.integers(-3, 4, (9, 4, 4)) * (RNG.random((9, 4, 4)) < 0.4) + 0.0
G, A, PICKS = F + 1j * F[::-1], RNG.integers(-3, 4, (2, 3)), np.array([[0, 3, 3], [2, 1, 0]])
SPARSE = list(map(sp.csr_array, F))


def tensor(Z):
    return Z.reshape(2, 2, 2, 2)


#: Each takes a 4×4 matrix. One function serves both if numpy dispatches it; else numpy's is second.
OPERATORS = {
    "reshape": [lambda Z: np.reshape(Z, (2, -1))],
    "reshape by columns": [lambda Z: Z.reshape(8, 2, order="F").T.ravel()],
    "reshape to a scalar": [lambda Z: Z[:1, 1:2].reshape(())],
    "vec": [mq.vec, lambda Z: Z.ravel("F")],
    "sum": [np.sum],
    "sum of rows": [lambda Z: Z[:3].sum(0)],
    "sum of columns": [lambda Z: np.sum(Z[:3], axis=-1, keepdims=True)],
    "sum of a vector": [lambda Z: Z[1].sum()],
    "real": [lambda Z: np.real(G[0] @ Z)],
    "imag": [lambda Z: (G[0] @ Z + 1j).imag],
    "positions in a vector": [lambda Z: Z[0][PICKS]],
    "positions in a row": [lambda Z: Z[1, PICKS]],
    "pairs of positions": [lambda Z: Z[PICKS, PICKS[0]]],
    "diagonal above": [lambda Z: np.diag(Z[:3], 2)],
    "diagonal below": [lambda Z: Z[:3].diagonal(-1)],
    "vector on a diagonal": [lambda Z: np.diag(Z[0], 1) + 2 * np.diag(Z[1, :3], -2)],
    "trace with an offset": [lambda Z: np.trace(Z, -1) + Z[:3].trace(2) + Z.trace(4)],
    "hstack": [lambda Z: np.hstack([Z[0], 1, Z[1, 1], 0])],
    "vstack": [lambda Z: np.vstack([Z[0], F[0], np.hstack([Z[:, :1], Z[:, 1:]])])],
    "concatenate": [lambda Z: np.concatenate([Z, np.column_stack([Z[0], F[0]])], axis=1)],
    "stack": [lambda Z: np.stack([Z[0], np.dot(F[0], Z[1])], axis=1)],
    "outer": [lambda Z: np.outer(A, Z[0]) * 2 + np.vdot(G[0], Z)],
    "kron": [lambda Z: np.kron(A, Z[:2])],
    "kron of three": [lambda Z: mq.kron(A, Z[1], A.T), lambda Z: np.kron(np.kron(A, Z[1]), A.T)],
    "kron of vectors": [lambda Z: np.kron(Z[0], A[0])],
    "partial trace": [
        lambda Z: mq.partial_trace(Z, (2, 2), 1),
        lambda Z: np.einsum("ikjk", tensor(Z)),
    ],
    "partial transpose": [
        lambda Z: mq.partial_transpose(Z, (2, 2)),
        lambda Z: np.einsum("ikjl->jkil", tensor(Z)).reshape(4, 4),
    ],
    "inner": [lambda Z: mq.inner(G[0], Z), lambda Z: np.vdot(G[0], Z)],
    "inner of a stack": [lambda Z: mq.inner(G, Z), lambda Z: np.tensordot(G.conj(), Z)],
    "inner of a sparse list": [lambda Z: mq.inner(SPARSE, Z), lambda Z: np.tensordot(F, Z)],
    "inner of expressions": [
        lambda Z: mq.inner([mq.constant(G[0]), G[1]], Z),
        lambda Z: np.tensordot(G[:2].conj(), Z),
    ],
    "combine": [lambda Z: mq.combine(Z[0], G[:4]), lambda Z: np.tensordot(Z[0], G[:4], 1)],
    "combine a sparse stack": [
        lambda Z: mq.combine(Z[0], sp.coo_array(F[:4])),
        lambda Z: np.tensordot(Z[0], F[:4], 1),
    ],
    "sum of multiples": [lambda Z: G[0] - sum(2 * (Z.T[k % 4, 1] + k) * G[k] for k in range(9))],
    "sum of sparse multiples": [
        lambda Z: sum(Z[k % 4, k % 3] * SPARSE[k] for k in range(9)) + Z[0, 0] * SPARSE[0],
        lambda Z: sum(Z[k % 4, k % 3] * F[k] for k in range(9)) + Z[0, 0] * F[0],
    ],
    "sum of scalars": [lambda Z: sum(np.trace(M @ Z.T) + Z.conj()[1, 2] for M in G)],
    "list": [lambda Z: np.dot(F[:, 0].T, np.hstack([np.trace(M @ Z) - 1 for M in G]))],
}
each_operator = pytest.mark.parametrize("forms", OPERATORS.values(), ids=OPERATORS)


@each_operator
def test_an_operator_and_its_adjoint_are_numpys(forms, rng):
    X, value = mq.Unknown((4, 4), complex=True), rng.standard_normal((4, 8)).view(complex)
    E, expected = forms[0](X), forms[-1](value)
    assert E.shape == np.shape(expected)
    system, block, point = lowered(E, {X: value})
    assert_allclose(block.value(point).reshape(E.shape), expected, atol=1e-12)
    Y = rng.standard_normal((block.shape[0], 2 * block.shape[1])).view(complex)
    (gradient,) = system.adjoint([block], [Y])
    assert np.vdot(gradient, value).real == pytest.approx(np.vdot(Y, block.apply(point)).real)
    assert repr(pickle.loads(pickle.dumps(E))) == repr(E)


@each_operator
def test_an_operator_works_on_every_route(forms):
    X, planted = mq.Unknown((4, 4), complex=False), F[1] + F[2]
    problem = mq.Problem(
        mq.sum_squares(forms[0](X) - forms[-1](planted)) + mq.sum_squares(X - F[3])
    )
    reference = problem.solve(method="kronecker")[X]
    for method in ("lsqr", "cvxpy"):
        assert_allclose(problem.solve(method=method)[X], reference, atol=1e-5)


def test_operators_in_exact_arithmetic_and_for_cvxpy():
    X, x = mq.Unknown((2, 2), "X"), mq.Unknown(2, "x")
    equations = [
        mq.vec(mq.partial_trace(mq.kron(np.diag([1, 2]), X), (2, 2))) == [1, 2, 3, 4],
        mq.diag(x).sum(0) == mq.inner([np.eye(2), np.tri(2)], X),
    ]
    sol = mq.solve(equations, method="exact")
    assert list(3 * sol[X]) == [1, 3, 2, 4]
    assert list(3 * sol[x]) == [5, 7]


@pytest.mark.parametrize("matrices", [F, SPARSE], ids=["dense", "sparse"])
def test_a_long_sum_of_multiples_is_one_operator(matrices):
    x = mq.Unknown(9)
    for E in (sum(x[k] * M for k, M in enumerate(matrices)), mq.combine(x, matrices)):
        (term,) = lowered(E, {})[1].terms
        assert_allclose(sp.csr_array(term.matrix()).toarray(), F.reshape(9, 16).T)


def test_a_list_of_expressions_is_a_vector(rng):
    X, Y = mq.Unknown((4, 4), symmetric=True), rng.standard_normal((6000, 10))
    pairs, planted = list(zip(*np.triu_indices(4), strict=True)), F[0] + F[0].T
    tau = Y @ [planted[pair] for pair in pairs]
    entries = [X[pair] for pair in pairs]
    for E in (mq.constant(Y) @ entries, Y @ np.hstack(entries)):
        assert_allclose(mq.lstsq(E == tau)[X], planted, atol=1e-12)
    # numpy keeps a product of an array and a list to itself, and makes an array of expressions.
    assert_allclose(mq.lstsq(Y[:20] @ entries - tau[:20])[X], planted, atol=1e-12)


def test_a_kronecker_product_of_constants_stays_in_factors(rng):
    C, D, X = rng.standard_normal((30, 20)), G[0], mq.Unknown((2, 3600), complex=True)
    value = rng.standard_normal(X.shape)
    _, block, point = lowered(X @ mq.kron(C, mq.kron(D, C)), {X: value})
    assert len(block.terms[0].product.right.factors[0].parts) == 3
    expected = np.einsum("aijk,il,jm,kn", value.reshape(2, 30, 4, 30), C, D, C, optimize=True)
    assert_allclose(block.value(point), expected.reshape(2, -1), atol=1e-10)


def test_sympy_has_its_own_spellings():
    Z, S = sympy.MatrixSymbol("Z", 2, 2), sympy.Matrix([[1, 2]])
    product = sympy.KroneckerProduct(S, Z)
    sol = mq.solve(product - sympy.Matrix([[1, 2, 2, 4], [3, 4, 6, 8]]), unknowns=Z)
    assert_allclose(sol[Z], [[1, 2], [3, 4]])
    assert mq.vec(Z).to_sympy().as_explicit() == Z.as_explicit().vec()


def test_operators_print_as_they_are_called():
    X, x = mq.Unknown((4, 4), "X"), mq.Unknown(9, "x")
    E = mq.inner(F, X.real)[0] + mq.combine(x, F).sum() + mq.kron(F[0], X).trace(1)
    assert repr(E) == (
        "inner(F, real(X))[0] + sum(combine(x, F)) + trace(kron(<array 1>, X), offset=1)"
    )
    assert r"\langle F, \mathrm{Re}(X) \rangle" in E._repr_latex_()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda X: mq.partial_trace(X, (2, 3)), "integers whose product is 4"),
        (lambda X: mq.partial_transpose(X, (2, 2), 2), "from 0 to 1"),
        (lambda X: mq.kron(X, X), "not linear in the unknowns"),
        (lambda X: mq.inner(X, X), "mq.sum_squares"),
        (lambda X: mq.inner(F[:, :3], X), "is 3×4 and X is 4×4"),
        (lambda X: mq.inner([F[0], A], X), "matrix 1 of the first argument of inner is 2×3"),
        (lambda X: mq.inner(np.where(F == 3, np.nan, F), X), r"matrix \d of .* has NaN at"),
        (lambda X: mq.combine(X[0], F), "vector of length 9"),
        (lambda X: X.reshape(3, 5), "whose product is 16"),
        (lambda X: X.reshape(2, 2, 4), "at most two axes"),
        (lambda X: X.ravel("K"), "order is 'C'"),
        (lambda X: X.sum(2), "along axis 2"),
        (lambda X: np.sum(X, where=F[0] > 0), "takes only a, axis, keepdims"),
        (lambda X: X @ [X, X], "Join matrices with mq.block"),
    ],
)
def test_a_mistake_is_told_its_remedy(mistake, message):
    with pytest.raises(mq.ModelError, match=message):
        mistake(mq.Unknown((4, 4), "X"))
