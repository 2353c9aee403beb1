"""Objectives: a non-negative combination of squares and norms, plus a real linear term."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import sympy

from ..errors import ModelError
from ..ir.functions.euclidean_norm import EuclideanNorm
from ..ir.functions.function import Function
from ..ir.functions.squares import Squares
from ..text.formats import shape_text
from .constraint import Constraint, Printable
from .expression import Expression, as_expression, entry
from .leaf import Leaves
from .printing import LatexPrinter, Printer
from .tree import Node, is_symbol, make

#: A weight, a convex function, and its argument.
Term = tuple[Expression, Function, Expression]


class Objective(Printable):
    """Weighted squares and norms, plus a linear term. Combine them with ``+`` and ``*``."""

    __array_ufunc__ = None
    _op_priority = 101.0

    def __init__(
        self,
        squares: tuple[tuple[Expression, Expression], ...],
        linear: Expression | None = None,
        functions: tuple[Term, ...] = (),
    ) -> None:
        self._squares, self._linear, self._functions = squares, linear, functions

    @cached_property
    def _leaves(self) -> Leaves:  # type: ignore[override]
        """Gathered on demand, since a built-in sum() makes an Objective for each of its terms."""
        return {symbol: leaf for part in self._parts() for symbol, leaf in part._leaves.items()}

    def __add__(self, other: Any) -> Objective:
        if type(other) is int and other == 0:  # The start of a built-in sum().
            return self
        other = as_objective(other)
        terms = [term for term in (self._linear, other._linear) if term is not None]
        linear = sum(terms[1:], terms[0]) if terms else None
        return Objective(self._squares + other._squares, linear, self._functions + other._functions)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Objective:
        return self + -as_objective(other)

    def __rsub__(self, other: Any) -> Objective:
        return -self + other

    def __neg__(self) -> Objective:
        return self * -1

    def __mul__(self, other: Any) -> Objective:
        factor = as_expression(other, f"the weight of {self}")
        if factor.shape or factor._has_unknown():
            raise ModelError(
                f"The weight of {self} must be a known scalar, not {factor}. "
                "Put entrywise weights inside: sum_squares(W * E)."
            )
        squares = tuple((factor * weight, E) for weight, E in self._squares)
        functions = tuple((factor * weight, f, E) for weight, f, E in self._functions)
        return Objective(
            squares, None if self._linear is None else factor * self._linear, functions
        )

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Objective:
        return self * (1 / as_expression(other, f"the divisor of {self}"))

    def __pow__(self, exponent: Any) -> Objective:
        if self._is_frobenius_norm and isinstance(exponent, int | float) and exponent == 2:
            weight, _, E = self._functions[0]
            return Objective(((weight * weight, E),))
        raise ModelError(
            f"({self}) ** {exponent} is not supported. Only mq.norm(E) can be squared. By itself, "
            "a norm has the minimiser of its square, and sol.residual is the norm."
        )

    def sum(self) -> Objective:
        """Itself: unlike cvxpy's, `huber` is summed already."""
        return self

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is not np.sum:
            self._refuse_comparison(None)
        return self

    def __le__(self, other: Any) -> Constraint:
        return NormBound(self, as_objective(_scalar(other, self)))

    def __ge__(self, other: Any) -> Constraint:
        return NormBound(as_objective(_scalar(other, self)), self)

    def _refuse_comparison(self, other: Any) -> NoReturn:
        raise ModelError(
            f"{self} can only be minimised, or bounded above with <=. Anything else is not convex."
        )

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        if self._is_frobenius_norm:
            weight, _, E = self._functions[0]
            radius = as_expression(other, f"the right side of {self} ==")
            return on_sphere(E, radius if weight._node == 1 else radius / weight)
        if len(self._squares) != 1 or self._linear is not None or self._functions:
            self._refuse_comparison(other)
        weight, E = self._squares[0]
        square = as_expression(other, f"the right side of {self} ==") / weight
        root = make(sympy.Pow, square._node, sympy.S.Half)
        return on_sphere(E, square if square.shape else Expression(root, (), square._leaves))

    __lt__ = __gt__ = _refuse_comparison
    __hash__ = object.__hash__

    @property
    def _is_frobenius_norm(self) -> bool:
        is_alone = len(self._functions) == 1 and not self._squares and self._linear is None
        return is_alone and type(self._functions[0][1]) is EuclideanNorm

    def _terms(self) -> tuple[Term, ...]:
        """The squares and the other functions."""
        return (*((weight, Squares(), E) for weight, E in self._squares), *self._functions)

    def _require_convex(self) -> None:
        """Raise for a negative weight, where that can be seen without data."""
        for weight, function, E in self._terms():
            if not weight._node.free_symbols and weight._node.doit().is_negative:
                printer = Printer([E._node], E._leaves)
                raise negative_weight(term_text(function, E, printer), float(weight._node.doit()))

    def _parts(self) -> list[Expression]:
        parts = [part for weight, _, E in self._terms() for part in (weight, E)]
        return parts if self._linear is None else [*parts, self._linear]

    def _roots(self) -> list[Node]:
        return [part._node for part in self._parts()]

    def _written(self, printer: Printer) -> str:
        texts = []
        for weight, function, E in self._terms():
            factor = printer(weight._node, as_factor=True).removesuffix(printer.scalar_times + "1")
            prefix = {"1": "", "-1": "-", "(-1)": "-"}.get(factor, factor + printer.scalar_times)
            texts.append(prefix + term_text(function, E, printer))
        if self._linear is not None:
            texts.append(printer(self._linear._node))
        return " + ".join(texts).replace(" + -", " - ")


class NormBound(Constraint):
    """small ≤ large. `_excess` is their difference, whose linear term is also `_left`."""

    def __init__(self, small: Objective, large: Objective) -> None:
        self._sides, self._excess = (small, large), small - large
        self._excess._require_convex()
        linear = self._excess._linear
        left = sympy.S.Zero if linear is None else linear._node
        super().__init__(left, "<=", sympy.S.Zero, self._excess._leaves, axes=0)

    def _roots(self) -> list[Node]:
        return self._excess._roots()

    def _written(self, printer: Printer) -> str:
        return f" {printer.relations['<=']} ".join(side._written(printer) for side in self._sides)


def _scalar(limit: Any, bounded: Objective) -> Any:
    if isinstance(limit, Objective):
        return limit
    E = as_expression(limit, f"the bound on {bounded}")
    if any(size != 1 for size in E.shape):
        raise ModelError(f"{bounded} is a scalar, but its bound {E} is {shape_text(E.shape)}.")
    return E


def term_text(function: Function, E: Expression, printer: Printer) -> str:
    """function(E), in the printer's notation."""
    if isinstance(function, Squares):
        return printer.squared_norm.format(printer(E._node))
    if isinstance(printer, LatexPrinter):
        return function.latex.replace("#", printer(E._node), 1)
    return function.written(printer(E._node))


def sum_squares(expression: Any) -> Objective:
    """The squared Frobenius norm, to be minimised.

    Parameters
    ----------
    expression
        A scalar, vector or matrix E that is affine in the unknowns.

    Returns
    -------
    Objective
        Σ |Eᵢⱼ|². It may be weighted by a number that is not negative, and added to other terms.

    Raises
    ------
    ModelError
        If the argument is neither an affine expression nor numeric data.

    Examples
    --------
    >>> import matrixeq as mq
    >>> x = mq.Unknown(2)
    >>> mq.Problem(mq.sum_squares(x - [2, 4]) + mq.sum_squares(x)).solve()[x]
    array([1., 2.])
    """
    E = as_expression(expression, "the argument of sum_squares")
    return Objective(((Expression(sympy.S.One, (), {}), E),))


def on_sphere(E: Expression, radius: Any) -> Constraint:
    """The constraint ‖E‖ == radius, for the Frobenius norm."""
    c = as_expression(radius, f"the right side of norm({E}) ==")
    if c.shape or c._has_unknown():
        raise ModelError(f"norm({E}) can equal only a known scalar, and not {c}.")
    return Constraint(E._node, "norm", c._node, {**E._leaves, **c._leaves})


def as_objective(value: Any) -> Objective:
    """An Objective, or a scalar expression as one."""
    if isinstance(value, Objective):
        return value
    first = value[0] if isinstance(value, list | tuple) and value else value
    if isinstance(first, Constraint | bool | sympy.logic.boolalg.Boolean) and not is_symbol(first):
        raise ModelError(
            f"The objective is {first}, but a Problem's first argument is what to minimise. Give "
            "constraints as Problem(subject_to=...), or to mq.solve."
        )
    E = as_expression(value, "the objective")
    if any(size != 1 for size in E.shape):
        raise ModelError(
            f"An objective is a scalar, but {E} is {shape_text(E.shape)}. "
            "Use mq.sum_squares(E), mq.trace(E) or one entry E[i, j]."
        )
    return Objective((), Expression(entry(E._node, 0, 0), (), E._leaves) if E.shape else E)


def negative_weight(term: str, weight: complex) -> ModelError:
    """The error for a sum of squares or a norm that would be maximised, or bounded below."""
    return ModelError(
        f"{term} has the weight {weight:g} in what is minimised or bounded above, which makes the "
        "model not convex. The weight of a sum of squares or a norm must be real and not negative."
    )
