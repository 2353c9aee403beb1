"""The operators that move or add up entries: reshapes, sums, and real and imaginary parts."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from ..errors import ModelError
from ..ir.operator import Operator
from ..linalg.dense import norm, probe
from ..text.formats import shape_text
from .expression import Expression, as_expression, entry
from .leaf import Shape, matrix_shape
from .operation import Operation


def operation(
    body: Expression,
    shape: Shape,
    function: str,
    shown: Sequence[Expression] = (),
    settings: str = "",
    order: str = "C",
) -> Expression:
    """``body.reshape(shape, order)``, which prints as a call with the `shown` expressions."""
    nodes = [E._node for E in shown]
    node = Operation.of(body._as_matrix(), shape, order, function, nodes, settings)
    leaves = {symbol: leaf for E in (*shown, body) for symbol, leaf in E._leaves.items()}
    return Expression(node if shape else entry(node, 0, 0), shape, leaves)


def apply_operator(linear_map: Operator, argument: Any, function: str) -> Expression:
    """An operator's value at an expression, which prints as a call of `function`."""
    E = as_expression(argument, f"the argument of {function}")
    if matrix_shape(E.shape) != linear_map.source:
        raise ModelError(
            f"{function} takes a matrix that is {shape_text(linear_map.source)}, but {E} is "
            f"{shape_text(E.shape)}. Transpose or reshape it."
        )
    M = as_expression(entries := linear_map.matrix(), f"the matrix of {function}")
    image = linear_map.apply(Z := probe(linear_map.source)).ravel()
    allowed = 1e-8 * norm(image)  # Far above rounding, and far below the effect of a wrong entry.
    if entries.shape != (image.size, Z.size) or norm(entries @ Z.ravel() - image) > allowed:
        raise ModelError(
            f"The matrix of {function} does not agree with its apply. It must act on the entries "
            "by rows: matrix() @ Z.ravel() == apply(Z).ravel()."
        )
    rows, columns = linear_map.target
    shape = (rows,) if len(E.shape) == 1 and columns == 1 else (rows, columns)
    return operation(M @ ravel(E), shape, function, [E])


def sized(E: Expression, function: str) -> Expression:
    """The expression, if its sizes are numbers."""
    if not all(isinstance(size, int) for size in E.shape):
        raise ModelError(f"{function} needs sizes that are numbers, but {E} is {E.shape}.")
    return E


def reshape(E: Expression, shape: Any, order: str = "C") -> Expression:
    """As ``numpy.reshape``."""
    _require_order(order)
    try:
        # numpy validates the shape, on an array that takes no memory.
        new = np.broadcast_to(np.False_, sized(E, "reshape").shape).reshape(shape).shape
    except (TypeError, ValueError) as error:
        if isinstance(error, ModelError):
            raise
        raise ModelError(
            f"Cannot reshape {E}, which is {shape_text(E.shape)}, to {shape!r}. Give integers "
            f"whose product is {math.prod(E.shape)}; one of them may be -1."
        ) from None
    if len(new) > 2:
        raise ModelError(
            f"Cannot reshape {E} to {new}: an expression has at most two axes. For the parts of a "
            "tensor product, see mq.partial_trace and mq.partial_transpose."
        )
    settings = f"{new}" + ", order='F'" * (order == "F")
    return E if new == E.shape else operation(E, new, "reshape", (), settings, order)


def ravel(E: Expression, order: str = "C") -> Expression:
    """As ``numpy.ravel``."""
    _require_order(order)
    if len(E.shape) == 1:
        return E
    return operation(E, (math.prod(E.shape),), "vec" if order == "F" else "ravel", order=order)


def vec(matrix: Any) -> Expression:
    """The columns of a matrix, stacked into one vector, so that vec(A X B) = (Bᵀ ⊗ A) vec(X).

    Parameters
    ----------
    matrix
        An expression E. The result is ``E.ravel(order="F")``.

    Returns
    -------
    Expression

    Raises
    ------
    ModelError
        If the argument is neither an affine expression nor numeric data.

    Examples
    --------
    >>> import matrixeq as mq
    >>> X = mq.Unknown((2, 2))
    >>> mq.solve(mq.vec(X) == [1, 2, 3, 4])[X].round(9).tolist()
    [[1.0, 3.0], [2.0, 4.0]]
    """
    return ravel(as_expression(matrix, "the argument of vec"), "F")


def total(E: Expression, axis: Any = None, keepdims: bool = False) -> Expression:
    """As ``numpy.sum``."""
    count = len(E.shape)
    try:
        listed = range(count) if axis is None else axis if isinstance(axis, tuple) else (axis,)
        axes = {range(count)[operator.index(k)] for k in listed}
    except (TypeError, IndexError):
        raise ModelError(
            f"Cannot sum {E}, which is {shape_text(E.shape)}, along axis {axis!r}. "
            "Give 0 for the rows, 1 for a matrix's columns, or None for all entries."
        ) from None
    if not axes:
        return E
    rows, columns = matrix_shape(E.shape)
    body = Expression(E._node, (rows, columns), E._leaves)
    body = _ones(1, rows) @ body if 0 in axes else body
    body = body @ _ones(columns, 1) if 1 in axes else body
    shape = tuple(1 if k in axes else n for k, n in enumerate(E.shape) if keepdims or k not in axes)
    settings = [f"axis={axis}"] * (axis is not None) + ["keepdims=True"] * bool(keepdims)
    body = body.T if len(shape) == 1 and 0 in axes else body
    return operation(body, shape, "sum", [E], ", ".join(settings))


def real(E: Expression) -> Expression:
    """As ``numpy.real``."""
    return operation((E + E.conj()) / 2, E.shape, "real", [E])


def imag(E: Expression) -> Expression:
    """As ``numpy.imag``."""
    return operation((E.conj() - E) * (sympy.I / 2), E.shape, "imag", [E])


def _ones(rows: Any, columns: Any) -> Expression:
    return Expression(sympy.OneMatrix(rows, columns), (rows, columns), {})


def _require_order(order: Any) -> None:
    if not (isinstance(order, str) and order in ("C", "F")):
        raise ModelError(f"order is 'C', to read by rows, or 'F', by columns, and not {order!r}.")
