"""The one kind of node that sympy lacks: a reshape, which may print as a function's call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy
from sympy.core.symbol import Str


class Operation(sympy.MatrixExpr):
    """The entries of `body` in another shape, printed as ``function(shown..., settings)``.

    Every operator of the language is such a node over products and sums. So whatever walks a tree
    needs one rule for them all. The shown expressions take no part in its value.
    """

    @staticmethod
    def of(
        body: Any,
        shape: tuple[Any, ...],
        order: str,
        function: str,
        shown: Sequence[Any] = (),
        settings: str = "",
    ) -> Operation:
        """The node. `shape` is numpy's, and by default the body itself is shown."""
        details = sympy.Tuple(*shape), Str(order), Str(function), Str(settings)
        return sympy.Basic.__new__(Operation, *shown, body, *details)

    written = property(lambda self: self.args[:-4])
    body = property(lambda self: self.args[-5])
    ndim = property(lambda self: len(self.args[-4]))
    order = property(lambda self: self.args[-3].name)
    function = property(lambda self: self.args[-2].name)
    settings = property(lambda self: self.args[-1].name)

    @property
    def shape(self) -> tuple[Any, Any]:
        rows, columns = (*self.args[-4], sympy.S.One, sympy.S.One)[:2]
        return rows, columns

    def _entry(self, i: Any, j: Any, **_: Any) -> Any:
        rows, columns = self.body.shape
        if self.order == "C":
            place = i * self.shape[1] + j
            return self.body[place // columns, place % columns]
        place = j * self.shape[0] + i
        return self.body[place % rows, place // rows]

    def _sympystr(self, printer: Any) -> str:
        shown = map(printer._print, self.written[:-1] or self.written)
        return f"{self.function}({', '.join(filter(None, [*shown, self.settings]))})"
