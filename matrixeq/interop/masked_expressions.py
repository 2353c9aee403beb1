"""``X[mask] - g`` and ``vec(A @ X) - b``, rewritten as expressions in the whole matrix.

Selecting entries one by one is costly, and hides the form of the matrix from the closed forms.
Where only the norm matters, X[mask] - g becomes mask ∘ (X - G), with g scattered into G.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.index import special_index
from cvxpy.atoms.affine.unary_operators import NegExpression

from ..linalg.dense import Array
from .cvxpy_nodes import dense_value, positions


class MaskedExpression(NamedTuple):
    """A cvxpy expression whose entries at `places`, numbered row by row, are the original's."""

    whole: Any
    places: Array

    def spread(self, entries: Any) -> Array:
        """A matrix with these entries at the places, and zeros elsewhere."""
        matrix = np.zeros(self.whole.shape, np.result_type(entries, float))
        matrix.flat[self.places.ravel()] = np.broadcast_to(entries, self.places.shape).ravel()
        return matrix


def as_masked(node: Any) -> MaskedExpression | None:
    """None unless the node is ± some scattered entries, each taken once, plus constants."""
    terms = node.args if type(node) is AddExpression else [node]
    varying = [term for term in terms if not term.is_constant()]
    if len(varying) != 1 or varying[0].shape != node.shape:
        return None
    is_negated = type(varying[0]) is NegExpression
    part = varying[0].args[0] if is_negated else varying[0]
    if not scatters(part) or np.unique(places := positions(part)).size < part.size:
        return None
    found = MaskedExpression(-part.args[0] if is_negated else part.args[0], places)
    offset = found.spread(sum(dense_value(term) for term in terms if term.is_constant()))
    return found._replace(whole=found.whole + cp.Constant(offset))


def scatters(node: Any) -> bool:
    """Whether the node reshapes, or selects entries not all in a row, column or the diagonal."""
    if type(node) is not special_index or node.args[0].ndim != 2:
        return type(node) is cp.reshape
    rows, columns = np.divmod(positions(node), node.args[0].shape[1])
    return bool(node.ndim == 1 and np.ptp(rows) and np.ptp(columns) and (rows != columns).any())
