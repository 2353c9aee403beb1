"""The terms that only pick, weigh and add up entries, as explicit sparse matrices.

Indices, masks, diagonals, traces and blocks are all lowered to products and weights. Multiplying
those out finds which entries a term touches, however it was spelled.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ...ir.affine import Affine
from ...ir.coefficient import Coefficient
from ...ir.reshape import Reshape
from ...ir.term import Stage, Term
from ...linalg.dense import Array
from ...linalg.sparse_products import row_product_counts, row_products
from ...linalg.tolerances import SAME_VALUE

#: A term is entrywise if it has no more than this many coefficients for each entry that goes in
#: or comes out. Beyond that, its products are cheaper than its matrix.
_DENSITY = 3


class _TooDense(Exception):
    """The matrix would outgrow its budget."""


def sparse_matrices(block: Affine) -> list[sp.coo_array] | None:
    """For each term M, where term(X) = M @ X.ravel(); None unless all terms are entrywise.

    For a term that conjugates, M acts on the conjugate of X.
    """
    try:
        return [_matrix(term) for term in block.terms]
    except _TooDense:
        return None


def summed(matrices: Sequence[sp.sparray]) -> sp.csr_array:
    """The sum, without the entries that cancel to rounding: they would pass for constraints."""
    first, *rest = map(sp.csr_array, matrices)
    total = sum(rest, first)
    if rest:
        total = total.multiply(abs(total) > SAME_VALUE * sum(map(abs, rest), abs(first)))
    total.eliminate_zeros()
    return sp.csr_array(total)


def _matrix(term: Term) -> sp.coo_array:
    first, later = term.chain.first, term.chain.stages[1:]
    (height, width), (rows, columns) = first.source, term.chain.target
    budget = _DENSITY * (height * width + rows * columns)
    # Start from the entries that the first weight keeps, and look backwards and then forwards.
    left, right = _sparse(first.left, budget), _sparse(first.right.T, budget)
    if first.weight is None:
        if left.nnz * right.nnz > budget:
            raise _TooDense
        used = [np.flatnonzero(np.diff(side.indptr)) for side in (left, right)]
        i, j = (grid.ravel() for grid in np.meshgrid(*used, indexing="ij"))
    else:
        i, j = np.nonzero(first.weight)
    parents, k, m, values = _paired(left, right, i, j, budget)
    sources = m * height + k if term.transposed else k * width + m
    i, j = i[parents], j[parents]
    values = _weighted(values, first, i, j)
    for stage in later:
        if isinstance(stage, Reshape):
            places = np.ravel_multi_index((i, j), stage.old, order=stage.order)
            i, j = np.unravel_index(places, stage.new, order=stage.order)
            continue
        left, right = _sparse(stage.left.T, budget), _sparse(stage.right, budget)
        parents, i, j, gains = _paired(left, right, i, j, budget)
        sources, values = sources[parents], _weighted(values[parents] * gains, stage, i, j)
    layout = (term.scale * values, (i * columns + j, sources))
    return sp.coo_array(layout, shape=(rows * columns, height * width))


def _weighted(values: Array, stage: Stage, i: Array, j: Array) -> Array:
    return values if stage.weight is None else values * stage.weight[i, j]


def _sparse(side: Coefficient, budget: int) -> sp.csr_array:
    if not side.is_explicit:
        raise _TooDense
    product = side.scale * sp.eye_array(side.shape[0], format="csr")
    for factor in map(sp.csr_array, side.factors):
        if np.diff(factor.indptr)[product.indices].sum() > budget:
            raise _TooDense
        product = product @ factor
    return product


def _paired(
    left: sp.csr_array, right: sp.csr_array, i: Array, j: Array, budget: int
) -> tuple[Array, Array, Array, Array]:
    if row_product_counts(left, right, i, j).sum() > budget:
        raise _TooDense
    return row_products(left, right, i, j)
