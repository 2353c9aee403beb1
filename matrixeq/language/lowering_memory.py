"""The memory that lowering may take. It makes arrays of its own, before there is any plan."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..errors import MethodError
from ..text.formats import bytes_text, shape_text


@dataclass(frozen=True)
class MemoryBudget:
    """A limit in bytes."""

    limit: float = math.inf

    def require(
        self, shape: tuple[int, ...], subject: str, remedy: str = "", copies: float = 2
    ) -> None:
        """Refuse a dense array, before it is made, if working with it would pass the limit."""
        if (needed := 8 * copies * math.prod(shape)) > self.limit:
            raise MethodError(
                f"Nothing fits in {bytes_text(self.limit)} of memory: {subject} is "
                f"{shape_text(shape)}, and working with it takes {bytes_text(needed)}. "
                f"{remedy or 'Make the model smaller.'} If there is more, raise memory_limit=."
            )
