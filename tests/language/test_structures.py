"""Unknowns that are Toeplitz, Hankel, patterned or in a given span."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import sympy
from numpy.testing import assert_allclose

import matrixeq as mq

BAND = abs(np.subtract.outer(range(4), range(4))) <= 1
PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])


@pytest.mark.parametrize("is_declared", [True, False])
def test_nearest_semidefinite_toeplitz_matrix(is_declared):
    T = mq.Unknown((4, 4), psd=True, toeplitz=is_declared)
    ties = [] if is_declared else [T[1:, 1:] == T[:-1, :-1]]
    found = mq.lstsq(T == scipy.linalg.toeplitz([1, 0.9, 0.2, -0.7]), subject_to=ties)[T]
    assert_allclose(found[0], [1.1057914, 0.8372111, 0.1619386, -0.5919989], atol=1e-6)
    assert abs(found - scipy.linalg.toeplitz(found[0])).max() <= (0 if is_declared else 1e-7)


def test_a_rectangular_hankel_fit_averages_the_antidiagonals():
    H = mq.Unknown((2, 3), hankel=True)
    assert_allclose(mq.lstsq(H == [[1, 2, 3], [4, 5, 6]])[H], [[1, 3, 4], [3, 4, 6]])


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_matrix, sp.coo_array, np.ndarray.tolist])
def test_a_pattern_holds_exactly(wrap, rng):
    K, G = mq.Unknown((4, 4), "K", symmetric=True, pattern=wrap(BAND)), rng.random((4, 4))
    problem = pickle.loads(pickle.dumps(mq.Problem(mq.sum_squares(K - G))))
    found = problem.solve()["K"]
    assert_allclose(found, BAND * (G + G.T) / 2)
    assert "K is patterned and symmetric" in repr(problem)
    assert not problem.verify({"K": (G + G.T) / 2}).ok


def test_a_pattern_that_is_a_frame_is_aligned():
    pd = pytest.importorskip("pandas")
    mask = pd.DataFrame([[True, False], [True, True]], list("ab"), list("ab"))
    X = mq.Unknown((2, 2), pattern=mask, labels=list("ba"))
    assert_allclose(mq.lstsq(X == 1)[X], [[1, 1], [0, 1]])


def test_a_complex_basis_counts_as_complex_data():
    R = mq.Unknown((2, 2), hermitian=True, basis=[*PAULI, PAULI[0] + PAULI[2]])
    found = mq.solve(mq.inner(PAULI, R) == [2, 4, 6])[R]
    assert_allclose(found, np.tensordot([1, 2, 3], PAULI, 1), atol=1e-12)
    Y = mq.Unknown((2, 2), basis=PAULI[2:])
    assert_allclose(mq.solve(Y[1, 0] == 1)[Y], [[0, -1], [1, 0]], atol=1e-12)


def test_structure_in_exact_arithmetic():
    T = mq.Unknown((2, 2), toeplitz=True)
    problem = mq.Problem(mq.sum_squares(T - [[1, 2], [3, 4]]))
    assert problem.solve(method="exact")[T] == sympy.Matrix([[5, 4], [6, 5]]) / 2
    with pytest.raises(mq.MethodError, match="mq.combine"):
        mq.lstsq(mq.Unknown((2, 2), basis=[[[1, 2], [3, 4]]]) == 1, method="exact")


@pytest.mark.parametrize(
    ("shape", "declared", "message"),
    [
        ((4, 4), {"pattern": np.triu(BAND), "psd": True}, r"\[0, 1\] but not \[1, 0\].*mask.T"),
        ((4, 3), {"pattern": BAND}, "is 4×4, but the unknown is 4×3"),
        (4, {"toeplitz": True}, "only a matrix can be Toeplitz"),
        ((3, 3), {"basis": PAULI}, "is 2×2, but the unknown is 3×3"),
        ((2, 2), {"basis": PAULI[0]}, "one more axis"),
        ((2, 2), {"basis": []}, "empty stack"),
    ],
)
def test_a_wrong_declaration_is_told_its_remedy(shape, declared, message):
    with pytest.raises(mq.ModelError, match=message):
        mq.Unknown(shape, **declared)


@pytest.mark.parametrize(
    "declared",
    [{"toeplitz": True, "psd": True}, {"basis": PAULI, "psd": True}, {"pattern": np.tri(2)}],
)
def test_a_structure_holds_in_cvxpy_and_in_a_batch(declared, rng):
    X, G, stack = mq.Unknown((2, 2), **declared), mq.Parameter((2, 2)), rng.random((3, 2, 2)) - 0.4
    problem = mq.Problem(mq.sum_squares(X - G))
    exported, unknowns = problem.to_cvxpy({G: stack[0]})
    exported.solve(solver="CLARABEL")
    assert_allclose(problem.solve_many({G: stack})[X][0], unknowns[X].value, atol=1e-4)


def test_thin_factors_are_held_to_their_structure():
    X, u = mq.Unknown((3, 3), toeplitz=True, low_rank=True), np.arange(3.0)[:, None]
    problem = mq.Problem(subject_to=X == mq.constant(u) @ u.T)
    assert not problem.verify({X: mq.LowRank(u, u)}).ok
