"""How much memory a solve may take."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..errors import MethodError
from ..text.formats import bytes_text

#: Estimates are rough, and the user's own program needs room too.
_SHARE = 0.8

#: The memory of a small laptop, assumed where the operating system does not report it.
_ASSUMED_BYTES = 8e9

_CONTAINER_LIMITS = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]


def default_memory_limit() -> float:
    """A share of the least of physical memory, a container's limit, and free address space."""
    return _SHARE * min(_installed(), _address_space_left())


def too_large(needs: str, limit: float) -> MethodError:
    """The refusal of a model that no method can hold."""
    return MethodError(
        f"Nothing fits in {bytes_text(limit)} of memory: {needs}. "
        "For a large sparse Lyapunov, Sylvester or Riccati equation, declare the unknown "
        "low_rank=True and keep the right side in thin factors, as in mq.constant(B) @ B.T. "
        "Otherwise make the unknowns smaller, or raise memory_limit= if there is more."
    )


@cache
def _installed() -> float:
    limits = [_ASSUMED_BYTES]
    with suppress(AttributeError, OSError, ValueError):
        limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def _address_space_left() -> float:
    try:
        import resource
    except ImportError:  # Windows
        return math.inf
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return math.inf
    with suppress(OSError):
        limit -= int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    return max(limit, 0)
