"""The objective as the user wrote it, from the one that is minimised."""

from __future__ import annotations

import math
from typing import NamedTuple


class Reporting(NamedTuple):
    """A maximum is minus a minimum, and a Frobenius norm has the minimisers of its square."""

    sign: float = 1.0
    #: Set where what the user minimises is this multiple of the root, plus `offset`.
    root_weight: float | None = None
    offset: float = 0.0

    def __call__(self, least: float) -> float:
        if self.root_weight is not None:
            least = self.root_weight * math.sqrt(max(least, 0.0)) + self.offset
        return self.sign * least + 0.0

    def slope(self, least: float) -> float:
        """What multiplies the multipliers. As in cvxpy, those of a maximum keep their signs."""
        if self.root_weight is None:
            return 1.0
        return self.root_weight / (2 * math.sqrt(least)) if least > 0 else 0.0
