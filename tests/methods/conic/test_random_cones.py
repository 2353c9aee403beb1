"""A quick slice of the randomised test with cones. benchmarks/random_cones.py runs all of it."""

import pytest

from testbed.extended import IS_AVAILABLE
from testbed.random_cones import WRONG, drawn, trial, verdict

pytestmark = pytest.mark.skipif(not IS_AVAILABLE, reason="numpy has no extended precision here")

#: Each of these stands for a kind of fault that a correct solver can easily have.
TELLING = {
    "a singular bound that is indefinite by rounding": (161, None),
    "a fit that is identically zero": (22, "cvxpy"),
    "an optimum at the origin, which is unique": (329, "cvxpy"),
    "an infimum that is barely unattained": (1907, "cvxpy"),
    "an answer that is near the infimum only by its gradient": (835, "cvxpy"),
    "a weak direction that a small gradient hides": (1752, "admm"),
    "an unbounded objective that a huge point seems to minimise": (1529, "cvxpy"),
    "a point so far out that its rounding passes for an exact fit": (3384, "cvxpy"),
    "an optimum at the origin, inside a loose bound": (3729, "cvxpy"),
    "an optimum at the origin, with a multiplier of zero": (2165, None),
    "an unattained infimum, on whose relaxed model Clarabel diverges": (5579, "cvxpy"),
    "a fit with no data": (1905, "cvxpy"),
}


@pytest.mark.parametrize("seed", range(14))
def test_no_wrong_answer_and_no_sound_model_refused(seed):
    for method, outcome in trial(seed):
        assert outcome not in WRONG and (method or outcome != "refused"), method


@pytest.mark.parametrize("name", TELLING)
def test_telling_model(name):
    seed, method = TELLING[name]
    assert verdict(drawn(seed)[1], method) not in (*WRONG, "refused")


def test_constraints_that_nearly_conflict_cost_digits_of_the_objective():
    assert verdict(drawn(967)[1], None) == "solved, with a warning"


def test_admm_gives_way_where_its_point_only_creeps():
    assert verdict(drawn(19)[1], "admm") == "refused"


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
