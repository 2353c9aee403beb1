"""Sparse products: when they pay, and some rows of the Kronecker product of two matrices."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .dense import Array

#: With a larger share of nonzeros, BLAS multiplies faster than a sparse product does.
_SPARSE_SHARE = 0.15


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


def sparse_or_dense(M: Array | sp.csr_array) -> Array | sp.csr_array:
    """The matrix in the form in which its products are faster."""
    most = _SPARSE_SHARE * M.shape[0] * M.shape[1]
    if not isinstance(M, np.ndarray):
        return sp.csr_array(M) if M.nnz <= most else M.toarray()
    if np.count_nonzero(is_nonzero := M != 0) > most:
        return M
    positions = np.flatnonzero(is_nonzero)  # Several times as fast as SciPy's conversion.
    starts = np.searchsorted(positions, M.shape[1] * np.arange(len(M) + 1))
    return sp.csr_array((M.ravel()[positions], positions % (M.shape[1] or 1), starts), M.shape)
