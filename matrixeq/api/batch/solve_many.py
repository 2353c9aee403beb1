"""solve_many: split the data, check the whole, solve the members, and gather."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from ...errors import MethodError
from ...language.layout import Layout
from ...linalg.threads import available_cores
from ...methods.monitor import bar_delay
from ...methods.protocol import Settings
from ...text.formats import bytes_text
from .batch import Batch, warn_once_a_kind
from .job import Job
from .members import split


def solve_many(
    problem: Any, data: Any, executor: Any, options: Mapping[str, Any], settings: Settings
) -> Batch:
    """`Problem.solve_many`, once the options have been checked."""
    began = time.perf_counter()
    given = {name: value for name, value in options.items() if value is not None}
    progress = given.pop("progress", None)
    shared, members = split(problem._statement, data)
    job = Job(problem, shared, members, given)
    _require_room(job.layout, len(members), settings.memory_limit)
    with _progress_bar(len(members), progress) as advance:
        if executor is None:
            results = job.run(members, available_cores(), advance)
        else:
            from .executors import finished_chunks  # It imports multiprocessing.

            results = job.results(len(members))
            with closing(finished_chunks(executor, job, members)) as chunks:
                for part, outcomes in chunks:
                    results.absorb(part, outcomes)
                    advance(part.stop - part.start)
    batch = Batch(job.layout, results, time.perf_counter() - began)
    warn_once_a_kind(batch)
    return batch


def _require_room(layout: Layout, count: int, limit: float) -> None:
    if (needed := count * layout.dense_bytes) > limit:
        raise MethodError(
            f"The answers for {count} members take {bytes_text(needed)} or more, and the limit is "
            f"{bytes_text(limit)}. Split the batch, or raise memory_limit= if there is more."
        )


@contextmanager
def _progress_bar(total: int, wanted: bool | None) -> Iterator[Callable[[int], Any]]:
    if (delay := bar_delay(wanted)) == math.inf:
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=" members", delay=delay, leave=False, miniters=1) as bar:
        yield bar.update
