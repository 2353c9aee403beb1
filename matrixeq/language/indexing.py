"""``expression[key]``, with numpy's meaning."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import sympy

from ..errors import ModelError
from ..linalg.dense import Array
from ..text.formats import shape_text
from .expression import Expression, entry, leaf_parts
from .labels import axis_words, labels_of
from .leaf import Leaf, Picks
from .operand_names import origin_of
from .reshaping import operation
from .tree import make
from .usage_hints import SUBMATRIX


class _Mask(NamedTuple):
    """One axis of a mask that is a pandas Series or DataFrame."""

    name: str
    word: str
    labels: Any


def indexed(parent: Expression, key: Any) -> Expression:
    """Entries, slices, lists of rows or columns, and lists or masks of single entries."""
    if not all(isinstance(size, int) for size in parent.shape):
        raise ModelError(f"{parent} has a symbolic size. Index it in sympy, or give it a size.")
    keys = key if isinstance(key, tuple) else (key,)
    try:
        # numpy validates the key, on an array that takes no memory.
        shape = np.broadcast_to(np.False_, parent.shape)[keys].shape
    except (IndexError, TypeError, ValueError) as error:
        hint = f" {SUBMATRIX}" if "broadcast" in str(error) else ""
        if any(isinstance(k, str) for k in keys):
            hint = " An index is a position: for that of a label, use labels.get_loc(label)."
        raise ModelError(
            f"Cannot index {parent}, which is {shape_text(parent.shape)}: {error}.{hint}"
        ) from None
    if not parent.shape or len(shape) > 2 or any(k is None for k in keys):
        return _with_new_axis(parent, keys, shape)
    keys, masks = zip(*_one_key_an_axis(keys, len(parent.shape)), strict=True)
    picks = [np.arange(size)[k] for size, k in zip(parent.shape, keys, strict=True)]
    rows, columns = (*picks, np.array(0))[:2]
    if not shape:
        return Expression(entry(parent._node, int(rows), int(columns)), (), parent._leaves)
    if len(keys) == 2 and all(np.ndim(k) for k in keys):
        is_grid = rows.shape[1:] == (1,) and columns.size == columns.shape[-1]  # As from np.ix_.
        if not is_grid:
            pairs = [positions.ravel() for positions in np.broadcast_arrays(rows, columns)]
            return _scattered_entries(parent, pairs, masks).reshape(shape)
    part = _submatrix(parent, rows.ravel(), columns.ravel(), (*masks, None))
    if max(rows.ndim, columns.ndim) == 2 and min(rows.ndim, columns.ndim) == 0:
        return part.reshape(shape)  # A matrix of positions in one row or column.
    return Expression((part if rows.ndim else part.T)._node, shape, part._leaves)


def _with_new_axis(parent: Expression, keys: tuple[Any, ...], shape: tuple[int, ...]) -> Expression:
    """Such as x[:, None], which turns a vector into a column."""
    rest = tuple(k for k in keys if k is not None)
    if len(shape) > 2 or (len(rest) == len(keys) and shape):
        raise ModelError(f"Indexing {parent} so would give {len(shape)} axes, or scatter entries.")
    part = indexed(parent, rest) if parent.shape else parent
    if not shape:
        return part
    node = part._as_matrix()
    is_row = len(shape) == 2 and shape[1] != 1
    return Expression(make(sympy.Transpose, node) if is_row else node, shape, part._leaves)


def _one_key_an_axis(keys: tuple[Any, ...], axes: int) -> list[tuple[Any, _Mask | None]]:
    expanded: list[tuple[Any, _Mask | None]] = []
    for k in keys:
        is_mask = np.ndim(k) > 0 and np.asarray(k).dtype == bool
        expanded += (
            zip(np.nonzero(np.asarray(k)), _masks(k), strict=True) if is_mask else [(k, None)]
        )
    gap = next((i for i, (k, _) in enumerate(expanded) if k is Ellipsis), len(expanded))
    before, after = expanded[:gap], expanded[gap + 1 :]
    return [*before, *[(slice(None), None)] * (axes - len(before) - len(after)), *after]


def _masks(key: Any) -> list[_Mask | None]:
    if not (labels := labels_of(key)):
        return [None] * np.ndim(key)
    name = origin_of(key).variable or "<mask>"
    return [_Mask(name, *pair) for pair in zip(axis_words(len(labels)), labels, strict=True)]


def _submatrix(
    parent: Expression, rows: Array, columns: Array, masks: tuple[_Mask | None, ...]
) -> Expression:
    matrix = Expression(parent._node, (*parent.shape, 1)[:2], parent._leaves)
    if not any(masks) and all(len(p) and (np.diff(p) == 1).all() for p in (rows, columns)):
        spans = (sympy.Tuple(int(picks[0]), int(picks[-1]) + 1, 1) for picks in (rows, columns))
        node = make(sympy.MatrixSlice, parent._node, *spans)
        return Expression(node, (len(rows), len(columns)), parent._leaves)
    # sympy has no lists, and gets the shape of a strided slice wrong.
    height, width = matrix.shape
    if masks[0] or not np.array_equal(rows, np.arange(height)):
        matrix = _selection(height, rows, masks[0]) @ matrix
    if masks[1] or not np.array_equal(columns, np.arange(width)):
        matrix = matrix @ _selection(width, columns, masks[1]).T
    return matrix


def _scattered_entries(
    parent: Expression, picks: Any, masks: tuple[_Mask | None, ...]
) -> Expression:
    """X[rows, columns]: take each row, keep one entry of it, and add up along the row."""
    rows, columns = map(_selection, parent.shape, picks, masks, (True, True))
    width = parent.shape[1]
    by_rows = (columns * (rows @ parent)) @ Expression(sympy.OneMatrix(width, 1), (width,), {})
    if any(masks):  # Alignment may yet reorder them.
        return by_rows
    body = by_rows
    # Selecting a row for each entry would exceed the matrix's size.
    if len(picks[0]) > parent.shape[0]:
        positions = picks[0].astype(np.int64) * width + picks[1]
        body = _selection(math.prod(parent.shape), positions, None) @ parent.ravel()
    key = ", ".join(f"[{_listed(axis)}]" for axis in picks)
    return operation(body, body.shape, "index", [parent, by_rows], key)


def _listed(picks: Array) -> str:
    return ", ".join(map(str, picks[:6])) + (", …" if len(picks) > 6 else "")


def _selection(size: int, picks: Array, mask: _Mask | None, is_paired: bool = False) -> Expression:
    """Rows of the identity. A mask's labels go on it, so that it is aligned as a frame is."""
    layout = np.ones(len(picks)), picks, np.arange(len(picks) + 1)
    matrix = sp.csr_array(layout, shape=(len(picks), size))
    labels = (None if is_paired else mask.labels[picks], mask.labels) if mask else None
    record = Picks(picks, is_paired, mask[:2] if mask else None)
    leaf = Leaf(
        "constant", matrix.shape, f"I[[{_listed(picks)}]]", matrix, labels=labels, picks=record
    )
    return Expression(*leaf_parts(leaf))
