"""The LSQR recurrence of Paige and Saunders (1982), for maps with a norm near 1."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..dense import Array
from .jit import helper, kernel
from .maps import LinearMap, apply_map
from .vectors import (
    CONVERGED,
    DIVERGED,
    FLOOR,
    FRESH,
    OWN_SLOTS,
    RUNNING,
    STALLED,
    STATUS,
    TOL,
    assign,
    combine,
    length,
    over,
    report,
)

#: Slots of `State.scalars`. The first two are set by the caller.
GRADIENT_TOL, MOST_STEPS, ALPHA, BETA, RHO_BAR, PHI_BAR, B_NORM, INVERSE_SQUARES, _SLOTS = range(
    OWN_SLOTS, OWN_SLOTS + 9
)


class State(NamedTuple):
    """The contexts of the maps, the bidiagonalisation's vectors, and the iterate x."""

    forward: Array
    backward: Array
    u: Array
    image: Array
    v: Array
    w: Array
    x: Array
    back: Array
    scalars: Array


def new_state(forward: LinearMap, backward: LinearMap, b: Array) -> State:
    """The start of a run from zero."""
    vectors = [np.zeros(size) for size in [forward.rows] + [forward.columns] * 4]
    return State(forward.context, backward.context, b.copy(), *vectors, np.zeros(_SLOTS))  # type: ignore[call-arg]


@kernel
def advance(inner: State, is_constrained: bool, state: State, history: Array, work: int) -> int:
    """Step towards the least-norm minimiser of ‖A x - b‖.

    If `is_constrained`, x stays in the null space of the map E of `inner`. An inner LSQR run
    projects each new direction on that null space.
    """
    steps = 0
    while state.scalars[STATUS] <= RUNNING and steps < len(history) and (work > 0 or steps == 0):
        counts = state.scalars[STATUS] == RUNNING
        _expand(state)
        work -= 1
        if is_constrained:
            work -= _project(inner, state.v)
            if inner.scalars[STATUS] != CONVERGED:
                state.scalars[STATUS] = STALLED
                break
            state.scalars[ALPHA] = length(state.v)
        _rotate(state)
        if counts:
            history[steps] = state.scalars[PHI_BAR]
            steps += 1
    return steps


@helper
def _expand(state: State) -> None:
    """The next vectors of the bidiagonalisation: u of unit length, and v of length ALPHA."""
    scalars, is_running = state.scalars, state.scalars[STATUS] == RUNNING
    if is_running:
        apply_map(state.forward, state.v, state.image)
        beta = combine(1.0, state.image, -scalars[ALPHA], state.u)
    else:
        beta = length(state.u)
    _divide(state.u, beta)
    apply_map(state.backward, state.u, state.back)
    scalars[ALPHA] = combine(1.0, state.back, -beta if is_running else 0.0, state.v)
    scalars[BETA] = beta


@helper
def _rotate(state: State) -> None:
    """One plane rotation of the bidiagonal's QR factorisation, and the step in x that it gives."""
    scalars, v, w, x = state.scalars, state.v, state.w, state.x
    alpha, beta = scalars[ALPHA], scalars[BETA]
    cosine, stride, carry, keep, rho = -1.0, 0.0, 0.0, 0.0, math.inf
    if scalars[STATUS] == FRESH:
        scalars[PHI_BAR] = scalars[B_NORM] = beta
        scalars[INVERSE_SQUARES] = 0.0
    else:
        rho = math.hypot(scalars[RHO_BAR], beta)
        cosine, sine = scalars[RHO_BAR] / rho, beta / rho
        stride, carry, keep = cosine * scalars[PHI_BAR] / rho, -sine * alpha / rho, 1.0
        scalars[PHI_BAR] *= sine
    scalars[RHO_BAR] = -cosine * alpha
    # One pass over memory, where four vector operations would take four.
    shrink, x_squares, w_squares = 1 / alpha if alpha > 0 else 0.0, 0.0, 0.0
    for k in range(len(x)):
        x[k] = keep * x[k] + stride * w[k]
        x_squares += x[k] * x[k]
        w_squares += w[k] * w[k]
        v[k] *= shrink
        w[k] = v[k] + carry * w[k]
    scalars[INVERSE_SQUARES] += w_squares / (rho * rho)

    # PHI_BAR is ‖r‖, and |RHO_BAR| is ‖Aᴴ r‖ / ‖r‖.
    magnitude = scalars[B_NORM] + math.sqrt(x_squares) + scalars[FLOOR]
    residual_ratio = over(scalars[PHI_BAR], scalars[TOL] * magnitude)
    report(scalars, min(residual_ratio, abs(scalars[RHO_BAR]) / scalars[GRADIENT_TOL]))
    if not math.isfinite(magnitude + alpha):
        scalars[STATUS] = DIVERGED


@helper
def _project(inner: State, v: Array) -> int:
    """v ← v - E⁺ E v, again if that took away nearly all of v. Returns the steps spent."""
    steps = 0
    for _ in range(2):
        before = length(v)
        apply_map(inner.forward, v, inner.u)
        inner.scalars[STATUS], inner.scalars[FLOOR] = FRESH, before
        while inner.scalars[STATUS] <= RUNNING and steps < inner.scalars[MOST_STEPS]:
            _expand(inner)
            _rotate(inner)
            steps += 1
        # As in Gram-Schmidt, a second pass is needed only if a digit has cancelled.
        if combine(-1.0, inner.x, 1.0, v) > 0.1 * before:
            break
    return steps


@helper
def _divide(x: Array, divisor: float) -> None:
    if divisor > 0:
        assign(1 / divisor, x, x)
