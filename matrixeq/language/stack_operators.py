"""A stack of matrices as one operator: `inner`, and its adjoint `combine`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import ModelError
from ..ir.coefficient import Coefficient
from ..ir.gathering import flattened_rows
from ..linalg.sparse_products import sparse_or_dense
from ..text.formats import shape_text
from .expression import Expression, as_expression, differ, holds_symbols, leaf_parts
from .functions import block
from .inputs import checked
from .labels import labels_of
from .leaf import Leaf, Shape, matrix_shape
from .operand_names import origin_of
from .reshaping import operation, ravel, total


def inner(M: Any, E: Any) -> Expression:
    """The inner product trace(Mᴴ E), or the vector of those for each matrix of a stack.

    Parameters
    ----------
    M
        A matrix or vector of E's shape; or k of them, as a list or as an array with one more axis
        in front. They may be dense or sparse. A stack is one operator, however long it is.
    E
        An expression.

    Returns
    -------
    Expression
        A scalar, or for a stack a vector of length k.

    Raises
    ------
    ModelError
        If the shapes differ, or both arguments hold unknowns.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> X, M = mq.Unknown((2, 2), symmetric=True), [np.eye(2), np.diag([1, -1]), np.ones((2, 2))]
    >>> mq.solve(mq.inner(M, X) == [4, 2, 8])[X].round(9).tolist()
    [[3.0, 2.0], [2.0, 1.0]]
    """
    who, E = "the first argument of inner", as_expression(E, "the second argument of inner")
    if _axes(M) <= len(E.shape) or isinstance(M, Expression) and len(M.shape) != 2:
        M = as_expression(M, who)
        _require_shape(M.shape, M, E)
        if M._has_unknown() and E._has_unknown():
            raise ModelError(
                f"inner({M}, {E}) is not linear in the unknowns. Fix one of its arguments; "
                "a squared norm is mq.sum_squares(E)."
            )
        return operation(total(M.conj() * E), (), "inner", [M, E])
    if _needs_own_terms(M):
        return block([inner(item, E) for item in M])
    rows, shape = _stack(M, who)
    _require_shape(shape, f"each matrix of {rows}", E)
    return operation(rows.conj() @ ravel(E), rows.shape[:1], "inner", [rows, E])


def combine(x: Any, F: Any) -> Expression:
    """The linear combination Σ x[i] F[i], as one operator. It is the adjoint of `inner`.

    Parameters
    ----------
    x
        A vector expression of length k, or a list of k scalars.
    F
        k matrices of one shape, dense or sparse, as a list or as an array with three axes.

    Returns
    -------
    Expression

    Raises
    ------
    ModelError
        If the lengths or the shapes differ, or both arguments hold unknowns.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> x, F = mq.Unknown(2), [np.eye(2), np.array([[0, 1], [1, 0]])]
    >>> mq.solve(mq.combine(x, F) == [[3, 4], [4, 3]])[x].round(9).tolist()
    [3.0, 4.0]
    """
    x = as_expression(x, "the first argument of combine")
    if not _axes(F):
        raise ModelError(f"combine needs a list or a stack of matrices, not {type(F).__name__}.")
    count = len(F) if isinstance(F, list | tuple) else F.shape[0]
    if differ(x.shape, (count,)):
        raise ModelError(
            f"combine needs one coefficient for each of its {count} matrices, but {x} is "
            f"{shape_text(x.shape)}. Give a vector of length {count}."
        )
    if _needs_own_terms(F):
        first, *rest = (x[k] * as_expression(M, f"matrix {k} of combine") for k, M in enumerate(F))
        return sum(rest, first)
    rows, shape = _stack(F, "the second argument of combine")
    return operation(x @ rows, shape, "combine", [x, rows])


def flattened_stack(stack: Any, operand: str) -> tuple[Any, Shape]:
    """A private matrix with a row for each member of a stack, and the shape of the members."""
    if not isinstance(stack, list | tuple):
        stack = stack if sp.issparse(stack) else np.asanyarray(stack)
        if 2 <= stack.ndim <= 3 and stack.shape[0]:
            try:
                flat = stack.reshape((stack.shape[0], math.prod(stack.shape[1:])))
                if type(flat) is np.ndarray and flat.dtype.kind in "biufc":
                    flat = sparse_or_dense(flat)  # First, so that no zeros are copied.
                flat = checked(flat, operand)
                return sparse_or_dense(flat) if sp.issparse(stack) else flat, stack.shape[1:]
            except ModelError:
                if sp.issparse(stack):
                    raise  # Otherwise the loop below says which member is at fault.
    members = [checked(M, f"matrix {k} of {operand}") for k, M in enumerate(stack)]
    if not members:
        raise ModelError(f"{operand} is an empty stack. Give at least one matrix.")
    shape = members[0].shape
    for k, M in enumerate(members):
        if M.shape != shape:
            raise ModelError(
                f"matrix {k} of {operand} is {shape_text(M.shape)}, but the first is "
                f"{shape_text(shape)}. Give them all one shape."
            )
    matrices = [M if len(shape) == 2 else M.reshape(matrix_shape(shape)) for M in members]
    return flattened_rows(list(map(Coefficient.of, matrices))), shape


def _stack(stack: Any, operand: str) -> tuple[Expression, Shape]:
    if isinstance(stack, Expression) or (labels_of(stack) and stack.ndim == 2):
        rows = as_expression(stack, operand)
        return rows, rows.shape[1:]
    flat, shape = flattened_stack(stack, operand)
    leaf = Leaf(
        "constant", flat.shape, None, flat, origin=origin_of(stack)._replace(is_transpose=False)
    )
    return Expression(*leaf_parts(leaf)), shape


def _needs_own_terms(stack: Any) -> bool:
    """Whether a list holds more than arrays: parameters, or frames that must be aligned."""
    is_list = isinstance(stack, list | tuple)
    return is_list and (holds_symbols(stack) or any(map(labels_of, stack)))


def _axes(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + (_axes(value[0]) if value else 2)
    return len(getattr(value, "shape", ()))


def _require_shape(shape: Shape, M: object, E: Expression) -> None:
    if differ(shape, E.shape):
        raise ModelError(
            f"inner needs arguments of one shape, but {M} is {shape_text(shape)} and {E} is "
            f"{shape_text(E.shape)}. Transpose or reshape one of them."
        )
