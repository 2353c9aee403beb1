"""Choosing the step of a stationary iteration, running it, and saying why it failed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...ir.answer import Answer
from ...ir.system import System
from ...linalg.dense import Array, norm, power_of_two
from ...linalg.kernels import stationary_steps
from ...linalg.kernels.vectors import DIVERGED, RUNNING, STALLED, TOL
from ...linalg.tolerances import EPS
from ..krylov.flat_operator import StackedMap, unstructured
from ..krylov.iteration_options import step_of
from ..krylov.kernel_loop import DEFAULT_STEPS, Progress, Run
from ..krylov.nonsingular_solver import NonsingularSolver
from ..krylov.probing import seen_condition
from ..monitor import Monitor
from ..protocol import MethodFailed, Settings
from .step_size import Scheme, spectrum_of

#: If the step is not chosen from the eigenvalues, they are computed only up to this order.
_CHEAP_ORDER = 64

#: Steps without progress that end a run: if it is known to diverge, and if its rate is not known.
_IDLE_IF_DIVERGENT, _IDLE_IF_UNKNOWN = 30, 300


class StationarySolver(NonsingularSolver):
    """Runs x ← x + μ G (b - A x), with one G and one step μ for all right sides."""

    def __init__(
        self,
        system: System,
        settings: Settings,
        build: Callable[[System, StackedMap, Settings], Scheme],
        keeps_structure: bool,
        keeps_least_norm: bool,
    ) -> None:
        unit = self._unit = power_of_two(math.hypot(*(block.norm for block in system.blocks)))
        model = system.with_blocks(lambda block: block.scaled(1 / unit))
        super().__init__(
            system, model if keeps_structure else unstructured(model), keeps_least_norm
        )
        self.squares_condition = bool(system.fits)
        self._tol = settings.tol / 2 if settings.tol else system.default_tol / 1000
        scheme, wanted = build(self._model, self._A, settings), step_of(settings)
        self._G, K, spectrum = scheme.G, self._A.forward.then(scheme.G), scheme.spectrum
        if spectrum is None and (wanted == "best" or K.rows <= _CHEAP_ORDER):
            spectrum = spectrum_of(K, scheme.is_semidefinite)
        if spectrum is not None:
            spectrum.require_a_step()
        # Python's own floats would raise where this overflows or underflows.
        self._spectrum, self._step_unit = spectrum, np.float64(unit) ** scheme.degree
        if isinstance(wanted, float):
            self._step = float(wanted * self._step_unit)
        else:
            self._step = (
                spectrum.best_step() if spectrum and wanted == "best" else scheme.paper_step()
            )
        self._most_idle_steps = float(_IDLE_IF_UNKNOWN)
        if spectrum is not None and spectrum.is_exact:
            gap = 1 - spectrum.rate(self._step)
            self._most_idle_steps = (
                max(_IDLE_IF_UNKNOWN, 20 / gap) if gap > 1e-12 else _IDLE_IF_DIVERGENT
            )
        sample = self._A.sample()
        self._gain = norm(K(sample)) / (norm(sample) or 1.0)

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        self._status = 0
        yield from super().answers(system, monitor)
        if self._status in (DIVERGED, STALLED):
            grows = self._spectrum is not None and self._spectrum.rate(self._step) > 1 + 1e-9
            verb = "diverges" if grows or self._status == DIVERGED else "stagnates"
            remedy = "leave step= out, or try a shorter one"
            if self._spectrum is not None:
                limit, best = self._spectrum.limit(), self._spectrum.best_step()
                remedy = f"steps from 0 to {limit / self._step_unit:.6g} converge"
                remedy += f", and {best / self._step_unit:.6g} is best"
            raise MethodFailed(f"it {verb} at step={self._step / self._step_unit:.6g}; {remedy}")
        if self._status <= RUNNING and self._spectrum is not None and monitor.max_iter is None:
            if (gap := 1 - self._spectrum.rate(self._step)) < 30 / DEFAULT_STEPS:
                raise MethodFailed(f"it converges slowly, as a step gains only {max(gap, 0):.1e}")

    def solve(self, system: System, monitor: Monitor) -> Answer:
        b = self._A.right_side(system.blocks) / self._unit
        unit = power_of_two(norm(b))
        progress = Progress(lambda h: h * unit * self._unit, lambda x: self._A.point(x * unit))
        run = self._run(b / unit, monitor, progress)
        run.stop_at(self._tol, unit)
        if system.fits:
            run.state.scalars[stationary_steps.MOVE_TOL] = run.state.scalars[TOL] * self._gain
        best = [(math.inf, run.x.copy())]

        def keep_the_best(run: Run) -> bool:
            # A norm by numpy would wake its BLAS threads, which then compete with the kernel's.
            if (residual := run.state.scalars[stationary_steps.RESIDUAL]) < best[0][0]:
                best[0] = residual, run.x.copy()
            return False

        self._status = run.go(until=keep_the_best).status
        x = best[0][1] if self._status == DIVERGED else run.x
        if run.has_converged:
            self._require_injective(monitor)
        if self.condition is None and (run.has_converged or self._status == STALLED):
            # These steps hardly move along the least singular vectors, so LSQR estimates ‖A⁺‖.
            self.condition = seen_condition(self._A, self._model.rounding, run.steps, monitor)
        farkas = None
        if monitor.is_refinement and not system.fits:  # For the normalised equations.
            pairs = zip(system.equations, self._A.images(-run.state.r), strict=True)
            farkas = [R * (power_of_two(block.norm) / self._unit) for block, R in pairs]
        return Answer(self._A.point(x * unit), converged=run.has_converged, farkas=farkas)

    def _run(self, b: Array, monitor: Monitor, progress: Progress | None = None) -> Run:
        state = stationary_steps.new_state(self._A.forward, self._G, b)
        state.scalars[stationary_steps.STEP] = self._step
        state.scalars[stationary_steps.MOST_IDLE] = self._most_idle_steps
        state.scalars[stationary_steps.MOVE_TOL] = 2 * EPS * self._gain
        state.scalars[TOL] = self._model.rounding
        return Run(stationary_steps.advance, state, monitor, progress)
