"""Randomised tests of a map: whether it is injective, and the norm of its inverse.

A right side of the user's can hide a null space or a tiny singular value. Gaussian data cannot.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ...linalg.conjugate_gradients import Map
from ...linalg.dense import Array, norm, probe
from ...linalg.kernels.vectors import FLOOR
from ...linalg.tolerances import UNSEEN_NULL_VECTOR
from ..monitor import Monitor
from .flat_operator import StackedMap
from .kernel_loop import Run
from .lsqr_run import LsqrRun

#: Each pass multiplies the error by about κ · eps, so a few passes are enough.
_MOST_PASSES = 4

#: Each sample costs a solve, and four give six inner products: enough for an order of magnitude.
_SAMPLES = 4


def is_injective(
    forward: Map,
    start: Callable[[Array], Run],
    planted: Array,
    gives_up: Callable[[Run], bool] = lambda run: False,
) -> bool | None:
    """Whether solving A x = A v gives back v = `planted`; None if the runs do not converge.

    `start` makes a run. The error that one run leaves may be due only to ill-conditioning, so the
    test is repeated on that error. It is a null vector if a further run cannot reduce it.
    """

    def is_over(wanted: Array, run: Run) -> bool:
        return gives_up(run) or norm(run.x - wanted) < UNSEEN_NULL_VECTOR

    rest = planted
    for passes in range(_MOST_PASSES):
        size, run = norm(rest), start(forward(rest))
        run.state.scalars[FLOOR] = size * bool(passes)
        run.go(until=partial(is_over, rest))
        rest = rest - run.x
        if norm(rest) < UNSEEN_NULL_VECTOR:
            return True
        if not run.has_converged:
            return None
        if passes and norm(rest) > size / 2:
            return False
    return None


def probe_range(forward: Map, start: Callable[[Array], Run], rows: int) -> tuple[bool, float]:
    """Whether a run solves A x = b for a Gaussian b, and the norm of its x.

    For a square map these are whether it is injective, and about its inverse's Frobenius norm.
    """
    b = probe((rows,), seed=2)

    def is_solved(run: Run) -> bool:
        return norm(forward(run.x) - b) < UNSEEN_NULL_VECTOR

    run = start(b).go(until=is_solved)
    return is_solved(run), norm(run.x)


def seen_condition(A: StackedMap, rounding: float, steps: int, monitor: Monitor) -> float:
    """A lower estimate of ‖A⁺‖ from LSQR, which needs far fewer steps than other methods."""
    run = LsqrRun(A.forward, A.backward, A.forward(A.sample()), rounding, monitor)
    affordable(run, steps // 3)
    return run.inverse_norm


def affordable(run: Run, steps: int) -> Array | None:
    """The run's solution; None if it takes far more than the `steps` of the user's solve."""
    return run.x if run.go(until=lambda run: run.steps > 500 + 3 * steps).has_converged else None


def inverse_norm(solve: Callable[[Array], Array | None], rows: int) -> float | None:
    """An estimate of a pseudo-inverse's 2-norm, without its adjoint. None if a solve fails.

    For images y and z of Gaussian vectors, E ‖y‖² = Σ σ² and E ⟨y, z⟩² = Σ σ⁴. The largest σ lies
    between (Σ σ⁴ / Σ σ²)^½ and (Σ σ⁴)^¼, and this is the geometric mean of the two.
    """
    images = []
    for seed in range(_SAMPLES):
        if (image := solve(probe((rows,), seed=2 + seed))) is None:
            return None
        images.append(image)
    gram = np.array(images) @ np.array(images).T
    squares, fourths = gram.diagonal().mean(), np.mean(gram[np.triu_indices(_SAMPLES, 1)] ** 2)
    return float(fourths**0.375 / squares**0.25) if squares else 0.0
