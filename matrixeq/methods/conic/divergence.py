"""What the conic methods say of iterates that keep growing."""

from __future__ import annotations

from ...linalg.deadline import check_deadline

#: A point this many times larger than the data may be on its way to an unattained infimum, even
#: if rounding has brought it to a stop.
FAR = 1e3

UNSETTLED = "its iterates do not settle: the infimum may not be attained"


def unsettled_caveat() -> str:
    """For `Answer.caveat`. A run that the time limit cut short shows nothing, so that raises."""
    check_deadline()
    return UNSETTLED
