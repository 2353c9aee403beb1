"""How much the operator's inverse may magnify a residual.

An iteration sees only the eigenvectors that are present in its right side. The operator may be
singular along another, or may turn a part of the right side that is below the tolerance into most
of X. A random right side contains them all, so one is solved for (after Kenney and Laub, 1994). For
diagonally dominant pencils the eigenvalues nearest 0 are enough. Every figure here is a lower
bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...linalg.dense import probe
from ...linalg.low_rank import LowRank, from_signs, signed_form, singular_form
from ...linalg.tolerances import EPS
from ..protocol import PRODUCT_RATE, MethodFailed
from .iteration_task import Step, Task
from .sylvester_form import Form
from .unstable_eigenvalues import Marginal

#: For Gaussian g and h, g hᴴ has a component of size near 1 along any one eigenvector, and one
#: above this with probability 0.999. So a residual this small shows that none was missed.
_PROBE_RESIDUAL = 1e-6

#: The relative residual of the solve with the adjoint, which only improves a bound.
_ADJOINT_RESIDUAL = 1e-2

#: A probe may take twice the columns of the solve itself, or about a second's worth, up to this.
_MOST_FREE_COLUMNS = 300

#: Iterations, each of which is tried if those before it do not converge.
Probes = Sequence[Callable[[Task], Iterator[Step]]]


def inverse_norm(form: Form, X: LowRank, probes: Probes, columns: int, memory: float) -> float:
    """A bound on the inverse's 2-norm, given a solution X that took this many columns."""
    bound = _from_modes(form, X)
    if form.is_diagonally_dominant and all(pencil.factors for pencil in form.pencils):
        return bound
    affordable = min(math.sqrt(PRODUCT_RATE / (160 * max(X.shape))), _MOST_FREE_COLUMNS)
    try:
        return max(bound, _from_probe(form, probes, max(2 * columns, affordable), memory))
    except Marginal:
        return max(bound, 1 / (EPS * form.norm))


def _from_modes(form: Form, X: LowRank) -> float:
    """A bound from the Ritz pairs nearest 0 or, if nothing is factored, from those in X's range.

    For Ritz vectors v and w, the operator sends v wᴴ to (λ + μ̄) M v (N w)ᴴ, give or take their
    residuals.
    """
    sides = [
        pencil.slow_modes() or pencil.measured(pencil.modes(Z[:, :40]))
        for pencil, Z in zip(form.pencils, (X.left, X.right), strict=False)
    ]
    (left, m, r), (right, n, s) = sides[0], sides[-1]
    images = abs(left[:, None] + right.conj()) * np.outer(m, n) + np.outer(r, n) + np.outer(m, s)
    return float(1 / max(images.min(initial=np.inf), EPS**2))


def _from_probe(form: Form, probes: Probes, most_columns: float, memory: float) -> float:
    """One step of the power method with the inverse, and one with its adjoint."""
    g = probe((form.left.size, 1), seed=1)
    K = LowRank(g, g if form.is_lyapunov else probe((form.right.size, 1), seed=2))
    task = Task(form, K, form.is_lyapunov, _PROBE_RESIDUAL, memory)
    bound, Y = _largest_response(task, probes, most_columns)
    if Y is None:
        return bound
    Y = from_signs(*signed_form(Y)) if form.is_lyapunov else singular_form(Y)
    K = LowRank(Y.left[:, :1], Y.right[:, :1])
    task = replace(task, form=form.adjoint(), K=K, aim=_ADJOINT_RESIDUAL * K.norm())
    return max(bound, _largest_response(task, probes, most_columns)[0])


def _largest_response(
    task: Task, probes: Probes, most_columns: float
) -> tuple[float, LowRank | None]:
    """The largest ‖Y‖ / ‖L(Y)‖ over the last iterates Y, even divergent ones; and Y / ‖Y‖."""
    bound, response = 0.0, None
    for steps in probes:
        if (last := _last_step(steps(task), task.aim, most_columns)) is None:
            continue
        Y = last.iterate()
        if np.isfinite(Y.left).all() and 0 < (size := Y.norm()) < math.inf:
            root = math.sqrt(size)
            Y = LowRank(Y.left / root, Y.right / root)
            if (found := 1 / max(task.form.apply(Y).norm(), EPS**2)) > bound:
                bound, response = found, Y
        if last.residual <= task.aim:
            break
    return bound, response


def _last_step(steps: Iterator[Step], aim: float, most_columns: float) -> Step | None:
    last = None
    try:
        for step in steps:
            last = step if math.isfinite(step.residual) else last
            if step.residual <= aim or step.columns >= most_columns:
                break
    except Marginal:
        raise
    except (MethodFailed, np.linalg.LinAlgError):
        pass
    return last
