"""Anderson acceleration, on maps whose fixed points are known."""

import numpy as np
import pytest

from matrixeq.linalg.anderson import Anderson


@pytest.mark.parametrize("unit", [1.0, 1j, 1e-150, 1e150])
def test_a_slow_linear_map_is_solved_in_about_as_many_steps_as_it_has_rates(unit):
    rates = np.array([[0.999, 0.99, 0.9], [0.5, -0.9, 0.999]])
    fixed = unit * np.arange(1.0, 7.0).reshape(2, 3)
    accelerator, x = Anderson(), np.zeros_like(fixed)
    for _ in range(15):
        x = accelerator.step(x, fixed + rates * (x - fixed))
    np.testing.assert_allclose(x, fixed, rtol=1e-7)


def test_a_leap_that_makes_things_worse_is_taken_back():
    # The secant method diverges on arctan from so far out; the plain iteration does not.
    accelerator, x = Anderson(), np.array([30.0])
    for _ in range(100):
        x = accelerator.step(x, x - np.arctan(x))
    assert abs(x[0]) < 1e-12


def test_a_map_without_a_fixed_point_drifts_as_it_would_unaided():
    accelerator, x = Anderson(), np.zeros(3)
    for _ in range(50):
        x = accelerator.step(x, x + 0.1)
    np.testing.assert_allclose(x, 5.0)
