"""A block's linear part as a map between real vectors: a sparse matrix, or matrix-free."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ....ir.affine import Affine
from ....ir.explicit import Coordinates
from ....ir.system import System
from ....linalg.dense import Array, probe
from ..entrywise_terms import sparse_matrices, summed

#: Enough random vectors to know the length of every row and column within a factor of two.
_PROBES = 12


class SparseRows:
    """Rows that are stored."""

    def __init__(self, matrix: sp.sparray) -> None:
        self.matrix = sp.csr_array(matrix)
        self.count = matrix.shape[0]

    @cached_property
    def _transpose(self) -> sp.csr_array:
        return sp.csr_array(self.matrix.T)

    def apply(self, x: Array) -> Array:
        """A x."""
        return self.matrix @ x

    def adjoint(self, y: Array) -> Array:
        """Aᵀ y."""
        return self._transpose @ y

    def row_squares(self, weights: Array) -> Array:
        """The diagonal of A diag(weights) Aᵀ."""
        return self.matrix.power(2) @ weights

    def column_squares(self, weights: Array) -> Array:
        """The diagonal of Aᵀ diag(weights) A."""
        return self._transpose.power(2) @ weights

    def gram(self, weights: Array) -> Array:
        """Aᵀ diag(weights) A, as a dense matrix."""
        return (self._transpose @ (sp.diags_array(weights) @ self.matrix)).toarray()


class ProductRows:
    """Rows that are applied as the matrix products that they were written as."""

    def __init__(self, system: System, coordinates: Coordinates, block: Affine) -> None:
        self._system, self._coordinates, self._block = system, coordinates, block
        self.count = (1 + system.is_complex) * block.size

    def apply(self, x: Array) -> Array:
        """A x."""
        return self._coordinates.of_images([self._block.apply(self._coordinates.point(x))])

    def adjoint(self, y: Array) -> Array:
        """Aᵀ y."""
        (Y,), point = self._coordinates.images([self._block], y), self._system.zeros()
        for term in self._block.terms:
            point[term.unknown] = point[term.unknown] + term.adjoint(Y)
        return self._coordinates.of_point(point)

    def row_squares(self, weights: Array) -> Array:
        """An estimate of the diagonal of A diag(weights) Aᵀ."""
        vectors = np.sqrt(weights) * probe((_PROBES, len(weights)))
        return np.mean([self.apply(x) ** 2 for x in vectors], axis=0)

    def column_squares(self, weights: Array) -> Array:
        """An estimate of the diagonal of Aᵀ diag(weights) A."""
        vectors = np.sqrt(weights) * probe((_PROBES, len(weights)))
        return np.mean([self.adjoint(y) ** 2 for y in vectors], axis=0)

    def gram(self, weights: Array) -> Array:
        """Aᵀ diag(weights) A, as a dense matrix."""
        A = np.sqrt(weights)[:, None] * self._coordinates.matrix([self._block])
        return A.T @ A


Rows = SparseRows | ProductRows


class RowMaker:
    """Makes the map from the unknowns' coordinates to those of a block's value."""

    def __init__(self, system: System, coordinates: Coordinates) -> None:
        self._system, self._coordinates = system, coordinates
        self._bases = [space.basis() for space in system.spaces]
        #: Where each unknown's coordinates start, and where the last one's end.
        self.starts = np.cumsum([0] + [space.dimension for space in system.spaces])

    def __call__(self, block: Affine) -> Rows:
        system = self._system
        if (matrices := sparse_matrices(block)) is None:
            return ProductRows(system, self._coordinates, block)
        shape, parts = ((1 + system.is_complex) * block.size, system.dimension), []
        for term, M in zip(block.terms, matrices, strict=True):
            basis = self._bases[term.unknown]
            image = sp.coo_array((M.conj() @ basis).conj() if term.conjugated else M @ basis)
            values, rows, columns = image.data, image.row, image.col + self.starts[term.unknown]
            if system.is_complex:
                values, rows = np.r_[values.real, values.imag], np.r_[2 * rows, 2 * rows + 1]
                columns = np.tile(columns, 2)
            parts.append(sp.coo_array((values, (rows, columns)), shape=shape))
        return SparseRows(summed(parts or [sp.coo_array(shape)]))


def selection(picked: Array, dimension: int) -> SparseRows:
    """The rows of the identity that pick these coordinates."""
    layout = (np.ones(len(picked)), picked, np.arange(len(picked) + 1))
    return SparseRows(sp.csr_array(layout, shape=(len(picked), dimension)))
