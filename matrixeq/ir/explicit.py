"""Small models as one real matrix: the Kronecker form, in orthonormal coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.dense import Array, flattened, unflattened
from .affine import Affine, Point
from .coefficient import with_entries
from .operator import Step
from .sparse_assembly import assembled
from .system import System
from .term import Term

#: A term's matrix with no more entries than this is formed faster as a dense one.
_MOST_DENSE = 10_000


class Coordinates:
    """Isometries between a model's matrices and real vectors."""

    def __init__(self, system: System) -> None:
        self._spaces = system.spaces
        self._is_complex = system.is_complex
        self._bases = [space.basis() for space in system.spaces]
        self._starts = np.cumsum([0] + [basis.shape[1] for basis in self._bases])

    def point(self, x: Array) -> list[Array]:
        """The unknowns that have these coordinates."""
        parts = zip(self._spaces, self._bases, np.split(x, self._starts[1:-1]), strict=True)
        return [(basis @ part).reshape(space.shape) for space, basis, part in parts]

    def of_point(self, point: Point) -> Array:
        """The coordinates of the unknowns."""
        pairs = zip(self._adjoints, point, strict=True)
        return np.concatenate([(adjoint @ X.ravel()).real for adjoint, X in pairs])

    def largest_of(self, sizes: Point) -> Array:
        """For each coordinate, roughly the largest of `sizes` on its basis matrix's nonzeros."""
        pairs = zip(self._adjoints, sizes, strict=True)
        return np.concatenate([abs(adjoint) @ S.ravel() for adjoint, S in pairs])

    @cached_property
    def _adjoints(self) -> list[Any]:
        distinct = {id(basis): basis for basis in self._bases}  # Small spaces share theirs.
        adjoints = {key: basis.T.conj() for key, basis in distinct.items()}
        return [adjoints[id(basis)] for basis in self._bases]

    def of_images(self, images: Sequence[Array]) -> Array:
        """The values of blocks as one vector."""
        return self._real(flattened(images))

    def images(self, blocks: Sequence[Affine], y: Array) -> list[Array]:
        """The inverse of `of_images`."""
        return unflattened(y.view(complex) if self._is_complex else y, (b.shape for b in blocks))

    def matrix(self, blocks: Sequence[Affine]) -> Array:
        """The matrix of the blocks' linear parts."""
        width = int(self._starts[-1])
        transposes = [np.zeros((width, 0))]
        for block in blocks:
            transpose = np.zeros((width, block.size), complex if self._is_complex else float)
            for term in block.terms:
                start, stop = self._starts[term.unknown : term.unknown + 2]
                transpose[start:stop] += self._images_of_basis(term).reshape(
                    stop - start, block.size
                )
            transposes.append(self._real(transpose))
        return np.hstack(transposes).T

    def sparse_matrix(self, blocks: Sequence[Affine]) -> sp.csr_array:
        """The same, without ever holding its zeros."""
        M = self.sparse_addends(blocks).tocsr()
        M.eliminate_zeros()
        return M

    def sparse_addends(self, blocks: Sequence[Affine]) -> sp.coo_array:
        """That matrix, with the entries of different terms not yet added up."""
        parts, start = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))], 0
        for block in blocks:
            for term in block.terms:
                space = self._spaces[term.unknown]
                if space.size * max(space.size, term.chain.largest_size) <= _MOST_DENSE:
                    images = self._images_of_basis(term).reshape(space.dimension, block.size)
                    columns, rows = np.nonzero(images)
                    values = images[columns, rows]
                else:
                    M = assembled(term, space)
                    values, rows, columns = M.data, M.row.astype(np.int64), M.col
                parts.append((values, start + rows, self._starts[term.unknown] + columns))
            start += block.size
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        if self._is_complex:
            values, columns = np.concatenate([values.real, values.imag]), np.tile(columns, 2)
            rows, start = np.concatenate([2 * rows, 2 * rows + 1]), 2 * start
        return sp.coo_array((values, (rows, columns)), shape=(start, self._starts[-1]))

    def _images_of_basis(self, term: Term) -> Array:
        basis = self._bases[term.unknown]
        Z = basis.toarray().T.reshape(basis.shape[1], *self._spaces[term.unknown].shape)
        Z = Z.transpose(0, 2, 1) if term.transposed else Z
        Z = Z.conj() if term.conjugated else Z
        for step in term.chain.steps():
            Z = _on_each(step.mapped(with_entries), Z)
        return term.scale * Z

    def _real(self, Y: Array) -> Array:
        return np.ascontiguousarray(Y, dtype=complex).view(float) if self._is_complex else Y


def _on_each(step: Step, Z: Array) -> Array:
    """The step applied to each matrix of a stack."""
    count, rows, columns = Z.shape
    if step.kind == "right":
        return step(Z.reshape(count * rows, columns)).reshape(count, rows, step.operand.shape[1])
    if step.kind == "left" and isinstance(step.operand, np.ndarray) and columns > 1:
        return step.operand @ Z
    if step.kind == "left":
        return _on_each(Step("right", step.operand.T), Z.transpose(0, 2, 1)).transpose(0, 2, 1)
    if step.kind == "reshape":
        return Z.reshape(count, *step.operand)
    return Z.transpose(0, 2, 1) if step.kind == "transpose" else step(Z)


def explicit_entries(system: System) -> int:
    """How many real numbers the largest array in `Coordinates.matrix` has."""
    sizes = [term.chain.largest_size for block in system.blocks for term in block.terms]
    sizes += [space.size for space in system.spaces]
    return system.dimension * max(system.rows, (1 + system.is_complex) * max(sizes))
