"""The sizes of a model's data, of the unknowns that it implies, and of a point's violations."""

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
    """The part of each constraint's value that violates it."""
    equations, entrywise, conic = system.by_kind(values)
    return [*equations, *(np.minimum(V.real, 0) for V in entrywise), *map(negative_part, conic)]


def violation(system: System, point: Point) -> float:
    """The norm of a point's constraint violations, not counting the unknowns' own cones."""
    return joint_norm(violations(system, [block.value(point) for block in system.constraints]))


def data_size(system: System) -> float:
    """The size of the data: the norm of the fits' residuals and the violations at X = 0.

    A loose bound, such as X <= 1e9, holds at X = 0, and so cannot inflate a check's scale.
    """
    sizes = [block.offset_norm for block in system.fits + system.equations]
    sizes += [atom.data_norm for atom in system.penalties] + [b.data_size for b in system.bounds]
    return math.hypot(*sizes, *map(norm, shortfalls(system)))


def shortfalls(system: System) -> list[Array]:
    """The violation of each inequality and cone at X = 0.

    If B in X << B is singular, rounding may give it negative eigenvalues. Those count as zero.
    """
    below = [np.minimum(block.offset().real, 0) for block in system.inequalities]
    for cone in system.cones:
        part = negative_part(cone.offset())
        below.append(part * (norm(part) > system.rounding * cone.offset_norm))
    return below


@once_per_system
def required_sizes(model: System) -> list[float]:
    """The norms that the data forces on the unknowns. A bound that holds at X = 0 forces none."""
    broken = [block.offset() for block in model.equations] + shortfalls(model)
    blocks = tuple(b.with_offset(v) for b, v in zip(model.constraints, broken, strict=True))
    bounds = tuple(bound for bound in model.bounds if bound.data_size)
    asked = replace(
        model, equations=blocks, inequalities=(), cones=(), bounds=bounds
    ).natural_sizes(max)
    if model.fit_norm and model.cost:
        asked = [max(size, norm(C)) for size, C in zip(asked, model.cost, strict=True)]
    return asked


@once_per_system
def capped_sizes(model: System) -> list[float]:
    """A normalised model's `natural_sizes`, not inflated by a bound such as X <= 1e20.

    Each is capped by its entry of `required_sizes`, or if that is zero, by the tightest bound.
    """
    natural = model.natural_sizes()
    bounds = [block.offset().real for block in model.inequalities]
    bounds += [cone.offset().diagonal().real for cone in model.cones]
    tightest = min((b[b > 0].min(initial=math.inf) for b in bounds), default=math.inf)
    if tightest == math.inf:
        return natural
    return [
        min(n, asked or tightest) for n, asked in zip(natural, required_sizes(model), strict=True)
    ]
