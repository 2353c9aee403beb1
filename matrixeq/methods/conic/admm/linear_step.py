"""The linear system of a step, K = Σ Aᵀ diag(w) A over the fits and the splits.

Stored rows are factored: those with one entry make a diagonal, short ones a sparse matrix, and a
few long ones a correction of low rank. If that leaves any out, it preconditions conjugate
gradients, until those have cost as much as a dense factorisation would.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ....linalg.conjugate_gradients import Map, conjugate_gradients
from ....linalg.dense import Array
from ....linalg.sparse_lu import sparse_lu
from ....linalg.tolerances import EPS
from .rows import Rows, SparseRows

#: A row with more entries than this would put a dense block into the sparse matrix.
_SHORT = 12

#: The most long rows for Woodbury's formula, beside a diagonal and beside sparse factors.
_MOST_LONG_ROWS = 2000
_MOST_SOLVED_ROWS = 30

#: The most entries, for each coordinate, that the sparse factors may need.
_MOST_FILL = 200

#: The relative residual of conjugate gradients. Each solve corrects the one before, so its error
#: shrinks as ADMM converges.
_REDUCTION = 1e-3
#: A solve that stops here is inexact, and the next step of ADMM corrects it.
_MOST_INNER_STEPS = 300

Weighted = tuple[Rows, Array]


class LinearStep:
    """Solves with K, for penalties that change now and then.

    Parameters
    ----------
    fits
        The rows whose weights never change.
    allowance
        How many products with K are worth one dense factorisation; infinite if that has no room.
    """

    def __init__(self, fits: Sequence[Weighted], dimension: int, allowance: float) -> None:
        self._fits, self._dimension, self._allowance = list(fits), dimension, allowance
        #: How many products with K conjugate gradients have taken.
        self.products = 0
        self._fit_gram: Array | None = None
        self._fit_diagonal = self._product_diagonal(self._fits)

    def factor(self, splits: Sequence[Weighted]) -> None:
        """Get ready for these penalties."""
        self._splits, self._parts = list(splits), [*self._fits, *splits]
        stored = [(A, w) for A, w in self._parts if isinstance(A, SparseRows)]
        self._is_exact = len(stored) == len(self._parts)
        if self.products >= self._allowance and not self._is_exact:
            self._factor_densely()
            return
        bands = [sp.diags_array(np.sqrt(w)) @ A.matrix for A, w in stored]
        A = sp.vstack([sp.csr_array((0, self._dimension)), *bands], format="csr")
        lengths = np.diff(A.indptr)
        #: All of K, if the model is separable.
        self.diagonal = _column_squares(A[lengths == 1]) + self._fit_diagonal
        self.diagonal += self._product_diagonal(splits)
        self._inverse, is_whole = _inverse(self.diagonal, A[lengths > 1])
        self._is_exact &= is_whole

    def solve(self, b: Array) -> Array:
        """K⁻¹ b, to a few digits at least."""
        if not self._is_exact and self.products >= self._allowance:
            self._factor_densely()
        if self._is_exact:
            return self._inverse(b)
        x, _, steps = conjugate_gradients(
            self._times, self._inverse, b, _REDUCTION, _MOST_INNER_STEPS
        )
        self.products += steps
        return x

    def _times(self, x: Array) -> Array:
        return sum((A.adjoint(w * A.apply(x)) for A, w in self._parts), np.zeros_like(x))

    def _product_diagonal(self, parts: Sequence[Weighted]) -> Array:
        squares = (A.column_squares(w) for A, w in parts if not isinstance(A, SparseRows))
        return sum(squares, np.zeros(self._dimension))

    def _factor_densely(self) -> None:
        if self._fit_gram is None:
            zero = np.zeros((self._dimension, self._dimension))
            self._fit_gram = sum((A.gram(w) for A, w in self._fits), zero)
        K = sum((A.gram(w) for A, w in self._splits), self._fit_gram)
        self._inverse, self._is_exact = _dense_inverse(K), True


def _column_squares(A: sp.csr_array) -> Array:
    return np.bincount(A.indices, A.data**2, A.shape[1]).astype(float)


def _dense_inverse(K: Array) -> Map:
    # The ridge covers the rounding errors that could make a singular part of K indefinite.
    ridged = K + np.diag(10 * len(K) * EPS * K.diagonal())
    factor = np.asfortranarray(np.linalg.cholesky(ridged))
    return lambda b: scipy.linalg.lapack.dpotrs(factor, b, lower=True)[0]


def _inverse(diagonal: Array, A: sp.csr_array) -> tuple[Map, bool]:
    """The inverse of diag + AᵀA, and True; or if that is too costly, of something like it."""
    is_long = np.diff(A.indptr) > _SHORT
    if A.shape[0] <= _MOST_SOLVED_ROWS:
        is_long[:] = True
    short, long = A[~is_long], A[is_long]
    K = sp.csr_array(sp.diags_array(diagonal) + short.T @ short)
    is_sparse = short.nnz > 0 and _envelope(K) <= _MOST_FILL * len(diagonal)
    is_whole = is_sparse or not short.nnz
    if long.shape[0] > (_MOST_SOLVED_ROWS if is_sparse else _MOST_LONG_ROWS):
        K, long, is_whole = K + sp.diags_array(_column_squares(long)), long[:0], False
    if is_sparse:
        base = sparse_lu(K, is_definite=True).solve
        coupling = long @ base(long.T.toarray())
    else:
        base = partial(np.multiply, 1 / K.diagonal())
        coupling = (long @ sp.diags_array(1 / K.diagonal()) @ long.T).toarray()
    if not long.nnz:
        return base, is_whole
    inner, transpose = _dense_inverse(np.eye(long.shape[0]) + coupling), sp.csr_array(long.T)
    return lambda b: base(b - transpose @ inner(long @ base(b))), is_whole


def _envelope(K: sp.csr_array) -> int:
    """The entries of a banded factor, which in practice bound those of a minimum-degree one."""
    order = reverse_cuthill_mckee(K, symmetric_mode=True)
    place = np.empty(len(order), np.int64)
    place[order] = np.arange(len(order))
    return int(np.sum(place - np.minimum.reduceat(place[K.indices], K.indptr[:-1])))
