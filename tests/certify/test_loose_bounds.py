"""A huge number that stands for "no bound" changes neither the answer nor what is certified."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import matrixeq as mq

x, P = mq.Unknown(3, "x"), mq.Unknown((3, 3), "P", psd=True)
COST, BEST = np.array([-1.0, 1, -2]), np.array([1, 0, 0.5])
MIX = np.array([[1.0, 1, 0], [0, 1, 1], [1, 0, 1]])

#: For a huge number: the objective and the constraints. BEST, or its diagonal matrix, is optimal.
MODELS = {
    "linear": lambda big: (COST @ x, [x >= 0, x <= np.array([1, big, 0.5])]),
    "quadratic": lambda big: (
        COST @ x + mq.sum_squares(x) / 4,
        [x >= 0, x <= np.array([1, big, 0.5])],
    ),
    "no other constant": lambda big: (
        np.array([-2, 1, -1]) @ x + mq.sum_squares(x),
        [x >= 0, x <= big],
    ),
    "a fit": lambda big: (
        mq.sum_squares(x - np.array([2, 0, 1])),
        [x <= np.array([1, big, 0.5])],
    ),
    "bounds that zero breaks": lambda big: (
        np.array([1, 1, 2]) @ x,
        [x >= np.array([1, -big, 0.5]), x[1] >= 0],
    ),
    "products": lambda big: (
        COST @ x,
        [x >= 0, x[2] <= 0.5, MIX @ x <= np.array([1, big, 1.5])],
    ),
    "a ceiling": lambda big: (mq.trace(np.diag(COST) @ P), [P << np.diag([1, big, 0.5])]),
}


@pytest.mark.parametrize("big", [1e6, 1e11, 1e20])
@pytest.mark.parametrize("name", MODELS)
class TestLooseBounds:
    @pytest.mark.parametrize("method", [None, "cvxpy"])
    def test_the_answer_is_that_without_them(self, name, big, method):
        unknown, best = (P, np.diag(BEST)) if name == "a ceiling" else (x, BEST)
        solution = mq.Problem(*MODELS[name](big)).solve(method=method)
        assert_allclose(solution[unknown], best, atol=1e-5)

    def test_they_excuse_no_wrong_answer(self, name, big):
        problem = mq.Problem(*MODELS[name](big))
        unknown, shaped = (P, np.diag) if name == "a ceiling" else (x, np.array)
        assert problem.verify({unknown: shaped(BEST)}).ok
        for wrong in (0 * BEST, 0.99 * BEST, 1.01 * BEST):
            assert not problem.verify({unknown: shaped(wrong)}).ok
