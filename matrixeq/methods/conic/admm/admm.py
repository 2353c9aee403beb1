"""Any model with inequalities, by the alternating direction method of multipliers.

The splitting is that of OSQP (Stellato, Banjac, Goulart, Bemporad and Boyd, 2020) and COSMO
(Garstka, Cannon and Goulart, 2021), but matrix products stay products. A step costs one
eigendecomposition for each cone.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from ....ir.answer import Answer
from ....ir.conic_models import recession_directions
from ....ir.system import System
from ....ir.uniqueness import conic_uniqueness
from ....linalg.deadline import OutOfTime, until
from ....reductions.equilibration import Equilibration
from ....reductions.scalar_constraints import Gathering
from ...monitor import Monitor
from ...protocol import Estimate, Method, Settings, Solver
from ..divergence import FAR, is_far, unsettled_caveat
from ..proximal.proximal_costs import proximal_estimate
from ..proximal.proximal_solver import ProximalSolver
from .attainment import SHORT_SEARCH, Attainment
from .least_violation import LeastViolation
from .projection_run import ProjectionRun
from .step_costs import StepCosts, multiplies
from .structural_injectivity import structural_injectivity

#: The run aims this far inside the tolerance, since errors in X exceed those in the conditions.
_MARGIN = 1e-2

#: It aims lower still, if that is needed to keep the error in X within this many tolerances.
_MOST_AMPLIFICATION = 100.0

#: With a linear objective, a point this many times larger than the data suggests unboundedness.
_UNBOUNDED_GROWTH = 100.0

#: A point that is still huge after this many steps is diverging, and not just overshooting.
_DIVERGENCE_STEPS = 100

#: Before this many steps, a violation that does not fall is no sign of infeasibility.
_INFEASIBILITY_STEPS = 35


class AdmmSolver(Solver):
    """Offers a point once it is accurate, and is known not to be diverging."""

    def __init__(self, system: System, settings: Settings) -> None:
        self._tol = settings.tol or system.default_tol
        self._memory_limit = settings.memory_limit

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        run = ProjectionRun(system.normalised, monitor, self._memory_limit)
        if run.form.conflict.any():
            conflict = run.form.multipliers(run.form.conflict)
            yield Answer(system.zeros(), converged=False, farkas=conflict)
        known = structural_injectivity(system, run.form)
        self._condition = known.condition
        attainment = Attainment(run, bool(known.injective), monitor)
        # A small gradient leaves an error in X of that times the square of the condition number,
        # unless the fits are entrywise: then the strict error has measured each entry's.
        condition = known.condition or 1.0
        sensitivity = condition ** (2 if any(map(multiplies, system.fits)) else 1)
        aim = self._tol * min(
            _MARGIN, _MOST_AMPLIFICATION / sensitivity if sensitivity > condition else 1.0
        )
        for answer in _Search(system, run, attainment, monitor, self._tol, aim).answers():
            self.unique = conic_uniqueness(system, known.injective, answer.point)
            # Unequal weights cost no digits if each entry has converged by itself.
            is_entrywise = run.form.is_separable and run.strict_error <= self._tol
            self.condition = None if is_entrywise else known.condition and sensitivity
            yield answer

    def sharp_condition(self) -> float | None:
        return self._condition


@dataclass
class _Search:
    """Decides when to offer a run's point, and when to seek a proof that there is no solution."""

    system: System
    run: ProjectionRun
    attainment: Attainment
    monitor: Monitor
    tol: float
    aim: float

    def answers(self) -> Iterator[Answer]:
        run, attainment, floor, tol = self.run, self.attainment, self.system.rounding, self.tol
        aim, close = max(self.aim, floor), max(_MARGIN * tol, floor)
        last_step, is_trusted, violations = math.inf, attainment.is_certain, [math.inf]
        for _ in run.measurements(tol / 10):
            if run.is_review:
                violations.append(run.violation())
            # Once within tolerance, go on for as long again at most to reach the aim.
            if run.error <= tol / 10:
                last_step = min(last_step, 2 * run.steps + 50)
            is_overdue = run.steps >= last_step and run.error <= tol / 10
            if not is_trusted and (run.error <= close or is_overdue):
                is_trusted = attainment.has_settled() or (is_overdue and attainment.is_assured)
            if is_trusted and (run.strict_error <= aim or run.error <= floor or is_overdue):
                yield from run.answers()
                if run.error <= floor:
                    return
                aim, last_step = run.strict_error / 10, 1.3 * run.steps + 10
            elif run.is_review:
                seems_infeasible = violations[-1] > max(violations[-2] / 2, tol / 10)
                yield from self._evidence(seems_infeasible and run.steps >= _INFEASIBILITY_STEPS)
                if run.steps >= _DIVERGENCE_STEPS and run.growth > FAR:
                    if not (is_trusted or attainment.is_assured):
                        break
        if self.monitor.may_go_on:
            yield from self._evidence(run.error > tol, SHORT_SEARCH)
        for answer in run.answers():
            yield replace(answer, converged=False, caveat=None if is_trusted else self._caveat)

    def _caveat(self) -> str | None:
        return None if self.attainment.is_assured else unsettled_caveat()

    def _evidence(self, seems_infeasible: bool, least_seconds: float = 0.0) -> list[Answer]:
        """Evidence that the constraints conflict or that the objective is unbounded, if any."""
        # A search begins with a setup like the run's own, and that must end in time too.
        deadline = self.monitor.search_deadline - self.run.setup_seconds
        with suppress(OutOfTime), until(deadline):
            return list(self._searches(seems_infeasible, least_seconds))
        return []

    def _searches(self, seems_infeasible: bool, least_seconds: float) -> Iterator[Answer]:
        system, run = self.system, self.run
        seconds = max(2 * run.seconds, least_seconds)
        if system.cost and run.growth > _UNBOUNDED_GROWTH:
            # A diverging point is itself nearly a recession direction, as a rule.
            rays = [run.point()]
            if (recession := self._descent.advance(seconds)) and not recession.farkas:
                rays.append(list(recession.point))
            # The run's own point is by now too large to show that the constraints can hold.
            if feasibility := self._feasibility.advance(seconds * (5 if len(rays) > 1 else 1)):
                yield from (replace(feasibility, ray=ray) for ray in rays)
        if seems_infeasible and system.constraints:
            if (feasibility := self._feasibility.advance(seconds)) and feasibility.farkas:
                # Where cones can be approached but not met, a huge point passes for feasible.
                may_diverge = not self.attainment.is_certain and is_far(system, feasibility.point)
                yield replace(feasibility, point=system.zeros()) if may_diverge else feasibility

    @cached_property
    def _descent(self) -> LeastViolation:
        directions = recession_directions(self.system.normalised)
        return LeastViolation(directions, self.monitor, self.run.memory_limit)

    @cached_property
    def _feasibility(self) -> LeastViolation:
        return LeastViolation(self.system, self.monitor, self.run.memory_limit)


def _estimate(system: System, settings: Settings) -> Estimate | str:
    if system.is_linear:
        return "there is no inequality"
    if system.has_functions:
        return proximal_estimate(system)
    if not (system.has_objective or any(block.constant for block in system.constraints)):
        return "zero satisfies the constraints, and is all that it would find"
    costs = StepCosts(system)
    # Curvature speeds it up, and the ill conditioning that products bring slows it down.
    steps = (80 if system.fits else 1000) * (2 if costs.has_products else 1)
    step = "by conjugate gradients" if costs.has_products else "entrywise"
    return Estimate(
        costs.seconds(steps), costs.memory, f"accelerated splitting; linear step {step}"
    )


ADMM = Method(
    "admm",
    "iterative",
    "any model with cones, inequalities or norms, matrix-free",
    _estimate,
    lambda system, settings: (ProximalSolver if system.has_functions else AdmmSolver)(
        system, settings
    ),
    takes_functions="directly",
    presolve=(Gathering,),
    reductions=(Equilibration,),
    takes_inequalities=lambda system: True,
)
