"""Kronecker products, and the partial traces and transposes of matrices on a tensor product."""

from __future__ import annotations

import math
import operator
from typing import Any

import numpy as np
import scipy.sparse as sp
import sympy

from ..errors import ModelError
from ..linalg.dense import Array
from ..text.formats import shape_text
from .expression import Expression, as_expression, entry, leaf_parts
from .functions import square
from .leaf import Leaf
from .reshaping import operation, ravel, sized
from .tree import make


def kron(*factors: Any) -> Expression:
    """The Kronecker product A ⊗ B ⊗ ⋯, as in ``numpy.kron``.

    Parameters
    ----------
    *factors
        Matrices, vectors or scalars, of which at most one holds unknowns. A large product of
        known matrices stays in its factors.

    Returns
    -------
    Expression

    Raises
    ------
    ModelError
        If two factors hold unknowns.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> X, B = mq.Unknown((1, 2)), np.eye(2)
    >>> mq.lstsq(mq.kron(X, B) == np.kron([[3, 4]], B))[X].round(9).tolist()
    [[3.0, 4.0]]
    """
    parts = [as_expression(M, f"factor {k + 1} of kron") for k, M in enumerate(factors)]
    if not parts:
        raise ModelError("kron needs at least one factor, as in mq.kron(A, X).")
    if len(varying := [E for E in parts if E._has_unknown()]) > 1:
        raise ModelError(
            f"kron of {varying[0]} and {varying[1]} is not linear in the unknowns. Fix one "
            "factor, or give the product an unknown."
        )
    if len(parts) == 1:
        return parts[0]
    axes = max(len(E.shape) for E in parts)
    if axes == 2:  # Beside a matrix, numpy takes a vector for a row.
        parts = [operation(E, (1, *E.shape), "ravel") if len(E.shape) == 1 else E for E in parts]
    node = make(sympy.KroneckerProduct, *(E._as_matrix() for E in parts))
    shape = tuple(math.prod(E.shape[axis] for E in parts if E.shape) for axis in range(axes))
    leaves = {symbol: leaf for E in parts for symbol, leaf in E._leaves.items()}
    return Expression(node if shape else entry(node, 0, 0), shape, leaves)


def partial_trace(matrix: Any, dims: Any, axis: int = 0) -> Expression:
    """The trace over one factor of a tensor product: A ⊗ B becomes trace(A) B along axis 0.

    Parameters
    ----------
    matrix
        A square expression.
    dims : tuple of int
        The sizes of the factors, whose product is the size of the matrix.
    axis : int
        The factor that is traced out.

    Returns
    -------
    Expression

    Raises
    ------
    ModelError
        If `dims` do not multiply to the size of the matrix, or `axis` is not among them.

    Examples
    --------
    >>> import matrixeq as mq
    >>> mq.partial_trace(mq.Unknown((6, 6)), (2, 3), axis=1).shape
    (2, 2)
    """
    E, positions, settings = _tensor(matrix, dims, axis, "partial_trace")
    size = positions.shape[0] * positions.shape[2]
    summands = np.diagonal(positions, axis1=1, axis2=4).reshape(size * size, positions.shape[1])
    return operation(_sums(E, summands), (size, size), "partial_trace", [E], settings)


def partial_transpose(matrix: Any, dims: Any, axis: int = 0) -> Expression:
    """The transpose of one factor of a tensor product: A ⊗ B becomes Aᵀ ⊗ B along axis 0.

    Parameters
    ----------
    matrix
        A square expression.
    dims : tuple of int
        The sizes of the factors, whose product is the size of the matrix.
    axis : int
        The factor that is transposed.

    Returns
    -------
    Expression

    Raises
    ------
    ModelError
        If `dims` do not multiply to the size of the matrix, or `axis` is not among them.

    Examples
    --------
    >>> import matrixeq as mq
    >>> mq.partial_transpose(mq.Unknown((6, 6), "R"), (2, 3)) >> 0
    partial_transpose(R, (2, 3), axis=0) >> 0
    """
    E, positions, settings = _tensor(matrix, dims, axis, "partial_transpose")
    moved = positions.swapaxes(1, 4).reshape(-1, 1)
    return operation(_sums(E, moved), E.shape, "partial_transpose", [E], settings)


def _tensor(matrix: Any, dims: Any, axis: Any, function: str) -> tuple[Expression, Array, str]:
    """The matrix, and its positions with the axes (before, factor, after) for rows and columns."""
    E = sized(square(matrix, function), function)
    try:
        sizes = tuple(map(operator.index, dims))
    except TypeError:
        sizes = ()
    if not sizes or min(sizes) < 1 or math.prod(sizes) != E.shape[0]:
        raise ModelError(
            f"{function} has dims={dims!r}, but {E} is {shape_text(E.shape)}. Give the sizes of "
            f"the factors, positive integers whose product is {E.shape[0]}."
        )
    try:
        axis = range(len(sizes))[operator.index(axis)]
    except (TypeError, IndexError):
        raise ModelError(
            f"{function} has axis={axis!r}, but dims has {len(sizes)} factors. "
            f"Give one integer from 0 to {len(sizes) - 1}."
        ) from None
    split = math.prod(sizes[:axis]), sizes[axis], math.prod(sizes[axis + 1 :])
    return E, np.arange(math.prod(E.shape)).reshape(2 * split), f"{sizes}, axis={axis}"


def _sums(E: Expression, positions: Array) -> Expression:
    """For each row of positions, the sum of those entries of E."""
    count, width = positions.shape
    layout = np.ones(positions.size), positions.ravel(), width * np.arange(count + 1)
    M = sp.csr_array(layout, shape=(count, math.prod(E.shape)))
    return Expression(*leaf_parts(Leaf("constant", M.shape, "I", M))) @ ravel(E)
