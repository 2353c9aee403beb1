"""A quick slice of the hunt for silent wrong answers. benchmarks/hunt.py runs all of it."""

import mpmath
import numpy as np
import pytest

from testbed.extended import IS_AVAILABLE, LONG, extended_svd
from testbed.random_linear import WRONG, as_if_larger, drawn, trial, verdict

pytestmark = pytest.mark.skipif(not IS_AVAILABLE, reason="numpy has no extended precision here")

#: Each of these stands for a kind of fault that a correct solver can easily have.
TELLING = [374, 382, 398, 1098, 1398, 1710, 1751, 2405, 2420, 5271, 5354, 6562, 7087, 8418, 8645]


@pytest.mark.parametrize("seed", [*range(150), *TELLING])
def test_no_wrong_answer_and_no_sound_model_refused(seed):
    for method, outcome in trial(seed):
        assert outcome not in WRONG and (method or outcome != "refused"), method


@pytest.mark.parametrize(
    ("seed", "method"),
    [(663, "eigh"), (5319, "schur"), (7403, "gsvd"), (11991, "qz"), (13546, "gsvd"), (21700, "qz")],
)
def test_a_closed_form_owns_up_to_the_digits_that_it_loses(seed, method):
    assert verdict(*drawn(seed)[1:], method) not in WRONG


@pytest.mark.parametrize(
    ("seed", "method"), [(86, "gradient"), (247, "gradient"), (1491, "ding-chen")]
)
def test_a_stationary_iteration_learns_of_the_directions_that_it_missed(seed, method):
    with as_if_larger(has_closed_form=True):
        assert verdict(*drawn(seed)[1:], method) == "solved, with a warning"


def test_the_judge_rejects_a_wrong_answer():
    _, problem, unknowns, known = drawn(0)
    assert verdict(problem, unknowns, known, None) == "solved"
    known.x[0] += 1e-3 * known.unit
    assert verdict(problem, unknowns, known, None) == "inaccurate"


def test_the_reference_resolves_singular_values_below_double_precision():
    A = 1 / (np.arange(13.0)[:, None] + np.arange(13) + 1)
    with mpmath.workdps(40):
        exact = sorted(map(float, mpmath.svd_r(mpmath.matrix(A), compute_uv=False)))
    found = np.sort(extended_svd(A.astype(LONG))[1]).astype(float)
    np.testing.assert_allclose(found, exact, rtol=1e-14, atol=1e-19)
