"""The objective as the user wrote it, from the one that is minimised."""

from __future__ import annotations

import math
from typing import NamedTuple


class Reporting(NamedTuple):
    """Undoes two rewrites: max f as -min(-f), and a Frobenius norm as its square."""

    sign: float = 1.0
    #: Set if the user's objective is root_weight · √(the minimised one) + offset.
    root_weight: float | None = None
    offset: float = 0.0

    def __call__(self, least: float) -> float:
        if self.root_weight is not None:
            least = self.root_weight * math.sqrt(max(least, 0.0)) + self.offset
        return self.sign * least + 0.0

    def slope(self, least: float) -> float:
        """The factor for the multipliers. As in cvxpy, those of a maximum keep their signs."""
        if self.root_weight is None:
            return 1.0
        return self.root_weight / (2 * math.sqrt(least)) if least > 0 else 0.0
