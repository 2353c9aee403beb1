"""Some rows of the Kronecker product of two sparse matrices."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .dense import Array


def row_product_counts(left: sp.csr_array, right: sp.csr_array, i: Array, j: Array) -> Array:
    """How many nonzeros each left[i[p]] ⊗ right[j[p]] has."""
    return np.asarray(np.diff(left.indptr)[i] * np.diff(right.indptr)[j].astype(np.int64))


def row_products(
    left: sp.csr_array, right: sp.csr_array, i: Array, j: Array
) -> tuple[Array, Array, Array, Array]:
    """Every product left[i[p], k] · right[j[p], m] that is not zero: p, k, m and its value."""
    counts = row_product_counts(left, right, i, j)
    parents = np.repeat(np.arange(len(i)), counts)
    ranks = np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
    down, across = np.divmod(ranks, np.diff(right.indptr)[j][parents])
    down += left.indptr[i[parents]]
    across += right.indptr[j[parents]]
    k, m = left.indices[down].astype(np.int64), right.indices[across].astype(np.int64)
    return parents, k, m, left.data[down] * right.data[across]
