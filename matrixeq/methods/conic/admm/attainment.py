"""Telling a minimiser from a point that diverges towards an unattained infimum.

Far along such a path the optimality conditions hold to any tolerance, so a certificate cannot tell.
A point is trusted if the model has no recession direction that keeps the objective constant, or if
the point stops changing while the error falls by several more orders of magnitude.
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

#: A diverging point grows at least as error^(-1/3), so tenfold while the error falls by this
#: factor.
_ERROR_REDUCTION = 1e-3

#: Inexact linear steps can keep the error at this many rounding errors for ever.
_NOISE = 10

#: An error above _FEW_ROUNDINGS that changes by less than the share _STEADY is not rounding noise.
_STEADY, _FEW_ROUNDINGS = 0.2, 3 * EPS

#: A search for a proof may always take this many seconds, however short the run was.
SHORT_SEARCH = 0.2


class Attainment:
    """The evidence, during one run, that the point is near a true solution."""

    def __init__(self, run: ProjectionRun, is_injective: bool, monitor: Monitor) -> None:
        self._run, self._monitor = run, monitor
        model = run.form.model
        has_cones = model.cones or own_cones(model)
        #: A quadratic attains its infimum over a polyhedron (Frank and Wolfe, 1956).
        self.is_certain = is_injective or not has_cones
        #: Points with their errors: an earlier one, and the latest once the point has stopped
        #: changing.
        self._mark: tuple[Array, float] | None = None
        self._still: tuple[Array, float] | None = None

    def has_settled(self) -> bool:
        """Whether the point stayed put while the error fell a thousandfold, and does not drift.

        Under slow divergence the error may be as small as rounding errors, but unlike them it stays
        nearly constant from step to step.
        """
        run = self._run
        if self._still is None:
            self._still = (run.x, run.error) if self._has_stood_still() else None
            return self._still is not None and run.error <= _FEW_ROUNDINGS
        (earlier, error), self._still = self._still, (run.x, run.error)
        is_steady = abs(run.error - error) < _STEADY * error
        return not (is_steady and self._moved_from(earlier) > error > _FEW_ROUNDINGS)

    def _has_stood_still(self) -> bool:
        """Whether the point has hardly moved since an earlier call, at a much larger error."""
        run, floor = self._run, _NOISE * self._run.model.rounding
        if self._mark is not None:
            earlier, error = self._mark
            if run.error > max(_ERROR_REDUCTION * error, floor):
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
        """Whether the model provably has no direction to diverge along. May take a short run."""
        if self.is_certain:
            return True
        run, divergent = self._run, _divergent_directions(self._run.form.model)
        # A trace or a diagonal usually bounds a cone, and products slow the search.
        models = [divergent]
        if any(map(multiplies, divergent.blocks)):
            models.insert(0, _without_products(divergent))
        with suppress(OutOfTime):
            for model in models:
                search = LeastViolation(model, self._monitor, run.memory_limit)
                seconds = max(2 * run.seconds, SHORT_SEARCH)
                while (found := search.advance(seconds)) and found.farkas:
                    if search.conflicts:
                        return True
        return False


def _divergent_directions(model: System) -> System:
    """The recession directions that change no fit, do not raise the cost, and move into a cone."""
    cones = [*model.cones, *own_cones(model)]
    inward = model.adjoint(cones, [np.eye(cone.shape[0]) for cone in cones])
    downhill = (inner_product(model.cost).scaled(-1.0),) if model.cost else ()
    still = directions(model, inner_product(inward, offset=-1.0))
    return replace(still, inequalities=still.inequalities + downhill)


def _without_products(model: System) -> System:
    kinds = (model.equations, model.inequalities, model.cones)
    equations, inequalities, cones = (tuple(b for b in kind if not multiplies(b)) for kind in kinds)
    return replace(model, equations=equations, inequalities=inequalities, cones=cones)
