"""Preconditioned conjugate gradients (Hestenes and Stiefel, 1952), for inexact inner solves."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .deadline import is_out_of_time
from .dense import Array, inner

Map = Callable[[Array], Array]


def conjugate_gradients(
    apply: Map, precondition: Map, b: Array, reduction: float, most_steps: int
) -> tuple[Array, Array, int]:
    """x with apply(x) ≈ b, the residual b - apply(x), and the number of steps.

    The map need only be linear over the reals. The residual is reduced by the given factor in
    the preconditioner's norm, which unlike the plain one does not depend on the units of x.
    """
    x, residual = np.zeros_like(b), b
    direction = precondition(residual)
    energy = inner(residual, direction)
    enough = reduction**2 * energy
    for step in range(most_steps):
        if not energy > enough or (step and is_out_of_time()):
            return x, residual, step
        image = apply(direction)
        if not (curvature := inner(direction, image)) > 0:
            return x, residual, step
        x = x + energy / curvature * direction
        residual = residual - energy / curvature * image
        preconditioned = precondition(residual)
        energy, previous = inner(residual, preconditioned), energy
        direction = preconditioned + energy / previous * direction
    return x, residual, most_steps
