"""Norms and other convex functions as inequalities and semidefinite cones on more unknowns."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..ir.affine import Affine, Point
from ..ir.answer import Answer
from ..ir.assemble import simplified
from ..ir.functions.atoms import Atom
from ..ir.functions.conic_builder import ConicBuilder, difference
from ..ir.memo import once_per_system
from ..ir.space import Space
from ..ir.system import System
from ..linalg.dense import Array, power_of_two
from .reduction import Reduction

#: With more entries than these in the functions' arguments, the conic form takes long to build and
#: no method could solve it. The complex limit is lower, as every few complex moduli need a cone.
_MOST_ENTRIES = 250_000
_MOST_COMPLEX_ENTRIES = 4_000

#: Writing out more cones than this for one function takes longer than ADMM does.
_MOST_CONES = 100


@dataclass(frozen=True, eq=False)
class ConicForm(Reduction):
    """The model's own unknowns and constraints come first, and then those of each function."""

    stated: System
    #: For each of the stated model's atoms, the unknowns and constraints of its conic form.
    builders: list[ConicBuilder]

    @classmethod
    def apply(cls, system: System) -> ConicForm | None:
        """None if the model has no functions, or they are too large."""
        return _conic_form(system) if system.has_functions else None

    @classmethod
    def of(cls, system: System, stated: System | None = None) -> ConicForm:
        """The conic form of `system`, which is `stated.normalised` if `stated` is given."""
        spaces, builders, sizes = list(system.spaces), [], system.natural_sizes()

        def scalar(atom: Atom, is_objective: bool) -> Affine:
            block = atom.block
            is_complex = block.is_complex or any(spaces[t.unknown].is_complex for t in block.terms)
            size = power_of_two(atom.data_norm or block.image_bound(sizes))
            builders.append(build := ConicBuilder(spaces, is_complex, size, is_objective))
            return atom.function.conic_form(block, build).scaled(atom.weight)

        objective = [scalar(atom, True) for atom in system.penalties]
        limits = [
            difference(bound.limit, Affine.sum([Affine((1, 1)), *parts])).labelled(
                bound.limit.label
            )
            for bound in system.bounds
            for parts in [[scalar(atom, False) for atom in bound.atoms]]
        ]
        fits, inequalities, cones = [], [], []
        for atom, build in zip(system.atoms, builders, strict=True):
            label = atom.function.written(atom.block.label)
            fits += [fit.scaled(math.sqrt(atom.weight)).labelled(label) for fit in build.fits]
            inequalities += [block.labelled(label) for block in build.inequalities]
            cones += [block.labelled(label) for block in build.cones]
        model = replace(
            system.without_functions(),
            spaces=tuple(spaces),
            fits=(*system.fits, *fits),
            inequalities=(*system.inequalities, *limits, *inequalities),
            cones=(*system.cones, *cones),
            sources=(),
        ).with_blocks(lambda block: simplified(block, spaces))
        if objective or system.cost:
            cost = model.adjoint(objective, [np.ones((1, 1))] * len(objective))
            cost[: len(system.cost)] = [C + D for C, D in zip(system.cost, cost, strict=False)]
            model = replace(model, cost=tuple(cost))
        return cls(model, stated or system, builders)

    def forward(self, point: Point) -> Point:
        return [*point, *self.model.zeros()[len(point) :]]

    def invert(self, answer: Answer) -> Answer:
        count = len(self.stated.spaces)
        limit = answer.limit and answer.limit[:count]
        infimum = None if answer.infimum is None else self._unscaled(answer.infimum)
        own = Answer(answer.point[:count], converged=answer.converged, caveat=answer.caveat)
        own = replace(own, infimum=infimum, limit=limit, relaxed_optimum=answer.relaxed_optimum)
        return own if answer.multipliers is None else self._with_evidence(own, answer)

    def _unscaled(self, objective: float) -> float:
        return objective * self.stated.objective_unit + self.stated.cost_offset

    def _with_evidence(self, own: Answer, answer: Answer) -> Answer:
        """The answer with the stated model's multipliers and subgradients.

        A function's subgradient is the gradient, with respect to its argument, of the terms that
        its conic form adds to the Lagrangian.
        """
        model, stated, unit = self.model, self.stated, self.model.objective_unit
        pairs = zip(answer.multipliers or (), model.constraints, strict=True)
        free, entrywise, conic = map(
            iter, model.by_kind([Y * (unit / power_of_two(block.norm)) for Y, block in pairs])
        )
        multipliers = [*free, *(next(entrywise) for _ in stated.inequalities)]
        multipliers += [next(conic) for _ in stated.cones]
        bound_multipliers = [next(entrywise).real.item() for _ in stated.bounds]
        fits, subgradients = iter(model.fits[len(stated.fits) :]), []
        for atom, bare in zip(stated.normalised.atoms, self._bare_forms, strict=True):
            images = [
                2 * math.sqrt(atom.weight) * next(fits).value(answer.point) for _ in bare.fits
            ]
            images += [-next(entrywise).real for _ in bare.inequalities]
            images += [-next(conic) for _ in bare.cones]
            subgradients.append(_slope(bare, images))
        return replace(
            own,
            multipliers=multipliers,
            subgradients=subgradients,
            bound_multipliers=bound_multipliers,
        )

    @cached_property
    def _bare_forms(self) -> list[ConicBuilder]:
        """Each conic form again, with unknown number 0 as the function's argument."""
        forms = []
        for atom, build in zip(self.stated.normalised.atoms, self.builders, strict=True):
            spaces = [Space("", atom.block.shape, build.is_complex)]
            forms.append(ConicBuilder(spaces, build.is_complex, build.size, build.is_objective))
            atom.function.conic_form(Affine.unknown(0, atom.block.shape), forms[-1])
        return forms


def _slope(bare: ConicBuilder, images: list[Array]) -> Array:
    blocks = bare.fits + bare.inequalities + bare.cones
    return System(tuple(bare.spaces)).adjoint(blocks, images)[0]


@once_per_system
def _conic_form(system: System) -> ConicForm | None:
    moduli = sum(atom.block.size for atom in system.atoms if not atom.function.is_spectral)
    if sum(atom.block.size for atom in system.atoms) > _MOST_ENTRIES:
        return None
    if max(atom.function.cone_count(atom.block.shape) for atom in system.atoms) > _MOST_CONES:
        return None
    if system.is_complex and moduli > _MOST_COMPLEX_ENTRIES:
        return None
    return ConicForm.of(system.normalised, system)
