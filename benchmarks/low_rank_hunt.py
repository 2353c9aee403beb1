"""Harsh equations in low_rank unknowns, and harsh batches, judged against dense references."""

from collections.abc import Iterator

from tests.support import batch_hunt, low_rank_hunt

from .harness import hunted, tally

EQUATIONS, BATCHES = 1200, 2000


def rows(equations: int = EQUATIONS, batches: int = BATCHES) -> Iterator[str]:
    trials = list(map(dict, hunted(low_rank_hunt.trial, equations)))
    for method in low_rank_hunt.METHODS:
        verdicts = {seed: found[method] for seed, found in enumerate(trials) if method in found}
        task = f"{len(verdicts)} low-rank equations, {method or 'the default plan'}"
        yield tally(task, verdicts, low_rank_hunt.WRONG)

    members = {
        (seed, index): outcome
        for seed, found in enumerate(hunted(batch_hunt.trial, batches))
        for index, outcome in enumerate(found)
    }
    for is_kernel, where in [(True, "in the kernel"), (False, "solved one by one")]:
        found = {k: v for k, (name, v) in members.items() if (name == "batched-qr") == is_kernel}
        yield tally(f"{len(found)} members of batches, {where}", found, batch_hunt.WRONG)
