"""A quick slice of the randomised test of linear models. A benchmark runs all of it."""

import mpmath
import numpy as np
import pytest

from testbed.extended import IS_AVAILABLE, LONG, extended_svd
from testbed.forms import FORMS
from testbed.random_linear import WRONG, drawn, trial, verdict

pytestmark = pytest.mark.skipif(not IS_AVAILABLE, reason="numpy has no extended precision here")


@pytest.mark.parametrize("seed", range(len(FORMS)))
def test_no_wrong_answer_and_no_sound_model_refused(seed):
    for method, outcome in trial(seed):
        assert outcome not in WRONG and (method or outcome != "refused"), method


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
