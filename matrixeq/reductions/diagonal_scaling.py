"""Diagonal scalings of unknowns and constraints that undo a poor choice of units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..ir.affine import Affine
from ..ir.coefficient import Coefficient, Factor
from ..ir.system import System
from ..linalg.dense import Array
from ..linalg.sinkhorn import POWER, exact_factors, means

#: Factors for the rows and for the columns of one matrix.
Scaling = tuple[Array, Array]

#: Sinkhorn's iteration need not converge for a sparse pattern, and a rough scaling is enough.
_MOST_SWEEPS = 200

#: Rows whose scales differ by less than this are left as they are.
_WELL_SCALED = 30.0


def absolute(block: Affine, power: float = 1.0) -> Affine:
    """The linear part, with |a| ** power for each nonzero entry a of each of its factors."""

    def entrywise(M: Factor) -> Factor:
        if sp.issparse(M):
            M = sp.csr_array(M)
            return sp.csr_array((entrywise(M.data), M.indices, M.indptr), shape=M.shape)
        return np.abs(M) ** power * (M != 0)

    terms = [
        replace(term.with_data(entrywise), scale=abs(term.scale) ** power, conjugated=False)
        for term in block.terms
        if term.scale
    ]
    return Affine(block.shape, tuple(terms))


def equilibrated(model: System) -> tuple[System, list[Array]]:
    """Homogeneous constraints rescaled for a new unknown Y, and the weights W with X = W ∘ Y.

    Rows and columns are scaled in turn until the coefficients of each have the mean 1 (Sinkhorn and
    Knopp, 1967). Cones and structured unknowns are scaled by congruences.
    """
    blocks, spaces = model.constraints, model.spaces
    is_cone = [block in model.cones for block in blocks]
    is_structured = [bool(space.structure) for space in spaces]
    plain = System(tuple(replace(s, is_complex=False, skew=False) for s in spaces))
    of_blocks, of_unknowns = (
        [(np.ones(M.shape[0]), np.ones(M.shape[1])) for M in kind] for kind in (blocks, spaces)
    )

    def block_sums(parts: list[Affine]) -> list[Array]:
        point = [np.outer(*scaling) for scaling in of_unknowns]
        return [np.outer(*s) * part.apply(point) for s, part in zip(of_blocks, parts, strict=True)]

    def unknown_sums(parts: list[Affine]) -> list[Array]:
        point = plain.adjoint(parts, [np.outer(*scaling) for scaling in of_blocks])
        return [np.outer(*scaling) * X for scaling, X in zip(of_unknowns, point, strict=True)]

    pattern, sizes = ([absolute(block, power) for block in blocks] for power in (0.0, POWER))
    block_counts, unknown_counts = block_sums(pattern), unknown_sums(pattern)
    for _ in range(_MOST_SWEEPS):
        changes = list(map(_normalise, of_blocks, block_sums(sizes), block_counts, is_cone))
        changes += map(_normalise, of_unknowns, unknown_sums(sizes), unknown_counts, is_structured)
        if max(changes) < 0.01:  # Far finer than the powers of two to which they are rounded.
            break
    lines = [line for scaling in of_blocks + of_unknowns for line in scaling if line.size]
    for line in lines:
        line[:] = exact_factors(line)
    is_well_scaled = all(line.max() <= _WELL_SCALED * line.min() for line in lines)
    if is_well_scaled or not all(line.min() > 1e-100 and line.max() < 1e100 for line in lines):
        return model, [np.ones(space.shape) for space in spaces]
    inner = [
        _scaled(Affine.unknown(k, s.shape), of_unknowns[k]).terms[0] for k, s in enumerate(spaces)
    ]
    scalings = iter(of_blocks)

    def rescaled(block: Affine) -> Affine:
        terms = tuple(term.after(inner[term.unknown]) for term in block.terms)
        return _scaled(replace(block, terms=terms), next(scalings))

    return model.with_blocks(rescaled), [np.outer(*scaling) for scaling in of_unknowns]


def _normalise(scaling: Scaling, sums: Array, counts: Array, is_congruence: bool) -> float:
    """Move rows and columns halfway to the mean 1, in place. Returns the largest |log mean|."""
    if is_congruence:
        sums, counts = sums + sums.T, counts + counts.T
    change = 0.0
    for line, axis in zip(scaling, (1, 0), strict=True):
        found = means(sums.sum(axis), counts.sum(axis))
        line /= np.sqrt(found)
        change = max(change, np.abs(np.log(found)).max(initial=0.0))
    return change


def _scaled(block: Affine, scaling: Scaling) -> Affine:
    return block.multiplied(*(Coefficient.of(sp.diags_array(d, format="csr")) for d in scaling))
