"""The matrix of x ↦ Bᵀ (V B(x) V), where V is a definite matrix for each cone.

It is what an interior-point step must factor. A general solver forms V ⊗ V, and pays O(n⁶) to
multiply it out. But the image of one coordinate under L X R has rank two at most, so a whole row
is one thin product, and the matrix costs O(n⁴). Sparse columns need only a few entries of V ⊗ V
(Fujisawa, Kojima and Nakata, 1997).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....linalg.deadline import check_deadline
from ....linalg.dense import Array, Flip
from ....linalg.tall import spans
from .nesterov_todd import Cones, adjoints, packed, unpacked
from .real_map import Products, RealMap, dense, rescaled

#: Numbers in the intermediate arrays of one chunk of rows, so that they stay in the cache.
_CHUNK = 60_000

#: What an entry of V ⊗ V costs in a sparse product, in multiplications of a dense one.
_SPARSE_COST = 300

#: Two unknowns' terms in one cone, and that cone's V.
Meeting = tuple[Products, Products, Array]


class SchurComplement:
    """Forms the matrix for one map B. Only its upper triangle is complete."""

    def __init__(self, B: RealMap, cones: Sequence[Cones]) -> None:
        self._size, self._cones, self._products = B.matrix.shape[1], cones, B.products
        self._explicit = [_ExplicitPart(B.within(cone.span), cone) for cone in cones]
        self._entries = {part.columns.start: _Entries.of(part) for part in B.products}

    def at(self, weights: Sequence[Array]) -> Array:
        """The matrix, given the stack of V for each kind of cone."""
        M = np.zeros((self._size, self._size))
        pairs: dict[tuple[int, int], list[Meeting]] = defaultdict(list)
        for cone, part, V in zip(self._cones, self._explicit, weights, strict=True):
            part.add_to(M, V)
            for a in self._products:
                if cone.span.start <= a.rows.start < cone.span.stop:
                    own = V[(a.rows.start - cone.start) // cone.order**2]
                    for b in self._products:
                        if b.rows == a.rows and b.columns.start >= a.columns.start:
                            pairs[a.columns.start, b.columns.start].append((a, b, own))
        for (first, second), meetings in pairs.items():
            self._add_products(M, self._entries[first], self._entries[second], meetings)
        return M

    def _add_products(
        self,
        M: Array,
        source: _Entries,
        target: _Entries,
        meetings: list[Meeting],
    ) -> None:
        """The block of two unknowns, from all the cones in which they meet."""
        a, b, _ = meetings[0]
        tables = _grouped(table for meeting in meetings for table in _thin_factors(*meeting))
        block = M[a.columns, b.columns]
        for rows in spans(len(block), max(1, _CHUNK // (b.shape[0] * b.shape[1]))):
            check_deadline()
            first = rows.start if source is target else 0
            i, j, weights = (part[first:] for part in target)
            top, left = i.min(), j.min()
            lefts, rights = source.images(tables, rows)
            G = lefts[:, :, top:].swapaxes(1, 2) @ rights[:, :, left:]
            G, places = G.reshape(len(G), -1), (i - top) * (b.shape[1] - left) + j - left
            for at, weight in zip(places.T, weights.T.conj(), strict=True):
                block[rows, first:] += (G.take(at, axis=1) * weight).real


class _Entries(NamedTuple):
    """For each coordinate of an unknown, the rows, columns and weights of the entries it moves."""

    i: Array
    j: Array
    weights: Array

    @staticmethod
    def of(part: Products) -> _Entries:
        basis = sp.csc_array(part.basis)
        counts = np.diff(basis.indptr)[:, None]
        slots = np.arange(counts.max())
        places = basis.indptr[:-1, None] + np.minimum(slots, counts - 1)
        i, j = np.divmod(basis.indices[places], part.shape[1])
        return _Entries(i, j, basis.data[places] * (slots < counts))

    def images(self, tables: list[_Table], rows: slice) -> tuple[Array, Array]:
        """Stacks P and Q, such that Pᵀ Q is the sum of the tables' images of each coordinate."""
        lefts, rights = [], []
        for P, Q, is_swapped, is_conjugated in tables:
            i, j = (self.j, self.i) if is_swapped else (self.i, self.j)
            weights = self.weights[rows].conj() if is_conjugated else self.weights[rows]
            left = P[i[rows]] * weights[:, :, None, None]
            lefts.append(left.reshape(len(left), -1, P.shape[-1]))
            rights.append(Q[j[rows]].reshape(len(left), -1, Q.shape[-1]))
        if len(tables) == 1:
            return lefts[0], rights[0]
        return np.concatenate(lefts, axis=1), np.concatenate(rights, axis=1)


class _Table(NamedTuple):
    """The map that takes w eᵢ eⱼᵀ to w P[i]ᵀ Q[j], perhaps with i and j swapped or w conjugated."""

    P: Array
    Q: Array
    is_swapped: bool
    is_conjugated: bool


def _grouped(tables: Iterable[_Table]) -> list[_Table]:
    """One table for each kind, in which P[i] and Q[j] have a row for each term."""
    by_kind: dict[tuple[bool, bool], list[tuple[Array, Array]]] = defaultdict(list)
    for P, Q, is_swapped, is_conjugated in tables:
        by_kind[is_swapped, is_conjugated].append((P, Q))
    grouped = []
    for kind, pairs in by_kind.items():
        P, Q = (np.ascontiguousarray(np.stack(side, axis=1)) for side in zip(*pairs, strict=True))
        grouped.append(_Table(P, Q, *kind))
    return grouped


def _thin_factors(a: Products, b: Products, V: Array) -> Iterator[_Table]:
    """The terms of E ↦ bᴴ(V a(E) V)."""
    for L, R, flip in [*a.terms, *(term.mirrored() for term in a.terms)]:
        left, right = V @ L / 2, R @ V
        if a.is_hermitian and flip.transposed:
            flip = Flip(False, not flip.conjugated)
        for other in b.terms:
            P, Q = (adjoints(other.left) @ left).T, right @ adjoints(other.right)
            P, Q = (P.conj(), Q.conj()) if other.flip.conjugated else (P, Q)
            P, Q = (Q, P) if other.flip.transposed else (P, Q)
            is_conjugated = flip.conjugated != other.flip.conjugated and a.basis.dtype.kind == "c"
            yield _Table(P, Q, flip.transposed != other.flip.transposed, is_conjugated)


class _ExplicitPart:
    """The contribution of B's stored matrix, for cones of one order, with its cross terms."""

    def __init__(self, B: RealMap, cones: Cones) -> None:
        self._cones, n = cones, cones.order
        if n == 1:
            self._matrix = B.matrix
            return
        matrix = sp.csc_array(B.matrix)
        counts = np.diff(matrix.indptr)
        is_thin = (counts > 0) & (counts <= max(2 * n, 36) * cones.count) & (not B.products)
        places = np.unique(matrix[:, is_thin].indices)
        lengths = np.bincount(places // n**2, minlength=cones.count)
        sparse_cost = _SPARSE_COST * lengths @ lengths * counts[is_thin].sum() / max(len(places), 1)
        if sparse_cost > is_thin.sum() * cones.count * (2 * n + 50) * n**2:
            is_thin[:] = False
        self._thin, self._full = np.flatnonzero(is_thin), np.flatnonzero((counts > 0) & ~is_thin)
        self._stack = sp.csr_array(matrix[:, self._full].T)
        # Each product of two full columns is added twice, once with its transpose.
        halved = rescaled(B.matrix, np.ones(matrix.shape[0]), np.where(is_thin, 1.0, 0.5))
        self._halved = RealMap(halved, B.products)
        if self._thin.size:
            self._matrix = sp.csr_array(matrix[:, self._thin])[places]
            self._pattern = sp.csr_array(sp.block_diag([np.ones((k, k)) for k in lengths]))
            self._pairs = [
                np.unravel_index(places[index], (cones.count, n, n))
                for index in self._pattern.nonzero()
            ]

    def add_to(self, M: Array, V: Array) -> None:
        """Add the part for this stack of matrices V."""
        cones, n = self._cones, self._cones.order
        if n == 1:
            C = rescaled(self._matrix, V.ravel(), np.ones(len(M)))
            M += dense(C.T @ C)
            return
        if self._thin.size:
            (cone, i, j), (_, p, q) = self._pairs
            entries = (V[cone, i, p] * V[cone, q, j]).real
            if cones.is_complex:
                entries += (V[cone, i, q] * V[cone, p, j]).imag
            K = sp.csr_array((entries, self._pattern.indices, self._pattern.indptr))
            M[np.ix_(self._thin, self._thin)] += dense(self._matrix.T @ (K @ self._matrix))
        for chunk in spans(len(self._full), max(8, 10 * _CHUNK // V.size)):
            check_deadline()
            F = unpacked(self._stack[chunk].toarray().reshape(-1, *V.shape), cones.is_complex)
            rows = self._halved.adjoint(packed(V @ F @ V).reshape(len(F), -1))
            M[self._full[chunk]] += rows
            M[:, self._full[chunk]] += rows.T
