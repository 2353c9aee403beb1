"""The CTLEX and DTLEX benchmarks beside SciPy, and the digits claimed against those that hold."""

from collections import Counter
from collections.abc import Iterator

from testbed.lyapunov_benchmarks import judged, published_grid

from .harness import Row, on_all_cores, row

GRID = list(published_grid())


def _trial(index: int) -> list:
    return judged(GRID[index][2])


def rows() -> Iterator[Row]:
    trials = on_all_cores(_trial, len(GRID))
    for family in dict.fromkeys(name for name, *_ in GRID):
        found = [
            t for (name, *_), both in zip(GRID, trials, strict=True) if name == family for t in both
        ]
        easy = [t for t in found if t.scipy_error < 1e-3]
        matched = [t for t in easy if t.matches_scipy]
        answered = sum(t.error is not None for t in found)
        yield row(
            f"{family}, {len(found)} solves with and without `psd`",
            f"{answered} answered, {sum(t.is_false_proof for t in found)} false proofs",
            f"SciPy has 3 digits in {len(easy)}",
            f"{len(matched)} of those within 10× of SciPy's error",
            "all",
            len(matched) == len(easy),
        )
    excess = Counter(t.digits_too_many for both in trials for t in both if t.digits is not None)
    counts = ", ".join(f"{k:+d}: {excess[k]}" for k in sorted(excess))
    yield row(
        "Digits claimed in a warning, less true digits", counts, "", "", "≤ +1", max(excess) <= 1
    )
    silent = [t.error for both in trials for t in both if t.digits is None and t.error is not None]
    worst = f"{len(silent)} answers, the worst off by {max(silent):.0e}"
    yield row("Answers without a warning", worst, "", "", "≤ 1e-5", max(silent) <= 1e-5)
