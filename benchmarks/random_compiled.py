"""Small models on harsh data: `compile` and `solve_many` must end as `solve` does."""

from collections.abc import Iterator

from testbed import small_models

from .harness import Row, on_all_cores, tally

BATCHES = 1800


def rows(batches: int = BATCHES) -> Iterator[Row]:
    trials = enumerate(on_all_cores(small_models.trial, batches))
    verdicts = {(seed, k): verdict for seed, found in trials for k, verdict in enumerate(found)}
    yield tally(f"{len(verdicts)} small models, compiled and in batches", verdicts, ["differs"])
