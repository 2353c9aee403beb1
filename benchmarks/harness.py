"""Timing, memory and the rows of a report."""

import math
import os
import statistics
import subprocess
import sys
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from matrixeq.text.formats import seconds_text

HEADER = "| Task | matrixeq | Beside | Result |\n|---|---|---|---|"

#: The folder of public data sets, which are not distributed. A row that lacks its file is left out.
PUBLIC_DATA = Path(os.environ.get("MATRIXEQ_DATA", Path(__file__).parents[2] / "shared" / "data"))

#: numpy and SciPy each have BLAS threads that spin after a call, and would slow the next run.
_PAUSE_SECONDS = 0.25


@dataclass(frozen=True)
class Timing:
    seconds: float
    result: Any

    def __str__(self) -> str:
        return seconds_text(self.seconds)


def timed(call: Callable[[], Any], repeats: int = 5, warm: bool = True) -> Timing:
    """The median time of a call. Quick calls are timed in batches."""
    began = time.perf_counter()
    if warm:
        call()
        if time.perf_counter() - began < 0.05:
            began = time.perf_counter()
            call()
    # Enough calls to outlast the processor's waking from the pause.
    batch = math.ceil(0.05 / max(time.perf_counter() - began, 2e-4)) if warm else 1
    times = []
    for _ in range(repeats):
        time.sleep(_PAUSE_SECONDS)
        began = time.perf_counter()
        for _ in range(batch):
            result = call()
        times.append((time.perf_counter() - began) / batch)
    return Timing(statistics.median(times), result)


def in_turn(*timers: Callable[[], Timing], rounds: int = 7) -> list[Timing]:
    """The median of each timer. They take turns, so that a slow spell falls on all of them."""
    runs = zip(*([timer() for timer in timers] for _ in range(rounds)), strict=True)
    return [sorted(own, key=lambda run: run.seconds)[rounds // 2] for own in runs]


def timed_in_turn(*calls: Callable[[], Any]) -> list[Timing]:
    """The median time of each of some quick calls."""
    return in_turn(*(partial(timed, call, repeats=1) for call in calls))


def peak_bytes(call: Callable[[], Any]) -> int:
    """The most that numpy and Python hold at once during a call, beyond what they held before."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_resident_bytes() -> int:
    """The most memory that this process has held."""
    if sys.platform != "linux":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would count the memory of the process that started this one.
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def in_new_process(program: str, **options: Any) -> str:
    """What a program prints."""
    return subprocess.check_output([sys.executable, "-c", program], text=True, **options).strip()


@dataclass(frozen=True)
class Row:
    """A line of a topic's table."""

    cells: tuple[str, str, str, str]
    #: How many times as fast as the first peer under "Beside" we were, if that is the measure.
    gain: float | None
    #: What we aim for, and whether the row is short of it. Only ``--check`` speaks of these.
    target: str
    is_short: bool

    @property
    def task(self) -> str:
        return self.cells[0]

    def __str__(self) -> str:
        return f"| {' | '.join(self.cells)} |"


def row(
    task: str,
    ours: object,
    beside: object,
    result: str,
    target: str,
    is_reached: bool,
    gain: float | None = None,
) -> Row:
    return Row(
        (task, str(ours), str(beside), result), gain, target, bool(target) and not is_reached
    )


def faster(
    task: str, ours: Timing, peer: str, theirs: Timing, target: float = 0, note: str = ""
) -> Row:
    """A row for "at least `target` times as fast as the peer"."""
    gain = theirs.seconds / ours.seconds
    result = f"{_rounded(gain)}× as fast" + (note and f"; {note}")
    aim = f"{target:g}×" * bool(target)
    return row(task, ours, f"{peer} {theirs}", result, aim, gain >= target, gain)


def costs(
    task: str, ours: Timing, unit: str, one: Timing, target: float = 0, note: str = ""
) -> Row:
    """A row for "at most `target` times the cost of some unit of work"."""
    count = ours.seconds / one.seconds
    result = f"{_rounded(count)}× as long" + (note and f"; {note}")
    return row(task, ours, f"{unit} {one}", result, f"≤ {target:g}" * bool(target), count <= target)


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}' if number < 1 else f'{number:.3g}'):g}"


def _use_one_thread() -> None:
    import scipy.linalg  # noqa: F401  A limit holds only for the libraries that are loaded.

    threadpool_limits(1)


def on_all_cores(trial: Callable[[int], Any], count: int) -> list[Any]:
    """The trial of each seed, on all cores."""
    with ProcessPoolExecutor(None, get_context("spawn"), _use_one_thread) as pool:
        return list(pool.map(trial, range(count), chunksize=20))


def tally(task: str, verdicts: Mapping[Any, str], faults: Collection[str]) -> Row:
    """A row for "no wrong answer", from the verdict on each seed."""
    counts = Counter(verdicts.values())
    every = ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
    wrong = [seed for seed, verdict in verdicts.items() if verdict in faults]
    if wrong:
        print(f"{task}: wrong at the seeds {wrong}", file=sys.stderr)
    summary = f"{len(wrong)} wrong, {counts['refused']} sound ones refused"
    return row(task, summary, "", every, "none wrong", not wrong)
