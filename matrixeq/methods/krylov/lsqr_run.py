"""One run of the LSQR kernel."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ...linalg.dense import Array, norm
from ...linalg.kernels import lsqr_steps
from ...linalg.kernels.maps import LinearMap
from ...linalg.kernels.vectors import TOL
from ...linalg.tolerances import EPS
from ..monitor import Monitor
from .flat_operator import StackedMap
from .kernel_loop import DEFAULT_STEPS, Progress, Run


class LsqrRun(Run):
    """Steps towards the least-norm minimiser of ‖forward x - b‖.

    Singular values below `cutoff` count as zero. With `constraint`, x stays in its null space.
    """

    def __init__(
        self,
        forward: LinearMap,
        backward: LinearMap,
        b: Array,
        cutoff: float,
        monitor: Monitor,
        progress: Progress | None = None,
        constraint: StackedMap | None = None,
    ) -> None:
        inner = state = _state(forward, backward, b, cutoff)
        if E := constraint:
            inner = _state(E.forward, E.backward, np.zeros(E.rows), cutoff)
        super().__init__(partial(lsqr_steps.advance, inner, bool(E)), state, monitor, progress)

    def stop_at(self, tol: float, unit: float) -> None:
        """The tolerance applies to the gradient too, which is all that a fit can make small."""
        super().stop_at(tol, unit)
        scalars = self.state.scalars
        scalars[lsqr_steps.GRADIENT_TOL] = max(scalars[TOL], scalars[lsqr_steps.GRADIENT_TOL])

    @property
    def backward_error(self) -> float:
        """‖b - A x‖ / (‖b‖ + ‖x‖), by the recurrence."""
        residual, size = self.state.scalars[[lsqr_steps.PHI_BAR, lsqr_steps.B_NORM]]
        return float(residual / (size + norm(self.x) or 1.0))

    @property
    def inverse_norm(self) -> float:
        """The Frobenius norm of A⁺ on the Krylov space so far."""
        return math.sqrt(self.state.scalars[lsqr_steps.INVERSE_SQUARES])


def _state(forward: LinearMap, backward: LinearMap, b: Array, cutoff: float) -> lsqr_steps.State:
    state = lsqr_steps.new_state(forward, backward, b)
    state.scalars[TOL] = 2 * EPS
    # Going on below the rank cutoff would fit the noise in a null space.
    state.scalars[lsqr_steps.GRADIENT_TOL] = cutoff
    state.scalars[lsqr_steps.MOST_STEPS] = min(DEFAULT_STEPS, 1000 + 20 * forward.rows)
    return state
