"""Preconditioned conjugate gradients on the normal equations, for a map A with a norm near 1.

The residual b - A x is updated, and Aᴴ A is never applied as one map, which keeps the accuracy
of the form that Hestenes and Stiefel (1952) gave for least squares.
"""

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
    OWN_SLOTS,
    RUNNING,
    STATUS,
    TOL,
    combine,
    dot,
    length,
    over,
    report,
)

#: Slots of `State.scalars`. The first is set by the caller.
GRADIENT_TOL, ENERGY, B_NORM, _SLOTS = range(OWN_SLOTS, OWN_SLOTS + 4)


class State(NamedTuple):
    """The contexts of the maps; r = b - A x, s = Aᴴ r, z = M⁻¹ s, and the direction p."""

    forward: Array
    backward: Array
    preconditioner: Array
    r: Array
    image: Array
    x: Array
    s: Array
    z: Array
    p: Array
    scalars: Array


def new_state(
    forward: LinearMap, backward: LinearMap, preconditioner: LinearMap | None, b: Array
) -> State:
    """The start of a run from zero."""
    x, s, z, p = np.zeros((4, forward.columns))
    third = preconditioner.context if preconditioner else np.zeros(0, np.int64)
    maps = forward.context, backward.context, third
    return State(*maps, b.copy(), b.copy(), x, s, z if preconditioner else s, p, np.zeros(_SLOTS))


@kernel
def advance(state: State, history: Array, work: int) -> int:
    """Step towards the minimiser of ‖A x - b‖."""
    scalars, steps = state.scalars, 0
    while scalars[STATUS] <= RUNNING and steps < len(history):
        counts, size = scalars[STATUS] == RUNNING, 0.0
        if counts:
            apply_map(state.forward, state.p, state.image)
            stride = scalars[ENERGY] / dot(state.image, state.image)
            size = combine(stride, state.p, 1.0, state.x)
            residual = combine(-stride, state.image, 1.0, state.r)
        else:
            residual = scalars[B_NORM] = length(state.r)
        apply_map(state.backward, state.r, state.s)
        if len(state.preconditioner):
            apply_map(state.preconditioner, state.s, state.z)
        energy, slope = dot(state.s, state.z), length(state.s)
        combine(1.0, state.z, energy / scalars[ENERGY] if counts else 0.0, state.p)
        scalars[ENERGY] = energy
        if counts:
            history[steps] = residual
            steps += 1
        unsolved = over(residual, scalars[TOL] * (scalars[B_NORM] + size + scalars[FLOOR]))
        report(scalars, min(unsolved, over(slope, scalars[GRADIENT_TOL] * residual)))
        if not math.isfinite(energy):
            scalars[STATUS] = DIVERGED
    return steps
