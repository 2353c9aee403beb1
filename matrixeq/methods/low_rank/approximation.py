"""The best X so far: when a pass stops, how far below the tolerance to aim, and compression."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from ...ir.coefficient import Coefficient
from ...linalg.dense import Array
from ...linalg.low_rank import (
    LowRank,
    from_signs,
    gross_norm,
    signed_form,
    singular_form,
)
from ...linalg.tolerances import EPS, FACTORED_ROUNDING, FEW_DIGITS, MAX_EXCUSED_RESIDUAL
from ..monitor import Monitor
from ..protocol import MethodFailed, Settings
from .iteration_task import INTERMEDIATE_CUTOFF, NEGLIGIBLE, Step, Task
from .sylvester_form import Form, sketched

#: The iteration takes this share of the residual allowed, and compression most of the rest.
ITERATION_SHARE, _TOTAL_SHARE = 0.3, 0.8

#: The residual is reduced further if the error in X could exceed both FEW_DIGITS and this · tol.
_MOST_AMPLIFICATION = 1e3

#: The certificate has its own estimate of the operator's norm, which is within this factor.
_NOISE_MARGIN = 8.0


class TooSlow(MethodFailed):
    """The iteration has taken as long as a dense method would, and such a method is next."""


class Iteration(Protocol):
    """What an approximation needs of the solver that improves it."""

    settings: Settings
    dense_seconds: float

    def steps(self, task: Task) -> Iterator[Step]:
        """Successively better iterates."""

    def amplification(self, form: Form, X: LowRank, size: float, columns: int) -> float:
        """The factor by which the relative error in X may exceed its relative residual."""


class Approximation:
    """The best X so far for one right side, with its residual."""

    def __init__(
        self,
        solver: Iteration,
        form: Form,
        K: LowRank,
        size: float,
        is_hermitian: bool,
        tol: float,
    ) -> None:
        self._solver, self._form = solver, form
        self._K, self._size, self._is_hermitian, self._tol = K, size, is_hermitian, tol
        self._allowed = self._first_allowed = tol * size
        self.X = LowRank(K.left[:, :0], K.right[:, :0])
        self._rest, self.residual = K, size

    def start_from(self, start: LowRank | Array, root: float) -> None:
        """Take the user's start, if it is any better than none."""
        X = start if isinstance(start, LowRank) else sketched(Coefficient.of(start))
        if X is not None and X.rank:
            X = self._canonical(LowRank(X.left / root, X.right / root), NEGLIGIBLE)
            if (self._form.apply(X) + self._K).norm() < self._size:
                self.X = X
                self.measure()
                self._tighten(self.residual, X.rank)

    def measure(self) -> None:
        """Replace the residual that the iteration reported by the true one."""
        self._rest = self._form.apply(self.X) + self._K if self.X.rank else self._K
        self.residual = self._rest.norm()

    def aim_lower(self) -> None:
        """Tighten the tolerance, after an answer that met it has failed its certificate.

        That can happen once the negative part of a semidefinite X has been dropped.
        """
        if self.residual <= self._allowed:
            self._tol = max(min(self._tol, self.residual / (self._size or 1.0)) / 100, EPS)
            self._allowed = min(self._allowed, self._tol * self._size)

    def improve(
        self, monitor: Monitor, restored: Callable[[LowRank], list[Any]], unit: float
    ) -> MethodFailed | None:
        """One pass. Its failure is returned, since its best iterate is still wanted."""
        if self.residual <= (_TOTAL_SHARE * self._allowed):
            return None
        origin, failure = self.X, None
        give_way_at = time.perf_counter() + self._solver.dense_seconds
        # What is left of a solution's residual is mostly noise, which would only widen each step.
        noise = 0.01 * self._allowed / self.residual / math.sqrt(self._rest.rank)
        rest = self._canonical(self._rest, max(noise if origin.rank else 0.0, 4 * EPS))
        aim, memory = ITERATION_SHARE * self._allowed, self._solver.settings.memory_limit
        task = Task(self._form, rest, self._is_hermitian, aim, memory)

        def whole(step: Step) -> LowRank:
            return origin + step.iterate() if origin.rank else step.iterate()

        best = taken = Step(self.residual, lambda: LowRank(rest.left[:, :0], rest.right[:, :0]))
        try:
            for step in self._solver.steps(task):
                best = step if step.residual <= best.residual else best
                monitor.record(np.array([step.residual * unit]), lambda s=step: restored(whole(s)))  # type: ignore[misc]
                if step.residual <= ITERATION_SHARE * self._allowed:
                    self.X, taken = self._canonical(whole(step), INTERMEDIATE_CUTOFF), step
                    self._tighten(step.residual, step.columns)
                if taken.residual <= ITERATION_SHARE * self._allowed or not monitor.may_go_on:
                    break
                if monitor.time_budget < math.inf and time.perf_counter() > give_way_at:
                    raise TooSlow("the rank is high, so a dense method will be quicker")
        except MethodFailed as error:
            failure = error
        if best is not taken:
            self.X = self._canonical(whole(best), 0.0)
            self._tighten(best.residual, best.columns)
        self.X = truncated(self._form, self.X, _TOTAL_SHARE * self._allowed - best.residual)
        self.residual = best.residual
        return failure

    def _tighten(self, residual: float, columns: int) -> None:
        """Once X is near the tolerance, estimate its sensitivity, and reduce the aim to match."""
        noise = _NOISE_MARGIN * FACTORED_ROUNDING * self._form.norm * gross_norm(self.X)
        if not residual <= max(self._first_allowed, min(noise, MAX_EXCUSED_RESIDUAL * self._size)):
            return
        error = self._solver.amplification(self._form, self.X, self._size, columns) * self._tol
        excess = error / min(max(FEW_DIGITS, _MOST_AMPLIFICATION * self._tol), 0.1)
        self._allowed = self._size * max(self._tol / max(excess, 1.0), min(self._tol, EPS))

    def _canonical(self, X: LowRank, cutoff: float) -> LowRank:
        """X with orthogonal columns, the largest first."""
        if self._is_hermitian:
            return from_signs(*signed_form(X, cutoff))
        return singular_form(X, cutoff)


def truncated(form: Form, X: LowRank, spare: float) -> LowRank:
    """Drop X's last columns, as long as they add no more than `spare` to the residual."""
    if not X.rank:
        return X
    effects = form.effects(X)
    spare = max(spare, NEGLIGIBLE * float(effects.max()))
    count = np.count_nonzero(np.cumsum(effects[::-1]) > spare)
    left, right = X.left[:, :count], X.right[:, :count]
    return LowRank(right if np.array_equal(left, right) else left, right)
