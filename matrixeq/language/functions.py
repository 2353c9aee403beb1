"""The functions of the language: diag, trace, inv, block, psd, definite and symmetric."""

from __future__ import annotations

import numbers
from typing import Any

import sympy

from ..errors import ModelError
from ..text.formats import shape_text
from .constraint import Constraint
from .expression import Expression, as_expression, differ
from .reshaping import operation
from .tree import Node, make
from .usage_hints import paired_index_hint


def diag(matrix: Any, k: int = 0) -> Expression:
    """A diagonal of a matrix, as a vector; or the matrix that has a vector on a diagonal.

    Parameters
    ----------
    matrix
        A matrix or a vector, as in ``numpy.diag``.
    k : int
        How far the diagonal lies above the main one. If negative, it lies below.

    Returns
    -------
    Expression

    Raises
    ------
    ModelError
        If the argument is a scalar.

    Examples
    --------
    >>> import matrixeq as mq
    >>> mq.diag(mq.Unknown((3, 3)), k=1).shape, mq.diag(mq.Unknown(2), k=1).shape
    ((2,), (3, 3))
    """
    E, k = as_expression(matrix, "the argument of diag"), _offset(k, "diag")
    if not E.shape:
        raise ModelError(
            f"diag needs a matrix or a vector, but {E} is a scalar. Use E * np.eye(n)."
        )
    if len(E.shape) == 1:
        body = Expression(make(sympy.DiagMatrix, E._node), 2 * E.shape, E._leaves)
        if k:
            gap = sympy.ZeroMatrix(abs(k), abs(k))
            body = block([[0, body], [gap, 0]] if k > 0 else [[0, gap], [body, 0]])
    else:
        part = (E[:, k:] if k > 0 else E[-k:, :]) if k else E
        size = sympy.Min(*part.shape)
        shape = (int(size) if size.is_Integer else size,)
        body = Expression(make(sympy.DiagonalOf, part._node), shape, part._leaves)
    return operation(body, body.shape, "diag", [E], f"k={k}") if k else body


def trace(matrix: Any, offset: int = 0) -> Expression:
    """The trace of a square matrix, or the sum along the diagonal `offset` places above it.

    Parameters
    ----------
    matrix
        A square expression or array.
    offset : int
        If negative, the diagonal lies below the main one.

    Returns
    -------
    Expression
        A scalar.

    Raises
    ------
    ModelError
        If the matrix is not square.

    Examples
    --------
    >>> import matrixeq as mq
    >>> X = mq.Unknown((2, 2))
    >>> mq.lstsq(X == 0, subject_to=mq.trace(X) == 1)[X].diagonal()
    array([0.5, 0.5])
    """
    E, offset = square(matrix, "trace"), _offset(offset, "trace")
    if offset:
        return operation(diag(E, offset).sum(), (), "trace", [E], f"offset={offset}")
    return Expression(make(sympy.Trace, E._node), (), E._leaves)


def inv(matrix: Any) -> Expression:
    """The inverse of a square matrix.

    The matrix may hold the unknown only in a discrete Riccati equation, as in (R + Bᴴ X B)⁻¹.

    Parameters
    ----------
    matrix
        A square expression or array.

    Returns
    -------
    Expression

    Raises
    ------
    ModelError
        If the matrix is not square. If it is singular, the solve raises this error.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> X, one = mq.Unknown((1, 1)), np.eye(1)
    >>> mq.solve(X == X - X @ mq.inv(one + X) @ X + one)[X].round(3)
    array([[1.618]])
    """
    E = as_expression(matrix, "the argument of inv")
    if not (E.shape or E._has_unknown()):
        return 1 / E
    E = square(E, "inv")
    return Expression(make(sympy.Inverse, E._node, sympy.S.NegativeOne), E.shape, E._leaves)


def _offset(offset: Any, function: str) -> int:
    if not isinstance(offset, numbers.Integral):
        raise ModelError(f"The offset of {function} must be an integer, not {offset!r}.")
    return int(offset)


def hstack(parts: Any) -> Expression:
    """Matrices side by side, or vectors and scalars end to end, as in ``numpy.hstack``.

    Parameters
    ----------
    parts : list
        Expressions, arrays and numbers.

    Returns
    -------
    Expression

    Raises
    ------
    ModelError
        If the heights differ.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> mq.hstack([mq.Unknown((2, 3)), np.eye(2)]).shape
    (2, 5)
    """
    return block(_listed(parts, "hstack"))


def vstack(parts: Any) -> Expression:
    """Matrices one above the other, with each vector as a row, as in ``numpy.vstack``.

    Parameters
    ----------
    parts : list
        Expressions, arrays and numbers.

    Returns
    -------
    Expression

    Raises
    ------
    ModelError
        If the widths differ.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> mq.vstack([mq.Unknown((3, 2)), np.eye(2)]).shape
    (5, 2)
    """
    return block([[E[None, :] if len(E.shape) == 1 else E] for E in _listed(parts, "vstack")])


def _listed(parts: Any, function: str) -> list[Expression]:
    if not isinstance(parts, list | tuple) or not parts:
        raise ModelError(f"{function} needs a list of expressions, as in mq.{function}([A, X]).")
    return [as_expression(item, f"item {k} of {function}") for k, item in enumerate(parts)]


def psd(matrix: Any) -> Constraint:
    """The constraint that a matrix is Hermitian and positive semidefinite.

    Parameters
    ----------
    matrix
        A square expression E. The constraint is the same as ``E >> 0``.

    Returns
    -------
    Constraint

    Raises
    ------
    ModelError
        If the matrix is not square.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> t = mq.Unknown(())
    >>> least = mq.Problem(t, mq.psd(t * np.eye(2) - [[1, 2], [2, 1]])).solve()
    >>> round(least.objective, 5)
    3.0
    """
    return square(matrix, "psd") >> 0


def definite(matrix: Any) -> Constraint:
    """The constraint that a matrix is Hermitian and strictly positive definite: E ≻ 0.

    It is for models without an objective. The answer has a margin well above rounding, whatever
    the units of the data, and `NoSolutionError` is raised if only a singular E is possible.

    Parameters
    ----------
    matrix
        A square expression E, or a scalar that must be positive. For E ≺ 0, pass -E.

    Returns
    -------
    Constraint

    Raises
    ------
    ModelError
        If E is not square. `Problem` raises it too, if the model has an objective.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> A, P = np.array([[0.0, 1], [-2, -3]]), mq.Unknown((2, 2))
    >>> sol = mq.solve(mq.definite(P), mq.definite(-(A.T @ P + P @ A)))
    >>> bool(np.linalg.eigvalsh(sol[P])[0] > 0)
    True
    """
    E = as_expression(matrix, "the argument of definite")
    E = square(E if E.shape else Expression(E._as_matrix(), (1, 1), E._leaves), "definite")
    return Constraint(E._node, "definite", sympy.ZeroMatrix(*E.shape), E._leaves)


def symmetric(matrix: Any) -> Constraint:
    """The constraint that a matrix equals its transpose.

    Parameters
    ----------
    matrix
        A square expression. For an unknown, ``Unknown(symmetric=True)`` is simpler.

    Returns
    -------
    Constraint

    Raises
    ------
    ModelError
        If the matrix is not square.

    Examples
    --------
    >>> import matrixeq as mq
    >>> X = mq.Unknown((2, 2))
    >>> mq.lstsq(X == [[1, 4], [0, 1]], subject_to=mq.symmetric(X))[X]
    array([[1., 2.],
           [2., 1.]])
    """
    E = square(matrix, "symmetric")
    return Constraint(E._node, "symmetric", None, E._leaves)


def square(matrix: Any, function: str) -> Expression:
    """The argument of a function, which must be a square matrix."""
    E = as_expression(matrix, f"the argument of {function}")
    if len(E.shape) != 2 or differ(E.shape[:1], E.shape[1:]):
        raise ModelError(
            f"{function} needs a square matrix, but {E} is {shape_text(E.shape)}."
            + paired_index_hint(E)
        )
    return E


def block(rows: Any) -> Expression:
    """A matrix from a list of rows of blocks, as in ``numpy.block``.

    A literal 0 is a zero block of whatever size fits. Any other scalar is 1×1. A vector is a row,
    unless the blocks beside it make it a column, as in ``[[X, x], [x, 1]]``. A flat list is one
    row of blocks, and a flat list of vectors and scalars is a vector.

    Parameters
    ----------
    rows : list of lists
        Expressions, arrays and numbers.

    Returns
    -------
    Expression

    Raises
    ------
    ModelError
        Naming the block that does not fit.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> X, A = mq.Unknown((2, 2)), np.ones((2, 3))
    >>> mq.block([[X, A], [A.T, 0]]).shape
    (5, 5)
    """
    if not isinstance(rows, list | tuple) or not rows:
        raise ModelError("block needs a list of rows of blocks, such as [[A, X], [X.T, 0]].")
    is_flat = not any(isinstance(row, list | tuple) for row in rows)
    table = [rows] if is_flat else rows
    if not all(isinstance(row, list | tuple) and row for row in table):
        raise ModelError("block was given both rows and single blocks. Put every row in a list.")
    grid = [
        [as_expression(item, f"block [{i}][{j}]") for j, item in enumerate(row)]
        for i, row in enumerate(table)
    ]
    if len({len(row) for row in grid}) > 1:
        # Rows may be cut in different places, as long as their widths agree.
        return block([[block([row])] for row in grid])
    joined = _joined(grid)
    if is_flat and all(len(item.shape) < 2 for item in grid[0]):
        return Expression(joined.T._node, joined.shape[1:], joined._leaves)
    return joined


def _joined(grid: list[list[Expression]]) -> Expression:
    heights: dict[int, Any] = {}
    widths: dict[int, Any] = {}
    nodes: dict[tuple[int, int], Node] = {}
    cells = [(i, j, item) for i, row in enumerate(grid) for j, item in enumerate(row)]
    # A vector may be a row or a column, so matrices and scalars fix the sizes first.
    for i, j, item in sorted(cells, key=lambda cell: len(cell[2].shape) == 1):
        if not item.shape and item._node.is_Number and item._node.is_zero:
            continue
        node, shape = item._as_matrix(), item.shape or (1, 1)
        if len(shape) == 1:
            is_column = heights.get(i, 1) != 1 or (widths.get(j) == 1 and shape != (1,))
            node = node if is_column else make(sympy.Transpose, node)
            shape = (shape[0], 1) if is_column else (1, shape[0])
        slot = (heights.setdefault(i, shape[0]), widths.setdefault(j, shape[1]))
        if differ(shape, slot):
            raise ModelError(
                f"block [{i}][{j}], {item}, is {shape_text(item.shape)}, but its row and column "
                f"leave room for {shape_text(slot)}. Of scalars, only 0 stretches to fit."
            )
        nodes[i, j] = node
    row_sizes = [heights.get(i, 1) for i in range(len(grid))]
    column_sizes = [widths.get(j, 1) for j in range(len(grid[0]))]
    blocks = [
        [nodes.get((i, j), sympy.ZeroMatrix(m, n)) for j, n in enumerate(column_sizes)]
        for i, m in enumerate(row_sizes)
    ]
    node = make(sympy.BlockMatrix, sympy.ImmutableDenseMatrix(blocks, evaluate=False))
    leaves = {symbol: leaf for _, _, item in cells for symbol, leaf in item._leaves.items()}
    return Expression(node, (sum(row_sizes), sum(column_sizes)), leaves)
