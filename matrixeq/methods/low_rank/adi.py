"""A X Nᴴ + M X Bᴴ + F Gᴴ = 0 by the low-rank ADI iteration (Penzl, 2000; Li and White, 2002).

It converges when the eigenvalues of (A, M) lie apart from those of (-Bᴴ, Nᴴ), which for a Lyapunov
equation means that A or -A is stable.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...ir.low_rank_points import width
from ...ir.space import Space
from ...ir.system import System
from ...linalg.low_rank import LowRank
from ..protocol import PRODUCT_RATE, Estimate, MethodFailed, Settings
from .adi_recurrence import WINDOW, Recurrence
from .adi_shifts import planned
from .iteration_task import Step, Task, column_bytes
from .krylov_projection import galerkin_steps
from .low_rank_solver import FactoredSolver
from .pencil import Eigenpair, Pencil
from .sensitivity import Probes
from .sylvester_form import Form, low_rank_method
from .unstable_eigenvalues import is_on_axis, marginal, unstable, unstable_eigenpair

#: If the residual grows by the first factor, look for an unstable eigenvalue. If it grows by the
#: second, rounding errors have destroyed the answer.
_UNSTABLE_GROWTH, _DIVERGED_GROWTH = 1e2, 1e14

#: It has stalled if the residual has not halved in this many steps, nor in the later half of all.
_STALL_STEPS = 150

#: Shifts keep |Re λ| / |λ| above the first of these, since a Ritz value nearer the imaginary axis
#: is probably spurious. Once the residual has stopped falling, the second applies.
_LEAST_DAMPING = 1e-8, 1e-14


class Diverged(Exception):
    """ADI diverged with shifts for this `side`. `pair` is an eigenpair on the other, if known."""

    def __init__(self, side: float, pair: Eigenpair | None = None) -> None:
        self.side, self.pair = side, pair


class AdiSolver(FactoredSolver):
    """Finds out as it goes which half-plane holds the spectrum, and where in it."""

    # Its dense work is memory-bound, and idle BLAS threads would compete with SuperLU.
    wants_one_thread = True

    def steps(self, task: Task) -> Iterator[Step]:
        return (_lyapunov_steps if task.form.is_lyapunov else _sylvester_steps)(task)

    def probes(self) -> Probes:
        # An eigenvalue across the axis stops ADI, but need not make the operator singular.
        return self.steps, galerkin_steps

    def explanation(self, form: Form, X: LowRank, failure: MethodFailed) -> MethodFailed:
        return marginal(form, X, may_factor=True) or failure


def _lyapunov_steps(task: Task) -> Iterator[Step]:
    """-A X - X Aᴴ = K is the same equation, so either half-plane may hold the spectrum."""
    form, side = task.form, _side_by_trace(task.form.left)
    pairs: list[Eigenpair] = []
    for _ in range(2):
        try:
            yield from adi_steps(task, side)
        except Diverged as wrong:
            pairs += [wrong.pair] if wrong.pair else []
            side = -wrong.side
            form.left.factors.clear()
        if any(map(is_on_axis, pairs)):
            break
    raise unstable(form, pairs) if pairs else MethodFailed(f"it diverged: {_cause(form)}")


def _sylvester_steps(task: Task) -> Iterator[Step]:
    """The spectra may lie anywhere, so shifts first go where the Ritz values are.

    Those can mislead. If both pencils are stable, or both their negatives, then giving them the
    same shifts from that half-plane shrinks every mode.
    """
    likelier = _side_by_trace(task.form.left) or _side_by_trace(task.form.right) or 1.0
    for side in (0.0, likelier, -likelier):
        with suppress(Diverged):
            yield from adi_steps(task, side)
        for pencil in task.form.pencils:
            pencil.factors.clear()
    raise MethodFailed(f"it diverged: {_cause(task.form)}")


def adi_steps(task: Task, side: float) -> Iterator[Step]:
    """`side` is 1 for stable pencils, -1 for those whose negatives are, and 0 for not known."""
    form, iteration = task.form, Recurrence(task)
    start = residual = last_halved = least = task.K.norm()
    count = halved_at = 0
    order = max(task.K.shape)
    # A lightly damped system converges slowly until the Ritz values resolve all its eigenvalues.
    most_idle = max(_STALL_STEPS, 3 * order) if order <= WINDOW[1] else _STALL_STEPS
    while True:
        left = iteration.left.spectrum()
        right = left if task.is_hermitian else iteration.right.spectrum()
        damping = _LEAST_DAMPING[count - halved_at > _STALL_STEPS // 10]
        if form.is_lyapunov or side:
            left = left if left is right else left.merged(right)
            side = side or (1.0 if np.sign(left.values.real) @ left.weights <= 0 else -1.0)
            left = right = left.reflected(side, damping)
        batch = max(6, len(left.values) // 6)
        wanted = min(task.aim / residual, 0.1)
        for p, q in planned(left, right, task.K.rank, iteration.is_real, wanted, batch):
            for step in iteration.steps(p, q):
                if not math.isfinite(residual := step.residual):
                    raise Diverged(side)
                count += 1
                yield step
            if residual > _UNSTABLE_GROWTH * least:
                break
        if residual <= last_halved / 2:
            last_halved, halved_at = residual, count
        has_stalled = count - halved_at > max(most_idle, halved_at)
        if form.is_lyapunov and (has_stalled or residual > _UNSTABLE_GROWTH * least):
            least = residual
            for half in {iteration.left: None, iteration.right: None}:
                if pair := unstable_eigenpair(form.left, half.directions(), side, may_factor=True):
                    raise Diverged(side, pair)
        least = min(least, residual)
        if residual > _DIVERGED_GROWTH * start:
            raise Diverged(side)
        if has_stalled:
            raise MethodFailed(
                f"it stalled at a relative residual of {last_halved / start:.0e}: "
                f"{_cause(form)}, or the solution is far from any of low rank"
            )


def _cause(form: Form) -> str:
    if not form.is_lyapunov:
        return "the spectra of the two sides are not apart, as when one of them is unstable"
    has_mass = bool(form.left.M.factors) and not form.left.powers
    return "A is unstable or nearly so" + ", or E is singular" * has_mass


def _side_by_trace(pencil: Pencil) -> float:
    """1 if Re tr A ≤ 0, else -1; 0 if the trace is not the sum of the eigenvalues or is unknown.

    It shows their half-plane where the Ritz values of a non-normal matrix mislead.
    """
    if pencil.M.factors or pencil.entries is None:
        return 0.0
    A = pencil.entries[0]
    return (
        1.0 if (A.base.diagonal().sum() + (A.update.trace() if A.update else 0)).real <= 0 else -1.0
    )


def _estimate(form: Form, system: System, settings: Settings) -> Estimate | str:
    if not all(pencil.entries for pencil in form.pencils):
        return "a coefficient is a LinearOperator, which cannot be factored"
    inputs = width(system.blocks[0].constant)
    seconds, memory = factored_cost(form.pencils, system.spaces[0], inputs, system.is_complex)
    return Estimate(seconds, memory, "a few shifts, each factored once; the answer in thin factors")


def factored_cost(
    pencils: list[Pencil], space: Space, inputs: int, is_complex: bool
) -> tuple[float, float]:
    """The seconds and bytes of ADI, for a right side with so many columns."""
    shape, weight, columns = space.shape, 1 + is_complex, 40 * min(inputs, 20)
    seconds = 0.03 + weight * 8 * sum(shape) * min(columns, *shape) ** 2 / PRODUCT_RATE
    memory = column_bytes(shape, is_complex) * min(columns, 100)
    for pencil in pencils:
        seconds += weight * (6 * pencil.cost.factor + columns * pencil.cost.solve)
        memory += 2 * 16 * weight * pencil.cost.entries
    return seconds, memory


ADI = low_rank_method(
    "adi",
    "large sparse Lyapunov, Stein and Sylvester equations in a low_rank unknown",
    _estimate,
    AdiSolver,
)
