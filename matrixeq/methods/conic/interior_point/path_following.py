"""One run of the interior-point method on a normalised model, from presolve to the last iterate."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....ir.answer import Answer
from ....ir.system import System
from ....linalg.dense import Array, joint_norm, norm
from ....linalg.threads import serial_blas
from ...monitor import Monitor
from .balancing import Balancing
from .cone_splitting import ConeSplitting
from .conic_programme import PrimalDual, ProgrammeReduction
from .dualisation import Dualisation, bare_cones, dual_dimension
from .free_coordinates import FreeCoordinates
from .newton_system import NewtonSystem
from .predictor_corrector import Iterate
from .vectorisation import Vectorisation

#: The limit if the user gives no max_iter. It is about five times the steps of a usual run.
_MOST_STEPS = 120

#: The dual must save this many unknowns, to be worth the sparse products that form it.
_WORTH_DUALISING = 30

#: A run has stalled if this many steps lower none of its errors by a tenth. The second count
#: applies once the error is below `_NEAR`.
_STALLED_FAR, _STALLED_NEAR, _NEAR = 12, 4, 1e-6

#: Evidence that there is no optimum is checked below `_PLAUSIBLE`, and final below `_CONCLUSIVE`.
_PLAUSIBLE, _CONCLUSIVE = 1e-3, 1e-14

#: If the infimum is not attained, the point grows at least as the inverse cube root of the error.
#: So it grows by more than `_GROWTH` while the error falls by `_ERROR_REDUCTION`.
_ERROR_REDUCTION, _GROWTH = 1e3, 2.0

#: It must also have grown by `_GROWTH_IN_ALL` since the error fell below `_EARLY`.
_EARLY, _GROWTH_IN_ALL = 1e-2, 30.0


def is_dualised(model: System) -> bool:
    """Whether the dual programme is the one to solve."""
    saved = model.dimension - 1.5 * dual_dimension(model)
    return saved > _WORTH_DUALISING and any(bare_cones(model))


class PathFollowing:
    """A run on the programme or on its dual. In both cases its answers refer to the model."""

    def __init__(self, model: System, monitor: Monitor) -> None:
        self._model, self._monitor = model, monitor
        self.is_dualised = is_dualised(model)
        self._vectorisation = Vectorisation(model, may_keep_factors=not self.is_dualised)
        programme = self._vectorisation.programme
        self._reductions: list[ProgrammeReduction] = []
        if self.is_dualised:
            self._reductions.append(Dualisation(programme, bare_cones(model)))
            programme = self._reductions[-1].programme
        for reduction in (ConeSplitting, Balancing):
            self._reductions.append(reduction(programme))
            programme = self._reductions[-1].programme
        self._programme, cutoff = programme, 4 * model.cutoff
        self._newton = NewtonSystem(
            programme, FreeCoordinates.of(programme.A, programme.b, cutoff), cutoff
        )
        self._latest = first = Iterate.first(programme, self._newton)
        del self._newton.unscaled
        #: The iterates nearest to an optimum, and to each kind of proof that there is none.
        self.best = self._infeasible = self._unbounded = first
        self._improving = [first]
        self._steps = 0
        #: Whether the dual has shown an interior, so that the infimum is attained.
        self.is_attained = not model.has_objective

    def steps(self) -> Iterator[Iterate]:
        """Every iterate, until the limits are reached or rounding errors allow no other."""
        monitor = self._monitor
        while monitor.may_go_on and self._steps < (monitor.max_iter or _MOST_STEPS):
            try:
                with serial_blas(len(self._programme.c)):
                    self._latest = now = self._latest.following()
            except np.linalg.LinAlgError:
                return
            if not np.isfinite(now.gap + norm(now.x)):
                return
            self._steps += 1
            monitor.record(np.array([now.error]), lambda: self.answer(self._latest).point)
            yield now

    def iterates(self, aim: float) -> Iterator[Iterate]:
        """Step on until the run stalls, and pause at each best iterate within `aim`."""
        idle, least_errors, gap = 0, np.full(3, np.inf), np.inf
        for now in self.steps():
            if now.error < self.best.error:
                self.best = now
                self._improving.append(now)
            self._infeasible = min(self._infeasible, now, key=lambda it: it.infeasibility)
            self._unbounded = min(self._unbounded, now, key=lambda it: it.unboundedness)
            if not (self._model.has_objective or self.is_dualised) and now.is_inside():
                self.best = now
                yield now
            elif now is self.best and now.error <= aim:
                yield now
            errors = np.array([now.error, now.infeasibility, now.unboundedness])
            # Beside a loose bound, the gap and the objective fall together for many steps.
            is_closing = now.gap < 0.9 * gap and now.complementarity > now.error / 10
            idle = 0 if is_closing or (errors < 0.9 * least_errors).any() else idle + 1
            least_errors, gap = np.minimum(least_errors, errors), now.gap
            limit = _STALLED_NEAR if self.best.error < _NEAR else _STALLED_FAR
            is_at_rounding_level = idle > 0 and now.complementarity < 0.01 * self.best.error < _NEAR
            if is_at_rounding_level or errors.min() < _CONCLUSIVE or idle >= limit:
                return
            # This takes the factors that the next step needs anyway.
            if not self.is_attained and self._model.rounding < now.error < _NEAR:
                is_bounded = not self._has_null_ray()
                self.is_attained = is_bounded and self._has_interior(now, of_dual=True)

    def may_have_no_optimum(self) -> bool:
        """Whether it looks infeasible or unbounded, and no interior point refutes that."""
        if not self.is_attained and self.rays():
            return True
        return bool(self.farkas()) and not self._has_interior(self.best, of_dual=False)

    def has_settled(self) -> bool:
        """Whether the point kept its size while the error last fell a thousandfold."""
        early = next((it for it in self._improving if it.error < _EARLY), self.best)
        lately = [
            it for it in self._improving if it.error > _ERROR_REDUCTION * self.best.error
        ] or [early]
        first, before, now = (
            joint_norm(self.answer(it).point) for it in (early, lately[-1], self.best)
        )
        return now <= max(_GROWTH * before, _GROWTH_IN_ALL * first)

    def _has_interior(self, iterate: Iterate, of_dual: bool) -> bool:
        """Whether the model, or its dual, has a strictly feasible point near this iterate."""
        try:
            with serial_blas(len(self._programme.c)):
                return iterate.has_interior(is_dual=of_dual != self.is_dualised)
        except np.linalg.LinAlgError:
            return False

    def answer(self, iterate: Iterate) -> Answer:
        """An iterate as a point of the model, with its multipliers."""
        return self._inverted(iterate.primal_dual())

    def farkas(self) -> list[list[Array]]:
        """Multipliers that may prove the constraints to conflict."""
        found = self._recession() if self.is_dualised else self._conflicts()
        return [list(self._inverted(ray).multipliers or ()) for ray in found]

    def rays(self) -> list[list[Array]]:
        """Candidates for a recession direction along which the objective is unbounded."""
        found = self._conflicts() if self.is_dualised else self._recession()
        return [list(self._inverted(ray).point) for ray in found]

    def _conflicts(self) -> Iterator[PrimalDual]:
        zero, conflict = self._zero(), self._newton.coordinates.conflict
        if norm(conflict) > self._model.rounding * norm(self._programme.b):
            yield zero._replace(y=conflict)
        if self._infeasible.infeasibility < _PLAUSIBLE:
            found = self._infeasible.primal_dual(0.0)
            yield zero._replace(y=found.y, z=found.z)

    def _recession(self) -> Iterator[PrimalDual]:
        zero, null, cost = self._zero(), self._newton.null_space, self._programme.c
        if norm(slopes := null @ cost) > self._model.rounding * norm(cost) * norm(null):
            yield zero._replace(x=-slopes @ null)
        if self._unbounded.unboundedness < _PLAUSIBLE:
            found = self._unbounded.primal_dual(0.0)
            yield zero._replace(x=found.x, s=found.s)

    def _has_null_ray(self) -> bool:
        """Whether the cost falls along a direction that presolve has taken out."""
        ray = next(self._conflicts() if self.is_dualised else self._recession(), None)
        return ray is not None and not (ray.z.any() or ray.s.any())

    def _zero(self) -> PrimalDual:
        p = self._programme
        x, s, w, y, z = (np.zeros(len(v)) for v in (p.c, p.h, p.f, p.b, p.h))
        return PrimalDual(x, s, w, y, z, 0.0)

    def _inverted(self, found: PrimalDual) -> Answer:
        for reduction in reversed(self._reductions):
            found = reduction.invert(found)
        return self._vectorisation.answer(found)
