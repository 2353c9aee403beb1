"""Constraints, and how the parts of a model print."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NoReturn

import sympy

from ..errors import ModelError
from ..text.encoding import printable
from .leaf import Leaves
from .printing import LatexPrinter, Printer
from .tree import Node
from .tree_pickling import PackedTree


class Printable(ABC):
    """A part of a model: text in a terminal, mathematics in a notebook."""

    _leaves: Leaves

    @abstractmethod
    def _roots(self) -> list[Node]:
        """The sympy trees, in reading order."""

    @abstractmethod
    def _written(self, printer: Printer) -> str:
        """The part in the printer's notation."""

    def __repr__(self) -> str:
        return printable(self._written(Printer(self._roots(), self._leaves)))

    def __getstate__(self) -> dict[str, Any]:
        fields = vars(self).items()
        return {name: PackedTree(v) if isinstance(v, sympy.Basic) else v for name, v in fields}

    def __copy__(self) -> Printable:
        return self  # It is immutable, and a shallow copy would leave its trees packed.

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self._written(LatexPrinter(self._roots(), self._leaves))}$"


class Constraint(Printable):
    """A relation that must hold, made by ``==``, ``>=``, ``<=``, ``>>``, ``<<`` or a function.

    ``==``, ``>=`` and ``<=`` are entrywise. ``E >> F`` says that E - F is Hermitian and positive
    semidefinite.

    Examples
    --------
    >>> import matrixeq as mq
    >>> X = mq.Unknown((2, 2), "X")
    >>> X + X.T >> 0
    X + X.T >> 0
    """

    def __init__(
        self, left: Node, relation: str, right: Node | None, leaves: Leaves, axes: int = 2
    ) -> None:
        self._left, self._axes = left, axes
        #: An operator as typed; "definite", whose right side is zero; "symmetric", with none; or
        #: "norm", for ‖left‖ == right.
        self._relation = relation
        self._right = right
        self._leaves = leaves

    def __bool__(self) -> NoReturn:
        raise ModelError(
            f"{self} is a constraint, neither true nor false, so it cannot stand in an `if`, an "
            "`and` or a chain such as 0 <= X <= 1. Pass constraints one by one, and use "
            "problem.verify to test an answer. numpy leads here too if it is left to compare: for "
            "A.dot(X) write A @ X, for A @ [x, y] write A @ mq.hstack([x, y]), and if a masked "
            "array is on the left of ==, put the array on the right."
        )

    def _refuse_operator(self, other: Any = None) -> NoReturn:
        raise ModelError(
            f"{self} is a constraint, and cannot be joined to another or computed with. Pass "
            "constraints one by one or in a list, and do the arithmetic on their sides."
        )

    __and__ = __rand__ = __or__ = __ror__ = __invert__ = __neg__ = _refuse_operator
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse_operator

    def _roots(self) -> list[Node]:
        return [self._left] if self._right is None else [self._left, self._right]

    def _written(self, printer: Printer) -> str:
        if self._relation == "definite" and isinstance(printer, LatexPrinter):
            return rf"{printer(self._left)} \succ 0"
        if self._relation == "norm":
            left = printer.call("norm", [printer(self._left)])
            return f"{left} {printer.relations['==']} {printer(self._right)}"
        if self._right is None or self._relation == "definite":
            return printer.call(self._relation, [printer(self._left)])
        return f"{printer(self._left)} {printer.relations[self._relation]} {printer(self._right)}"
