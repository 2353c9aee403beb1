"""Harsh models with cones and inequalities, each judged against what was planted in it."""

from collections.abc import Iterator

from tests.support.cone_hunt import WRONG, trial

from .harness import hunted, tally

#: Two hundred of each family.
MODELS = 3_400


def rows() -> Iterator[str]:
    trials = hunted(trial, MODELS)
    for place, who in enumerate(["the default plan", "a method picked at random"]):
        verdicts = {seed: found[place][1] for seed, found in enumerate(trials)}
        yield tally(f"{MODELS} models with cones, {who}", verdicts, WRONG)
