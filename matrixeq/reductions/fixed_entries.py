"""Eliminating the equations that fix entries, as K[mask] == 0 does, or tie two together.

Each unknown becomes X = X₀ + Z. Here X₀ is the solution of least norm of those equations, and Z
ranges over the subspace that they leave free. X₀ is orthogonal to it, so the Z of least norm gives
the X of least norm.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..ir.affine import Affine, Point
from ..ir.answer import Answer
from ..ir.explicit import Coordinates
from ..ir.memo import once_per_system
from ..ir.space import Space
from ..ir.sparse_assembly import assembled, nonzeros
from ..ir.subspace import Span
from ..ir.system import System
from ..linalg.cones import is_semidefinite
from ..linalg.dense import Array, joint_norm, norm, power_of_two
from ..linalg.sparse_lu import sparse_lu
from ..linalg.superlu import SparseFactors
from ..linalg.tied_entries import TiedEntries
from ..linalg.tolerances import EPS
from .reduction import Reduction

#: Most preconditioners do not apply on a subspace, so elimination must remove at least this
#: fraction of the degrees of freedom to be worth it.
_LEAST_SHARE = 0.25

#: Makes the Laplacian of the ties definite. A chain of n ties has an eigenvalue near 1/n².
_SHIFT = 1e-12


@dataclass(frozen=True, eq=False)
class Elimination(Reduction):
    """The model of Z. A psd unknown's cone becomes a constraint, after all the others."""

    stated: System
    #: The places of the eliminated equations.
    places: list[int]
    ties: _Ties
    #: X₀.
    origin: list[Array]

    @classmethod
    def apply(cls, system: System) -> Elimination | None:
        # Something must be left to solve, and each real equation removes at most one free value.
        most = (1 + system.is_complex) * sum(block.size for block in system.equations)
        may_gain = len(system.blocks) > 1 and most and most >= _LEAST_SHARE * system.dimension
        return _elimination(system) if may_gain else None

    def forward(self, point: Point) -> Point:
        return self.model.project(point)

    def invert(self, answer: Answer) -> Answer:
        point = [
            space.clip(X) if space.psd and not is_semidefinite(X, EPS * norm(X)) else X
            for space, X in zip(self.stated.spaces, self._shifted(answer.point), strict=True)
        ]
        stated, multipliers, farkas = self.stated.normalised, None, None
        if stated.has_objective and (answer.multipliers is not None or not self.model.constraints):
            gradient = stated.adjoint(stated.fits, [2 * fit.value(point) for fit in stated.fits])
            gradient = list(map(np.add, gradient, stated.cost)) if stated.cost else gradient
            # Without fits, each model is normalised by the size of its own cost.
            sizes = [joint_norm(model.cost) for model in (self.model, self.stated)]
            unit = 1.0 if stated.fit_norm else power_of_two(sizes[0]) / power_of_two(sizes[1])
            given = [unit * self.model.has_objective * Y for Y in answer.multipliers or ()]
            multipliers = self._completed(given, gradient)
        misses = [block.value(self.origin) for block in self.ties.blocks]
        if joint_norm(misses) > stated.rounding * joint_norm(self.origin):
            farkas = self._merged([], misses)
        elif answer.farkas is not None:
            farkas = self._completed(answer.farkas, stated.zeros())
        limit = answer.limit and self._shifted(answer.limit)
        return replace(answer, point=point, multipliers=multipliers, farkas=farkas, limit=limit)

    def _shifted(self, point: Point) -> list[Array]:
        return list(map(np.add, self.origin, point))

    def _completed(self, given: Sequence[Array], gradient: Point) -> list[Array]:
        """Add multipliers for the eliminated equations that make the Lagrangian stationary."""
        model = self.model.normalised
        signed = [Y if k < len(model.equations) else -Y for k, Y in enumerate(given)]
        rest = self.stated.adjoint(model.constraints[: len(signed)], signed)
        return self._merged(given, self.ties.multipliers(list(map(np.add, gradient, rest))))

    def _merged(self, given: Sequence[Array], eliminated: Sequence[Array]) -> list[Array]:
        own, others = dict(zip(self.places, eliminated, strict=True)), iter(given)
        return [
            own[k] if k in own else next(others, np.zeros(block.shape))
            for k, block in enumerate(self.stated.constraints)
        ]


class _Ties:
    """The eliminated equations E x = d, normalised, and their least-squares solutions."""

    def __init__(self, stated: System, blocks: list[Affine], spaces: Sequence[Space]) -> None:
        self.blocks, self._spaces, self._coordinates = blocks, spaces, Coordinates(stated)

    @cached_property
    def _matrix(self) -> sp.csr_array:
        return self._coordinates.sparse_matrix(self.blocks)

    @cached_property
    def _laplacian(self) -> tuple[sp.csr_array, Array, SparseFactors | None]:
        G = sp.csr_array(self._matrix.T @ self._matrix)
        units = G.diagonal()
        if G.nnz <= np.count_nonzero(units):
            return G, np.where(units > 0, units, np.inf), None
        shift = sp.diags_array(np.where(units > 0, _SHIFT * units, 1.0))
        return G, units, sparse_lu(G + shift, is_definite=True)

    def _solved(self, g: Array) -> Array:
        """A solution of Eᵀ E x = g, for a g that is orthogonal to the null space."""
        G, diagonal, factors = self._laplacian
        if factors is None:
            return g / diagonal
        x = np.zeros(len(g))
        # Iterative refinement removes the effect of the shift.
        for _ in range(5):
            x += factors.solve(rest := g - G @ x)
            if norm(rest) <= 10 * EPS * norm(x):
                break
        return x

    def _outside(self, point: Point) -> list[Array]:
        return [X - space.project(X) for space, X in zip(self._spaces, point, strict=True)]

    def origin(self) -> list[Array]:
        """The solution of least norm."""
        d = self._coordinates.of_images([block.right_side() for block in self.blocks])
        if not d.any():
            return [space.zeros() for space in self._spaces]
        return self._outside(self._coordinates.point(self._solved(self._matrix.T @ d)))

    def multipliers(self, gradient: Point) -> list[Array]:
        """The multipliers that cancel a gradient's part orthogonal to the subspaces."""
        g = self._coordinates.of_point(self._outside(gradient))
        return self._coordinates.images(self.blocks, -(self._matrix @ self._solved(g)))


@once_per_system
def _elimination(system: System) -> Elimination | None:
    found = {k: pairs for k, b in enumerate(system.equations) if (pairs := _pairs(b, system))}
    if not found or len(found) == len(system.blocks):
        return None
    spaces = [replace(space, psd=False) for space in system.spaces]
    by_unknown: dict[int, list[tuple[Array, Array, Array]]] = {}
    for k, pairs in found.items():
        by_unknown.setdefault(system.equations[k].terms[0].unknown, []).append(pairs)
    for index, space in enumerate(system.spaces):
        if index in by_unknown:
            joined = map(np.concatenate, zip(*by_unknown[index], strict=True))
            members = TiedEntries.free(space.size).tied(*joined).spanning_set(space.size)
            spaces[index] = replace(spaces[index], subspaces=(*space.subspaces, Span(members)))
        else:
            spaces[index] = space
    if not 0 < sum(s.dimension for s in spaces) <= (1 - _LEAST_SHARE) * system.dimension:
        return None
    ties = _Ties(system, [system.normalised.equations[k] for k in found], spaces)
    origin = ties.origin()
    cones = [
        Affine.unknown(index, space.shape).labelled(f"{space.name} being semidefinite")
        for index, space in enumerate(system.spaces)
        if space.psd and index in by_unknown
    ]
    cost = [space.project(C) for space, C in zip(spaces, system.cost, strict=False)]
    is_flat = joint_norm(cost) <= system.rounding * joint_norm(system.cost)
    model = replace(
        system,
        spaces=tuple(spaces),
        equations=tuple(b for k, b in enumerate(system.equations) if k not in found),
        cones=(*system.cones, *cones),
        cost=() if is_flat else tuple(cost),
        cost_offset=replace(system, fits=()).objective(origin),
        sources=(),
    )
    if any(X.any() for X in origin):
        model = model.with_blocks(lambda block: block.with_offset(block.value(origin)))
    return Elimination(model, system, list(found), ties, origin)


def _pairs(block: Affine, system: System) -> tuple[Array, Array, Array] | None:
    """Positions a and b and signs s, if each entry of the block is a multiple of X[a] - s X[b].

    The sign is 0 where an entry is fixed.
    """
    terms = block.terms
    if not 0 < len(terms) <= 2 or any(t.conjugated or t.unknown != terms[0].unknown for t in terms):
        return None
    declared = system.spaces[terms[0].unknown]
    if declared.low_rank or any(isinstance(S, Span) for S in declared.subspaces):
        return None
    space = Space("", declared.shape)
    counts = [nonzeros(term, space) for term in terms]
    # At most two nonzeros a row, with room for rounding in the estimate.
    if sum(count.final for count in counts) > 2.001 * block.size:
        return None
    # Assembling a term must not cost much more than applying it once.
    if any(
        count.peak > 4 * term.chain.largest_size + 4 * space.size
        for count, term in zip(counts, terms, strict=True)
    ):
        return None
    first, *rest = (assembled(term, space).tocsr() for term in terms)
    M = sum(rest, first)
    M.eliminate_zeros()
    lengths = np.diff(M.indptr)
    if not 0 < lengths.max(initial=0) <= 2:
        return None
    starts, ends = M.indptr[:-1][lengths > 0], M.indptr[1:][lengths > 0] - 1
    a, b = M.data[starts], M.data[ends]
    # A coefficient that is tiny beside the others may be what rounding left of a zero.
    if not ((a == b) | (a == -b)).all() or abs(a).min() < 1e-3 * block.norm:
        return None
    return M.indices[starts], M.indices[ends], np.where(starts == ends, 0, np.where(a == b, -1, 1))
