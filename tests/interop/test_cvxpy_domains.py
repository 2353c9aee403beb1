"""The plugin leaves a problem to cvxpy if a part without a value still restricts the variables."""

import cvxpy as cp
import numpy as np
import pytest

import matrixeq as mq

EMPTY = np.array([])

#: Each is constant where x > 1, and undefined elsewhere.
HIDDEN = {
    "added to an empty array": lambda x: cp.sum(cp.log(x - 1) + EMPTY),
    "an empty slice": lambda x: cp.sum(cp.log(cp.hstack([x - 1, x]))[:0]),
    "times zero": lambda x: 0 * cp.log(x - 1),
    "times zero twice": lambda x: 0 * cp.sum(0 * cp.log(x - 1)),
    "an entry not taken": lambda x: cp.hstack([0 * cp.log(x - 1), -cp.square(0 * x)])[1],
    "a square of weight zero": lambda x: 0 * cp.sum_squares(0 * cp.log(x - 1)),
    "the power zero": lambda x: cp.power(cp.sqrt(x - 1), 0),
}


@pytest.fixture(autouse=True)
def registered():
    mq.register_cvxpy()


def test_logarithms_beside_an_empty_array_keep_their_domain():
    x = cp.Variable()
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(x - 1) + cp.log(2 - x) + EMPTY)))
    with pytest.warns(mq.FallbackWarning, match="log"):
        problem.solve(method="matrixeq")
    assert 1 < x.value < 2


@pytest.mark.parametrize("part", HIDDEN.values(), ids=HIDDEN)
@pytest.mark.parametrize("is_constraint", [False, True])
def test_a_hidden_domain_is_not_dropped(part, is_constraint):
    x = cp.Variable()
    if is_constraint:
        problem = cp.Problem(cp.Minimize(cp.square(x)), [part(x) + x >= -5])
    else:
        problem = cp.Problem(cp.Maximize(part(x) - cp.square(x)))
    with pytest.raises(mq.ModelError):
        mq.from_cvxpy(problem)
    with pytest.warns(mq.FallbackWarning):
        problem.solve(method="matrixeq", solver="CLARABEL")
    assert x.value == pytest.approx(1, abs=1e-3)


def test_a_hidden_part_that_is_not_convex_is_refused():
    x = cp.Variable()
    hidden = cp.sum(cp.square(cp.square(x) - 1) + EMPTY)
    with pytest.raises(mq.ModelError, match="DCP"):
        mq.from_cvxpy(cp.Problem(cp.Minimize(cp.square(x) + hidden)))


def test_harmless_empty_parts_and_atoms_of_constants_are_still_read():
    x, p = cp.Variable(), cp.Parameter(pos=True, value=np.e)
    problem = cp.Problem(cp.Minimize(cp.square(x - cp.log(p)) + cp.sum(x + EMPTY)))
    problem.solve(method="matrixeq", strict=True)
    assert x.value == pytest.approx(1)
