"""The recurrence x ← x + μ G (b - A x), for a map A with a norm near 1."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..dense import Array
from .jit import kernel
from .maps import LinearMap, apply_map
from .vectors import (
    DIVERGED,
    FLOOR,
    FRESH,
    OWN_SLOTS,
    RUNNING,
    STALLED,
    STATUS,
    TOL,
    combine,
    length,
    over,
    report,
)

#: Slots of `State.scalars`. The caller sets the first three: μ, the tolerance for ‖G r‖ / ‖x‖,
#: and the number of steps without progress after which the run ends.
STEP, MOVE_TOL, MOST_IDLE, B_NORM, LEAST_RESIDUAL, LEAST_MOVE, IDLE, RESIDUAL, _SLOTS = range(
    OWN_SLOTS, OWN_SLOTS + 9
)

#: A residual that has grown by this factor has diverged: its rounding errors exceed any tolerance.
_MOST_GROWTH = 1e12

#: A step counts as progress only if it reduces the least value so far by this factor.
_PROGRESS = 1 - 1e-6


class State(NamedTuple):
    """The contexts of A and G, the right side, the iterate, the residual r, and G r."""

    A: Array
    G: Array
    b: Array
    x: Array
    r: Array
    move: Array
    scalars: Array


def new_state(A: LinearMap, G: LinearMap, b: Array) -> State:
    """The start of a run from zero."""
    x, move = np.zeros((2, A.columns))
    return State(A.context, G.context, b.copy(), x, b.copy(), move, np.zeros(_SLOTS))


@kernel
def advance(state: State, history: Array, work: int) -> int:
    """Step until the residual, or for a fit the move, is small; or until neither falls."""
    scalars, steps = state.scalars, 0
    if scalars[STATUS] == FRESH:
        scalars[B_NORM] = scalars[LEAST_RESIDUAL] = length(state.b)
        scalars[LEAST_MOVE] = math.inf
        report(scalars, over(scalars[B_NORM], scalars[TOL] * scalars[FLOOR]))
    while scalars[STATUS] == RUNNING and steps < len(history):
        apply_map(state.G, state.r, state.move)
        size = combine(scalars[STEP], state.move, 1.0, state.x) + scalars[FLOOR]
        apply_map(state.A, state.x, state.r)
        residual, move = combine(1.0, state.b, -1.0, state.r), length(state.move)
        history[steps] = scalars[RESIDUAL] = residual
        steps += 1

        magnitude = scalars[B_NORM] + size
        residual_ratio = over(residual, scalars[TOL] * magnitude)
        report(scalars, min(residual_ratio, over(move, scalars[MOVE_TOL] * magnitude)))
        scalars[IDLE] += 1
        if residual < _PROGRESS * scalars[LEAST_RESIDUAL]:
            scalars[LEAST_RESIDUAL], scalars[IDLE] = residual, 0
        if move < _PROGRESS * scalars[LEAST_MOVE]:
            scalars[LEAST_MOVE], scalars[IDLE] = move, 0
        if not residual < _MOST_GROWTH * scalars[B_NORM]:
            scalars[STATUS] = DIVERGED
        elif scalars[STATUS] == RUNNING and scalars[IDLE] > scalars[MOST_IDLE]:
            scalars[STATUS] = DIVERGED if residual > 1.5 * scalars[LEAST_RESIDUAL] else STALLED
    return steps
