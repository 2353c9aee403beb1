"""The norms of the language."""

from __future__ import annotations

from typing import Any

from .constraint import Constraint, Printable
from .expression import Expression, as_expression
from .objective import on_sphere
from .printing import Printer
from .tree import Node


def norm(expression: Any) -> Norm:
    """The Frobenius norm. In a homogeneous fit, ``norm(X) == c`` fixes the scale of the answer.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> x = mq.Unknown(2)
    >>> abs(mq.lstsq(np.diag([3, 1]) @ x == 0, subject_to=mq.norm(x) == 2)[x]).round(9).tolist()
    [0.0, 2.0]
    """
    return Norm(as_expression(expression, "the argument of norm"))


class Norm(Printable):
    """‖E‖."""

    __array_ufunc__ = None

    def __init__(self, E: Expression) -> None:
        self._argument, self._leaves = E, E._leaves

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return on_sphere(self._argument, other)

    __hash__ = object.__hash__

    def _roots(self) -> list[Node]:
        return [self._argument._node]

    def _written(self, printer: Printer) -> str:
        return printer.call("norm", [printer(self._argument._node)])
