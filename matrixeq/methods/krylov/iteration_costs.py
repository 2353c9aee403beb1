"""What an iteration is expected to cost. Nothing here imports numba."""

from __future__ import annotations

import math

import scipy.sparse as sp

from ...ir.system import System

#: The seconds added to the estimate of a compiled iteration, so that a small model never waits for
#: numba. A process's first kernel takes 0.6 s to load, and a later one 0.01 s to set up. A plan
#: must not depend on which it is, and the geometric mean is wrong by the least factor either way.
START_SECONDS = 0.08


def likely_steps(system: System, rows: int) -> float:
    """An optimistic count of LSQR's steps. A run that needs far more gives way."""
    rank = min(rows, system.dimension, _distinct_singular_values(system))
    return 10 + min(2 * rank, 200 + 2 * math.sqrt(rank))


def _distinct_singular_values(system: System) -> float:
    """A bound on their number, if all blocks are A X or X B: each σ² is σᵢ(A)² + σⱼ(B)²."""
    ranks = [0, 0]
    for block in system.fits + system.equations:
        stage = block.terms[0].product if len(block.terms) == len(system.spaces) == 1 else None
        if (
            stage is None
            or system.spaces[0].structure
            or (stage.left.factors and stage.right.factors)
        ):
            return math.inf
        for axis, side in enumerate((stage.left, stage.right)):
            ranks[axis ^ block.terms[0].transposed] += min(side.shape) if side.factors else 0
    return (ranks[0] + 1) * (ranks[1] + 1)


def step_work(system: System) -> float:
    """The cost of applying every block once, as multiplications in a large product."""
    width = 1 + system.is_complex
    stages = [stage for b in system.blocks for term in b.terms for stage in term.chain.products]
    sparse = sum(s.multiplications for s in stages if any(sp.issparse(f) for f, _ in s.factors()))
    work = width**2 * (sum(stage.multiplications for stage in stages) + 5 * sparse)
    # Reading a number from memory costs about as much as ten multiplications in a product.
    return (
        work
        + 10 * width * (stored_entries(system) + 3 * vector_entries(system))
        + 4e3 * len(stages)
    )


def stored_entries(system: System) -> int:
    """How many numbers the coefficients hold."""
    return sum(
        side.entries for b in system.blocks for term in b.terms for side in term.coefficients
    )


def vector_entries(system: System) -> int:
    """How many numbers the unknowns and the blocks' values hold."""
    return sum(space.size for space in system.spaces) + sum(block.size for block in system.blocks)
