"""What the low-rank iterations share: scaling, passes of refinement, and what is kept."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

from ...ir.answer import Answer
from ...ir.system import System
from ...linalg.dense import Array, norm, power_of_two
from ...linalg.low_rank import (
    LowRank,
    gross_norm,
    real_part,
)
from ...linalg.threads import one_blas_thread
from ...linalg.tolerances import FACTORED_ROUNDING
from ..monitor import Monitor
from ..protocol import PRODUCT_RATE, MethodFailed, Settings, Solver, Unstable, working_memory
from .approximation import Approximation, TooSlow
from .iteration_task import Step, Task
from .sensitivity import Probes, inverse_norm
from .sylvester_form import Form, why_uncheckable

#: A pass that fails is worth following by another if it shrank the residual by this much.
_REAL_PROGRESS = 1e-4


class FactoredSolver(Solver):
    """Follows the `steps` of an iteration. X is scaled throughout so that ‖K‖ is near 1.

    Each solve works on a copy of `form`, so threads can share the factorisations that it keeps.
    """

    is_reusable = True
    #: Each pass restarts from the true residual, as the one that steps update drifts by rounding.
    passes = 3
    uses_start = True
    wants_one_thread = False

    def __init__(self, form: Form, system: System, settings: Settings) -> None:
        self.form, self.settings = form, settings
        self._tol = settings.tol or system.default_tol
        self._inverse_norm: float | None = None
        #: About what Schur forms would take, if there is room for them.
        self.dense_seconds = math.inf
        if 3 * working_memory(system) < settings.memory_limit:
            work = sum(25 * (1 + 3 * system.is_complex) * p.size**3 for p in form.pencils)
            self.dense_seconds = 0.5 + work / PRODUCT_RATE

    @abstractmethod
    def steps(self, task: Task) -> Iterator[Step]:
        """Successively better iterates, until rounding errors stop them. May raise MethodFailed."""

    @abstractmethod
    def probes(self) -> Probes:
        """The iterations that estimate the inverse's norm, even if a pencil is unstable."""

    def explanation(self, form: Form, X: LowRank, failure: MethodFailed) -> MethodFailed:
        """The failure, or a better account of it in the light of the last iterate."""
        return failure

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        if reason := why_uncheckable(system, self.settings):  # The right side may be a new one.
            raise MethodFailed(reason)
        form = self.form.copy()
        for answer in self._answers(form, system, monitor):
            if self.settings.is_repeated and answer.converged:
                self.form = self._to_keep(form)
            yield answer

    def amplification(self, form: Form, X: LowRank, size: float, columns: int) -> float:
        """The factor by which the relative error in X may exceed its relative residual.

        `size` is ‖K‖, and `columns` is how many columns the solve computed.
        """
        if self._inverse_norm is None:
            memory = self.settings.memory_limit
            self._inverse_norm = inverse_norm(form, X, self.probes(), columns, memory)
        length = gross_norm(X)
        self._inverse_norm = bound = max(self._inverse_norm, length / size)
        self.condition = max(form.norm * bound, 1.0)
        return bound * size / length if length else 1.0

    def _to_keep(self, form: Form) -> Form:
        """A copy of the form, with only as many factorisations as fit in half of the memory."""
        kept = form.copy()
        for pencil in kept.pencils:
            pencil.keep_within(self.settings.memory_limit / 2 / len(kept.pencils))
        return kept

    def _answers(self, form: Form, system: System, monitor: Monitor) -> Iterator[Answer]:
        space, K = system.spaces[0], form.constant(system)
        K = K if space.is_complex else real_part(K)
        # Each factor takes half of the scaling, by a power of two, so that neither overflows.
        lengths = [power_of_two(norm(M)) for M in (K.left, K.right)]
        root = power_of_two(math.sqrt(lengths[0]) * math.sqrt(lengths[1]))
        K = LowRank(K.left / lengths[0], K.right / lengths[1])
        K = K * (lengths[0] / root * (lengths[1] / root))
        size, noise = K.norm(), FACTORED_ROUNDING * gross_norm(K)
        size = size if size > noise / 2 else 0.0
        asymmetry = max(noise, self._tol * size * bool(space.structure))
        is_hermitian = form.is_lyapunov and (K - K.H).norm() <= asymmetry
        if space.structure and not is_hermitian:
            raise MethodFailed(f"{space.name} is {space.structure}, but the right side is not")

        def restored(X: LowRank) -> list[Any]:
            right: Array = (X.right * root).astype(space.dtype, copy=False)
            return [
                LowRank(right if X.left is X.right else (X.left * root).astype(right.dtype), right)
            ]

        best = Approximation(self, form, K, size, is_hermitian, self._tol)
        if monitor.start is not None and self.uses_start:
            best.start_from(monitor.start[0], root)
        for number in range(self.passes):
            before = best.residual
            with one_blas_thread() if self.wants_one_thread else nullcontext():
                failure = best.improve(monitor, restored, root * root / abs(form.factor))
            if isinstance(failure, Unstable) and best.residual <= self._tol * size:
                raise failure  # The residual would pass the certificate, but X is wrong.
            yield Answer(restored(best.X), converged=failure is None and monitor.may_go_on)
            if not monitor.may_go_on:
                return
            best.measure()
            best.aim_lower()
            if isinstance(failure, Unstable | TooSlow):
                raise failure
            if not best.residual < before * (_REAL_PROGRESS if failure else 0.5 if number else 1.0):
                break
        stalled = MethodFailed(f"it stalled at a relative residual of {best.residual / size:.0e}")
        raise self.explanation(form, best.X, failure or stalled)
