"""Telling a minimiser from a point on the way to an infimum that nothing attains.

Far along such a way the optimality conditions hold to any tolerance, so a certificate cannot tell.
A point is trusted if the model leaves the cones no direction to escape in, or if it stands still
while the error falls by several more orders.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....ir.conic_models import directions, inner_product, own_cones
from ....ir.system import System
from ....linalg.deadline import OutOfTime
from ....linalg.dense import Array, norm
from ....linalg.tolerances import EPS
from ...monitor import Monitor
from ..divergence import FAR
from .least_violation import LeastViolation
from .projection_run import ProjectionRun
from .step_costs import multiplies

#: An escaping point grows at least as the inverse cube root of the error, so tenfold over this.
_FURTHER = 1e-3

#: Inexact linear steps can leave an error of this many roundings for good.
_NOISE = 10

#: An error above the second of these that changes by less than the first share is not noise.
_STEADY, _FEW_ROUNDINGS = 0.2, 3 * EPS

#: Seconds that are not worth saving, if they might settle the matter.
SHORT_SEARCH = 0.2


class Attainment:
    """The evidence, during one run, that the point is near a true solution."""

    def __init__(self, run: ProjectionRun, is_determined: bool, monitor: Monitor) -> None:
        self._run, self._monitor = run, monitor
        model = run.form.model
        has_cones = model.cones or own_cones(model)
        #: A quadratic attains its infimum over a polyhedron (Frank and Wolfe, 1956).
        self.is_certain = is_determined or not has_cones
        #: A point with its error: an earlier one, and the latest once it has stood still.
        self._mark: tuple[Array, float] | None = None
        self._still: tuple[Array, float] | None = None

    def has_settled(self) -> bool:
        """Whether the point has stood still while the error fell by far, and does not creep on.

        The error of a slow escape may be as small as rounding. But it neither falls nor flickers.
        """
        run = self._run
        if self._still is None:
            self._still = (run.x, run.error) if self._has_stood_still() else None
            return self._still is not None and run.error <= _FEW_ROUNDINGS
        (earlier, error), self._still = self._still, (run.x, run.error)
        is_steady = abs(run.error - error) < _STEADY * error
        return not (is_steady and self._moved_from(earlier) > error > _FEW_ROUNDINGS)

    def _has_stood_still(self) -> bool:
        """Since an earlier call, at a much larger error."""
        run, floor = self._run, _NOISE * self._run.model.rounding
        if self._mark is not None:
            earlier, error = self._mark
            if run.error > max(_FURTHER * error, floor):
                return False
            if self._moved_from(earlier) <= math.sqrt(max(error, floor)) / 3:
                return run.growth <= FAR
        self._mark = run.x, run.error
        return False

    def _moved_from(self, earlier: Array) -> float:
        run = self._run
        return norm(run.x - earlier) / max(norm(earlier), min(run.form.sizes))

    @cached_property
    def is_assured(self) -> bool:
        """Whether the model can be shown to leave no direction of escape. May take a short run."""
        if self.is_certain:
            return True
        run, escapes = self._run, _escapes(self._run.form.model)
        # A trace or a diagonal is usually what holds a cone, and products slow the search.
        models = [escapes]
        if any(map(multiplies, escapes.blocks)):
            models.insert(0, _without_products(escapes))
        with suppress(OutOfTime):
            for model in models:
                search = LeastViolation(model, self._monitor, run.memory_limit)
                seconds = max(2 * run.seconds, SHORT_SEARCH)
                while (found := search.advance(seconds)) and found.farkas:
                    if search.conflicts:
                        return True
        return False


def _escapes(model: System) -> System:
    """The directions that change no fit, raise no cost, break nothing, and lead into a cone."""
    cones = [*model.cones, *own_cones(model)]
    inward = model.adjoint(cones, [np.eye(cone.shape[0]) for cone in cones])
    downhill = (inner_product(model.cost).scaled(-1.0),) if model.cost else ()
    still = directions(model, inner_product(inward, offset=-1.0))
    return replace(still, inequalities=still.inequalities + downhill)


def _without_products(model: System) -> System:
    kinds = (model.equations, model.inequalities, model.cones)
    equations, inequalities, cones = (tuple(b for b in kind if not multiplies(b)) for kind in kinds)
    return replace(model, equations=equations, inequalities=inequalities, cones=cones)
