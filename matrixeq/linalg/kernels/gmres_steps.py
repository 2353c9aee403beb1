"""Restarted GMRES (Saad and Schultz, 1986), for a map A with a norm near 1.

G is a right preconditioner, so the residual that is minimised is the true one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..dense import Array
from .jit import helper, kernel
from .maps import LinearMap, apply_map, raise_pending
from .vectors import (
    DIVERGED,
    FLOOR,
    FRESH,
    OWN_SLOTS,
    RUNNING,
    SHORTFALL,
    STALLED,
    STATUS,
    TOL,
    assign,
    combine,
    dot,
    length,
    over,
    report,
)

#: Slots of `State.scalars`: the size of the basis, the residual to reach, and that at the restart.
COUNT, TARGET, AT_RESTART, _SLOTS = range(OWN_SLOTS, OWN_SLOTS + 4)

#: A whole cycle that leaves more than this share of the residual has stagnated.
_STAGNATION = 0.95


class State(NamedTuple):
    """`x` is the iterate at the last restart. Row k of H is column k of the rotated Hessenberg."""

    A: Array
    G: Array
    b: Array
    x: Array
    move: Array
    image: Array
    basis: Array
    H: Array
    rotations: Array
    rotated: Array
    weights: Array
    scalars: Array


def new_state(A: LinearMap, G: LinearMap, b: Array, restart: int) -> State:
    """The start of a run from zero."""
    shapes = [A.columns, A.columns, A.rows, (restart + 1, A.rows), (restart, restart + 1)]
    arrays = map(np.zeros, [*shapes, (restart, 2), restart + 1, restart, _SLOTS])  # type: ignore[arg-type]
    return State(A.context, G.context, b.copy(), *arrays)


def iterate(state: State) -> Array:
    """The current iterate. Between restarts it has to be formed from the basis."""
    _update_move(state)
    raise_pending()
    return state.x + state.move


@kernel
def _update_move(state: State) -> None:
    _combine_basis(state)


@kernel
def advance(state: State, history: Array, work: int) -> int:
    """Step until the true residual is small, or a whole cycle gains nothing."""
    scalars, steps = state.scalars, 0
    while scalars[STATUS] <= RUNNING:
        is_full = scalars[COUNT] == len(state.H)
        if scalars[STATUS] == FRESH or is_full or not scalars[SHORTFALL] > 1:
            _restart(state)
        elif steps < len(history):
            history[steps] = _extend(state)
            scalars[SHORTFALL] = over(history[steps], scalars[TARGET])
            steps += 1
        else:
            break
    return steps


@helper
def _restart(state: State) -> None:
    scalars, r = state.scalars, state.basis[0]
    before = math.inf if scalars[STATUS] == FRESH else scalars[AT_RESTART]
    size = 0.0
    if scalars[STATUS] == FRESH:
        assign(0.0, state.b, r)
    else:
        _combine_basis(state)
        size = combine(1.0, state.move, 1.0, state.x)
        apply_map(state.A, state.x, r)
    residual = scalars[AT_RESTART] = state.rotated[0] = combine(1.0, state.b, -1.0, r)
    assign(1 / residual, r, r)
    scalars[COUNT] = 0
    scalars[TARGET] = scalars[TOL] * (length(state.b) + size + scalars[FLOOR])
    report(scalars, over(residual, 2 * scalars[TARGET]))
    if scalars[STATUS] == RUNNING and not residual < _STAGNATION * before:
        scalars[STATUS] = STALLED if math.isfinite(residual) else DIVERGED


@helper
def _extend(state: State) -> float:
    """One Arnoldi step, by modified Gram-Schmidt. Returns the least residual on the new basis."""
    k = int(state.scalars[COUNT])
    w, h = state.basis[k + 1], state.H[k]
    apply_map(state.G, state.basis[k], state.move)
    apply_map(state.A, state.move, w)
    for i in range(k + 1):
        h[i] = dot(state.basis[i], w)
        h[k + 1] = combine(-h[i], state.basis[i], 1.0, w)
    assign(1 / h[k + 1] if h[k + 1] > 0 else 0.0, w, w)
    for i in range(k):
        c, s = state.rotations[i, 0], state.rotations[i, 1]
        h[i], h[i + 1] = c * h[i] + s * h[i + 1], c * h[i + 1] - s * h[i]
    radius = math.hypot(h[k], h[k + 1])
    c, s = h[k] / radius, h[k + 1] / radius
    state.rotations[k, 0], state.rotations[k, 1], h[k] = c, s, radius
    state.rotated[k], state.rotated[k + 1] = c * state.rotated[k], -s * state.rotated[k]
    state.scalars[COUNT] = k + 1
    return abs(state.rotated[k + 1])


@helper
def _combine_basis(state: State) -> None:
    """move ← G V y, the correction to x that minimises the residual over the basis V."""
    count, y = int(state.scalars[COUNT]), state.weights
    assign(0.0, state.b, state.image)
    for i in range(count - 1, -1, -1):
        y[i] = state.rotated[i]
        for j in range(i + 1, count):
            y[i] -= state.H[j, i] * y[j]
        y[i] /= state.H[i, i]
        combine(y[i], state.basis[i], 1.0, state.image)
    apply_map(state.G, state.image, state.move)
