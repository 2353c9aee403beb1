"""The adjoint problem, whose one answer gives the gradient for every parameter.

Let the fits be L and the equations C. For the gradient of Re⟨W, X⟩ it is

    minimise ‖L u‖² - Re⟨W, u⟩  subject to  C u = 0.

It is planned, solved and certified like any other linear model.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..certify.certify import certify
from ..errors import GradientError, MethodError
from ..ir.affine import Point
from ..ir.answer import Answer
from ..ir.system import System
from ..linalg.dense import Array, joint_norm, power_of_two, probe
from ..linalg.tolerances import FEW_DIGITS
from ..methods.monitor import Controls
from ..methods.protocol import Settings
from ..reductions.correction import Correction
from .driver import execute
from .ranking import Ranking
from .transposed_model import transposed_model

#: Solves a normalised model without planning, for example with the factors of an earlier solve. It
#: returns None if it cannot.
Shortcut = Callable[[System], Answer | None]

NOT_UNIQUE = (
    "The answer has no derivative, since the model has other solutions. Add an equation, or a "
    "small sum_squares penalty, so that it has only one."
)


class Optimum(NamedTuple):
    """A point, and the multipliers y of f + Σ ⟨y, constraint⟩ for the unscaled model."""

    point: Point
    multipliers: Sequence[Array]


def with_weights(model: System, weights: Point) -> System:
    """The adjoint problem of a linear model, for the gradient of Re⟨weights, X⟩."""
    homogeneous = model.with_blocks(lambda block: block.with_offset(None))
    return replace(homogeneous, cost=tuple(-W for W in weights), presolve_checks=())


def optimum(model: System, settings: Settings, shortcut: Shortcut | None = None) -> Optimum | None:
    """The certified answer to a linear model; None if it is proved to have none."""
    normalised = model.normalised
    # The equations may force u = 0, and then no relative error is small. So the model is shifted to
    # a random origin with the norm of the cost, and certified there.
    origin, shifted = normalised.zeros(), normalised
    if normalised.fits and normalised.equations and normalised.cost:
        origin = [space.random(k) for k, space in enumerate(model.spaces)]
        unit = joint_norm(normalised.cost) / (joint_norm(origin) or 1.0)
        origin = [unit * X for X in origin]
        shifted = Correction.of(normalised, origin).model
    for attempt in filter(None, [shortcut, partial(_by_transposing, settings)]):
        if answer := attempt(normalised):
            moved = [X - start for X, start in zip(answer.point, origin, strict=True)]
            if certify(shifted, moved, settings.tol or model.default_tol, answer.multipliers).ok:
                return Optimum(answer.point, _unscaled_multipliers(model, answer.multipliers))
    if (answer := _planned(shifted, settings)) is None:
        return None
    point = [X + start for X, start in zip(answer.point, origin, strict=True)]
    return Optimum(point, _unscaled_multipliers(model, answer.multipliers))


def _by_transposing(settings: Settings, model: System) -> Answer | None:
    is_adjoint = model.cost and not any(block.constant for block in model.equations)
    if is_adjoint and (transposed := transposed_model(model)):
        with suppress(GradientError):
            if answer := _planned(transposed, settings):
                return Answer(model.zeros(), answer.point)
    return None


def _planned(model: System, settings: Settings) -> Answer | None:
    try:
        outcome = execute(Ranking(model, settings), settings, Controls(progress=False))
    except MethodError as error:
        raise GradientError(f"The gradient takes an adjoint solve. {error}") from None
    if outcome.proof:
        return None
    if not (outcome.best and outcome.best.is_certified) or outcome.best.unclear_rank:
        reasons = "".join(f"\n  {name}: {why}" for name, why in outcome.failure_reasons.items())
        raise GradientError(
            "The adjoint solve was not certified, so the model is singular or nearly so. Rescale "
            f"it, or add a small sum_squares penalty.{reasons}"
        )
    return outcome.best.answer


def _unscaled_multipliers(model: System, multipliers: Sequence[Array] | None) -> list[Array]:
    """Multipliers of the normalised model as those of the model itself."""
    if multipliers is None:
        return [np.zeros(block.shape) for block in model.constraints]
    unit = power_of_two(model.fit_norm)
    objective = unit * unit if model.fit_norm else power_of_two(joint_norm(model.cost))
    pairs = zip(model.constraints, multipliers, strict=True)
    return [Y * (objective / power_of_two(block.norm)) for block, Y in pairs]


def objective_gradient(model: System, point: Point) -> list[Array]:
    """The gradient of the objective, within the unknowns' spaces."""
    slope = model.adjoint(model.fits, [2 * fit.value(point) for fit in model.fits])
    return [G + C for G, C in zip(slope, model.cost, strict=True)] if model.cost else slope


class Linearisation:
    """The optimality conditions of a normalised linear model, differentiated at its answer."""

    def __init__(
        self, model: System, point: Point, settings: Settings, shortcut: Shortcut | None = None
    ) -> None:
        self._model, self._settings, self._shortcut = model, settings, shortcut
        self.point = point

    def random_direction(self) -> Point:
        """The adjoint solution for random weights. It exists only if the answer is unique."""
        weights = [space.random(k + 1) for k, space in enumerate(self._model.spaces)]
        unit = joint_norm(weights) or 1.0
        return self.adjoint([W / unit for W in weights]).point

    def restored(self, found: Optimum) -> list[Array]:
        """The multipliers of an adjoint problem, as those of the model's own constraints."""
        return list(found.multipliers)

    def ambiguity_of_equations(self, count: int) -> list[Array] | None:
        """A change in the first `count` multipliers that preserves stationarity, or None."""
        model = self._model
        drawn = [probe(b.shape, model.is_complex, k) for k, b in enumerate(model.equations)]
        null = self._null_part([Y * (k < count) for k, Y in enumerate(drawn)])
        return null and self.restored(Optimum(model.zeros(), null))

    def ambiguity_of_inequalities(self) -> list[Array] | None:
        """A change in the inequalities' multipliers that preserves stationarity, or None."""
        return None

    def _null_part(self, drawn: list[Array]) -> list[Array] | None:
        """The projection of multipliers on the null space of Cᴴ; None if it is negligible."""
        unit = joint_norm(drawn) or 1.0
        drawn = [Y / unit for Y in drawn]
        weights = self._model.adjoint(self._model.equations, drawn)
        seen = self.adjoint(weights).multipliers if joint_norm(weights) else [0.0] * len(drawn)
        null = [Y - part for Y, part in zip(drawn, seen, strict=True)]
        return null if joint_norm(null) > FEW_DIGITS else None

    def multipliers(self) -> Sequence[Array]:
        """The answer's multipliers: those of the adjoint problem with W = -∇f."""
        model = self._model
        if model.constraints and model.has_objective:
            slope = objective_gradient(model, self.point)
            if size := joint_norm(slope):
                unit = power_of_two(size)
                return [unit * Y for Y in self.adjoint([G / -unit for G in slope]).multipliers]
        return [np.zeros(block.shape) for block in model.constraints]

    def adjoint(self, weights: Point) -> Optimum:
        """The answer to the adjoint problem, for weights with a norm near 1."""
        found = optimum(with_weights(self._model, weights), self._settings, self._shortcut)
        if found is None:
            raise GradientError(NOT_UNIQUE)
        return found
