"""What a symbol stands for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from ..ir.subspace import Subspace
from ..linalg.dense import Array
from .labels import Labels
from .tree import Node

#: numpy's shape: (), (n,) or (m, n). Sizes from plain sympy may be symbolic.
Shape = tuple[Any, ...]


class Origin(NamedTuple):
    """How the user wrote an unnamed constant."""

    variable: str | None = None
    #: Where the array lay: its address, shape and strides.
    memory: tuple[Any, ...] = (None, (), ())
    #: Whether it was written as the transpose of that array.
    is_transpose: bool = False


class Picks(NamedTuple):
    """The positions that an index selects, kept with its selection matrix."""

    positions: Array
    #: Whether they are paired with other positions, as in ``E[rows, columns]``.
    is_paired: bool = False
    #: For a mask with labels: its name, and which of its axes this is.
    mask: tuple[str, str] | None = None


@dataclass(frozen=True, eq=False)
class Leaf:
    """An unknown, a parameter or a constant, kept beside the sympy tree that mentions it."""

    role: Literal["unknown", "parameter", "constant"]
    shape: Shape
    name: str | None = None
    value: Any = None
    #: For an unknown: the structure flags that are set.
    flags: frozenset[str] = field(default_factory=frozenset)
    #: For an unknown: the linear structures that it declares, other than symmetries.
    subspaces: tuple[Subspace, ...] = ()
    #: For an unknown: None to follow the data.
    is_complex: bool | None = None
    origin: Origin = Origin()
    #: For a constant that was given as fractions or sympy numbers: those, for exact arithmetic.
    exact: Any = None
    #: For an unknown or a parameter: the user's own object, which keys the results.
    handle: Any = None
    #: The labels of a frame, or those that an unknown declares.
    labels: Labels | None = None
    #: For a constant with missing entries: where they are. Its value is zero there.
    gaps: Array | None = None
    picks: Picks | None = None


Leaves = Mapping[Node, Leaf]


def matrix_shape(shape: Shape) -> tuple[Any, Any]:
    """The shape as a matrix: a vector is a column, and a scalar is 1×1."""
    rows, columns = (*shape, 1, 1)[:2]
    return rows, columns


def takes_numbers(declared: Shape, given: Shape) -> bool:
    """Whether data with too few axes is a number, or a batch of them, for a parameter of one entry.

    So a vector is a batch for a 1×1 parameter. For a parameter of shape (1,) it is not, since it
    may be that parameter's own value.
    """
    return len(given) < len(declared) and all(size == 1 for size in declared)
