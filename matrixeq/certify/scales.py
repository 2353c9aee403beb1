"""The scales against which errors at a point are measured."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..ir.affine import Affine, Point
from ..ir.memo import once_per_system
from ..ir.system import System
from ..linalg.cones import negative_part
from ..linalg.dense import Array, joint_norm, norm, power_of_two, ratio
from ..linalg.tolerances import MAX_EXCUSED_RESIDUAL
from .certificate import Check

#: In a cone, huge entries can nearly meet constraints that nothing meets. So there a point's size
#: may loosen the tolerance by no more than this factor.
_MOST_LOOSENING = 100.0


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
    asked = replace(model, equations=blocks, inequalities=(), cones=()).natural_sizes(max)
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


class Scales:
    """A point and its normalised model, in units that bring the larger of point and data near 1."""

    def __init__(self, system: System, point: Point, tol: float, is_regular: bool = False) -> None:
        self._is_regular = is_regular
        normalised = system.normalised
        natural = firm_sizes(normalised)
        sizes = list(map(max, map(norm, point), natural))
        wanted = demand(normalised)
        self.unit = power_of_two(max(*sizes, wanted))
        if 1e-30 < self.unit < 1e30:
            self.unit = 1.0  # Nothing can overflow, so spare the copies.
        self.system = normalised if self.unit == 1 else normalised.in_units_of(self.unit)
        self.point = point if self.unit == 1 else [X / self.unit for X in point]
        self.sizes = [size / self.unit for size in sizes]
        self.natural_sizes = [size / self.unit for size in natural]
        self.demand = wanted / self.unit
        self.tol = tol
        self.rounding = system.rounding
        self.share_of_data = min(
            math.sqrt(tol), math.inf if system.is_linear else _MOST_LOOSENING * tol
        )

    def magnitude(self, block: Affine) -> float:
        """Σ ‖term‖ ‖X‖ + ‖constant‖: what a backward error is relative to."""
        terms = block.image_bound(self.sizes)
        constant = min(block.offset_norm, terms + self.demand)  # A loose bound excuses nothing.
        if constant < block.offset_norm and block in self.system.cones:
            # But its rounding errors reach the small eigenvalues, if it is not diagonal.
            noise = self.rounding * norm(np.triu(block.offset(), 1))
            constant = min(block.offset_norm, max(constant, noise / self.tol))
        return terms + constant

    def check(self, name: str, size: float, magnitude: float, other_data: float = 0.0) -> Check:
        """The backward error size / magnitude, unless the point is too large for that to count.

        A singular equation "solved" by entries of 1e15 has a tiny backward error. So what is left
        over must also be small beside the data: √tol of it at most, or what rounding explains,
        up to a cap. Nothing is excused once rounding swamps the data, as only inverting a singular
        value that counts as zero can make a point so large. None of this applies to an equation
        that is known to be regular, whose own solution may well be that large.
        """
        data = self.demand + other_data
        noise = self.rounding * magnitude
        excused = min(noise, MAX_EXCUSED_RESIDUAL * data) if noise <= 4 * data else 0.0
        if data and not self._is_regular and size > max(self.share_of_data * data, excused):
            magnitude = min(magnitude, data)
        return Check(name, ratio(size, magnitude), self.tol)
