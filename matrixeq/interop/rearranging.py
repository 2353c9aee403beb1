"""Selecting and repeating the entries of an expression, by the simplest operation that does it.

A selection of whole rows and columns becomes a product L E R, which closed forms can use.
"""

from __future__ import annotations

import math

import numpy as np
import sympy

from ..language.expression import Expression
from ..language.leaf import Shape, matrix_shape
from ..linalg.dense import Array


def ones(shape: Shape) -> Expression:
    """The vector or matrix of ones."""
    return Expression(sympy.OneMatrix(*matrix_shape(shape)), shape, {})


def as_matrix(E: Expression) -> Expression:
    """A vector as a column, and a scalar as 1×1."""
    return Expression(E._as_matrix(), matrix_shape(E.shape), E._leaves)


def broadcast(E: Expression, shape: Shape) -> Expression:
    """As numpy would, except that a single entry fits any shape."""
    if E.shape == shape:
        return E
    size = math.prod(E.shape)
    numbers = np.arange(size).reshape(E.shape if size > 1 else ())
    return gathered(E, np.broadcast_to(numbers, shape))


def gathered(E: Expression, positions: Array) -> Expression:
    """The entries of E, numbered row by row, at these positions and in their shape."""
    if (size := math.prod(E.shape)) == 1:
        entry = E[(0,) * len(E.shape)] if E.shape else E
        return entry * ones(positions.shape) if positions.ndim else entry
    M = as_matrix(E)
    rows, columns = np.divmod(positions, M.shape[1])
    if positions.ndim == 0:
        return M[int(rows), int(columns)]
    i, j = (index.reshape(matrix_shape(index.shape)) for index in (rows, columns))
    if _is_grid(i, j):
        part = _submatrix(M, i[:, 0], j[0])
    elif _is_grid(j, i):
        part = _submatrix(M, i[0], j[:, 0]).T
    elif np.array_equal(i, j) and np.array_equal(i.ravel(), np.arange(min(M.shape))):
        return M.diagonal().reshape(positions.shape)
    else:
        for order in ("C", "F"):
            if np.array_equal(
                positions.ravel(order), np.arange(size).reshape(M.shape).ravel(order)
            ):
                return M.reshape(positions.shape, order=order)
        return M[rows, columns]
    return Expression(part._node, positions.shape, part._leaves)


def _is_grid(rows: Array, columns: Array) -> bool:
    return bool((rows == rows[:, :1]).all() and (columns == columns[:1]).all())


def _submatrix(M: Expression, rows: Array, columns: Array) -> Expression:
    is_whole = all(map(np.array_equal, (rows, columns), map(np.arange, M.shape)))
    return M if is_whole else M[np.ix_(rows, columns)]
