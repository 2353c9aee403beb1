"""Functions as they stand in a model: weighted, of an affine matrix, and perhaps under a bound."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...linalg.dense import power_of_two
from ...linalg.tolerances import OUTLIER_FACTOR
from ..affine import Affine, Point
from ..coefficient import Coefficient
from .function import Function


@dataclass(frozen=True, eq=False)
class Atom:
    """weight · function(block), with a positive weight."""

    function: Function
    block: Affine
    weight: float = 1.0

    def value(self, point: Point) -> float:
        """Its value at a point."""
        return self.weight * self.function.value(self.block.value(point))

    def over(self, divisor: float) -> Atom:
        """The atom, divided by a positive number."""
        return replace(self, weight=self.weight / divisor)

    def normalised(self) -> Atom:
        """The same value, from a block whose linear part has a norm near 1."""
        unit, f = power_of_two(self.block.norm), self.function
        weight = math.prod([self.weight] + [unit] * f.degree)
        return Atom(f.rescaled(unit), self.block.scaled(1 / unit), weight)

    def in_units_of(self, unit: float, degree: int) -> Atom:
        """The atom for a block that was divided by `unit`, with its value over unit ** degree."""
        weight = self.weight * unit ** (self.function.degree - degree)
        return Atom(self.function.rescaled(unit), self.block, weight)

    @cached_property
    def data_norm(self) -> float:
        """The norm of the block's constant. For an entrywise loss, outliers are left out."""
        size = self.block.offset_norm
        if not (self.function.is_entrywise and 0 < size < math.inf):
            return size
        moduli = np.abs(self.block.offset())
        # Entries at the level of rounding count as zeros, and stay out of the median.
        moduli = moduli[moduli > self.block.size**-0.5 * size * 1e-15]
        return min(size, OUTLIER_FACTOR * math.sqrt(moduli.size) * float(np.median(moduli)))

    @property
    def outline(self) -> Affine:
        """A 1×1 block with its terms and its data's norm, only for `natural_sizes` to read."""
        return Affine((1, 1), self.block.terms, Coefficient((1, 1), (), self.data_norm))


@dataclass(frozen=True, eq=False)
class Bound:
    """Σ atoms ≤ limit, where the limit is a real affine scalar and carries the label."""

    atoms: tuple[Atom, ...]
    limit: Affine
    #: The index of the user's constraint that it comes from.
    source: int = -1

    @property
    def blocks(self) -> tuple[Affine, ...]:
        """The atoms' blocks, and then the limit."""
        return (*(atom.block for atom in self.atoms), self.limit)

    def of_blocks(self, blocks: Iterator[Affine]) -> Bound:
        """The bound with the next of these in the place of its own blocks."""
        atoms = tuple(replace(atom, block=next(blocks)) for atom in self.atoms)
        return Bound(atoms, next(blocks), self.source)

    def slack(self, point: Point) -> float:
        """limit - Σ atoms at a point. It is negative if the bound is violated."""
        return self.limit.value(point).real.item() - sum(atom.value(point) for atom in self.atoms)

    @property
    def unit(self) -> float:
        """What `normalised` divides both sides by."""
        return power_of_two(max([self.limit.norm] + [a.normalised().weight for a in self.atoms]))

    def normalised(self) -> Bound:
        """The same constraint, in which the blocks and the largest weight are near 1."""
        atoms = tuple(atom.normalised().over(self.unit) for atom in self.atoms)
        return Bound(atoms, self.limit.scaled(1 / self.unit), self.source)

    def in_units_of(self, unit: float) -> Bound:
        """For blocks that have been divided by `unit`."""
        return Bound(tuple(atom.in_units_of(unit, 1) for atom in self.atoms), self.limit)

    @cached_property
    def data_size(self) -> float:
        """Roughly the distance from the origin to the set that the bound allows; 0 inside it."""
        values = [atom.weight * atom.function.value(atom.block.offset()) for atom in self.atoms]
        shortfall = sum(values) - self.limit.offset().real.item()
        if not shortfall > 0:
            return 0.0
        radii = [atom.function.radius(shortfall / atom.weight) for atom in self.atoms]
        size = min(radii, default=shortfall)
        return min(size, math.hypot(*(atom.data_norm for atom in self.atoms)) or size)

    @property
    def outline(self) -> Affine:
        """A 1×1 block with its terms and its data's norm, only for `natural_sizes` to read."""
        level = self.limit.offset_norm
        sizes = [a.data_norm or a.function.radius(level / a.weight) for a in self.atoms]
        terms = tuple(term for block in self.blocks for term in block.terms)
        return Affine((1, 1), terms, Coefficient((1, 1), (), max(sizes, default=level)))
