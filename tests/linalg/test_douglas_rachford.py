"""Douglas-Rachford splitting, on a problem whose minimiser and subgradient are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from matrixeq.linalg.douglas_rachford import DouglasRachford

TARGET = np.array([3.0, -0.5, 0.0, -2.0])


class Lasso(DouglasRachford):
    """‖z‖₁ + 2 ‖z - TARGET‖²."""

    def _excess(self, v):
        return np.clip(v, -1, 1)

    def _move(self, v, u):
        return (v - 2 * u + 4 * TARGET) / 5 - (v - u)


@pytest.mark.parametrize(("memory", "steps"), [(0, 100), (5, 20)])
def test_it_finds_the_minimiser_and_leaves_the_start_alone(memory, steps):
    splitting = Lasso(start := np.ones(4), memory)
    for _ in range(steps):
        splitting.step()
    assert_allclose(splitting.v - splitting.u, [2.75, -0.25, 0, -1.75], atol=1e-10)
    assert_allclose(splitting.u, [1, -1, 0, -1], atol=1e-10)
    assert (start == 1).all()
