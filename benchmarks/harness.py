"""Timing, memory and the rows of a report."""

import math
import statistics
import subprocess
import sys
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from matrixeq.text.formats import seconds_text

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


def row(task: str, ours: object, beside: object, result: str, target: str, met: bool) -> str:
    verdict = target and f"{target}: {'met' if met else '**missed**'}"
    return f"| {task} | {ours} | {beside} | {result} | {verdict} |"


def faster(
    task: str, ours: Timing, peer: str, theirs: Timing, target: float = 0, note: str = ""
) -> str:
    """A row for "at least `target` times as fast as the peer"."""
    gain = theirs.seconds / ours.seconds
    result = f"{_rounded(gain)}× as fast" + (note and f"; {note}")
    return row(
        task, ours, f"{peer} {theirs}", result, f"{target:g}×" * bool(target), gain >= target
    )


def costs(
    task: str, ours: Timing, unit: str, one: Timing, target: float = 0, note: str = ""
) -> str:
    """A row for "at most `target` times the cost of some unit of work"."""
    count = ours.seconds / one.seconds
    result = f"costs {_rounded(count)}" + (note and f"; {note}")
    return row(task, ours, f"{unit} {one}", result, f"≤ {target:g}" * bool(target), count <= target)


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}' if number < 1 else f'{number:.3g}'):g}"


def on_all_cores(trial: Callable[[int], Any], count: int) -> list[Any]:
    """The trial of each seed, on all cores."""
    with ProcessPoolExecutor(None, get_context("spawn"), threadpool_limits, (1,)) as pool:
        return list(pool.map(trial, range(count), chunksize=20))


def tally(task: str, verdicts: Mapping[Any, str], faults: Collection[str]) -> str:
    """A row for "no wrong answer", from the verdict on each seed."""
    counts = Counter(verdicts.values())
    every = ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
    wrong = [seed for seed, verdict in verdicts.items() if verdict in faults]
    summary = f"{len(wrong)} wrong" + f" (seeds {wrong})" * bool(wrong)
    summary += f", {counts['refused']} sound ones refused"
    return row(task, summary, "", every, "none wrong", not wrong)
