"""Fits to Dask arrays take one pass, and give what the same data in memory gives."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
import sympy
from numpy.testing import assert_allclose

import matrixeq as mq
from matrixeq.language import dask_qr

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")

_rng = np.random.default_rng(3)
A, C = _rng.standard_normal((2, 600, 4))
B = A @ _rng.standard_normal((4, 4)) + 0.1 * _rng.standard_normal((600, 4))
SMALL = _rng.standard_normal((4, 4))


class Counted:
    """Makes Dask arrays that count how often each of their chunks is computed."""

    def __init__(self):
        self.reads, self.chunks = Counter(), 0

    def __call__(self, values, chunks=100):
        array, first = da.from_array(values, chunks=chunks), self.chunks
        self.chunks += array.npartitions

        def read(block, block_id=None):
            self.reads[first, block_id] += 1
            return block

        return array.map_blocks(read, meta=array._meta, name=f"read-{id(self)}-{first}")

    @property
    def is_one_pass(self):
        return len(self.reads) == self.chunks and set(self.reads.values()) == {1}


@pytest.fixture
def lazy():
    return Counted()


def fit(E):
    return mq.Problem(mq.sum_squares(E))


MODELS = {
    "operands": lambda f, X: fit(f(A) @ X - f(B)),
    "right side first": lambda f, X: fit(f(B) - f(A) @ X),
    "constants": lambda f, X: fit(mq.constant(f(A), "A") @ X - 2 * mq.constant(f(B))),
    "A in memory": lambda f, X: fit(A @ X - f(B)),
    "B in memory": lambda f, X: fit(f(A) @ X - B),
    "sparse in memory": lambda f, X: fit(sp.csc_array(A) @ X - f(B)),
    "unlike chunks": lambda f, X: fit(f(A, (170, 3)) @ X - f(B, (77, 1))),
    "chunks wider than tall": lambda f, X: fit(f(A[:90], 3) @ X - f(B[:90], (7, 4))),
    "one chunk": lambda f, X: fit(f(A, -1) @ X - f(B, -1)),
    "wide": lambda f, X: fit(X @ f(A.T) - f(B.T)),
    "adjoint": lambda f, X: fit(X @ mq.constant(f(A + 1j * C)).H - mq.constant(f(B - 2j * C)).T),
    "vector": lambda f, X: fit(f(A) @ X[:, 0] + f(C) @ X[1] - f(B[:, 0])),
    "integers": lambda f, X: fit(f((9 * A).astype(np.int8)) @ X - f(B > 0)),
    "single precision": lambda f, X: fit(f(A.astype(np.float32)) @ X - f(B.astype(np.float32))),
    "sum and offset": lambda f, X: fit((mq.constant(f(A)) + f(C)) @ X - f(B) + 1),
    "two terms": lambda f, X: fit(f(A) @ X @ SMALL + f(C) @ X.T - f(B)),
    "small right factor": lambda f, X: fit(f(A) @ X @ f(SMALL) - f(B)),
    "rank-deficient": lambda f, X: fit(f(A[:, [0, 1, 1, 2]]) @ X - f(B)),
    "tiny": lambda f, X: fit(f(1e-140 * A) @ X - f(1e-140 * B)),
    "huge": lambda f, X: fit(f(1e140 * A) @ X - f(1e140 * B)),
    "ridge": lambda f, X: mq.Problem(mq.sum_squares(f(A) @ X - f(B)) + 9 * mq.sum_squares(X)),
    "constrained": lambda f, X: mq.Problem(
        3 * mq.sum_squares(f(A) @ X - f(B)), [X >= -0.5, X[0] == f(SMALL[0] ** 2)]
    ),
    "semidefinite": lambda f, X: mq.Problem(mq.sum_squares(f(A) @ X - f(B)), X >> 0),
    "equation": lambda f, X: mq.Problem(subject_to=f(A) @ X == f(A @ SMALL)),
}

COMPUTED = {
    "Sylvester": lambda f, X: mq.Problem(subject_to=f(SMALL, 2) @ X + X @ f(SMALL, 3) == 1),
    "weights": lambda f, X: fit(f(C) * (f(A) @ X - f(B))),
    "inequality": lambda f, X: mq.Problem(mq.sum_squares(X - SMALL), f(A[:40]) @ X <= 1),
    "linear term": lambda f, X: mq.Problem(mq.sum_squares(X) + mq.trace(f(SMALL) @ X)),
    "weight of a fit": lambda f, X: mq.Problem(
        (mq.constant(f(C[:, 0])) @ C[:, 0]) * mq.sum_squares(X - SMALL) + mq.sum_squares(X)
    ),
}


@pytest.mark.parametrize("name", [*MODELS, *COMPUTED])
def test_one_pass_gives_the_answer_of_the_data_in_memory(name, lazy):
    build, X = (MODELS | COMPUTED)[name], mq.Unknown((4, 4))
    problem = build(lazy, X)
    assert repr(problem) and not lazy.reads
    solution, expected = problem.solve(), build(lambda values, chunks=0: values, X).solve()
    assert lazy.is_one_pass
    assert ("Dask" in repr(problem.plan())) == (name in MODELS)
    assert_allclose(solution[X], expected[X], atol=1e-6)
    assert solution.residual == pytest.approx(expected.residual, rel=1e-6, abs=1e-11)


@pytest.mark.parametrize("method", ["closed-form", "iterative", "convex"])
def test_any_route_solves_the_small_problem_and_reports_the_full_residual(method, lazy):
    X = mq.Unknown((4, 4), symmetric=True)
    solution = mq.lstsq(lazy(A) @ X == lazy(B), method=method, cross_check=True)
    assert lazy.is_one_pass and solution.cross_check.agree
    residual = A @ solution[X] - B
    assert solution.residual == pytest.approx(np.linalg.norm(residual), rel=1e-13)
    assert_allclose(A.T @ residual + residual.T @ A, 0, atol=1e-6)


def test_data_for_parameters_and_sympy_symbols(lazy):
    X, P, Q = mq.Unknown((4, 4)), mq.Parameter((600, 4)), mq.Parameter((600, 4), "Q")
    expected = np.linalg.lstsq(A, B)[0]
    assert_allclose(fit(P @ X - Q).solve({P: lazy(A), "Q": lazy(B)})[X], expected)
    m, n = sympy.symbols("m n", integer=True)
    P, Q, X = (
        sympy.MatrixSymbol(name, rows, n) for name, rows in zip("PQX", (m, m, n), strict=True)
    )
    assert_allclose(mq.lstsq(P * X - Q, unknowns=X, data={P: lazy(A), Q: lazy(B)})[X], expected)
    assert lazy.is_one_pass


def test_arrays_and_fits_that_share_chunks_share_the_pass(lazy):
    shared, (X, Y) = lazy(A, 10), (mq.Unknown((4, 4)) for _ in range(2))
    solution = mq.lstsq(shared @ X == shared @ SMALL, (2 * shared) @ Y == shared)
    assert lazy.is_one_pass
    assert_allclose([solution[X], solution[Y]], [SMALL, np.eye(4) / 2], atol=1e-13)


@pytest.mark.parametrize(("entry", "found"), [(np.nan, "NaN"), (-np.inf, "-inf")])
def test_a_bad_entry_is_named_with_its_operand_and_position(lazy, entry, found):
    bad, X, P = B.copy(), mq.Unknown((4, 4)), mq.Parameter((600, 4), "P")
    bad[437, 2] = entry
    mistakes = {
        rf"right operand of - has {found} at \[437, 2\]": (lazy(A) @ X - lazy(bad, (90, 2)), None),
        rf"constant M has {found} at \[2, 437\]": (X @ mq.constant(lazy(bad.T), "M") - B.T, None),
        rf"data for P has {found} at \[437, 2\]": (X @ P.T - B.T, {P: lazy(bad)}),
        rf"has {found} at \[437\]": (A @ X[0] - lazy(bad[:, 2]), None),
        rf"left operand of \* has {found} at \[437, 2\]": (lazy(bad) * (A @ X), None),
        r"masked entry at \[437, 2\]": (A @ X - lazy(np.ma.masked_invalid(bad)), None),
    }
    for message, (E, data) in mistakes.items():
        with pytest.raises(mq.ModelError, match=message):
            fit(E).solve(data)


def test_what_cannot_be_streamed_or_held_is_refused_unread():
    def unreadable(block):
        raise AssertionError("A chunk was computed.")

    def huge(chunks):
        return da.ones((10**10, 4), chunks=chunks).map_blocks(unreadable, meta=np.zeros((0, 0)))

    X = mq.Unknown((4, 4))
    with pytest.raises(mq.MethodError, match="a Dask array that has to be computed"):
        mq.solve(huge(10**8) @ X >= 0)
    with pytest.raises(mq.MethodError, match="chunks of fewer rows"):
        mq.lstsq(huge((-1, 1)) @ X == 0)
    with pytest.raises(mq.ModelError, match="compute_chunk_sizes"):
        da.from_array(A)[da.from_array(A[:, 0] > 0)] @ X


def test_a_wrong_triangle_fails_the_certificate(lazy, monkeypatch):
    triangle = dask_qr.triangle
    monkeypatch.setattr(dask_qr, "triangle", lambda parts: abs(triangle(parts)))
    with pytest.raises(mq.NotConvergedError, match="the reduction of"):
        mq.lstsq(lazy(A) @ mq.Unknown((4, 4)) == lazy(B), method="svd")


def test_memory_is_that_of_a_few_chunks():
    tall, X = da.random.default_rng(0).random((600_000, 5), chunks=(20_000, 5)), mq.Unknown((5, 5))
    tracemalloc.start()
    try:
        with dask.config.set(num_workers=2):
            solution = mq.lstsq(tall @ X == 2 * tall)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < tall.nbytes / 2
    assert_allclose(solution[X], 2 * np.eye(5), atol=1e-12)


def test_new_data_under_an_old_name_is_read_again():
    factors, X, P = [], mq.Unknown((4, 4)), mq.Parameter((600, 4))
    changing = da.from_array(A, 200).map_blocks(lambda M: factors[-1] * M, meta=A, name="changing")
    problem = fit(A @ X - P)
    for factor in (2.0, 3.0):
        factors.append(factor)
        assert_allclose(problem.solve({P: changing})[X], factor * np.eye(4), atol=1e-13)


def test_an_overflow_is_reported(lazy):
    with pytest.raises(mq.ModelError, match="overflows"):
        mq.lstsq(lazy(1e307 * A) @ mq.Unknown((4, 4)) == lazy(B))
