"""Harshly scaled Riccati equations, with a planted solution or a planted reason to have none."""

from collections.abc import Iterator

from testbed.random_riccati import WRONG, trial

from .harness import Row, on_all_cores, tally

MODELS = 4000


def rows() -> Iterator[Row]:
    yield tally(f"{MODELS} Riccati equations", dict(enumerate(on_all_cores(trial, MODELS))), WRONG)
