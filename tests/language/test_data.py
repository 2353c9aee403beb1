"""Data as people hold it gives the clean result, or an error with the operand and the position."""

import warnings
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
import sympy
from numpy.testing import assert_allclose

import matrixeq as mq

pd = pytest.importorskip("pandas")

ROUTES = ["closed-form", "iterative", "convex"]
M, PLANTED = np.array([[1, 1], [0, 1]]), np.array([[1.0, 2], [3, 4]])
X, P = mq.Unknown((2, 2), "X"), mq.Parameter((2, 2), "P")


def read_only(M):
    M = M.astype(float)
    M.flags.writeable = False
    return M


def as_matrix(M):
    with warnings.catch_warnings(action="ignore", category=PendingDeprecationWarning):
        return np.matrix(M)


def with_duplicates(M):
    """Entries that add up to M, though not in their own type."""
    i, j = np.nonzero(M)
    values = np.repeat(np.array([100, 100, -100, -99], np.int8), len(i))
    return sp.coo_array((values, (np.tile(i, 4), np.tile(j, 4))), shape=M.shape)


DTYPES = ["?", "i1", "u1", "u8", "f2", "f4", ">f8", ">i2", ">c8", "g", "O"]
FORMATS = ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"]
HOLDERS = {
    "lists": np.ndarray.tolist,
    "tuples of arrays": tuple,
    "decimals": lambda M: [[Decimal(int(x)) for x in row] for row in M],
    "fractions": lambda M: M.astype(object) * Fraction(1),
    "np.matrix": as_matrix,
    "read-only": read_only,
    "Fortran": np.asfortranarray,
    "strided": lambda M: np.kron(M[::-1], np.ones((2, 3)))[::-2, ::3],
    "frame": lambda M: pd.DataFrame(M, index=["x", "y"], columns=["a", "b"]),
    "nullable frame": lambda M: pd.DataFrame(M, dtype="Int64"),
    "mixed frame": lambda M: pd.DataFrame({"a": M[:, 0] > 0, "b": 1.0 * M[:, 1]}),
    "duplicates": with_duplicates,
    "boolean sparse": lambda M: sp.csr_array(M > 0),
    "LowRank": lambda M: mq.LowRank(M, np.eye(2, dtype=np.float32)),
    **{dtype: lambda M, dtype=dtype: M.astype(dtype) for dtype in DTYPES},
    **{name: getattr(sp, name) for f in FORMATS for name in (f"{f}_array", f"{f}_matrix")},
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_on_either_side_of_every_operator_and_on_every_route(holder):
    H = HOLDERS[holder](M)
    weighted = mq.constant(H) * X if "matrix" in holder else (H * X + X * H) / 2
    left = H @ X + X @ H + (H + X) + (X + H) + (H - X) + (X - H) + weighted + P @ X
    right = 2 * M @ PLANTED + PLANTED @ M + 2 * (M + PLANTED) + M * PLANTED
    for route in ROUTES:
        solution = mq.solve(left == right, data={P: H}, method=route)[X]
        assert type(solution) is np.ndarray and solution.dtype.itemsize in (8, 16)
        assert_allclose(solution, PLANTED, rtol=1e-8)
    for equation in (H == X, X == H):
        assert_allclose(mq.solve(equation, x0={X: H})[X], M, atol=1e-15)
    relations = [H <= X, H >= X, H << X, H >> X]
    assert [str(c).replace(" ", "") for c in relations] == ["X>=H", "X<=H", "H<<X", "H>>X"]


@pytest.mark.parametrize("hold", [list, tuple, pd.Series, sp.coo_array, np.uint8])
@pytest.mark.parametrize("route", ROUTES)
def test_vectors(hold, route):
    x, v = mq.Unknown(2), hold(np.array([1, 2]))
    solution = mq.solve(v @ x + x @ v == 22, v * x == v + x * [0, 1.5] + [2, 0], method=route)
    assert_allclose(solution[x], [3.0, 4.0], rtol=1e-8, strict=True)


def test_pandas_is_otherwise_as_it_was():
    frame = pd.DataFrame(M)
    assert repr(frame @ mq.Unknown((2, 2), "Y")) == "frame @ Y"
    assert (frame @ frame).equals(pd.DataFrame(M @ M))


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("shape", [(0, 0), (0, 2), (2, 0), (1, 1)])
@pytest.mark.parametrize("hold", [np.asarray, sp.csr_array])
def test_empty_and_single_entries_in_a_fit(route, shape, hold):
    Y, m = mq.Unknown(shape), shape[0]
    solution = mq.lstsq(hold(np.ones((3, m)) + np.eye(3, m)) @ Y == 1, method=route)
    expected = np.linalg.lstsq(np.ones((3, m)) + np.eye(3, m), np.ones((3, shape[1])))[0]
    assert_allclose(solution[Y], expected, strict=True)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("a", [1e-140, 1, 1e140])
@pytest.mark.parametrize("c", [1e-140, 1e140])
def test_extreme_scales(route, a, c):
    C = M @ PLANTED + PLANTED @ M.T
    solution = mq.solve((a * M) @ X + X @ (a * M.T) == c * C, method=route)
    assert_allclose(solution[X] * a / c, PLANTED, rtol=1e-8)
    solution = mq.lstsq((a * M) @ X == c * PLANTED, subject_to=X[0, 0] == 0, method=route)
    assert_allclose(solution[X] * a / c, [[0, -2], [2, 4]], atol=1e-7)
    assert solution.residual / c == pytest.approx(np.sqrt(2))


BAD = {
    "has NaN": [
        [[1, 2], [np.nan, 4]],
        [[1, 2], [complex(0, np.nan), 4]],
        pd.DataFrame([[1, 2], [None, 4]]),
        sp.dok_array(np.array([[0, 0], [np.nan, 0]])),
        sympy.Matrix([[1, 2], [sympy.nan, 4]]),
    ],
    "has -inf": [np.array([[1, 2], [-np.inf, 4]], ">f4"), sp.dia_array([[0, 0], [-np.inf, 0]])],
    "has a missing entry": [[[1, 2], [None, 4]], pd.DataFrame([[1, 2], [None, 4]], dtype="Int64")],
    "has a number beyond double precision": [[[1, 2], [10**400, 4]]],
    "has a masked entry": [
        np.ma.masked_equal(PLANTED, 3),
        list(np.ma.masked_equal(PLANTED, 3)),
        [[1, 2], [np.ma.masked, 4]],
    ],
    "holds 'n/a'": [[[1, 2], ["n/a", 4]], pd.DataFrame([[1, 2], ["n/a", 4]])],
    "holds timedelta64": [np.array([[1, 2], [np.timedelta64(3, "s"), 4]], object)],
}


@pytest.mark.parametrize(("found", "value"), [(k, v) for k, values in BAD.items() for v in values])
def test_a_bad_entry_is_named_with_its_operand_and_position(found, value):
    uses = {
        "right operand of @": lambda: X @ value,
        "K": lambda: mq.solve(X == mq.constant(value, "K")),
        "data for P": lambda: mq.solve(X == P, data={P: value}),
    }
    found += "|has NaN" * (found == "has a missing entry")  # pandas' NA may be read as NaN.
    for operand, use in uses.items():
        with pytest.raises(mq.ModelError, match=rf"{operand} ({found}) at \[1, 0\]"):
            use()


def test_an_array_times_a_sympy_symbol():
    k = sympy.Symbol("k")
    assert_allclose(mq.solve((k * M) @ X == 2 * M, data={k: 2})[X], np.eye(2), atol=1e-15)


def test_factors_in_data_stay_factors(rng):
    n, Y = 100_000, mq.Unknown((2, 2))
    A, F = rng.standard_normal((n, 2)), mq.Parameter((n, n))
    problem = mq.Problem(mq.sum_squares(A @ Y @ A.T - F))
    for planted in (PLANTED, 1j * M):
        assert_allclose(
            problem.solve({F: mq.LowRank(A, A @ planted.conj().T)})[Y], planted, atol=1e-12
        )
    with pytest.raises(mq.ModelError, match="factors of .* are 100000×2 and 100000×1"):
        problem.solve({F: mq.LowRank(A, A[:, :1])})
