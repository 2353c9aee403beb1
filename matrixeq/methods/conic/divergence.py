"""What the conic methods say of iterates that keep growing."""

from __future__ import annotations

from ...ir.affine import Point
from ...ir.system import System
from ...linalg.deadline import check_deadline
from ...linalg.dense import joint_norm

#: A point this many times larger than the data may be diverging towards an unattained infimum, even
#: if rounding errors have stopped its growth.
FAR = 1e3

UNSETTLED = "its iterates do not settle: the infimum may not be attained"


def is_far(system: System, point: Point) -> bool:
    """Whether the point is more than FAR times as large as the data suggests."""
    return joint_norm(point) > FAR * max(system.normalised.natural_sizes(max)) > 0


def unsettled_caveat() -> str:
    """For `Answer.caveat`. Raises OutOfTime after the deadline: a short run shows nothing."""
    check_deadline()
    return UNSETTLED
