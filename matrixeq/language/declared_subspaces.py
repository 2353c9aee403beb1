"""The subspaces that an unknown declares with ``pattern=`` and ``basis=``."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import ModelError
from ..ir.subspace import Pattern, Span
from ..text.formats import shape_text
from .inputs import checked, checked_array
from .labels import Labels, candidate_orders, entry_text, labels_of, permuted
from .leaf import Shape, matrix_shape
from .stack_operators import flattened_stack


def pattern_of(mask: Any, shape: Shape, mirror: str, labels: Labels | None, who: str) -> Pattern:
    """The nonzeros of a dense or sparse mask. `mirror` is a symmetry that is declared, if any."""
    operand = f"The pattern of {who}"
    entries = checked(mask, operand) if sp.issparse(mask) else checked_array(mask, operand)
    if entries.shape != shape:
        raise ModelError(
            f"{operand} is {shape_text(entries.shape)}, but the unknown is {shape_text(shape)}. "
            "Give a mask of its shape, true where an entry is free."
        )
    entries = _in_order(entries, mask, labels, operand)
    rows, columns = entries.reshape(matrix_shape(shape)).nonzero()
    positions = rows.astype(np.int64) * matrix_shape(shape)[1] + columns
    if mirror:
        is_mirrored = np.isin(columns.astype(np.int64) * shape[1] + rows, positions)
        for k in np.flatnonzero(~is_mirrored)[:1]:
            entry = int(rows[k]), int(columns[k])
            raise ModelError(
                f"{operand} has {entry_text(entry, labels)} but not "
                f"{entry_text(entry[::-1], labels)}, and the unknown is {mirror}. Give a "
                "symmetric pattern, such as mask | mask.T, or for a sparse one mask + mask.T."
            )
    return Pattern(positions)


def span_of(basis: Any, shape: Shape, labels: Labels | None, who: str) -> Span:
    """The span of a stack or list of matrices."""
    operand = f"the basis of {who}"
    is_list = isinstance(basis, list | tuple)
    if not (is_list or getattr(basis, "ndim", 0) == len(shape) + 1):
        raise ModelError(
            f"basis= of {who} takes a list of dense or sparse arrays of its shape, or one array "
            "with one more axis, in front."
        )
    if is_list:
        basis = [
            _in_order(checked(M, operand), M, labels, operand) if labels_of(M) else M for M in basis
        ]
    rows, found = flattened_stack(basis, operand)
    if found != shape:
        raise ModelError(
            f"Each member of {operand} is {shape_text(found)}, but the unknown is "
            f"{shape_text(shape)}. Stack them along the first axis."
        )
    members = sp.coo_array(rows.T)
    members.eliminate_zeros()
    return Span(members)


def _in_order(entries: Any, given: Any, labels: Labels | None, operand: str) -> Any:
    """A frame's entries in the order of the unknown's labels."""
    if not (labels and (axes := labels_of(given))):
        return entries
    return permuted(entries, candidate_orders(axes, labels, labels, False, operand))
