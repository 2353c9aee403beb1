"""A run of ADMM on a model: when to measure, when to rebalance, and when to give up."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from ....ir.affine import Point
from ....linalg.dense import Array, flattened
from ....linalg.douglas_rachford import DouglasRachford
from ...monitor import Monitor
from ...protocol import MethodFailed
from .penalties import Penalties

#: The moves of a large split with one weight are measured on about this many of its entries.
_SAMPLED = 100_000

#: Penalties are reviewed ever more rarely, as convergence needs them to settle.
_REVIEW_GROWTH = 1.1
#: The fewest steps between reviews. A change of penalties clears the accelerator's memory.
_SHORTEST_WINDOW = 6

#: Below this error, the moves that penalties are chosen by are mostly rounding.
_NOISY = 1e-12

#: Plateaus are usual early on, so the rate of convergence is not judged before this many steps.
_FEWEST_STEPS = 150
#: After this many steps a run that barely converges ends, even if there is no next method.
_STUCK_STEPS = 3000
#: The limit on steps, if the user gives no max_iter.
_MOST_STEPS = 20_000


class AdmmRun(DouglasRachford):
    """The iteration on rows A x that are split off, within the monitor's limits.

    With W the weights, v is split into z = W A x and u, and W u holds the multipliers. The first
    proximal map is that of the splits' sets or functions. The second is a linear solve for the x
    that minimises the rest of the objective plus ½ ‖W A x - z + u‖², and v moves by W A x - z.
    """

    #: The errors are measured once in this many steps.
    _check_every = 1

    def __init__(
        self, monitor: Monitor, penalties: Penalties, rows: Sequence[Array], memory: int
    ) -> None:
        """`rows` holds each split's part of A x at the start."""
        self._monitor, self._penalties = monitor, penalties
        ends = np.cumsum([0, *map(len, rows)])
        self._spans = [slice(*pair) for pair in itertools.pairwise(ends)]
        self._set_weights()
        start = flattened(w * z for w, z in zip(self._weights, rows, strict=True))
        super().__init__(start, memory)
        self.steps = 0
        self.error = math.inf
        #: Whether the penalties are about to be reviewed: a good time for costly tests.
        self.is_review = False
        #: The least error so far, after each measurement.
        self._best: list[float] = []
        #: A sample of `_unweighted` at the last review.
        self._reviewed: list[tuple[Array, Array]] | None = None

    @property
    @abstractmethod
    def seconds(self) -> float:
        """What the run has cost so far, by estimate, so that outcomes are reproducible."""

    @abstractmethod
    def point(self) -> Point:
        """The unknowns after the last step."""

    @abstractmethod
    def _residual(self) -> float:
        """What the history records of the last step."""

    @abstractmethod
    def _factor(self) -> None:
        """Get both proximal maps ready for new weights."""

    def _error(self, residual: float) -> float:
        """The relative error in the optimality conditions, if the residual is not that already."""
        return residual

    def measurements(self, aim: float) -> Iterator[None]:
        """Take steps, and yield after each measurement. Ends if `aim` is out of reach."""
        monitor, review = self._monitor, _SHORTEST_WINDOW // 2
        while True:
            self.step()
            self.steps += 1
            monitor.record(np.array([residual := self._residual()]), self.point)
            is_last = not monitor.may_go_on or self.steps >= (monitor.max_iter or _MOST_STEPS)
            if self.steps % self._check_every and not is_last:
                continue
            self.error = self._error(residual)
            if not math.isfinite(self.error):
                raise MethodFailed("its iterates overflowed")
            self._best.append(min([self.error, *self._best[-1:]]))
            self.is_review = self.steps >= review
            yield
            if is_last or self._would_be_late(aim) or (self.is_review and self._is_too_slow(aim)):
                return
            if self.is_review:
                if self.error > _NOISY:
                    self._rebalance()
                review = max(self.steps + _SHORTEST_WINDOW, int(self.steps * _REVIEW_GROWTH))

    def _pieces(self, v: Array) -> list[Array]:
        return [v[at] for at in self._spans]

    def _unweighted(self, is_sampled: bool = False) -> Iterator[tuple[Array, Array]]:
        """For each split, its variable and its multiplier, which do not depend on the weights."""
        for v, u, w in zip(self._pieces(self.v), self._pieces(self.u), self._weights, strict=True):
            if is_sampled and w.size == 1 and (stride := len(v) // _SAMPLED | 1) > 1:
                v, u = (part[::stride] * stride**0.5 for part in (v, u))
            yield (v - u) / w, u * w

    def _resume(self, state: Sequence[tuple[Array, Array]]) -> None:
        """Go on from what `_unweighted` gave, with the present penalties."""
        self._set_weights()
        pairs = zip(state, self._weights, strict=True)
        self.restart(flattened(z * w + y / w for (z, y), w in pairs))

    def _set_weights(self) -> None:
        self._weights = self._penalties.weights()
        self._factor()

    def _rebalance(self) -> None:
        before, self._reviewed = self._reviewed, list(self._unweighted(is_sampled=True))
        if before is None:
            return
        triples = list(zip(self._reviewed, before, self._weights, strict=True))
        primal = [(new[0] - old[0]) * w for new, old, w in triples]
        dual = [(new[1] - old[1]) / w for new, old, w in triples]
        if self._penalties.adapt(primal, dual):
            self._resume(list(self._unweighted()))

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
