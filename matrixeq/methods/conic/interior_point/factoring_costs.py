"""What a run of the interior-point method is expected to cost, judged from shapes alone."""

from __future__ import annotations

from ....ir.affine import Affine
from ....ir.system import System
from ...protocol import ENTRY_SECONDS, PRODUCT_RATE, Estimate
from .dualisation import dual_dimension
from .path_following import is_dualised
from .vectorisation import sign_constraints, stays_in_factors

#: The middle of the usual range, which is 5 to 25 steps.
_USUAL_STEPS = 16

#: What Python spends on a run, on each term of the model, and on a step apart from its cones.
_RUN_SECONDS, _TERM_SECONDS, _STEP_SECONDS = 3e-3, 2e-4, 9e-4

#: Finding the singular values of a small fit, and polishing its answer.
_POLISHING_SECONDS = 0.02


def run_cost(system: System) -> Estimate:
    """The seconds and bytes of a whole run."""
    inequalities, cones = sign_constraints(system)
    width, dualised = 1 + system.is_complex, is_dualised(system)
    size = dual_dimension(system) if dualised else system.dimension
    terms = [term for block in system.blocks for term in block.terms]
    explicit = [b for b in system.blocks if dualised or b not in system.cones]
    stored = sum(min(b.size * system.dimension, _entries(system, b)) for b in explicit) * width**2
    equations = 0 if dualised else width * sum(block.size for block in system.equations)
    setup = _RUN_SECONDS + _TERM_SECONDS * len(terms) + 50 * ENTRY_SECONDS * stored
    setup += (stored + 10 * equations * min(equations, size)) * size / PRODUCT_RATE
    setup += _POLISHING_SECONDS * bool(system.fits)
    step = _STEP_SECONDS + size**2 * (size / 6 + 2 * min(equations, size)) / PRODUCT_RATE
    step += 8 * ENTRY_SECONDS * (size**2 + stored + 20 * sum(b.size for b in inequalities))
    in_cones = sum(cone.size for cone in cones)
    for cone in cones:
        n = cone.shape[0]
        step += (2e-4 + 5e-7 * n**2) / len(cones) ** 0.5 + 40 * width**2 * n**3 / PRODUCT_RATE
        kept = [t for t in cone.terms if stays_in_factors(t, system.spaces[t.unknown])]
        step += 4 * (width * len(kept) * size) ** 2 / PRODUCT_RATE * (not dualised)
        others = {t.unknown for t in cone.terms if t not in kept}
        columns = size if dualised else sum(system.spaces[k].dimension for k in others)
        entries = _entries(
            system, Affine(cone.shape, tuple(t for t in cone.terms if t not in kept))
        )
        entries += dualised * stored * n**2 / in_cones
        images = width**2 * min(columns * n**2 * (2 * n + columns), 200 * entries * (n + columns))
        step += images / PRODUCT_RATE
        stored += min(columns * n**2, entries) * (not dualised)
    copies = 1.2 + bool(system.fits) + 3 * bool(equations)
    memory = 8 * (copies * size**2 + 10 * stored + 3 * equations * size)
    memory += 8 * 40 * sum(block.size for block in [*inequalities, *cones])
    side = "its dual, in " if dualised else ""
    return Estimate(
        setup + _USUAL_STEPS * step,
        memory,
        f"predictor-corrector on {side}{size} unknown{'s' * (size != 1)}",
    )


def _entries(system: System, block: Affine) -> float:
    """About how many nonzero entries the matrix of a block has."""
    total = 0.0
    for term in block.terms:
        count = size = float(system.spaces[term.unknown].size)
        for stage in term.chain.products:
            for side in (stage.left, stage.right.T):
                count *= (
                    max(side.entries / side.shape[1], 1e-9)
                    if side.factors and side.shape[1]
                    else 1.0
                )
            count = min(count, size * stage.target[0] * stage.target[1])
        total += count
    return total
