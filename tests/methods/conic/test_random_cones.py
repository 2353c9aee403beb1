"""A quick slice of the randomised test with cones. benchmarks/random_cones.py runs all of it."""

import pytest

from testbed.extended import IS_AVAILABLE
from testbed.random_cones import WRONG, drawn, trial, verdict

pytestmark = pytest.mark.skipif(not IS_AVAILABLE, reason="numpy has no extended precision here")


@pytest.mark.parametrize("seed", range(14))
def test_no_wrong_answer_and_no_sound_model_refused(seed):
    for method, outcome in trial(seed):
        assert outcome not in WRONG and (method or outcome != "refused"), method


def test_the_judge_rejects_wrong_outcomes():
    for outcome, fault in [
        ("infeasible", "solved the unsolvable"),
        ("not_attained", "wrong status"),
    ]:
        assert verdict(drawn(17)[1].expecting(outcome, 1.0), None) == fault
    _, model = drawn(17)
    model.point[0] = model.point[0] + 0.5
    assert verdict(model, None) in ("wrong objective", "inaccurate")
    assert verdict(drawn(11)[1].expecting("solved", 1.0), None) == "false proof"
