"""What the dense Riccati methods share: Newton's refinement (Kleinman, 1968; Hewer, 1971)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...ir.answer import Accuracy, Answer
from ...ir.riccati_equation import RiccatiEquation
from ...linalg.closed_loop import ClosedLoop
from ...linalg.dense import Array
from ...linalg.riccati_matrices import RiccatiMatrices
from ...linalg.tolerances import EPS, NEAR_BOUNDARY
from ..monitor import Monitor
from ..protocol import PRODUCT_RATE, Estimate, Method, MethodFailed, Route, Settings, Solver

#: Finds an approximate solution of the balanced equation.
Start = Callable[[RiccatiMatrices, Monitor], Array]

#: Near the boundary of stability a step only halves the error.
_MOST_STEPS = 60

#: Up to this order, residuals in extra precision cost too little to save.
_SMALL = 80

#: Beyond it, they are used only where a correction is larger than this.
_ACCURATE_ENOUGH = 1e-11


class RefiningSolver(Solver):
    """Refines what a `Start` finds, and measures the error that is left."""

    unique = True

    def __init__(self, start: Start) -> None:
        self._start = start

    def answers(self, equation: Any, monitor: Monitor) -> Iterator[Answer]:
        matrices = equation.balanced
        X = self._start(matrices, monitor)
        if not np.isfinite(X).all():
            raise MethodFailed("its answer is not finite")
        loop, error = ClosedLoop(matrices, X), math.inf
        if monitor.may_go_on:
            loop, error = refined(loop, monitor)
        accuracy = Accuracy(error, EPS * loop.condition()) if loop.is_stable else None
        yield Answer([matrices.as_stated(loop.X)], converged=False, family=loop, accuracy=accuracy)


def refined(loop: ClosedLoop, monitor: Monitor) -> tuple[ClosedLoop, float]:
    """The loop after Newton's steps, and the relative error of its X.

    A step is a Lyapunov equation for the closed loop. The size of the next one is the error.
    """
    is_small, previous, error = len(loop.X) <= _SMALL, math.inf, math.inf
    for count in range(_MOST_STEPS):
        if not loop.margin > 0:
            break
        is_clear = loop.margin > NEAR_BOUNDARY
        if not is_small and is_clear and not count:
            step = loop.operator.solve(-loop.residual)
            if max(error := loop.relative(step), 1e3 * loop.backward_error) <= _ACCURATE_ENOUGH:
                break
        step = loop.operator.solve(-loop.accurate_residual())
        error = loop.relative(step)
        size = max(error, loop.relative(step, as_stated=False))
        # Far from the solution, the steps need not shrink.
        has_stalled = size > 0.9 * previous and loop.backward_error <= 100 * EPS
        if not math.isfinite(size) or has_stalled or not size or monitor.seconds_left <= 0:
            break
        loop, previous = ClosedLoop(loop.matrices, loop.X + step, near=loop), size
        if is_clear and size <= (EPS if is_small else _ACCURATE_ENOUGH):
            break
    return loop, error


def dense_method(
    name: str,
    route: Route,
    start: Start,
    remark: str,
    work: Callable[[RiccatiEquation], float | str],
) -> Method:
    """A method whose `work` is a multiple of n³ multiplications, or the reason why it declines."""

    def estimate(equation: RiccatiEquation, settings: Settings) -> Estimate | str:
        if isinstance(multiple := work(equation), str):
            return multiple
        n, weight = equation.space.shape[0], 1 + equation.space.is_complex
        seconds = 2e-3 + weight**2 * (multiple + 40) * (n**3 + 200 * n**2) / PRODUCT_RATE
        return Estimate(seconds, 8.0 * weight * 40 * n * n, f"{remark}, then Newton's refinement")

    return Method(name, route, "Riccati equations", estimate, lambda *_: RefiningSolver(start))
