"""Expressions with their entries picked, repeated and summed, in the plainest way that will do.

Rows and columns that stay together become a product L E R, which closed forms can use.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
import sympy

from ..errors import ModelError
from ..language.expression import Expression
from ..language.functions import diag
from ..language.leaf import Shape, matrix_shape
from ..linalg.dense import Array

#: Entries taken one by one cost a dense row each. Past this many numbers, cvxpy does it better.
_MOST_SCATTERED = 20_000_000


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


def summed(E: Expression, axes: Sequence[int]) -> Expression:
    """The sum along some axes, which are dropped."""
    for axis in sorted(axes, reverse=True):
        row = ones((E.shape[axis],))
        E = E @ row if axis else row @ E
    return E


def gathered(E: Expression, positions: Array) -> Expression:
    """The entries of E, numbered row by row, at these positions and in their shape."""
    if math.prod(E.shape) == 1:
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
    else:
        part = _reshaped(_scattered(M, rows.ravel(), columns.ravel()), i.shape)
    return Expression(part._node, positions.shape, part._leaves)


def _is_grid(rows: Array, columns: Array) -> bool:
    return bool((rows == rows[:, :1]).all() and (columns == columns[:1]).all())


def _submatrix(M: Expression, rows: Array, columns: Array) -> Expression:
    is_whole = all(map(np.array_equal, (rows, columns), map(np.arange, M.shape)))
    return M if is_whole else M[np.ix_(rows, columns)]


def _scattered(M: Expression, rows: Array, columns: Array) -> Expression:
    if np.array_equal(rows, np.arange(min(M.shape))) and np.array_equal(rows, columns):
        return diag(M)
    _require_room(len(rows), M.shape[1])
    return M[rows, columns]


def _reshaped(vector: Expression, shape: tuple[int, ...]) -> Expression:
    """A vector as a matrix, row by row: move each entry to its column, then add up each row."""
    height, width = shape
    if width == 1:
        return as_matrix(vector)
    _require_room(height * width, width)
    moved = np.tile(np.eye(width), (height, 1)) * (as_matrix(vector) @ ones((1, width)))
    return sp.kron(sp.eye_array(height), np.ones((1, width)), format="csr") @ moved


def _require_room(entries: int, width: int) -> None:
    if entries * width > _MOST_SCATTERED:
        raise ModelError(
            f"matrixeq cannot read an index or a reshape that scatters {entries} entries. "
            "Keep the matrix whole, and select with a mask: cp.multiply(mask, X - G)."
        )
