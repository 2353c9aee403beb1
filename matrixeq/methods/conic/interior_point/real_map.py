"""A real linear map, as a matrix plus terms L X R that are not multiplied out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ....linalg.dense import Array, Flip
from .nesterov_todd import adjoints, packed, unpacked

#: An ndarray or a CSR array.
Matrix = Any


def dense(M: Matrix) -> Array:
    """The entries."""
    return M.toarray() if sp.issparse(M) else M


def rescaled(M: Matrix, rows: Array, columns: Array) -> Matrix:
    """diag(rows) M diag(columns)."""
    if not sp.issparse(M):
        return rows[:, None] * M * columns
    data = np.repeat(rows, np.diff(M.indptr)) * M.data * columns[M.indices]
    return sp.csr_array((data, M.indices, M.indptr), shape=M.shape)


def stacked(matrices: Sequence[Matrix], width: int) -> Matrix:
    """One above the other: sparse if any is, and if that takes less room."""
    if any(map(sp.issparse, matrices)):
        stored = sum(M.nnz if sp.issparse(M) else np.count_nonzero(M) for M in matrices)
        if 4 * stored < width * sum(M.shape[0] for M in matrices):
            return sp.csr_array(sp.vstack(list(map(sp.csr_array, matrices))))
    return np.concatenate([np.zeros((0, width)), *map(dense, matrices)])


def entrywise_power(M: Matrix, power: float) -> Matrix:
    """|a| ** power for each nonzero entry a."""
    if sp.issparse(M):
        return sp.csr_array((entrywise_power(M.data, power), M.indices, M.indptr), shape=M.shape)
    return np.abs(M) ** power if power else 1.0 * (M != 0)


def _flipped(flip: Flip, X: Array) -> Array:
    X = X.swapaxes(-1, -2) if flip.transposed else X
    return X.conj() if flip.conjugated else X


class Factors(NamedTuple):
    """X ↦ left · flip(X) · right."""

    left: Array
    right: Array
    flip: Flip

    def mirrored(self) -> Factors:
        """The term whose value is the conjugate transpose."""
        flip = Flip(not self.flip.transposed, not self.flip.conjugated)
        return Factors(adjoints(self.right), adjoints(self.left), flip)


@dataclass(frozen=True, eq=False)
class Products:
    """The Hermitian part of Σ L flip(X) R: what one unknown adds to one cone."""

    rows: slice
    columns: slice
    #: From the unknown's coordinates to its entries. A coordinate moves two entries at most.
    basis: sp.csr_array
    shape: tuple[int, int]
    terms: tuple[Factors, ...]
    #: Whether the cone is complex, and whether the unknown is Hermitian.
    is_complex: bool
    is_hermitian: bool

    @property
    def order(self) -> int:
        """The order of the cone."""
        return len(self.terms[0].left)

    @cached_property
    def _basis_adjoint(self) -> sp.csr_array:
        return sp.csr_array(self.basis.conj().T)

    def apply(self, x: Array) -> Array:
        """The cone's entries, for a stack of the unknown's coordinates."""
        X = (self.basis @ x.T).T.reshape(*x.shape[:-1], *self.shape)
        images = [L @ _flipped(flip, X) @ R for L, R, flip in self.terms]
        return packed(sum(images[1:], images[0])).reshape(*x.shape[:-1], -1)

    def adjoint(self, y: Array) -> Array:
        """The adjoint of `apply`."""
        Y = unpacked(y.reshape(*y.shape[:-1], self.order, self.order), self.is_complex)
        G = [_flipped(flip, adjoints(L) @ Y @ adjoints(R)) for L, R, flip in self.terms]
        return (self._basis_adjoint @ sum(G[1:], G[0]).reshape(*y.shape[:-1], -1).T).T.real


@dataclass(frozen=True, eq=False)
class RealMap:
    """x ↦ matrix · x, plus the products. It takes one vector, or a stack of them as rows."""

    matrix: Matrix
    products: tuple[Products, ...] = ()

    @cached_property
    def _transpose(self) -> Matrix:
        return self.matrix.T

    def apply(self, x: Array) -> Array:
        """The image."""
        y = (self.matrix @ x.T).T
        for part in self.products:
            y[..., part.rows] += part.apply(x[..., part.columns])
        return y

    def adjoint(self, y: Array) -> Array:
        """The image under the transpose."""
        x = (self._transpose @ y.T).T
        for part in self.products:
            x[..., part.columns] += part.adjoint(y[..., part.rows])
        return x

    @cached_property
    def columns(self) -> Array:
        """The transpose of the whole map, as a dense matrix."""
        images = np.array(dense(self._transpose), order="C")
        for part in self.products:
            images[part.columns, part.rows] += part.apply(np.eye(part.basis.shape[1]))
        return images

    def within(self, rows: slice) -> RealMap:
        """The map to a range of rows. Each cone must lie wholly inside or outside the range."""
        products = (
            replace(part, rows=slice(part.rows.start - rows.start, part.rows.stop - rows.start))
            for part in self.products
            if rows.start <= part.rows.start < rows.stop
        )
        return RealMap(self.matrix[rows], tuple(products))

    def powers(self, power: float) -> RealMap:
        """The map with |a| ** power for each nonzero entry a of each factor."""
        products = []
        for part in self.products:
            terms = tuple(
                Factors(entrywise_power(L, power), entrywise_power(R, power), f)
                for L, R, f in part.terms
            )
            basis = entrywise_power(part.basis, power)
            products.append(replace(part, basis=basis, terms=terms, is_complex=False))
        return RealMap(entrywise_power(self.matrix, power), tuple(products))

    def scaled(self, rows: Array, columns: Array) -> RealMap:
        """diag(rows) · self · diag(columns), where `rows` is a congruence on each cone."""
        products = []
        for part in self.products:
            d = np.sqrt(rows[part.rows][:: part.order + 1])
            terms = tuple(Factors(d[:, None] * L, R * d, flip) for L, R, flip in part.terms)
            basis = rescaled(part.basis, np.ones(part.basis.shape[0]), columns[part.columns])
            products.append(replace(part, basis=basis, terms=terms))
        return RealMap(rescaled(self.matrix, rows, columns), tuple(products))
