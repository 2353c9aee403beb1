"""A normalised model as a programme in real coordinates, and the way back for its answers."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import numpy as np
import scipy.sparse as sp

from ....ir.affine import Affine
from ....ir.answer import Answer
from ....ir.explicit import Coordinates, explicit_entries
from ....ir.space import Space
from ....ir.system import System
from ....ir.term import Term
from ....linalg.dense import Array, Flip, flattened, unflattened
from .conic_programme import PrimalDual, Programme
from .nesterov_todd import Cones, packed
from .real_map import Factors, Matrix, Products, RealMap, rescaled, stacked

#: Up to this many entries, a dense matrix is quicker to make and to use than a sparse one.
_DENSE_ENTRIES = 100_000

#: With fewer coordinates than this, an unknown's terms are multiplied out.
_FEW_COORDINATES = 20


def sign_constraints(model: System) -> tuple[list[Affine], list[Affine]]:
    """The inequalities and the cones, each followed by those of the unknowns themselves."""
    own = [(Affine.unknown(k, space.shape), space.diagonal) for k, space in enumerate(model.spaces)]
    own = [pair for pair, space in zip(own, model.spaces, strict=True) if space.psd]
    return (
        [*model.inequalities, *(X for X, is_diagonal in own if is_diagonal)],
        [*model.cones, *(X for X, is_diagonal in own if not is_diagonal)],
    )


def stays_in_factors(term: Term, space: Space) -> bool:
    """Whether a term of a cone is kept as L X R."""
    return bool(term.product) and not space.subspaces and space.dimension >= _FEW_COORDINATES


def is_small(model: System) -> bool:
    """Whether all its matrices are kept dense."""
    entries = sum(block.size for kind in sign_constraints(model) for block in kind)
    return max(explicit_entries(model), model.dimension * entries) <= _DENSE_ENTRIES


class Vectorisation:
    """The programme has one group of cones for each of `sign_constraints`, in that order."""

    def __init__(self, model: System, may_keep_factors: bool = True) -> None:
        self._model, self.coordinates = model, Coordinates(model)
        self._bases = [space.basis() for space in model.spaces]
        self._starts = np.cumsum([0] + [space.dimension for space in model.spaces])
        self._is_small = is_small(model)
        self._keeps_factors = may_keep_factors and not self._is_small
        F, f = self._real_rows(model.fits)
        cost = self.coordinates.of_point(model.cost) if model.cost else np.zeros(model.dimension)
        (A, b), (B, h, cones) = self._real_rows(model.equations), self._cones()
        self.programme = Programme(math.sqrt(2) * F, math.sqrt(2) * f, cost, A, b, B, h, cones)

    def answer(self, found: PrimalDual) -> Answer:
        """The point and the multipliers. Those of the unknowns' own cones are left out."""
        model, cones = self._model, self.programme.cones
        y = (
            found.y[: len(found.y) // 2] + 1j * found.y[len(found.y) // 2 :]
            if model.is_complex
            else found.y
        )
        multipliers = unflattened(y, (block.shape for block in model.equations))
        for block, group in zip(model.inequalities, cones, strict=False):
            multipliers.append(found.z[group.span].reshape(block.shape))
        first = len(sign_constraints(model)[0])
        multipliers += [group.matrices(found.z)[0] for group in cones[first:][: len(model.cones)]]
        return Answer(model.project(self.coordinates.point(found.x)), multipliers)

    def _real_rows(self, blocks: Sequence[Affine]) -> tuple[Matrix, Array]:
        """The real parts of the blocks' entries, and then the imaginary parts."""
        M = stacked([self._entries(block) for block in blocks], self._model.dimension)
        offset = flattened(block.offset() for block in blocks)
        if self._model.is_complex:
            M, offset = stacked([M.real, M.imag], M.shape[1]), np.r_[offset.real, offset.imag]
        return self._without_noise(M), offset

    def _cones(self) -> tuple[RealMap, Array, tuple[Cones, ...]]:
        inequalities, cones = sign_constraints(self._model)
        matrices, offsets, groups, products, start = [], [], [], [], 0
        for block in inequalities:
            matrices.append(self._without_noise(self._entries(block).real))
            offsets.append(block.offset().real)
            groups.append(Cones(start, block.size, 1))
            start += block.size
        for cone in cones:
            spaces = [self._model.spaces[term.unknown] for term in cone.terms]
            is_complex = cone.size > 1 and (cone.is_complex or any(s.is_complex for s in spaces))
            groups.append(group := Cones(start, 1, cone.shape[0], is_complex))
            factored: dict[int, list[Term]] = defaultdict(list)
            others: list[Term] = []
            for term, space in zip(cone.terms, spaces, strict=True):
                is_kept = self._keeps_factors and cone.size > 1 and stays_in_factors(term, space)
                (factored[term.unknown] if is_kept else others).append(term)
            products += [self._products(terms, group) for terms in factored.values()]
            M = self._entries(Affine(cone.shape, tuple(others)))
            mirrored = M[np.arange(cone.size).reshape(cone.shape).T.ravel()]
            M = (M + mirrored.conj()) / 2
            matrices.append(M.real + M.imag if is_complex else M.real)
            offsets.append(packed(cone.offset()))
            start += cone.size
        B = RealMap(stacked(matrices, self._model.dimension), tuple(products))
        return B, flattened(offsets), tuple(groups)

    def _products(self, terms: list[Term], group: Cones) -> Products:
        index = terms[0].unknown
        factors = _merged(terms, space := self._model.spaces[index])
        columns, basis = slice(*self._starts[index : index + 2]), self._bases[index]
        kinds = group.is_complex, _is_hermitian(space)
        return Products(group.span, columns, basis, space.shape, factors, *kinds)

    def _entries(self, block: Affine) -> Matrix:
        """The real or complex matrix from the coordinates to a block's entries."""
        model = self._model
        if self._is_small:
            M = self.coordinates.matrix([block])
            return M[::2] + 1j * M[1::2] if model.is_complex else M
        parts: dict[int, Matrix] = {}
        for term in block.terms:
            M, basis = term.matrix(), self._bases[term.unknown]
            M = M @ (basis.conj() if term.conjugated else basis)
            parts[term.unknown] = parts[term.unknown] + M if term.unknown in parts else M
        shape = (block.size, model.dimension)
        if not parts:
            return sp.csr_array(shape)
        if model.dimension == sum(M.shape[1] for M in parts.values()) and len(parts) == 1:
            return next(iter(parts.values()))
        pieces = [(sp.coo_array(M), self._starts[index]) for index, M in parts.items()]
        triples = [(M.data, M.row, M.col + start) for M, start in pieces]
        values, rows, columns = map(np.concatenate, zip(*triples, strict=True))
        return sp.csr_array((values, (rows, columns)), shape=shape)

    def _without_noise(self, M: Matrix) -> Matrix:
        """With zeros for rows and columns that have cancelled. Balancing would magnify them."""
        is_data = abs(M) > self._model.rounding
        return rescaled(M, 1.0 * (is_data.sum(axis=1) > 0), 1.0 * (is_data.sum(axis=0) > 0))


def _is_hermitian(space: Space) -> bool:
    return space.hermitian or (space.symmetric and not space.is_complex)


def _merged(terms: list[Term], space: Space) -> tuple[Factors, ...]:
    """Fewer terms with the same Hermitian part. The Schur complement costs their number squared."""
    merged: list[tuple[complex, Factors]] = []
    for term in terms:
        stage, scale = term.chain.first, term.scale
        new = Factors(stage.left.dense(), stage.right.dense(), term.flip)
        mirror = new.mirrored()
        flip = new.flip if _is_hermitian(space) else mirror.flip
        mirror = mirror._replace(flip=Flip(flip.transposed, flip.conjugated and space.is_complex))
        for (k, (gain, old)), (weight, (L, R, flip)) in product(
            enumerate(merged), [(scale, new), (scale.conjugate(), mirror)]
        ):
            if flip == old.flip and np.array_equal(L, old.left):
                merged[k] = 1.0, old._replace(right=gain * old.right + weight * R)
                break
            if flip == old.flip and np.array_equal(R, old.right):
                merged[k] = 1.0, old._replace(left=gain * old.left + weight * L)
                break
        else:
            merged.append((scale, new))
    return tuple(factors._replace(left=gain * factors.left) for gain, factors in merged)
