"""What a step with proximal maps is expected to cost, judged from shapes alone."""

from __future__ import annotations

from ....ir.conic_models import own_cones
from ....ir.functions.atoms import Atom
from ....ir.system import System
from ...protocol import ENTRY_SECONDS, PRODUCT_RATE, Estimate
from ..admm.step_costs import eigh_seconds, multiplies

#: The overhead of the calls that one block takes in a step.
_BLOCK_SECONDS = 1e-4

#: Conjugate gradients take about this many products a step on moderately conditioned data.
_INNER_STEPS = 10


def prox_seconds(atom: Atom, is_complex: bool) -> float:
    """The seconds of one proximal map."""
    short, size = min(atom.block.shape), atom.block.size
    decomposition = eigh_seconds(short, is_complex) + 4 * size * short / PRODUCT_RATE
    return 5 * ENTRY_SECONDS * size + atom.function.is_spectral * decomposition


def step_seconds(system: System) -> float:
    """The seconds of one step of ADMM."""
    blocks = [*system.blocks, *system.function_blocks, *own_cones(system)]
    products = [term for block in blocks if multiplies(block) for term in block.terms]
    work = sum(term.chain.multiplications for term in products) * (1 + 3 * system.is_complex)
    linear = sum(_BLOCK_SECONDS + 10 * ENTRY_SECONDS * block.size for block in blocks)
    linear += 4 * work / PRODUCT_RATE
    is_direct = len(products) <= 1 and all(term.product for term in products)
    seconds = linear * (1 if is_direct else _INNER_STEPS)
    seconds += sum(prox_seconds(atom, system.is_complex) for atom in system.atoms)
    cones = (*system.cones, *own_cones(system))
    return seconds + sum(eigh_seconds(cone.shape[0], system.is_complex) for cone in cones)


def proximal_estimate(system: System) -> Estimate:
    """The cost of a whole run. A quadratic term in the objective makes it shorter."""
    is_curved = system.fits or any(atom.function.degree > 1 for atom in system.penalties)
    entries = sum(block.size for block in (*system.constraints, *system.function_blocks))
    memory = 8.0 * (1 + system.is_complex) * (3 * entries + min(50 * entries, 2e7))
    seconds = 3e-3 + (80 if is_curved else 300) * step_seconds(system)
    return Estimate(seconds, memory, "accelerated splitting, with proximal maps")
