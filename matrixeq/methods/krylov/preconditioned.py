"""A model's map with a preconditioner on either side, for LSQR.

A right preconditioner changes the unknowns: it keeps the least residual, but not the least norm. A
left one weights the equations: it keeps the least norm, but not the least residual. So the first is
only for a map that proves injective, and the second only for equations that prove consistent.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ...ir.system import System
from ...linalg.dense import Array, estimate_norm, probe
from ...linalg.kernels.maps import LinearMap
from .block_scaling import sandwiched, scaled
from .dominant_terms import dominant_inverse
from .flat_operator import StackedMap


@dataclass(frozen=True)
class Preconditioned:
    """The problem min ‖M z - weigh(b)‖, whose solution gives x = lift(z).

    Attributes
    ----------
    sample
        A Gaussian z.
    magnification
        A bound on ‖A⁺‖ / ‖M⁺‖.
    """

    forward: LinearMap
    backward: LinearMap
    weigh: Callable[[Array], Array]
    lift: Callable[[Array], Array]
    sample: Array
    magnification: float
    changes_unknowns: bool
    changes_equations: bool


def preconditioned(
    model: System, stacked: StackedMap, name: str, unknowns: bool, equations: bool
) -> Preconditioned | None:
    """The best preconditioner that `name` allows, if one applies and promises a gain."""
    has_structure = any(space.structure for space in model.spaces)
    if name in ("auto", "dominant") and unknowns and not has_structure:
        if maps := dominant_inverse(model, stacked):
            solve, adjoint = maps
            forward, backward = solve.then(stacked.forward), stacked.backward.then(adjoint)
            z = probe((stacked.rows,), seed=1)
            size = estimate_norm(solve, adjoint, z, steps=3)
            return Preconditioned(forward, backward, lambda b: b, solve, z, size, True, False)
    found = scaled(model, unknowns, equations) if name in ("auto", "blocks") else None
    if found is None:
        return None
    inner = StackedMap(found.model)
    return Preconditioned(
        inner.forward,
        inner.backward,
        lambda b: inner.vector(sandwiched(found.blocks, stacked.images(b))),
        lambda z: stacked.vector(model.project(sandwiched(found.unknowns, inner.point(z)))),
        inner.sample(),
        found.magnification,
        unknowns,
        equations,
    )
