"""What the dense Riccati methods share: Newton's refinement (Kleinman, 1968; Hewer, 1971)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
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

#: Up to this order, residuals in extra precision are cheap, and so are always used.
_SMALL = 80

#: Beyond it, they are used only where a correction is larger than this.
_ACCURATE_ENOUGH = 1e-11


class NewtonRefinedSolver(Solver):
    """Refines what each `Start` finds in turn, and measures the error that is left."""

    def __init__(self, starts: Sequence[Start]) -> None:
        self._starts = starts

    def answers(self, equation: Any, monitor: Monitor) -> Iterator[Answer]:
        for start in self._starts:
            try:
                yield _answer(equation.balanced, start, monitor)
            except MethodFailed:
                if start is self._starts[-1]:
                    raise


def _answer(matrices: RiccatiMatrices, start: Start, monitor: Monitor) -> Answer:
    X = start(matrices, monitor)
    if not np.isfinite(X).all():
        raise MethodFailed("its answer is not finite")
    loop, error = refined(ClosedLoop(matrices, X), monitor)
    accuracy = Accuracy(error, EPS * loop.condition()) if loop.is_stable else None
    return Answer(
        [matrices.as_stated(loop.X)], stability=loop, accuracy=accuracy, factors=loop.operator
    )


def refined(loop: ClosedLoop, monitor: Monitor) -> tuple[ClosedLoop, float]:
    """The loop after Newton's steps, and the relative error of its X.

    A step is a Lyapunov equation for the closed loop. The size of the next step estimates the
    error.
    """
    is_small, previous, error, setbacks = len(loop.X) <= _SMALL, math.inf, math.inf, 0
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
        setbacks += size > 0.9 * previous and loop.backward_error <= 100 * EPS
        has_stalled = setbacks > (0 if is_clear else 2)
        if not math.isfinite(size) or has_stalled or not size or not monitor.may_go_on:
            break
        loop, previous = ClosedLoop(loop.matrices, loop.X + step, near=loop), size
        if is_clear and size <= (EPS if is_small else _ACCURATE_ENOUGH):
            break
    return loop, error


def dense_bytes(equation: RiccatiEquation) -> float:
    """The memory for solving or checking an equation by its entries."""
    return 8.0 * (1 + equation.space.is_complex) * 40 * equation.space.size


def dense_method(
    name: str,
    route: Route,
    starts: Sequence[Start],
    remark: str,
    work: Callable[[RiccatiEquation], float | str],
) -> Method:
    """A method whose `work` is a multiple of n³ multiplications, or the reason why it declines."""

    def estimate(equation: RiccatiEquation, settings: Settings) -> Estimate | str:
        if isinstance(multiple := work(equation), str):
            return multiple
        n, weight = equation.space.shape[0], 1 + equation.space.is_complex
        seconds = 2e-3 + weight**2 * (multiple + 40) * (n**3 + 200 * n**2) / PRODUCT_RATE
        return Estimate(seconds, dense_bytes(equation), f"{remark}, then Newton's refinement")

    return Method(
        name, route, "Riccati equations", estimate, lambda *_: NewtonRefinedSolver(starts)
    )
