"""Long models lower in linear time, and what cannot fit is refused before it is allocated."""

import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
import sympy
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import matrixeq as mq
from matrixeq.language.binding import Binding
from matrixeq.language.lowering import lower
from testbed.expressions import MQ, NUMPY, lowered

_rng = np.random.default_rng(4)
Q = np.linalg.qr(_rng.standard_normal((2, 2)) + 1j * _rng.standard_normal((2, 2)))[0]
SIGNS = np.array([[1, -1], [1j, 1]])

#: Each adds one term to E.
STEPS = {
    "flat": lambda f, E, X, k: E + Q @ X / (k + 1),
    "from the right": lambda f, E, X, k: Q @ X - E,
    "Horner": lambda f, E, X, k: Q @ E + X + 1,
    "scaled": lambda f, E, X, k: 0.99 * (E + X @ Q),
    "flipped": lambda f, E, X, k: (E @ Q).T.conj() + X,
}
RARE_STEPS = {
    "weighted": lambda f, E, X, k: SIGNS * (Q @ E) + X.T,
    "traced": lambda f, E, X, k: (f.trace(E) * Q if k % 20 == 19 else E) + X,
    "shared": lambda f, E, X, k: (E - 0.5 * E.T if k % 20 == 19 else E) + Q @ X,
    "in blocks": lambda f, E, X, k: f.block([[E[:, 1:], E[:, :1] if k == 30 else X[:, :1]]]) + X,
}


def grown(step, f, X, count):
    E = X
    for k in range(count):
        E = step(f, E, X, k)
    return E


@pytest.mark.parametrize("name", STEPS | RARE_STEPS)
def test_a_long_expression_has_numpys_value(name, rng):
    step, count = (STEPS | RARE_STEPS)[name], 1000 if name in STEPS else 45
    X, value = mq.Unknown((2, 2)), rng.standard_normal((2, 2)) + 1j
    E = grown(step, MQ, X, count)
    _, block, point = lowered(E, {X: value})
    assert_allclose(block.value(point), grown(step, NUMPY, value, count), rtol=1e-9)
    assert len(repr(E)) < 2000 and E._repr_latex_()


def nested(name):
    return lambda count: (mq.sum_squares(grown(STEPS[name], MQ, mq.Unknown((2, 2)), count)), (), {})


def with_parameters(count):
    X, data = mq.Unknown((2, 2)), {mq.Parameter((2, 2)): Q for _ in range(count)}
    return None, sum(P @ X for P in data) == 1, data


def with_sympy_symbols(count):
    X, data = mq.Unknown((2, 2)), {sympy.MatrixSymbol(f"A{k}", 2, 2): Q for k in range(count)}
    return None, sum(A @ X for A in data) == 1, data


def with_unknowns(count):
    xs = [mq.Unknown(2) for _ in range(count)]
    return sum(map(mq.sum_squares, xs)), [x == y for x, y in zip(xs, xs[1:], strict=False)], {}


def calls_to_lower(build, count):
    """Function calls stand in for time, which a busy machine would blur."""
    objective, constraints, data = build(count)
    calls, earlier = [0], sys.getprofile()
    sys.setprofile(lambda *_: calls.__setitem__(0, calls[0] + 1))
    try:
        statement = mq.Problem(objective, constraints)._statement
        lower(statement, Binding(statement, data))
    finally:
        sys.setprofile(earlier)
    return calls[0]


@pytest.mark.parametrize(
    "build", [*map(nested, STEPS), with_parameters, with_sympy_symbols, with_unknowns]
)
def test_lowering_takes_linear_time(build):
    assert calls_to_lower(build, 240) < 4.6 * calls_to_lower(build, 60)


N = 5000
TALL, LAPLACIAN = (
    _rng.random((N, 2)),
    sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(N, N)),
)
SMALL, VECTOR, MIDDLING = mq.Unknown((2, 2)), mq.Unknown(N), mq.Unknown((200, 200), psd=True)
OUTER, SQUARE = TALL @ SMALL @ TALL.T, _rng.random((200, 200))
SYMBOL = sympy.MatrixSymbol("A", N, N)

TOO_LARGE = {
    "a dense unknown": lambda: (LAPLACIAN @ mq.Unknown((N, N)), (), {}),
    "an inequality": lambda: (SMALL, OUTER >= 1, {}),
    "a cone": lambda: (SMALL, OUTER >> LAPLACIAN, {}),
    "a symmetry": lambda: (SMALL, mq.symmetric(OUTER), {}),
    "weights": lambda: (LAPLACIAN * OUTER - 1, (), {}),
    "a scalar times a matrix": lambda: (SMALL[0, 0] * mq.constant(LAPLACIAN) - 1, (), {}),
    "a trace": lambda: (mq.trace(mq.Unknown((N, N), low_rank=True)) - 1, (), {}),
    "an inverse": lambda: (SYMBOL.I @ VECTOR - 1, (), {"data": {SYMBOL: LAPLACIAN}}),
    "a Kronecker matrix": lambda: (LAPLACIAN @ VECTOR - 1, (), {"method": "kronecker"}),
    "cvxpy": lambda: (SQUARE @ MIDDLING @ SQUARE - 1, (), {"method": "cvxpy"}),
    "cvxpy with an operator": lambda: (
        mq.constant(aslinearoperator(LAPLACIAN)) @ VECTOR - 1,
        (),
        {"method": "cvxpy"},
    ),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_what_cannot_fit_is_refused_before_it_is_allocated(name):
    E, constraints, options = TOO_LARGE[name]()
    tracemalloc.start()
    try:
        with pytest.raises(mq.MethodError, match="memory"):
            mq.lstsq(E, subject_to=constraints, memory_limit=1e8, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2e7


def test_what_stays_thin_is_solved_under_the_same_cap():
    t, cubed = mq.Unknown(()), LAPLACIAN @ (LAPLACIAN @ (LAPLACIAN @ TALL))
    right = mq.constant(cubed) @ TALL.T + 3
    solution = mq.lstsq(SYMBOL**3 @ OUTER + t == right, data={SYMBOL: LAPLACIAN}, memory_limit=1e8)
    assert_allclose(solution[SMALL], np.eye(2), atol=1e-10)
    assert solution[t] == pytest.approx(3)


def test_data_too_large_to_copy_is_refused():
    with pytest.raises(mq.MethodError, match="no memory for a dense copy of constant H"):
        mq.constant(np.broadcast_to(1.0, (10**8, 10**8)), "H")
