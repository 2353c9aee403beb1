"""The axes of operands, and how they map to the rows or columns of an expression.

Here a frame is a pandas DataFrame or Series, and a side is an expression's rows or its columns.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..linalg.dense import Array


@dataclass(eq=False)
class Axis:
    """One axis of a frame, of an unknown with ``labels=``, or of an unknown without."""

    role: Literal["frame", "declared", "unknown"]
    #: The operand's name, and ``"rows"``, ``"columns"`` or ``"entries"``.
    name: str
    word: str
    size: int
    labels: Any = None
    #: For a frame: the permutation that aligns it, and the sets of positions that an index selects.
    order: Array | None = None
    cuts: list[Array] = field(default_factory=list)

    @cached_property
    def whole(self) -> Placement:
        """The placement of the whole axis, in its own order."""
        return Placement(self, np.arange(self.size))

    @property
    def attribute(self) -> str:
        """What pandas calls the axis."""
        return "columns" if self.word == "columns" else "index"

    def __str__(self) -> str:
        return f"the {self.word} of {self.name}"


@dataclass(frozen=True, eq=False)
class Placement:
    """For each position along one side of an expression, the position on an axis, or -1."""

    axis: Axis
    positions: Array
    is_cut: bool = False
    #: Whether it comes from selecting single entries, which take no row's or column's label.
    is_scattered: bool = False

    @property
    def is_full(self) -> bool:
        """Whether it labels every position of the side."""
        return not self.is_scattered and bool((self.positions >= 0).all())

    def cut(self, picks: Array) -> Placement:
        """The placement of an indexed expression."""
        self.axis.cuts.append(positions := self.positions[picks])
        return replace(self, positions=positions, is_cut=True)

    def read(self, codes: Array) -> Array:
        """The label codes along the side, given those along the axis."""
        return np.append(codes, -1)[self.positions]

    def shares_labels_with(self, other: Placement) -> bool:
        """Whether two unknowns share labels here. They do not if one is shifted or permuted."""
        if self.is_cut and other.is_cut:
            return np.array_equal(self.positions, other.positions)
        return all((np.diff(t.positions[t.positions >= 0]) > 0).all() for t in (self, other))
