"""The runs of LSQR that one solve consists of."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from ...ir.answer import Answer
from ...ir.system import System
from ...ir.uniqueness import injectivity
from ...linalg.dense import Array, norm, power_of_two
from ...linalg.kernels.maps import LinearMap
from ..monitor import Monitor
from ..protocol import LinearSolver, MethodFailed, Settings
from .flat_operator import StackedMap
from .iteration_costs import step_work
from .iteration_options import preconditioner_of
from .kernel_loop import SMALL, Progress, Run
from .lsqr_run import LsqrRun
from .preconditioned import Preconditioned, preconditioned
from .probing import affordable, inverse_norm, is_injective

#: A preconditioner is sought once plain steps are forecast to need more than this many.
_PLAIN_STEPS = 300

#: Building one costs about this many multiplications, so plain steps get as much work first.
_SEARCH_WORK = 1.5e8

#: A bound on the condition number above this would cause a warning, so it is improved.
_IMPROVE_ABOVE = 1e8

#: The most steps spent on a test of injectivity. Without it, a start could spoil the least norm.
_PROBE_STEPS = 2000

#: If the fallback takes fewer seconds than this, LSQR must find uniqueness and conditioning too.
_QUICK_FALLBACK = 10.0

Lift = Callable[[Array], Array]


class LsqrSolver(LinearSolver):
    """Holds the maps of the fits and of the equations, and a preconditioner once one is needed."""

    uses_start = True

    def __init__(self, system: System, settings: Settings) -> None:
        self._model = model = system.normalised
        self._tol = (settings.tol or 0.0) / 10
        self._fits = StackedMap(model, model.fits)
        self._equations = StackedMap(model, model.equations)
        known = injectivity(system, SMALL)
        self.unique, self.condition = known.injective, known.condition
        self._condition_is_exact = known.condition is not None
        self._is_probed = False
        # Errors in the equations perturb their null space, and the fit magnifies that again.
        self.squares_condition = bool(model.fits and model.equations)
        # Histories are in the units of the fit, or else of the largest equation.
        norms = [system.fit_norm] if system.fits else [block.norm for block in system.equations]
        self._history_unit = power_of_two(max(norms, default=0.0))
        self._preconditioner = preconditioner_of(settings)
        self._preconditioned: Preconditioned | None = None

    @cached_property
    def _all_blocks(self) -> StackedMap:
        if self._model.fits and self._model.equations:
            return StackedMap(self._model)
        return self._fits if self._model.fits else self._equations

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        self._monitor = monitor
        if monitor.start is not None and self.unique is None:
            self._settle_uniqueness(lambda run: run.steps > _PROBE_STEPS)
        for answer in super().answers(system, monitor):
            if answer.converged and monitor.time_budget < _QUICK_FALLBACK:
                if not self._probe_spectrum() and monitor.seconds_left > 0:
                    raise MethodFailed("the model is worse conditioned than its right side shows")
            yield answer

    def _probe_spectrum(self) -> bool:
        """Look for the null space and the small singular values that a right side can hide."""
        if self.unique is None:
            self._settle_uniqueness(Run.should_give_way)
        elif not (self._is_probed or self._condition_is_exact or self._preconditioned):
            A = self._all_blocks
            run, _ = self._start(A.forward, A.backward, A.forward(A.sample()))
            self._note_condition(run.go(until=Run.should_give_way))
            self._is_probed = run.has_converged
            return self._is_probed
        return self.unique is not None

    def _settle_uniqueness(self, gives_up: Callable[[Run], bool]) -> None:
        A = self._all_blocks
        self.unique, runs = self._test_injectivity(A.forward, A.backward, A.sample(), gives_up)
        self._is_probed = self.unique is not None
        for run in runs:
            self._note_condition(run)

    def solve(self, system: System, monitor: Monitor) -> Answer:
        model, fits, equations = system.normalised, self._fits, self._equations
        self._monitor, self._converged = monitor, True
        b, d = fits.right_side(model.fits), equations.right_side(model.equations)
        if not (system.cost or (system.fits and system.equations)):
            x = self._least_squares(b if system.fits else d)
            return Answer(fits.point(x), converged=self._converged)
        ray = None
        if system.cost:
            # Write c = Aᴴ y + Eᴴ z + r. On E x = d, ⟨c, x⟩ is ⟨y, A x⟩ + ⟨r, x⟩ plus a constant.
            # The first part joins the fit, by completing the square. If r ≠ 0, -r is a recession
            # direction.
            c = fits.vector(model.cost)
            y = self._solved(self._all_blocks.backward, self._all_blocks.forward, c)
            b = b - y[: fits.rows] / 2
            ray = self._outside_row_space(c, y)
        x = self._solved(
            equations.forward, equations.backward, d, None if system.fits else np.array
        )
        if system.fits:
            rest = b - fits.forward(x)
            constraint = equations if d.size else None
            x = x + self._solved(fits.forward, fits.backward, rest, partial(np.add, x), constraint)
        multipliers = None
        if system.equations:
            slope = fits.backward(2 * (fits.forward(x) - fits.right_side(model.fits)))
            gradient = slope + (c if system.cost else 0)
            y = self._solved(equations.backward, equations.forward, -gradient)
            multipliers = equations.images(y)
        return Answer(fits.point(x), multipliers, self._converged, ray=ray)

    def _least_squares(self, b: Array) -> Array:
        """Fits alone, or equations alone: plain steps first, then a preconditioner if needed."""
        A, x = self._all_blocks, np.zeros(self._all_blocks.columns)
        if self._preconditioned is None:
            run, unit = self._start(A.forward, A.backward, b, np.array)
            if self._preconditioner == "auto":
                least = _SEARCH_WORK / (2 * step_work(self._model) or 1.0)
                run.go(until=lambda r: r.steps > least and r.steps + r.forecast > _PLAIN_STEPS)
            if run.can_go_on and self._monitor.may_go_on and self._preconditioner != "none":
                self._precondition(self.unique is not False, not self._model.fits)
            if self._preconditioned is None:
                return self._finished(run) * unit
            x = run.x * unit
        while self._preconditioned is not None:
            if (
                found := self._preconditioned_run(self._preconditioned, x, b - A.forward(x))
            ) is not None:
                return found
        return x + self._solved(A.forward, A.backward, b - A.forward(x), partial(np.add, x))

    def _precondition(self, unknowns: bool, equations: bool) -> None:
        name, A = self._preconditioner, self._all_blocks
        self._preconditioned = preconditioned(self._model, A, name, unknowns, equations)

    def _preconditioned_run(self, M: Preconditioned, x: Array, b: Array) -> Array | None:
        """The corrected x; or None, after dropping a side of M that would change the answer."""
        weighted = M.weigh(b)
        share = norm(b) / (norm(weighted) or 1.0)
        run, unit = self._start(
            M.forward, M.backward, weighted, lambda z: x + M.lift(z), share=share
        )
        if run.go(until=Run.should_give_way).has_converged:
            is_consistent = run.backward_error <= 10 * max(self._tol, self._model.rounding)
            if M.changes_equations and not is_consistent:
                self._precondition(M.changes_unknowns, False)
                return None
            if M.changes_unknowns and not self.unique:
                self.unique, _ = self._test_injectivity(M.forward, M.backward, M.sample)
                if not self.unique:
                    self._precondition(False, M.changes_equations)
                    return None
        z = self._finished(run, M.magnification, go_on=False)
        if run.has_converged and not self._condition_is_exact:
            if (self.condition or 0.0) > _IMPROVE_ABOVE:
                self.condition, self._condition_is_exact = self.sharp_condition(), True
        return x + M.lift(z * unit)

    def sharp_condition(self) -> float | None:
        is_mixed = self._model.fits and self._model.equations
        if self._condition_is_exact or is_mixed:
            return self.condition
        return inverse_norm(self._least_norm, self._all_blocks.rows) or self.condition

    def _least_norm(self, b: Array) -> Array | None:
        M, A = self._preconditioned, self._all_blocks
        maps, b = (M, M.weigh(b)) if M else (A, b)
        run = LsqrRun(maps.forward, maps.backward, b, self._model.rounding, Monitor())
        z = affordable(run, self._monitor.iterations)
        return M.lift(z) if M and z is not None else z

    def _test_injectivity(
        self,
        forward: LinearMap,
        backward: LinearMap,
        z: Array,
        gives_up: Callable[[Run], bool] = lambda run: False,
    ) -> tuple[bool | None, list[LsqrRun]]:
        """Whether the map is injective, and the runs that showed it."""
        runs: list[LsqrRun] = []

        def start(b: Array) -> Run:
            runs.append(self._start(forward, backward, b, unit=1.0)[0])
            return runs[-1]

        return is_injective(forward, start, z, gives_up), runs

    def _outside_row_space(self, c: Array, y: Array) -> list[Array] | None:
        A = self._all_blocks
        ray = A.backward(y) - c
        if norm(ray) <= self._model.rounding * (norm(c) + norm(y)):
            return None
        return A.point(ray - self._solved(A.forward, A.backward, A.forward(ray)))

    def _solved(
        self,
        forward: LinearMap,
        backward: LinearMap,
        b: Array,
        lift: Lift | None = None,
        constraint: StackedMap | None = None,
    ) -> Array:
        """The least-norm minimiser of ‖forward x - b‖, within the `constraint`'s null space."""
        run, unit = self._start(forward, backward, b, lift, constraint)
        return self._finished(run) * unit

    def _start(
        self,
        forward: LinearMap,
        backward: LinearMap,
        b: Array,
        lift: Lift | None = None,
        constraint: StackedMap | None = None,
        share: float = 1.0,
        unit: float = 0.0,
    ) -> tuple[LsqrRun, float]:
        """A run on b / unit. The user sees its steps only if `lift` maps them to the unknowns."""
        unit = unit or power_of_two(norm(b))
        factor, progress = unit * share * self._history_unit, None
        if lift:
            progress = Progress(lambda h: h * factor, lambda x: self._fits.point(lift(x * unit)))
        run = LsqrRun(
            forward, backward, b / unit, self._model.rounding, self._monitor, progress, constraint
        )
        if lift:
            # After a change of unknowns, the size of the point being corrected is not known.
            run.stop_at(self._tol, math.inf if self._preconditioned else unit)
        return run, unit

    def _finished(self, run: LsqrRun, magnification: float = 1.0, go_on: bool = True) -> Array:
        if go_on and (not run.steps or self._monitor.seconds_left > 0):
            run.go(until=Run.should_give_way)
        self._converged &= run.has_converged
        self._note_condition(run, magnification)
        return run.x

    def _note_condition(self, run: LsqrRun, magnification: float = 1.0) -> None:
        if not self._condition_is_exact:
            self.condition = max(self.condition or 1.0, magnification * run.inverse_norm)
