"""The limits, the history, the callback and the progress bar of one method's run."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..ir.affine import Point
from ..linalg.dense import Array

#: With progress=None, a progress bar appears only once a run has taken this many seconds.
_BAR_DELAY = 2.0

#: A method is never stopped in favour of the next one before it has used this share of the time
#: limit that the next one does not need.
_TRIAL_SHARE = 0.25


def bar_delay(progress: bool | None) -> float:
    """The seconds after which a progress bar should appear; infinite for never."""
    if progress is None and sys.stderr is not None and sys.stderr.isatty():
        return _BAR_DELAY
    return 0.0 if progress else math.inf


class CallbackFailed(Exception):
    """Wraps an error in the user's callback, so that the driver does not blame the method."""


@dataclass(frozen=True)
class Controls:
    """How a solve is to run, whichever method runs."""

    start: Point | None = None
    max_iter: int | None = None
    deadline: float = math.inf
    callback: Callable[[int, Point], Any] | None = None
    progress: bool | None = False
    #: The estimated seconds of the method that runs if this one gives up.
    time_budget: float = math.inf
    #: The seconds of the time limit to keep back for the next method.
    reserve: float = math.inf
    #: The `Answer.restart` of the last solve of this problem, and whether another may follow.
    restart: Any = None
    wants_restart: bool = False


class Monitor:
    """The limits that a solver checks, and the record of its steps, over all its passes."""

    def __init__(self, label: str = "", controls: Controls | None = None) -> None:
        controls = controls or Controls()
        self.time_budget, self.start = controls.time_budget, controls.start
        self.max_iter, self.callback = controls.max_iter, controls.callback
        self.restart, self.wants_restart = controls.restart, controls.wants_restart
        self.iterations = 0
        self.history: list[float] = []
        #: The point that the present pass is correcting, if any.
        self.origin: Point | None = None
        self.is_refinement = False
        self._label, self._deadline = label, controls.deadline
        self._reserve = controls.reserve
        self._began = time.perf_counter()
        self._show_at = time.perf_counter() + bar_delay(controls.progress)
        self._bar: Any = None

    @property
    def seconds_left(self) -> float:
        """The time until the user's limit; infinite without one."""
        return self._deadline - time.perf_counter()

    @property
    def may_go_on(self) -> bool:
        """Whether the user's limits allow another step."""
        return (self.max_iter is None or self.iterations < self.max_iter) and self.seconds_left > 0

    @property
    def seconds(self) -> float:
        """The time since the method began."""
        return time.perf_counter() - self._began

    @property
    def search_deadline(self) -> float:
        """When to stop seeking a proof of infeasibility, so that the next method can finish."""
        if not self._reserve < self.seconds_left < math.inf:
            return self._deadline
        return self._began + _TRIAL_SHARE * (self._deadline - self._began - self._reserve)

    def should_give_way(self, seconds_needed: float) -> bool:
        """Whether this method has had its share of time, and only the next can finish in time."""
        is_late = self._reserve < self.seconds_left < seconds_needed
        return is_late and time.perf_counter() >= self.search_deadline

    def aside(self) -> Monitor:
        """A monitor for an auxiliary problem, with the same deadline and no callback or bar."""
        return Monitor("", Controls(deadline=self._deadline))

    def begin_pass(self, origin: Point | None, is_refinement: bool) -> None:
        """Note that iterates are from now on corrections to `origin`."""
        self.origin, self.is_refinement = origin, is_refinement

    def record(self, residuals: Array, iterate: Callable[[], Point]) -> None:
        """Count one step for each residual. With a callback, solvers record a step at a time."""
        if not len(residuals):
            return
        self.iterations += len(residuals)
        self.history += residuals.tolist()
        if time.perf_counter() >= self._show_at:
            self._show()
        if self.callback is not None:
            point = iterate()
            if self.origin is not None:
                point = [X + D for X, D in zip(self.origin, point, strict=True)]
            try:
                self.callback(self.iterations, point)
            except Exception as error:
                raise CallbackFailed from error

    def close(self) -> None:
        """Take the progress bar down."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _show(self) -> None:
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(desc=self._label, unit=" steps", leave=False)
        self._bar.set_postfix_str(f"residual {self.history[-1]:.1e}", refresh=False)
        self._bar.update(self.iterations - self._bar.n)
