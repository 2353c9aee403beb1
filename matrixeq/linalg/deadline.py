"""The time limit of the running method, for inner routines that are not passed its monitor.

A search that runs out of time raises `OutOfTime`. If it returned a partial result, its caller could
mistake that for a conclusion, such as "there is no such direction".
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
    """Set a deadline, in `time.perf_counter` seconds, for a block that must not yield."""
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
