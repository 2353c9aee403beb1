"""Running a compiled iteration a few steps at a time, with checks of limits and Ctrl-C between."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np

from ...ir.affine import Point
from ...linalg.dense import Array, joint_norm
from ...linalg.kernels import vectors
from ...linalg.kernels.maps import raise_pending
from ...linalg.tolerances import EPS
from ..monitor import Monitor

#: Without reorthogonalisation, an ill-conditioned model needs many times its dimension in steps.
DEFAULT_STEPS = 100_000

#: The kernel hands control back at least about this often.
_PAUSE_SECONDS = 0.1

#: A run is not stopped as too slow before it has used this share of the next method's estimate.
_TRIAL_SHARE = 0.125

#: Up to this many unknowns, singular values show a null space in about a millisecond.
SMALL = 150


class Progress(NamedTuple):
    """Converts a run's scaled residuals and iterates to those that the user sees."""

    residuals: Callable[[Array], Array]
    point: Callable[[Array], Point]


class Run:
    """One iteration on one right side, from zero. It can be paused and resumed.

    The user's step limit, history and callback apply only to runs that have a `progress`.
    """

    def __init__(
        self,
        advance: Callable[[Any, Array, int], int],
        state: Any,
        monitor: Monitor,
        progress: Progress | None = None,
        iterate: Callable[[Any], Array] = attrgetter("x"),
    ) -> None:
        self.state, self.steps, self.seconds = state, 0, 0.0
        self._advance, self._monitor, self._progress, self._iterate = (
            advance,
            monitor,
            progress,
            iterate,
        )
        #: After each call of the kernel: the steps so far, and the least error / tolerance.
        self._checkpoints: list[tuple[int, float]] = []
        #: The steps for the next call of the kernel.
        self._chunk = 8
        state.scalars[vectors.TOL] = state.scalars[vectors.TOL] or 2 * EPS

    @property
    def x(self) -> Array:
        """The present iterate."""
        return self._iterate(self.state)

    @property
    def status(self) -> int:
        """One of the values in `kernels.vectors`."""
        return int(self.state.scalars[vectors.STATUS])

    @property
    def has_converged(self) -> bool:
        """Whether the run met its tolerance."""
        return self.status == vectors.CONVERGED

    @property
    def can_go_on(self) -> bool:
        """Whether neither the recurrence nor a limit has ended the run."""
        return self.status <= vectors.RUNNING and self._steps_left > 0

    @property
    def forecast(self) -> float:
        """How many more steps it would need at its recent rate; 0 while it is too early to say."""
        steps, shortfall = self._checkpoints[-1]
        earlier = [checkpoint for checkpoint in self._checkpoints if 0 < checkpoint[0] <= steps / 2]
        if not earlier or not shortfall > 1:
            return 0.0
        gain = math.log(earlier[-1][1] / shortfall) / (steps - earlier[-1][0])
        return math.log(shortfall) / gain if gain > 0 else math.inf

    def should_give_way(self) -> bool:
        """Whether it has run for its trial time, and the next method would now finish first."""
        remaining = self.forecast * self.seconds / max(self.steps, 1)
        return min(self.seconds / _TRIAL_SHARE, remaining) > self._monitor.time_budget

    def stop_at(self, tol: float, unit: float) -> None:
        """Set the tolerance, relative to the point being corrected. A refinement ignores it."""
        if not self._monitor.is_refinement:
            self.state.scalars[vectors.FLOOR] = joint_norm(self._monitor.origin or []) / unit
            self.state.scalars[vectors.TOL] = max(tol, 2 * EPS)

    def go(self, until: Callable[[Run], bool] = lambda run: False) -> Self:
        """Step to the end, or until `until` is true after a call of the kernel."""
        monitor, progress = self._monitor, self._progress
        while self.can_go_on:
            length = 1 if progress and monitor.callback else min(self._chunk, self._steps_left)
            history = np.empty(length)
            if not self._checkpoints:  # Load or compile the kernel before it is timed.
                self._advance(self.state, history[:0], 0)
            began = time.perf_counter()
            steps = self._advance(self.state, history, self._chunk)
            spent = time.perf_counter() - began
            raise_pending()
            self.steps, self.seconds = self.steps + steps, self.seconds + spent
            if progress:
                monitor.record(progress.residuals(history[:steps]), lambda: progress.point(self.x))
            if (
                self._checkpoints
                and self.steps < self._checkpoints[-1][0] + self._chunk
                and length == 1
            ):
                if monitor.seconds_left > 0:
                    continue  # A callback must not change where decisions are made.
            if spent > _PAUSE_SECONDS * 2:
                self._chunk = max(self._chunk // 2, 1)
            elif self._checkpoints and spent < _PAUSE_SECONDS / 2:
                self._chunk = min(2 * self._chunk, max(self.steps // 2, 8))
            least = min(
                [self.state.scalars[vectors.SHORTFALL], *(m[1] for m in self._checkpoints[-1:])]
            )
            self._checkpoints.append((self.steps, float(least)))
            if monitor.seconds_left <= 0 or until(self):
                break
        return self

    @property
    def _steps_left(self) -> int:
        if not self._progress:
            return DEFAULT_STEPS - self.steps
        return (self._monitor.max_iter or DEFAULT_STEPS) - self._monitor.iterations
