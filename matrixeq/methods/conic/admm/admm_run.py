"""A run of ADMM: when to measure, when to rebalance, when to give up, and what that shows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ....ir.answer import Answer
from ....ir.system import System
from ....linalg.dense import norm
from ...monitor import Monitor
from ...protocol import MethodFailed
from ..faces import off_the_face
from .douglas_rachford import Iteration
from .standard_form import StandardForm
from .step_costs import StepCosts

#: Measuring the error costs a fraction of a step, so it is done only this often.
_CHECK_EVERY = 5

#: Penalties are reviewed ever more rarely, as convergence needs them to settle.
_REVIEW_GROWTH = 1.3
_SHORTEST_WINDOW = 10

#: Below this error, the moves that penalties are chosen by are mostly rounding.
_NOISY = 1e-12

#: Plateaus are usual early on, so no rate is trusted before the first number of steps, and a run
#: that nothing could replace is not called stuck before the second.
_FEWEST_STEPS = 150
_STUCK_STEPS = 3000
_MOST_STEPS = 20_000


class AdmmRun:
    """The iteration on one normalised model, within the monitor's limits."""

    def __init__(self, model: System, monitor: Monitor, memory_limit: float) -> None:
        self.model = model
        self.form = form = StandardForm(model)
        self.memory_limit = memory_limit
        self._monitor, self._costs = monitor, StepCosts(model, memory_limit)
        start = form.coordinates.of_point(monitor.start or model.zeros()) / form.unit
        self.iteration = Iteration(form, start, self._costs.allowance)
        #: How long it took to get ready, which nothing can interrupt.
        self.setup_seconds = monitor.seconds
        self.steps = 0
        self.error = self.strict_error = math.inf
        #: Whether the penalties are about to be reviewed: a good time for dearer questions.
        self.is_review = False
        #: The least error so far, after each measurement.
        self._best: list[float] = []
        #: Whether the constraints came no nearer to holding between the last two reviews.
        self.is_blocked = False
        self._violation = math.inf

    def measurements(self, aim: float) -> Iterator[None]:
        """Step on, and pause whenever the errors are fresh. Ends where `aim` is out of reach."""
        monitor, iteration = self._monitor, self.iteration
        review = _CHECK_EVERY
        while True:
            iteration.step()
            self.steps += 1
            monitor.record(np.array([iteration.residual()]), partial(iteration.point, False))
            is_last = not monitor.may_go_on or self.steps >= (monitor.max_iter or _MOST_STEPS)
            if self.steps % _CHECK_EVERY and not is_last:
                continue
            self.error, self.strict_error = iteration.errors()
            if not math.isfinite(self.error):
                raise MethodFailed("its iterates overflowed")
            self._best.append(min([self.error, *self._best[-1:]]))
            self.is_review = self.steps >= review
            if self.is_review:
                violation = iteration.violation()
                self.is_blocked = violation > max(self._violation / 2, aim)
                self._violation = violation
            yield
            if is_last or self._would_be_late(aim) or (self.is_review and self._is_too_slow(aim)):
                return
            if self.is_review:
                if self.error > _NOISY:
                    iteration.adapt()
                review = max(self.steps + _SHORTEST_WINDOW, int(self.steps * _REVIEW_GROWTH))

    @property
    def growth(self) -> float:
        """How many times larger the unknowns are than the data suggests."""
        return norm(self.iteration.x) / max(self.form.sizes)

    @property
    def seconds(self) -> float:
        """What the run has cost so far, by estimate, so that outcomes are reproducible."""
        return self._costs.seconds(self.steps, self.iteration.linear.products)

    def answers(self) -> Iterator[Answer]:
        """With fixed entries and bounds made exact and, should that cost too much, without."""
        form = self.form
        multipliers = form.multipliers(self.iteration.multipliers())
        ray = form.multipliers(form.exposure) if form.exposure.any() else None
        for is_exact in (True, False):
            answer = Answer(self.iteration.point(is_exact), multipliers)
            yield from off_the_face(self.model, answer, ray)

    def _would_be_late(self, aim: float) -> bool:
        """Whether, at its present rate, it should leave what time there is to the next method."""
        now, halfway = self._best[-1], self._best[len(self._best) // 2]
        if now <= aim:
            return False
        gain, wanted = math.log(halfway / now), math.log(now / aim)
        needed = self._monitor.seconds / 2 * wanted / gain if gain else math.inf
        return self._monitor.should_give_way(needed)

    def _is_too_slow(self, aim: float) -> bool:
        if self.steps < _FEWEST_STEPS:
            return False
        now, halfway = self._best[-1], self._best[len(self._best) // 2]
        if now <= aim:
            return now > halfway / 2
        gain, wanted = math.log(halfway / now), math.log(now / aim)
        spent, time_budget = self.seconds, self._monitor.time_budget
        if spent > time_budget / 5 and spent / 2 * wanted > time_budget * gain:
            return True
        return self._monitor.max_iter is None and self.steps >= _STUCK_STEPS and gain < wanted / 10
