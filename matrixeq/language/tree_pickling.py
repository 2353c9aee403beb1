"""Pickling a tree as it was written.

sympy pickles a node as a call of its constructor, which simplifies, so that 0 * X[0, 0] would
arrive without its unknown. It also recurses, once for each level of the tree.
"""

from __future__ import annotations

from typing import Any

import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from .tree import Node, fold, make, written_operands

#: A kind of node, where its operands are in the list, and whatever else it needs.
_Entry = tuple[Any, list[int], Any]

_REBUILT = sympy.MatrixExpr | MatrixElement | sympy.Trace | sympy.conjugate
_REBUILT |= sympy.Add | sympy.Mul | sympy.Pow


class PackedTree:
    """Is pickled as a flat list of nodes, and unpickled as the tree itself."""

    def __init__(self, root: Node) -> None:
        self._entries: list[_Entry] = []
        fold(root, self._add, written_operands)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._entries,)

    def _add(self, node: Node, places: list[int]) -> int:
        if not (places and isinstance(node, _REBUILT)):
            entry: _Entry = (None, [], node)
        elif isinstance(node, sympy.MatrixBase):
            entry = (type(node), places, node.shape)
        elif type(node) is sympy.BlockMatrix:
            entry = (type(node), places, node.blocks.shape)
        else:
            entry = (type(node), places, node.args[len(places) :])
        self._entries.append(entry)
        return len(self._entries) - 1


def _unpacked(entries: list[_Entry]) -> Node:
    nodes: list[Node] = []
    for kind, places, rest in entries:
        parts = [nodes[place] for place in places]
        if kind is None:
            nodes.append(rest)
        elif issubclass(kind, sympy.MatrixBase):
            nodes.append(kind(*rest, parts))
        elif kind is sympy.BlockMatrix:
            rows = [parts[k : k + rest[1]] for k in range(0, len(parts), rest[1])]
            nodes.append(make(kind, sympy.ImmutableDenseMatrix(rows, evaluate=False)))
        else:
            nodes.append(make(kind, *parts, *rest))
    return nodes[-1]
