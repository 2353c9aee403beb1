"""Harsh models with cones and inequalities, each judged against what was planted in it."""

from collections.abc import Iterator

from testbed import norm_models
from testbed.random_cones import WRONG, trial

from .harness import Row, on_all_cores, tally

#: Two hundred of each family.
MODELS, NORM_MODELS = 3_400, 1_400


def norm_trial(seed: int) -> str:
    return norm_models.verdict(norm_models.planted(seed, is_harsh=True))


def rows() -> Iterator[Row]:
    trials = on_all_cores(trial, MODELS)
    for place, who in enumerate(["the default plan", "a method picked at random"]):
        verdicts = {seed: found[place][1] for seed, found in enumerate(trials)}
        yield tally(f"{MODELS} models with cones, {who}", verdicts, WRONG)
    verdicts = dict(enumerate(on_all_cores(norm_trial, NORM_MODELS)))
    yield tally(f"{NORM_MODELS} models with norms, the default plan", verdicts, WRONG)
