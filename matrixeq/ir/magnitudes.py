"""How large a model's data is, how large it makes the unknowns, and how far a point is off."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..linalg.cones import negative_part
from ..linalg.dense import Array, joint_norm, norm
from .affine import Point
from .memo import once_per_system
from .system import System


def violations(system: System, values: Sequence[Array]) -> list[Array]:
    """Of each constraint's value, the part that breaks it."""
    equations, entrywise, conic = system.by_kind(values)
    return [*equations, *(np.minimum(V.real, 0) for V in entrywise), *map(negative_part, conic)]


def violation(system: System, point: Point) -> float:
    """The norm of all that a point breaks, but for the unknowns' own cones."""
    return joint_norm(violations(system, [block.value(point) for block in system.constraints]))


def demand(system: System) -> float:
    """How far the origin is from satisfying the fits and constraints: the data to be explained.

    A loose bound, such as X <= 1e9, asks for nothing, and so cannot make a check lax.
    """
    sizes = [block.offset_norm for block in system.fits + system.equations]
    sizes += [atom.data_norm for atom in system.penalties] + [b.demand for b in system.bounds]
    return math.hypot(*sizes, *map(norm, shortfalls(system)))


def shortfalls(system: System) -> list[Array]:
    """By how much the origin breaks each inequality and cone.

    A singular bound, as in X << B, has eigenvalues of the wrong sign by rounding. They ask nothing.
    """
    below = [np.minimum(block.offset().real, 0) for block in system.inequalities]
    for cone in system.cones:
        part = negative_part(cone.offset())
        below.append(part * (norm(part) > system.rounding * cone.offset_norm))
    return below


@once_per_system
def asked_sizes(model: System) -> list[float]:
    """The norms that the data asks of the unknowns. A bound that zero satisfies asks nothing."""
    broken = [block.offset() for block in model.equations] + shortfalls(model)
    blocks = tuple(b.with_offset(v) for b, v in zip(model.constraints, broken, strict=True))
    bounds = tuple(bound for bound in model.bounds if bound.demand)
    asked = replace(
        model, equations=blocks, inequalities=(), cones=(), bounds=bounds
    ).natural_sizes(max)
    if model.fit_norm and model.cost:
        asked = [max(size, norm(C)) for size, C in zip(asked, model.cost, strict=True)]
    return asked


@once_per_system
def firm_sizes(model: System) -> list[float]:
    """A normalised model's natural sizes, which no 1e20 that stands for "no bound" can inflate.

    Of an unknown that nothing is asked of, it is the tightest bound that sets the scale.
    """
    natural = model.natural_sizes()
    bounds = [block.offset().real for block in model.inequalities]
    bounds += [cone.offset().diagonal().real for cone in model.cones]
    tightest = min((b[b > 0].min(initial=math.inf) for b in bounds), default=math.inf)
    if tightest == math.inf:
        return natural
    return [min(n, asked or tightest) for n, asked in zip(natural, asked_sizes(model), strict=True)]
