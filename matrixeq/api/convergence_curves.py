"""The residual or the error at each iterate, of any method or of the user's own iteration."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import MethodError, ModelError
from ..ir.affine import Point
from ..ir.system import System
from ..language.inputs import checked_array
from ..linalg.dense import ratio
from ..linalg.low_rank import LowRank, densified, frobenius
from ..methods.monitor import Controls
from ..planner.driver import run
from ..planner.ranking import Ranking
from ..planner.verification import judge

if TYPE_CHECKING:
    from .solution import Solution

#: What can be drawn, and the label of its axis.
QUANTITIES = {"residual": "residual", "error": "relative distance from the answer"}


def chosen_quantity(solution: Solution, quantity: str | None) -> str:
    """The default depends on the model alone, so that all its methods share an axis."""
    model = getattr(solution, "_system", None)
    if quantity is None:
        return (
            "error"
            if isinstance(model, System) and not model.fits + model.equations
            else "residual"
        )
    if quantity not in QUANTITIES:
        raise ModelError(f"quantity= is 'residual' or 'error', not {quantity!r}.")
    return quantity


def own_curve(solution: Solution, quantity: str) -> list[float]:
    """The quantity after each step; empty for a method that does not report its steps."""
    if not len(solution.history):
        return []
    model, (settings, start) = solution._system, solution._inputs
    if quantity == "residual" and isinstance(model, System) and model.is_linear:
        return list(solution.history)
    # Any other history holds the method's own stopping criterion. Storing or measuring the iterates
    # would slow every solve, so the method is run again instead.
    curve: list[float] = []
    controls = Controls(
        start=start,
        max_iter=solution.iterations,
        callback=lambda _, point: curve.append(_measured(solution, quantity, point)),
    )
    run(next(iter(Ranking(model, settings, solution.method))), settings, controls)
    # The last iterate is often the answer itself, whose distance from itself says nothing.
    while quantity == "error" and len(curve) > 1 and curve[-1] == 0:
        curve.pop()
    return curve


def given_curve(solution: Solution, quantity: str, history: Any) -> list[float]:
    """The user's numbers as they are, or the quantity at the user's iterates."""
    is_sequence = isinstance(history, Iterable) and not isinstance(history, Mapping | str)
    if not (steps := list(history) if is_sequence else []):
        raise ModelError("history= takes a list with a number, or the iterate, for each step.")
    if all(isinstance(step, numbers.Real) for step in steps):
        return [float(step) for step in steps]
    if not hasattr(solution, "_system"):
        raise MethodError("Iterates cannot be measured against a formula. Solve with numbers.")
    layout, curve = solution._layout, []
    for k, step in enumerate(steps):
        values = {layout.names[0]: step} if not isinstance(step, Mapping) else step
        point = layout.point(values, f"history[{k}]", partial(checked_array, finite=False))
        if any(X is None for X in point):
            names = ", ".join(f"{name}: array" for name in layout.names)
            raise ModelError(f"history[{k}] must give every unknown, as {{{names}}}.")
        curve.append(_measured(solution, quantity, [X for X in point if X is not None]))
    return curve


def _measured(solution: Solution, quantity: str, point: Point) -> float:
    model = solution._system
    with np.errstate(all="ignore"):  # An iteration that diverged may hold anything.
        if quantity == "error":
            gap = math.hypot(*map(_distance, point, solution._point))
            return ratio(gap, math.hypot(*map(frobenius, solution._point)))
        if isinstance(model, System):
            return model.residual(point)
        return judge(model, point, solution._inputs[0])._residual or 0.0


def _distance(*pair: Any) -> float:
    X, Y = pair if all(isinstance(M, LowRank) for M in pair) else densified(pair)
    return frobenius(X - Y)
