"""The value, axes and entry positions of one node of a cvxpy expression tree."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.diag import diag_mat
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.reshape import reshape
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.upper_tri import upper_tri
from cvxpy.atoms.affine.vstack import Vstack

from ..errors import ModelError
from ..linalg.dense import Array

#: Atoms whose every entry is an entry of their one argument, or of one of several.
REARRANGING = (index, special_index, reshape, transpose, diag_mat, upper_tri, Promote, broadcast_to)
STACKING = (Hstack, Vstack, Concatenate)


def unreadable(node: Any, why: str = "") -> ModelError:
    """The error for a part that has no exact counterpart."""
    kind = type(node).__name__.removesuffix("Approx")
    text = textwrap.shorten(str(node), 100, placeholder=" …")
    return ModelError(f"matrixeq cannot read the {kind} `{text}`{why and ': '}{why}.")


def value_of(node: Any) -> Any:
    """The present value of a constant node, dense or sparse. It must not be changed."""
    try:
        return node.value
    except (TypeError, ValueError, IndexError, NotImplementedError) as error:
        raise unreadable(node, f"cvxpy cannot evaluate it ({error})") from error


def dense_value(node: Any) -> Array:
    """The value of a constant node, as a dense array of the node's shape."""
    value = value_of(node)
    return np.asarray(value.toarray() if sp.issparse(value) else value).reshape(node.shape)


def positions(node: Any) -> Array:
    """Where each entry of a rearranging or stacking atom comes from.

    The arguments' entries are numbered in turn, row by row. The atom itself then moves the
    numbers about, so orders, offsets and keys mean just what they mean to cvxpy.
    """
    numbered, start = [], 0
    for arg in node.args:
        numbered.append(np.arange(start, start + arg.size, dtype=float).reshape(arg.shape))
        start += arg.size
    return np.asarray(node.numeric(numbered)).reshape(node.shape).astype(int)


def reduced_axes(node: Any) -> tuple[int, ...]:
    """The axes of its first argument that a sum or a norm runs along."""
    ndim, axis = node.args[0].ndim, getattr(node, "axis", None)
    if axis is None or not ndim:
        return tuple(range(ndim))
    return tuple(int(k) % ndim for k in np.atleast_1d(axis))


def spread(node: Any, weight: Array) -> Array:
    """Broadcast the weight of each result of a sum or a norm to the entries that it reduces."""
    shape, axes = node.args[0].shape, reduced_axes(node)
    kept = [1 if axis in axes else size for axis, size in enumerate(shape)]
    return np.broadcast_to(weight.reshape(kept), shape)
