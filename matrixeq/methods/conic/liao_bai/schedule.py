"""Which method solves the core problem, when it gives way to another, and when it is done."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from ....linalg.cones import psd_part
from ....linalg.deadline import check_deadline
from ....linalg.dense import Array
from ....linalg.tolerances import CONIC_TOL
from ...monitor import Monitor
from ...protocol import MethodFailed, Settings
from ..cvxpy_route.solver_costs import solver_estimates
from .core import Core, Iterate
from .core_admm import admm, step_seconds
from .core_interior_point import core_model, interior_cost, interior_point

CORES = ("auto", "admm", "interior-point", "cvxpy")

#: ADMM's rate means little over fewer steps than this.
_FEWEST_STEPS = 60

#: With no method to give way to, it goes on while it expects to need fewer steps than this.
_MOST_STEPS = 20_000

#: With core="auto", the interior-point method may run if it takes less than the first of these
#: times. Below the second, it also runs for digits of X that the tolerance does not ask for.
_AFFORDABLE_SECONDS, _CHEAP_SECONDS = 300.0, 1.0


class Schedule:
    """One solution of a core problem.

    Parameters
    ----------
    accuracy
        The relative error to aim at. The duality gap is its square, so a far larger error passes
        the certificate, and is accepted where convergence is slow.
    report
        Called with each iterate.
    """

    def __init__(
        self,
        core: Core,
        accuracy: float,
        settings: Settings,
        monitor: Monitor,
        report: Callable[[Iterate], None],
    ) -> None:
        self._core, self._accuracy, self._report = core, accuracy, report
        self._settings, self._monitor = settings, monitor
        self._sufficient = math.sqrt(settings.tol or CONIC_TOL) / 30
        self._best: Iterate | None = None

    def run(self, start: Array | None) -> Iterate:
        """The best iterate that the chosen method finds."""
        core, choice = self._core, self._settings.options.get("core", "auto")
        if choice == "auto" or not core.size:
            self._automatically(start)
        elif choice == "admm":
            self._by_admm(start, _MOST_STEPS, self._sufficient)
        elif choice == "interior-point":
            self._by_interior_point()
        else:
            return _by_cvxpy(core, self._settings, self._monitor)
        if self._best is None:  # The interior-point method may end before its first step.
            check_deadline()
            raise MethodFailed("the interior-point method broke down on the reduced problem")
        return self._best

    def is_sufficient(self, iterate: Iterate) -> bool:
        """Whether the gap is well within the tolerance."""
        return iterate.error <= self._error_at(self._sufficient, iterate)

    def _automatically(self, start: Array | None) -> None:
        shape = self._core.order, np.iscomplexobj(self._core.target)
        cost = interior_cost(*shape)
        seconds = min(_AFFORDABLE_SECONDS, self._monitor.seconds_left)
        if cost.seconds > seconds or 2 * cost.memory > self._settings.memory_limit:
            self._by_admm(start, _MOST_STEPS, self._sufficient)
            return
        # ADMM goes on while it expects to finish before the interior-point method would.
        needed = self._sufficient / (100 if cost.seconds < _CHEAP_SECONDS else 1)
        if not self._by_admm(start, cost.seconds / step_seconds(*shape), needed):
            if self._monitor.may_go_on:
                self._by_interior_point()

    def _by_admm(self, start: Array | None, step_budget: float, needed: float) -> bool:
        """Whether it reached the accuracy that is `needed`."""
        errors: list[float] = []
        for best in self._best_iterates(admm(self._core, start)):
            errors.append(best.error)
            if (steps := len(errors)) >= _FEWEST_STEPS:
                rate = 2 * math.log(errors[steps // 2] / best.error) / steps
                aim, allowed = self._error_at(needed, best), step_budget
                if best.error <= aim:
                    aim, allowed = self._error_at(self._accuracy, best), 3 * steps
                elif steps < min(step_budget / 20, 5 * _FEWEST_STEPS):
                    continue  # A plateau often ends once the rank has been found.
                if math.log(best.error / aim) > rate * allowed or steps > 2 * step_budget:
                    break
        return best.error <= self._error_at(needed, best)

    def _by_interior_point(self) -> None:
        for _ in self._best_iterates(interior_point(self._core, self._monitor)):
            pass

    def _best_iterates(self, iterates: Iterator[Iterate]) -> Iterator[Iterate]:
        """The best iterate so far, after each step, up to the accuracy or the user's limits."""
        for iterate in iterates:
            self._report(iterate)
            if self._best is None or iterate.error < self._best.error:
                self._best = iterate
            yield self._best
            is_done = self._best.error <= self._error_at(self._accuracy, self._best)
            if is_done or not self._monitor.may_go_on:
                return

    def _error_at(self, accuracy: float, iterate: Iterate) -> float:
        """A close fit needs a small error, if its residual is to have any correct digits."""
        size = self._core.size
        return max(accuracy * math.sqrt(size * min(size, iterate.misfit)), self._core.noise)


def _by_cvxpy(core: Core, settings: Settings, monitor: Monitor) -> Iterate:
    from ..cvxpy_route.programme import Programme  # It imports cvxpy.

    model, found = core_model(core.weights, core.target), []
    solver = next(iter(solver_estimates(model, settings)))
    accuracy = min(settings.tol or CONIC_TOL, CONIC_TOL) * 1e-3
    programme = Programme(model, [float(np.linalg.norm(core.target))])
    # The square's scale suits a loose fit, and the root's a close one or widely spread weights.
    for aim in (Programme.minimise_objective, Programme.minimise_residual):
        with suppress(MethodFailed):
            answer = aim(programme).solve(solver, accuracy, monitor)
            if not isinstance(answer, str) and answer.multipliers:
                found.append(core.iterate(answer.point[0], psd_part(answer.multipliers[0]) / 2))
        if not monitor.may_go_on or (found and found[-1].error ** 2 <= accuracy * core.size**2):
            break
    if not found:
        raise MethodFailed(f"{solver} found no solution of the reduced problem")
    return min(found, key=lambda iterate: iterate.error)
