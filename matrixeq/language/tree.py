"""Building and walking sympy trees, without sympy's rewriting and without recursion.

sympy's operators simplify as they go: they cancel A⁻¹A for singular A, drop an unknown that is
multiplied by zero, and reorder sums. So nodes are made directly, and stay as they were written.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import sympy
from sympy.core.symbol import Str
from sympy.matrices.expressions.matexpr import MatrixElement

from .operation import Operation

Node = Any
Result = TypeVar("Result")

#: The nodes that are linear in each of their operands.
PRODUCTS = sympy.Mul | sympy.HadamardProduct | sympy.KroneckerProduct


class UniqueName(Str):
    """A symbol's name that equals only itself, so that two matrices named A stay two."""

    __slots__ = ("token",)

    def __new__(cls, name: str, token: int | None = None) -> UniqueName:
        self = super().__new__(cls, name)
        self.token = uuid.uuid4().int if token is None else token
        return self

    def __getnewargs__(self) -> tuple[str, int]:
        return self.name, self.token

    def _hashable_content(self) -> tuple[str, int]:
        return self.name, self.token


def fresh_symbol(name: str, rows: int, columns: int) -> Node:
    """A MatrixSymbol unlike any other. Its data stays outside sympy and sympy's cache."""
    return make(sympy.MatrixSymbol, UniqueName(name), sympy.S(rows), sympy.S(columns))


def make(kind: Any, *args: Node) -> Node:
    """The node kind(*args), unevaluated. Nested sums and products of one kind are flattened."""
    if kind in (sympy.MatAdd, sympy.Add, sympy.MatMul, sympy.Mul, sympy.KroneckerProduct):
        flat: tuple[Node, ...] = ()
        for arg in args:
            flat += arg.args if type(arg) is kind else (arg,)
        args = flat
    node = sympy.Basic.__new__(kind, *args)
    if kind in (sympy.Add, sympy.Mul, sympy.Pow):
        node.is_commutative = True
    return node


def is_matrix(node: Node) -> bool:
    """Whether the node is a matrix, as opposed to a scalar."""
    return isinstance(node, sympy.MatrixExpr | sympy.MatrixBase)


def is_symbol(node: Node) -> bool:
    """Whether the node is a matrix symbol or a scalar one."""
    return isinstance(node, sympy.MatrixSymbol | sympy.Symbol)


def operands(node: Node) -> Sequence[Node]:
    """The subexpressions that have values, as opposed to names, sizes and indices."""
    if isinstance(node, MatrixElement | sympy.MatrixSlice):
        return node.args[:1]
    if isinstance(node, Operation):
        return [node.body]
    if isinstance(node, sympy.BlockDiagMatrix):
        return node.args
    if isinstance(node, sympy.BlockMatrix):
        return list(node.blocks)
    if isinstance(node, sympy.MatrixBase):
        return list(node)
    if isinstance(node, (sympy.MatrixSymbol, sympy.Identity, sympy.ZeroMatrix, sympy.OneMatrix)):
        return ()
    return node.args


def written_operands(node: Node) -> Sequence[Node]:
    """The operands, and before them those that an Operation only shows."""
    return node.written if isinstance(node, Operation) else operands(node)


def fold(
    root: Node,
    visit: Callable[[Node, list[Result]], Result],
    operands: Callable[[Node], Sequence[Node]] = operands,
) -> Result:
    """visit(node, results of its operands), from the leaves up; shared nodes are visited once."""
    order: list[tuple[Node, Sequence[Node]]] = []
    uses = {id(root): 1}
    stack: list[tuple[Node, Sequence[Node] | None]] = [(root, None)]
    expanded = set()
    while stack:
        node, children = stack.pop()
        if children is not None:
            order.append((node, children))
        elif id(node) not in expanded:
            expanded.add(id(node))
            children = operands(node)
            stack.append((node, children))
            for child in reversed(children):
                uses[id(child)] = uses.get(id(child), 0) + 1
                stack.append((child, None))
    results: dict[int, Result] = {}
    for node, children in order:
        results[id(node)] = visit(node, [results[id(child)] for child in children])
        for child in children:
            uses[id(child)] -= 1
            if not uses[id(child)]:
                del results[id(child)]  # It may hold large arrays.
    return results[id(root)]


def symbols_in(roots: Sequence[Node]) -> list[Node]:
    """The symbols, each once, in reading order."""
    found: dict[Node, None] = {}
    for root in roots:
        fold(root, lambda node, _: is_symbol(node) and found.setdefault(node), written_operands)
    return list(found)
