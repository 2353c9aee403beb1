"""What the conic methods say of iterates that keep growing."""

from __future__ import annotations

from ...linalg.deadline import check_deadline

#: A point this many times larger than the data may be diverging towards an unattained infimum, even
#: if rounding errors have stopped its growth.
FAR = 1e3

UNSETTLED = "its iterates do not settle: the infimum may not be attained"


def unsettled_caveat() -> str:
    """For `Answer.caveat`. Raises OutOfTime after the deadline: a short run shows nothing."""
    check_deadline()
    return UNSETTLED
