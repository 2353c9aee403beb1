"""What the recurrences share: vector operations, and the slots that hold their status.

Each recurrence has a State, which holds all that it carries from step to step, and a kernel
``advance(state, history, work)``. That takes up to len(history) steps, writes the residual after
each, and returns their number. It stops early once it has spent `work` steps, inner ones included.
"""

from __future__ import annotations

import math

from ..dense import Array
from .jit import helper

#: The first slots of every `State.scalars`. SHORTFALL is error / tolerance. FLOOR is the norm of
#: the point that the run corrects, and is added to the scale of the stopping test. Each recurrence
#: numbers its other slots from OWN_SLOTS.
STATUS, SHORTFALL, TOL, FLOOR, OWN_SLOTS = range(5)

#: Values of the STATUS slot.
FRESH, RUNNING, CONVERGED, STALLED, DIVERGED = range(5)


@helper
def dot(x: Array, y: Array) -> float:
    """xᵀ y."""
    total = 0.0
    for k in range(len(x)):
        total += x[k] * y[k]
    return total


@helper
def length(x: Array) -> float:
    """‖x‖, for vectors that were scaled to keep their squares in range."""
    return math.sqrt(dot(x, x))


@helper
def combine(a: float, x: Array, b: float, y: Array) -> float:
    """y ← a x + b y. Returns the new ‖y‖."""
    total = 0.0
    for k in range(len(y)):
        y[k] = a * x[k] + b * y[k]
        total += y[k] * y[k]
    return math.sqrt(total)


@helper
def assign(a: float, x: Array, y: Array) -> None:
    """y ← a x."""
    for k in range(len(y)):
        y[k] = a * x[k]


@helper
def report(scalars: Array, shortfall: float) -> None:
    """Set the status from the error over the tolerance."""
    scalars[SHORTFALL] = shortfall
    scalars[STATUS] = CONVERGED if shortfall <= 1 else RUNNING


@helper
def over(error: float, allowed: float) -> float:
    """error / allowed, where 0 / 0 is 0."""
    return 0.0 if error == 0 else error / allowed
