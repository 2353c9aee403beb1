"""The runs of GMRES that one solve consists of, each with a stronger preconditioner."""

from __future__ import annotations

import math

import numpy as np

from ...ir.answer import Answer
from ...ir.system import System
from ...linalg.dense import Array, norm, power_of_two
from ...linalg.kernels import gmres_steps
from ...linalg.kernels.maps import LinearMap, python_map
from ...linalg.kernels.vectors import FLOOR, STALLED, TOL
from ..monitor import Monitor
from ..protocol import Settings
from .dominant_terms import dominant_inverse, dominant_terms, paired
from .flat_operator import unstructured
from .iteration_options import preconditioner_of
from .kernel_loop import Progress, Run
from .nonsingular_solver import NonsingularSolver
from .preconditioned import preconditioned

#: The dominant terms are factored once plain steps are forecast to need more than this many.
_PLAIN_STEPS = 60


class GmresSolver(NonsingularSolver):
    """Each solve starts with the preconditioner that the last one ended with."""

    def __init__(self, system: System, settings: Settings, restart: int) -> None:
        super().__init__(system, unstructured(system.normalised))
        self._tol, self._name = (settings.tol or 0.0) / 10, preconditioner_of(settings)
        self._restart = max(min(self._A.rows, restart if self._A.rows > 10_000 else 4 * restart), 1)
        self._history_unit = power_of_two(max(block.norm for block in system.equations))
        self._stage = "none" if self._name == "auto" else self._name
        self._G = self._preconditioner(self._stage) or paired(self._model)

    def solve(self, system: System, monitor: Monitor) -> Answer:
        b = self._A.right_side(system.normalised.equations)
        unit = power_of_two(norm(b))
        b, x = b / unit, np.zeros(self._A.columns)
        while True:
            progress = Progress(
                lambda history: history * unit * self._history_unit,
                lambda step, x=x: self._A.point((x + step) * unit),  # type: ignore[misc]
            )
            run = self._run(b - self._A.forward(x), monitor, progress)
            run.stop_at(self._tol, unit)
            run.state.scalars[FLOOR] += norm(x)
            is_done = self._go(run, monitor)
            x = x + run.x if np.isfinite(run.x).all() else x
            if is_done or run.has_converged:
                break
        # A stall at the level of rounding errors counts as convergence.
        floor = self._model.rounding * (norm(x) + norm(b))
        converged = run.has_converged or (
            run.status == STALLED and norm(b - self._A.forward(x)) <= floor
        )
        if converged:
            self._require_injective(monitor)
            self.condition = max(self.condition or 1.0, norm(x) / (norm(b) or 1.0))
        return Answer(self._A.point(x * unit), converged=converged)

    def _go(self, run: Run, monitor: Monitor) -> bool:
        """Step on. False if a new run should take over, with the next preconditioner."""
        if self._stage == "none" and self._name == "auto" and dominant_terms(self._model):
            run.go(until=lambda run: run.steps + run.forecast > _PLAIN_STEPS)
            if run.can_go_on and monitor.may_go_on and self._escalate("dominant"):
                return False
        if not run.steps or monitor.seconds_left > 0:
            run.go(until=lambda run: run.should_give_way() or self._is_too_slow(run, monitor))
        # If there is a next method, leave block scaling to it: that method is LSQR.
        is_last_method = monitor.time_budget == math.inf
        return run.has_converged or not (
            monitor.may_go_on and is_last_method and self._escalate("blocks")
        )

    def _is_too_slow(self, run: Run, monitor: Monitor) -> bool:
        pace = run.seconds / max(run.steps, 1)
        return run.steps >= 2 * self._restart and run.forecast * pace > 3 * monitor.time_budget

    def _escalate(self, stage: str) -> bool:
        if self._name != "auto" or self._stage == stage:
            return False
        G = self._preconditioner(stage)
        self._stage, self._G = (stage, G) if G else (self._stage, self._G)
        return G is not None

    def _preconditioner(self, stage: str) -> LinearMap | None:
        if stage == "dominant":
            maps = dominant_inverse(self._model, self._A)
            return maps[0] if maps else None
        if stage == "none":
            return paired(self._model)
        # As in Ding and Chen's iteration, the adjoint of the scaled map stands for its inverse.
        M = preconditioned(self._model, self._A, "blocks", True, True)
        if M is None:
            return self._A.backward
        return python_map(lambda y: M.lift(M.backward(M.weigh(y))), (self._A.columns, self._A.rows))

    def _run(self, b: Array, monitor: Monitor, progress: Progress | None = None) -> Run:
        state = gmres_steps.new_state(self._A.forward, self._G, b, self._restart)
        state.scalars[TOL] = 0.0 if progress else self._model.rounding
        return Run(gmres_steps.advance, state, monitor, progress, gmres_steps.iterate)
