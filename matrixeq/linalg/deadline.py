"""The time limit of the running method, for searches that lie too deep to be handed its monitor.

A search that is cut short raises `OutOfTime` and returns nothing. Its caller could mistake a
partial result for a finding, such as "the margin cannot be raised" or "there is no such direction".
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """Not a `MethodFailed`, which methods catch in order to try something else."""


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Hold the block to a reading of `time.perf_counter`. Do not yield from within it."""
    token = _DEADLINE.set(deadline)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def is_out_of_time() -> bool:
    """Whether the deadline has passed."""
    return time.perf_counter() >= _DEADLINE.get()


def check_deadline() -> None:
    """Raise `OutOfTime` if the deadline has passed."""
    if is_out_of_time():
        raise OutOfTime
