"""Harsh equations in low_rank unknowns, and harsh batches, judged against dense references."""

from collections.abc import Iterator

from testbed import random_batches, random_low_rank

from .harness import Row, on_all_cores, tally

EQUATIONS, BATCHES = 1200, 2000


def rows(equations: int = EQUATIONS, batches: int = BATCHES) -> Iterator[Row]:
    trials = list(map(dict, on_all_cores(random_low_rank.trial, equations)))
    for method in random_low_rank.METHODS:
        verdicts = {seed: found[method] for seed, found in enumerate(trials) if method in found}
        task = f"{len(verdicts)} low-rank equations, {method or 'the default plan'}"
        yield tally(task, verdicts, random_low_rank.WRONG)

    members = {
        (seed, index): outcome
        for seed, found in enumerate(on_all_cores(random_batches.trial, batches))
        for index, outcome in enumerate(found)
    }
    for is_kernel, where in [(True, "in the kernel"), (False, "solved one by one")]:
        found = {
            k: v
            for k, (name, v) in members.items()
            if str(name).startswith("batched-") == is_kernel
        }
        yield tally(f"{len(found)} members of batches, {where}", found, random_batches.WRONG)
