"""Objectives: a non-negative combination of sums of squares, plus a real linear term."""

from __future__ import annotations

from typing import Any, NoReturn

import sympy

from ..errors import ModelError
from ..text.formats import shape_text
from .constraint import Constraint, Printable
from .expression import Expression, as_expression, entry
from .printing import Printer
from .tree import Node, is_symbol, make


class Objective(Printable):
    """Σ weight · ‖E‖², plus a linear term. Made by `sum_squares`, ``+`` and ``*``."""

    __array_ufunc__ = None
    _op_priority = 101.0

    def __init__(
        self, squares: tuple[tuple[Expression, Expression], ...], linear: Expression | None = None
    ) -> None:
        self._squares = squares
        self._linear = linear
        self._leaves = {}
        for part in self._parts():
            self._leaves.update(part._leaves)

    def __add__(self, other: Any) -> Objective:
        if type(other) is int and other == 0:  # The start of a built-in sum().
            return self
        other = as_objective(other)
        terms = [term for term in (self._linear, other._linear) if term is not None]
        return Objective(self._squares + other._squares, sum(terms) if terms else None)  # type: ignore[arg-type]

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
        if self._squares and factor._node.is_Number and factor._node.is_negative:
            raise negative_weight(str(self), float(factor._node))
        squares = tuple((factor * weight, E) for weight, E in self._squares)
        return Objective(squares, None if self._linear is None else factor * self._linear)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Objective:
        return self * (1 / as_expression(other, f"the divisor of {self}"))

    def __pow__(self, exponent: Any) -> NoReturn:
        raise ModelError(
            f"({self}) ** {exponent} is not supported. By itself, a norm has the minimiser of its "
            "square, and sol.residual is the norm."
        )

    def _refuse_comparison(self, other: Any) -> NoReturn:
        raise ModelError(
            f"{self} is not linear, so it cannot stand in a constraint. Minimise it, with a "
            "weight; or bound a norm by a matrix inequality, with mq.block."
        )

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        if len(self._squares) != 1 or self._linear is not None:
            self._refuse_comparison(other)
        weight, E = self._squares[0]
        square = as_expression(other, f"the right side of {self} ==") / weight
        root = make(sympy.Pow, square._node, sympy.S.Half)
        return on_sphere(E, square if square.shape else Expression(root, (), square._leaves))

    __le__ = __ge__ = __lt__ = __gt__ = _refuse_comparison
    __hash__ = object.__hash__

    def _parts(self) -> list[Expression]:
        squares = [part for pair in self._squares for part in pair]
        return squares if self._linear is None else [*squares, self._linear]

    def _roots(self) -> list[Node]:
        return [part._node for part in self._parts()]

    def _written(self, printer: Printer) -> str:
        texts = []
        for weight, E in self._squares:
            factor = printer(weight._node, as_factor=True).removesuffix(printer.scalar_times + "1")
            square = printer.squared_norm.format(printer(E._node))
            texts.append(square if factor == "1" else factor + printer.scalar_times + square)
        if self._linear is not None:
            texts.append(printer(self._linear._node))
        return " + ".join(texts).replace(" + -", " - ")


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


def negative_weight(square: str, weight: complex) -> ModelError:
    """The error for a sum of squares that would be maximised."""
    return ModelError(
        f"{square} has the weight {weight:g}, which makes the objective not convex. "
        "The weight of a sum of squares must be real and not negative."
    )
