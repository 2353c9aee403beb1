"""Ten thousand harsh models, each judged against a reference in extended precision."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from threadpoolctl import threadpool_limits

from tests.support.hunt import WRONG, trial

from .harness import row

#: A few draws have no degrees of freedom, and are left out.
MODELS = 10_200


def rows() -> Iterator[str]:
    with ProcessPoolExecutor(None, get_context("spawn"), threadpool_limits, (1,)) as pool:
        trials = list(pool.map(trial, range(MODELS), chunksize=100))
    plans = ["the default plan", "a method picked at random", "the plan of a larger model"]
    for place, who in enumerate(plans):
        verdicts = {seed: found[place][1] for seed, found in enumerate(trials) if found}
        counts = Counter(verdicts.values())
        tally = ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
        wrong = [seed for seed, verdict in verdicts.items() if verdict in WRONG]
        faults = f"{len(wrong)} wrong" + f" (seeds {wrong})" * bool(wrong)
        faults += f", {counts['refused']} sound ones refused"
        yield row(f"{len(verdicts)} models, {who}", faults, "", tally, "none wrong", not wrong)
