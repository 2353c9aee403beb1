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
from .nearness_form import EntryEquations


class DualReduction:
    """A normalised model in the variable Y, where X = L + unit · T Y Tᴴ."""

    def __init__(self, model: System, equations: EntryEquations, T: Coefficient) -> None:
        self._model, self._equations = model, equations
        found = floor_of(model, model.cones[0]) if model.cones else None
        self._floor = found[1] if found else None
        base = [found[1]] if found else model.zeros()
        G = T.H.times(T.after(self._gradient(base[0]))) / -2
        b = -equations.of_blocks([block.offset() for block in model.equations])
        self._fixed_values = equations.fixed_values(b)
        b = b - equations.matrix @ base[0][equations.i, equations.j]
        self._unit = power_of_two(max(norm(G), norm(b)))
        G /= self._unit
        E = exposing(len(G), equations.fixed, self._fixed_values - base[0][equations.fixed])
        face, self._ray = None, None
        if E is not None:
            face, ray = face_of(T.H.times(T.after(E))), equations.as_blocks(equations.fixing(E))
            self._ray = ray + self._floor_multiplier(ray, None)
        self.dual = Dual(equations, T, G, b / self._unit, face)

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
        """First with the fixed entries made exact, and then without, in case that fails."""
        multipliers = self._equations.as_blocks(-2 * self._unit * here.y)
        for fixed in (slice(None), slice(0)):
            at, values = tuple(k[fixed] for k in self._equations.fixed), self._fixed_values[fixed]
            X = with_fixed_entries(self._unit * here.excess(), self._floor, at, values)
            answer = Answer([X], multipliers + self._floor_multiplier(multipliers, X))
            yield from off_the_face(self._model, answer, self._ray)

    def farkas_answers(self, here: DualPoint) -> Iterator[Answer]:
        """Farkas certificates. If θ is unbounded below, y diverges in the direction of one."""
        multipliers = self._equations.as_blocks(-here.y)
        multipliers += self._floor_multiplier(multipliers, None)
        answer = Answer(self.point(here), converged=False, farkas=multipliers)
        return off_the_face(self._model, answer, self._ray)

    def _gradient(self, X: Array) -> Array:
        model = self._model
        (gradient,) = model.adjoint(model.fits, [2 * fit.value([X]) for fit in model.fits])
        return gradient + model.cost[0] if model.cost else gradient

    def _floor_multiplier(self, multipliers: list[Array], X: Array | None) -> list[Array]:
        """The multiplier of X ⪰ L: the Lagrangian's gradient, with no objective if X is None."""
        model = self._model
        if not model.cones:
            return []
        (gradient,) = model.adjoint(model.equations, multipliers)
        (term,) = model.cones[0].terms
        return [term.multiplier_for(gradient if X is None else gradient + self._gradient(X))]
