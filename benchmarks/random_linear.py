"""Ten thousand harsh models, each judged against a reference in extended precision."""

from collections.abc import Iterator

from testbed.random_linear import PLANS, WRONG, trial

from .harness import Row, on_all_cores, tally

#: A few draws have no degrees of freedom, and are left out.
MODELS = 10_200


def rows() -> Iterator[Row]:
    trials = on_all_cores(trial, MODELS)
    for place, who in enumerate(PLANS):
        verdicts = {seed: found[place][1] for seed, found in enumerate(trials) if found}
        yield tally(f"{len(verdicts)} models, {who}", verdicts, WRONG)
