"""From a nearness model to its dual, and from a dual point back to an answer."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....ir.answer import Answer
from ....ir.coefficient import Coefficient
from ....ir.system import System
from ....linalg.dense import Array, norm, power_of_two, ratio
from ....linalg.tolerances import EPS
from ..faces import exposing, face_of, off_the_face
from ..floors import floor_of, with_fixed_entries
from .dual_function import Dual, DualPoint
from .nearness_form import Prescriptions


class DualReduction:
    """A normalised model in the variable Y, where X = L + unit · T Y Tᴴ."""

    def __init__(self, model: System, rules: Prescriptions, T: Coefficient) -> None:
        self._model, self._rules = model, rules
        found = floor_of(model, model.cones[0]) if model.cones else None
        self._floor = found[1] if found else None
        base = [found[1]] if found else model.zeros()
        G = T.H.times(T.after(self._gradient(base[0]))) / -2
        b = -rules.of_blocks([block.offset() for block in model.equations])
        self._fixed_values = rules.fixed_values(b)
        b = b - rules.matrix @ base[0][rules.i, rules.j]
        self._unit = power_of_two(max(norm(G), norm(b)))
        G /= self._unit
        E = exposing(len(G), rules.fixed, self._fixed_values - base[0][rules.fixed])
        face, self._ray = None, None
        if E is not None:
            face, ray = face_of(T.H.times(T.after(E))), rules.as_blocks(rules.fixing(E))
            self._ray = ray + self._floor_multiplier(ray, None)
        self.dual = Dual(rules, T, G, b / self._unit, face)

    def error(self, here: DualPoint) -> tuple[float, float]:
        """The relative error in the equations, and how much of it rounding would explain."""
        lengths = np.sqrt(self.dual.curvatures)
        scale = max(here.size, norm(self.dual.b / lengths))
        noise = 10 * EPS * here.unclipped_size
        return ratio(norm(here.gradient / lengths), scale), ratio(noise, scale)

    def residual(self, here: DualPoint) -> float:
        """The error in the equations, in the units of X."""
        return self._unit * norm(here.gradient)

    def excess_of(self, X: Array) -> Array:
        """T Y Tᴴ for a given X."""
        return (X if self._floor is None else X - self._floor) / self._unit

    def point(self, here: DualPoint) -> list[Array]:
        """The X that goes with a dual point. It is in the cone, whatever the equations say."""
        excess = self._unit * here.excess()
        return [excess if self._floor is None else excess + self._floor]

    def answers(self, here: DualPoint) -> Iterator[Answer]:
        """With the fixed entries made exact and, should that have cost too much, without."""
        multipliers = self._rules.as_blocks(-2 * self._unit * here.y)
        for fixed in (slice(None), slice(0)):
            at, values = tuple(k[fixed] for k in self._rules.fixed), self._fixed_values[fixed]
            X = with_fixed_entries(self._unit * here.excess(), self._floor, at, values)
            answer = Answer([X], multipliers + self._floor_multiplier(multipliers, X))
            yield from off_the_face(self._model, answer, self._ray)

    def refutations(self, here: DualPoint) -> Iterator[Answer]:
        """Where θ falls for ever, the direction in which it does shows the conflict."""
        multipliers = self._rules.as_blocks(-here.y)
        multipliers += self._floor_multiplier(multipliers, None)
        answer = Answer(self.point(here), converged=False, farkas=multipliers)
        return off_the_face(self._model, answer, self._ray)

    def _gradient(self, X: Array) -> Array:
        model = self._model
        (gradient,) = model.adjoint(model.fits, [2 * fit.value([X]) for fit in model.fits])
        return gradient + model.cost[0] if model.cost else gradient

    def _floor_multiplier(self, multipliers: list[Array], X: Array | None) -> list[Array]:
        """It balances the pull of the equations and, if X is given, of the objective."""
        model = self._model
        if not model.cones:
            return []
        (pull,) = model.adjoint(model.equations, multipliers)
        (term,) = model.cones[0].terms
        return [term.multiplier_for(pull if X is None else pull + self._gradient(X))]
