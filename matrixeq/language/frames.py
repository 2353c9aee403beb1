"""A model's pandas data, aligned to the labels that unknowns declare, or checked to agree."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ..linalg.dense import Array
from .axes import Axis
from .axis_matching import AxisMatcher
from .constraint import Constraint
from .label_alignment import Alignment
from .labels import MIRRORED, Labels, axis_words
from .objective import NormBound
from .tree import Node

if TYPE_CHECKING:
    from .binding import Binding
    from .statement import Statement

_SQUARE_RELATIONS = (">>", "<<", "definite", "symmetric")


class Frames:
    """The labels and the order of each operand's axes. Raises `ModelError` if labels conflict."""

    def __init__(self, statement: Statement, binding: Binding, given: Mapping[Node, Labels]):
        self._statement = statement
        self._axes = {
            symbol: _axes(statement, symbol, binding.shape(symbol), given.get(symbol))
            for symbol in statement.printer.symbols
            if symbol in given or statement.role(symbol) == "unknown"
        }
        matcher = AxisMatcher(self._axes, statement.leaves, binding.shape, binding.size)
        for root in statement.objective._roots() if statement.objective else ():
            matcher.relate([root])
        for root in (
            r for c in statement.constraints if isinstance(c, NormBound) for r in c._roots()
        ):
            matcher.relate([root])
        self._sides = [
            matcher.relate(Constraint._roots(c), c._relation in _SQUARE_RELATIONS)
            for c in statement.constraints
        ]
        axes = dict.fromkeys(axis for pair in self._axes.values() for axis in pair if axis)
        self._alignment = Alignment(list(axes), matcher.groups)

    def orders(self, symbol: Node) -> list[Array | None]:
        """For each axis of an operand, the order to put it in; None to leave it."""
        return [axis.order if axis else None for axis in self._axes.get(symbol, ())]

    def labels(self, symbol: Node) -> Labels:
        """The labels of an unknown, or of a frame after alignment."""
        axes = self._axes.get(symbol, ())
        return tuple(axis and self._alignment.labels([axis.whole]) for axis in axes)

    def of_parts(self) -> dict[str, Labels]:
        """The labels of each unknown and each constraint, by the text that it prints as."""
        statement = self._statement
        along = self._alignment.labels
        parts = list(zip(statement.names, map(self.labels, statement.unknowns), strict=True))
        for constraint, sides in zip(statement.constraints, self._sides, strict=True):
            parts.append((constraint._written(statement.printer), tuple(map(along, sides))))
        found: dict[str, Labels] = {}
        for text, labels in parts:
            found[text] = () if text in found else labels  # Two may print alike.
        return found


def _axes(
    statement: Statement, symbol: Node, shape: tuple[int, ...], labels: Labels | None
) -> list[Axis | None]:
    leaf, name = statement.leaves.get(symbol), statement.printer.names[symbol]
    words = axis_words(len(labels or shape))
    if leaf and leaf.picks and leaf.picks.mask:
        name, word = leaf.picks.mask
        words = (word, word)
    sides = zip(words, shape, labels or [None] * len(shape), strict=False)
    if leaf is None or leaf.role != "unknown":
        return [None if x is None else Axis("frame", name, word, n, x) for word, n, x in sides]
    axes: list[Axis | None] = [
        Axis("unknown" if x is None else "declared", name, word, n, x) for word, n, x in sides
    ]
    return axes[:1] * 2 if leaf.flags & MIRRORED else axes
