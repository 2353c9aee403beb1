"""The terms that dominate a square model, and their closed form as a preconditioner."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...ir.affine import Affine
from ...ir.memo import once_per_system
from ...ir.system import System
from ...ir.term import Term
from ...linalg.dense import Array, norm, power_of_two, probe
from ..direct.bartels_stewart import SCHUR
from ..direct.direct_solver import DirectSolver
from ..direct.eigh import EIGH
from ..direct.svd import SVD
from ..protocol import Estimate, MethodFailed, Settings
from .flat_operator import StackedMap

if TYPE_CHECKING:
    from ...linalg.kernels.maps import LinearMap

#: The preconditioner P is used only if ‖A P y - y‖ < this · ‖y‖ for a random y.
_NEAR_IDENTITY = 0.9


def why_not_square(system: System) -> str | None:
    """The reason to decline, for a method that needs as many equations as unknown entries."""
    if system.has_objective:
        return "there is an objective, where it needs equations"
    if any(space.is_complex != system.is_complex for space in system.spaces):
        return "an unknown is real, in a complex equation"
    if any(space.subspaces for space in system.spaces) or pairing(system.normalised) is None:
        return "the equations do not pair off with unknowns of their own shape"
    return None


@once_per_system
def pairing(model: System) -> list[int] | None:
    """For each block, an unknown of its shape. The pairs with the largest terms go first."""
    shapes = [[item.shape for item in items] for items in (model.blocks, model.spaces)]
    if sorted(shapes[0]) != sorted(shapes[1]):
        return None
    weights: dict[tuple[int, int], float] = {}
    for i, block in enumerate(model.blocks):
        for term in block.terms:
            weights[i, term.unknown] = weights.get((i, term.unknown), 0.0) + term.norm
    partners: dict[int, int] = {}
    left = dict(enumerate(shapes[1]))
    for _, i, j in sorted((-weight, *pair) for pair, weight in weights.items() if weight):
        if i not in partners and left.get(j) == shapes[0][i]:
            partners[i] = j
            del left[j]
    # Blocks and unknowns that do not meet are paired by their shapes alone.
    blocks = sorted((shape, i) for i, shape in enumerate(shapes[0]) if i not in partners)
    unknowns = sorted((shape, j) for j, shape in left.items())
    partners.update((i, j) for (_, i), (_, j) in zip(blocks, unknowns, strict=True))
    return [partners[i] for i in range(len(partners))]


def paired(model: System, weights: list[Array] | None = None) -> LinearMap:
    """The map that copies each block's value to its paired unknown, times entrywise `weights`."""
    blocks = []
    for i, (block, j) in enumerate(zip(model.blocks, pairing(model.normalised) or [], strict=True)):
        bare = Affine.unknown(j, block.shape)
        blocks.append(bare if weights is None else bare.weighted(weights[i].conj()))
    return StackedMap(model, blocks).backward


@dataclass(frozen=True)
class Dominant:
    """For each block, a model of its largest terms; and the largest ‖other terms‖ / ‖those‖."""

    parts: list[System]
    rest: float


@once_per_system
def dominant_terms(model: System) -> Dominant | None:
    """The two largest dense products in each block's paired unknown. None if a block has none."""
    partners, parts, rest = pairing(model), [], 0.0
    if partners is None:
        return None
    for block, j in zip(model.blocks, partners, strict=True):
        own = [term for term in block.terms if term.unknown == j and _is_dense_product(term)]
        heaviest = sorted(own, key=lambda term: -term.norm)[:2]
        equation = Affine(block.shape, tuple(replace(term, unknown=0) for term in heaviest))
        if not equation.norm:
            return None
        parts.append(System((model.spaces[j],), equations=(equation,)))
        rest = max(rest, block.norm / equation.norm - 1)
    return Dominant(parts, rest)


def _is_dense_product(term: Term) -> bool:
    factors = [factor for side in term.coefficients for factor in side.factors]
    is_dense = all(isinstance(factor, np.ndarray) for factor in factors)
    return bool(term.product) and is_dense and not (term.transposed or term.conjugated)


def dominant_inverse(model: System, stacked: StackedMap) -> tuple[LinearMap, LinearMap] | None:
    """The inverse of the dominant terms and its adjoint, if it nearly inverts the whole model."""
    from ...linalg.kernels.maps import python_map

    found, partners = dominant_terms(model), pairing(model)
    if found is None or partners is None:
        return None
    solvers = [solver for part in found.parts if (solver := _closed_form(part))]
    if len(solvers) < len(partners):
        return None
    units = [power_of_two(part.equations[0].norm) for part in found.parts]

    def solve(y: Array) -> Array:
        triples = zip(solvers, stacked.images(y), units, strict=True)
        point = [solver.inverse.solve([Y / unit])[0] for solver, Y, unit in triples]
        return stacked.vector([point[partners.index(j)] for j in range(len(point))])

    def adjoint(x: Array) -> Array:
        point, triples = stacked.point(x), zip(solvers, partners, units, strict=True)
        return stacked.vector([s.inverse.adjoint([point[j] / unit])[0] for s, j, unit in triples])

    y, shape = probe((stacked.rows,)), (stacked.rows, stacked.rows)
    if not norm(stacked.forward(solve(y)) - y) < _NEAR_IDENTITY * norm(y):
        return None
    return python_map(solve, shape), python_map(adjoint, shape)


def _closed_form(part: System) -> DirectSolver | None:
    for method in (SVD, EIGH, SCHUR):
        if isinstance(method.estimate(part, Settings()), Estimate):
            try:
                solver = method.prepare(part, Settings())
            except MethodFailed:
                continue
            return solver if isinstance(solver, DirectSolver) and solver.unique else None
    return None
