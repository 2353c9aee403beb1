"""The base of iterations that need a nonsingular model, as they do not minimise the norm."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import partial

from ...ir.system import System
from ...ir.uniqueness import injectivity
from ...linalg.dense import Array, norm
from ..monitor import Monitor
from ..protocol import LinearSolver, MethodFailed
from .flat_operator import StackedMap
from .kernel_loop import SMALL, Progress, Run
from .probing import affordable, inverse_norm, is_injective, probe_range

#: If the inverse magnifies a random vector by more than this, its norm may be far larger still.
_LARGE_GAIN = 1e3


class NonsingularSolver(LinearSolver):
    """An iteration on `model`, which has the stated model's solutions and perhaps more."""

    uses_start = True

    def __init__(self, system: System, model: System, keeps_least_norm: bool = False) -> None:
        self._model, self._A = model, StackedMap(model)
        self._is_as_stated = model.spaces == system.spaces
        self._keeps_least_norm = keeps_least_norm
        known = injectivity(model, SMALL)
        self.unique, self.condition = known.injective, known.condition
        self._condition_is_exact = known.condition is not None
        self._steps = 0
        if self.unique is False and not keeps_least_norm:
            raise self._singular()
        sample = self._A.sample()
        if norm(self._A.forward(sample)) < model.rounding * norm(sample):  # The terms cancel.
            raise self._singular()

    @abstractmethod
    def _run(self, b: Array, monitor: Monitor, progress: Progress | None = None) -> Run:
        """A run on a right side with a norm near 1."""

    def _require_injective(self, monitor: Monitor) -> None:
        """After a run has converged: learn whether its answer was the only one."""
        self._steps = monitor.iterations
        if self.unique is not None or (self._keeps_least_norm and monitor.start is None):
            return
        A, start = self._A, partial(self._run, monitor=monitor)
        if self._model.dimension == A.rows:
            is_onto, size = probe_range(A.forward, start, A.rows)
            # `size` estimates ‖A⁻¹‖_F, which grows with the dimension even if A is well
            # conditioned. So it is reported only where the root mean square gain is large too.
            typical = size / math.sqrt(A.rows or 1)
            self.condition = size if _LARGE_GAIN < typical < math.inf else min(_LARGE_GAIN, typical)
            self.unique = is_onto or None
        self.unique = self.unique or is_injective(A.forward, start, A.sample())
        if not self.unique and monitor.seconds_left > 0:
            raise self._singular()

    def sharp_condition(self) -> float | None:
        def solve(b: Array) -> Array | None:
            return affordable(self._run(b, Monitor()), self._steps)

        if self._condition_is_exact:
            return self.condition
        return inverse_norm(solve, self._A.rows) or self.condition

    def _singular(self) -> MethodFailed:
        reason = "the model is singular or nearly so, and it would not find the least norm"
        return MethodFailed(reason, singular=self._is_as_stated and self.unique is False)
