"""What numpy's own functions do with expressions."""

from __future__ import annotations

from functools import reduce
from operator import getitem, matmul
from typing import Any

import numpy as np

from ..errors import ModelError
from .expression import FUNCTIONS, Expression, as_expression, differ
from .functions import block, diag, hstack, inv, trace, vstack
from .indexing import indexed
from .norms import moduli, norm
from .reshaping import imag, ravel, real, reshape, total
from .stack_operators import inner
from .tensor_products import kron


def _operands(function: str, *values: Any) -> list[Expression]:
    return [as_expression(value, f"an argument of {function}") for value in values]


def _dot(a: Any, b: Any) -> Expression:
    a, b = _operands("dot", a, b)
    return a @ b if a.shape and b.shape else a * b


def _inner(a: Any, b: Any) -> Expression:
    a, b = _operands("inner", a, b)
    return _dot(a, b.T if len(b.shape) == 2 else b)


def _outer(a: Any, b: Any) -> Expression:
    a, b = _operands("outer", a, b)
    return ravel(a)[:, None] @ ravel(b)[None, :]


def _concatenate(arrays: Any, axis: int | None = 0) -> Expression:
    parts = _operands("concatenate", *arrays)
    parts = list(map(ravel, parts)) if axis is None else parts
    axes = len(parts[0].shape)
    if any(len(E.shape) != axes for E in parts) or (axis or 0) not in range(-axes, axes):
        shapes = ", ".join(str(E.shape) for E in parts[:6])
        raise ModelError(f"Cannot concatenate shapes {shapes} along axis {axis}. See mq.block.")
    return vstack(parts) if axes == 2 and axis in (0, -2) else hstack(parts)


def _stack(arrays: Any, axis: int = 0) -> Expression:
    parts = _operands("stack", *arrays)
    axes = len(parts[0].shape) + 1
    if axes > 2 or any(len(E.shape) + 1 != axes for E in parts) or axis not in range(-axes, axes):
        raise ModelError(
            "np.stack takes scalars or vectors of one length, since an expression has at most two "
            "axes. Join matrices with mq.vstack or mq.hstack."
        )
    if axes == 1:
        return hstack(parts)
    return vstack(parts).T if axis % 2 else vstack(parts)


def _trace(a: Expression, offset: int = 0) -> Expression:
    """Unlike ours, numpy's takes a matrix that is not square."""
    is_oblong = len(a.shape) == 2 and differ(a.shape[:1], a.shape[1:])
    return total(diag(a, offset)) if is_oblong else trace(a, offset)


def _transpose(a: Expression, axes: Any = None) -> Expression:
    count = len(a.shape)
    order = None if axes is None else [k + count * (k < 0) for k in axes]
    if order is not None and sorted(order) != list(range(count)):
        raise ModelError(f"axes={axes} is not an order of the axes of {a}. Leave axes= out.")
    return a if order == list(range(count)) else a.T


# Each takes the arguments of numpy's function that it supports, by numpy's names.
FUNCTIONS |= {
    abs: moduli,
    getitem: indexed,
    np.block: lambda arrays: block(arrays),
    np.column_stack: lambda tup: vstack([E.T for E in _operands("column_stack", *tup)]).T,
    np.concatenate: _concatenate,
    np.diag: lambda v, k=0: diag(v, k),
    np.diagonal: lambda a, offset=0: a.diagonal(offset),
    np.dot: _dot,
    np.hstack: lambda tup: hstack(tup),
    np.imag: lambda val: imag(val),
    np.inner: _inner,
    np.kron: lambda a, b: kron(a, b),
    np.linalg.inv: lambda a: inv(a),
    np.linalg.norm: lambda x, ord=None, axis=None: norm(x, ord, axis),
    np.linalg.multi_dot: lambda arrays: reduce(matmul, _operands("multi_dot", *arrays)),
    np.outer: _outer,
    np.ravel: lambda a, order="C": ravel(a, order),
    np.real: lambda val: real(val),
    np.reshape: lambda a, shape, order="C": reshape(a, shape, order),
    np.stack: _stack,
    np.sum: lambda a, axis=None, *, keepdims=False: total(a, axis, keepdims),
    np.trace: _trace,
    np.transpose: _transpose,
    np.vdot: lambda a, b: inner(*map(ravel, _operands("vdot", a, b))),
    np.vstack: lambda tup: vstack(tup),
}
