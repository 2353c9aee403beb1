"""Strict matrix inequalities as ordinary ones.

With every constant multiplied by a new scalar t, the constraints define a cone. So some X has
E(X) ≻ 0 exactly when some (Y, t) has E(Y, t) ⪰ I and t ≥ 1, and then X = Y / t. No margin has to be
guessed (Boyd, El Ghaoui, Feron and Balakrishnan, 1994, chapter 2).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..ir.affine import Affine, Point
from ..ir.answer import Answer
from ..ir.coefficient import Coefficient
from ..ir.functions.conic_builder import filled
from ..ir.magnitudes import shortfalls
from ..ir.memo import once_per_system
from ..ir.space import Space
from ..ir.system import System
from ..linalg.dense import Array, joint_norm, norm, power_of_two
from .diagonal_scaling import equilibrated
from .reduction import Reduction


@dataclass(frozen=True, eq=False)
class Homogenisation(Reduction):
    """The model of Y and, unless there was no constant, of t as a last unknown."""

    #: X = weight ∘ Y / t for each unknown. The weights give Y and t entries of similar size.
    weights: list[Array]

    @classmethod
    def apply(cls, system: System) -> Homogenisation | None:
        """For a model without an objective, if it has cones that must be definite."""
        return _homogenisation(system) if system.strict else None

    @property
    def has_divisor(self) -> bool:
        """Whether there is a t."""
        return len(self.model.spaces) > len(self.weights)

    def forward(self, point: Point) -> list[Array]:
        """The (Y, t) of norm 1 that stands for this X. Any positive multiple would do."""
        scaled = [X / W for X, W in zip(point, self.weights, strict=True)]
        scaled += [np.ones((1, 1))] * self.has_divisor
        size = joint_norm(scaled) or 1.0
        return [Y / size for Y in scaled]

    def invert(self, answer: Answer) -> Answer:
        """The X for which (Y, t) stands. A model without an objective has no multipliers."""
        t = (answer.point[-1].item() or 1.0) if self.has_divisor else 1.0
        point = [W * Y / t for W, Y in zip(self.weights, answer.point, strict=False)]
        return Answer(point, converged=answer.converged)


@once_per_system
def _homogenisation(system: System) -> Homogenisation:
    model, t = system.normalised, Affine.unknown(len(system.spaces), (1, 1))
    if any(block.offset_norm for block in model.constraints):
        unit = _unit(model)
        model = model.with_blocks(lambda block: _with_scaled_constant(block, t, unit))
        model = replace(model, spaces=(*model.spaces, Space("a scale factor", (1, 1))))
        model, (*weights, weight_of_t) = equilibrated(model)
        weights = [W * (unit / weight_of_t) for W in weights]
        model = replace(model, inequalities=(*model.inequalities, t.with_offset(-np.ones((1, 1)))))
    else:
        model, weights = equilibrated(model.with_blocks(lambda block: block.with_offset(None)))
    cones = list(model.cones)
    for k in system.strict:
        margin = Coefficient.identity(cones[k].shape[0]).scaled(-power_of_two(cones[k].norm))
        cones[k] = replace(cones[k], constant=margin)
    return Homogenisation(replace(model, cones=tuple(cones), strict=(), sources=()), weights)


def _unit(model: System) -> float:
    """The largest violation at X = 0, or if there is none, the size of the tightest bound."""
    asked = [block.offset_norm for block in model.equations if block.terms]
    pairs = zip(model.inequalities + model.cones, shortfalls(model), strict=True)
    asked += [norm(part) for block, part in pairs if block.terms]
    allowed = [block.offset_norm for block in model.constraints if block.offset_norm]
    return power_of_two(max(asked, default=0.0) or min(allowed))


def _with_scaled_constant(block: Affine, t: Affine, unit: float) -> Affine:
    if not block.offset_norm:
        return block.with_offset(None)
    terms = block.terms + filled(t, block.shape).weighted(block.offset() / unit).terms
    return Affine(block.shape, terms, None, block.label)
