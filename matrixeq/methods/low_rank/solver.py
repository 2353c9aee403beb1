"""What the low-rank iterations share: when to stop, compression, warm starts and refinement."""

from __future__ import annotations

import math
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from ...linalg.dense import Array, joint_norm, power_of_two
from ...linalg.low_rank import (
    LowRank,
    from_signs,
    gross_norm,
    real_part,
    signed_form,
    singular_form,
)
from ...linalg.threads import one_blas_thread
from ...system.coefficient import Coefficient
from ...system.system import System
from ...tolerances import EPS, FACTORED_ROUNDING, FEW_DIGITS, MAX_EXCUSED_RESIDUAL
from ..monitor import Monitor
from ..protocol import (
    PRODUCT_RATE,
    Answer,
    MethodFailed,
    Settings,
    Solver,
    Unstable,
    working_memory,
)
from .form import Form, sketched, why_uncheckable
from .sensitivity import inverse_norm
from .task import NEGLIGIBLE, Step, Task

#: The iteration takes this share of the residual allowed, and compression most of the rest.
ITERATION_SHARE, _TOTAL_SHARE = 0.3, 0.8

#: The residual is made smaller where X's error could else pass both FEW_DIGITS and this times tol.
_MOST_AMPLIFICATION = 1e3

#: The certificate has its own estimate of the operator's norm, which is within this factor.
_NOISE_MARGIN = 8.0

#: A pass that fails is worth following by another if it shrank the residual by this much.
_REAL_PROGRESS = 1e-4


class _TooSlow(MethodFailed):
    """The iteration has taken as long as a dense method would, and one is waiting its turn."""


class FactoredSolver(Solver):
    """Follows the `steps` of an iteration. X is scaled throughout so that ‖K‖ is near 1.

    Each solve works on a copy of `form`, so threads can share the factorisations that it keeps.
    """

    is_reusable = True
    #: Passes on the true residual, which rounding separates from the one that steps report.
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
        """Ever better iterates, until rounding ends them. May raise MethodFailed."""

    @abstractmethod
    def probing_steps(self, task: Task) -> Iterator[Step]:
        """Iterates for a right side that is not the user's, even if a pencil is unstable."""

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
        """How many times the relative error in X, which took `columns`, may exceed its residual."""
        if self._inverse_norm is None:
            memory = self.settings.memory_limit
            self._inverse_norm = inverse_norm(form, X, self.probing_steps, columns, memory)
        length = gross_norm(X)
        self._inverse_norm = bound = max(self._inverse_norm, length / size)
        self.condition = max(form.norm * bound, 1.0)
        return bound * size / length if length else 1.0

    def _to_keep(self, form: Form) -> Form:
        """With the factorisations that leave half of the memory to the next solve."""
        kept = form.copy()
        for pencil in kept.pencils:
            pencil.keep_within(self.settings.memory_limit / 2 / len(kept.pencils))
        return kept

    def _answers(self, form: Form, system: System, monitor: Monitor) -> Iterator[Answer]:
        space, K = system.spaces[0], form.constant(system)
        K = K if space.is_complex else real_part(K)
        # Each factor takes half of the scaling, by a power of two, so that neither overflows.
        lengths = [power_of_two(joint_norm([M])) for M in (K.left, K.right)]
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

        best = _Approximation(self, form, K, size, is_hermitian, self._tol)
        if monitor.start is not None and self.uses_start:
            best.start_from(monitor.start[0], root)
        for number in range(self.passes):
            before = best.residual
            with one_blas_thread() if self.wants_one_thread else nullcontext():
                failure = best.improve(monitor, restored, root * root / abs(form.factor))
            if isinstance(failure, Unstable) and best.residual <= self._tol * size:
                raise failure  # The mode is too faint to fail the certificate, but X is wrong.
            yield Answer(restored(best.X), converged=failure is None and monitor.may_go_on)
            if not monitor.may_go_on:
                return
            best.measure()
            best.aim_lower()
            if isinstance(failure, Unstable | _TooSlow):
                raise failure
            if not best.residual < before * (_REAL_PROGRESS if failure else 0.5 if number else 1.0):
                break
        stalled = MethodFailed(f"it stalled at a relative residual of {best.residual / size:.0e}")
        raise self.explanation(form, best.X, failure or stalled)


class _Approximation:
    """The best X so far for one right side, with its residual."""

    def __init__(
        self,
        solver: FactoredSolver,
        form: Form,
        K: LowRank,
        size: float,
        is_hermitian: bool,
        tol: float,
    ) -> None:
        self._solver, self._form = solver, form
        self._K, self._size, self._is_hermitian, self._tol = K, size, is_hermitian, tol
        self._allowed = self._first_allowed = tol * size
        self.X = LowRank(K.left[:, :0], K.right[:, :0])
        self._rest, self.residual = K, size

    def start_from(self, start: LowRank | Array, root: float) -> None:
        """Take the user's start, if it is any better than none."""
        X = start if isinstance(start, LowRank) else sketched(Coefficient.of(start))
        if X is not None and X.rank:
            X = self._canonical(LowRank(X.left / root, X.right / root), NEGLIGIBLE)
            if (self._form.apply(X) + self._K).norm() < self._size:
                self.X = X
                self.measure()
                self._tighten(self.residual, X.rank)

    def measure(self) -> None:
        """Replace the residual that the iteration reported by the true one."""
        self._rest = self._form.apply(self.X) + self._K if self.X.rank else self._K
        self.residual = self._rest.norm()

    def aim_lower(self) -> None:
        """An answer can meet the tolerance and fail once its negative part has been dropped."""
        if self.residual <= self._allowed:
            self._tol = max(min(self._tol, self.residual / (self._size or 1.0)) / 100, EPS)
            self._allowed = min(self._allowed, self._tol * self._size)

    def improve(
        self, monitor: Monitor, restored: Callable[[LowRank], list[Any]], unit: float
    ) -> MethodFailed | None:
        """One pass. Its failure is returned, since its best iterate is still wanted."""
        if self.residual <= (_TOTAL_SHARE * self._allowed):
            return None
        origin, failure = self.X, None
        give_way_at = time.perf_counter() + self._solver.dense_seconds
        # What is left of a solution's residual is mostly noise, which would only widen each step.
        noise = 0.01 * self._allowed / self.residual / math.sqrt(self._rest.rank)
        rest = self._canonical(self._rest, max(noise if origin.rank else 0.0, 4 * EPS))
        aim, memory = ITERATION_SHARE * self._allowed, self._solver.settings.memory_limit
        task = Task(self._form, rest, self._is_hermitian, aim, memory)

        def whole(step: Step) -> LowRank:
            return origin + step.iterate() if origin.rank else step.iterate()

        best = taken = Step(self.residual, lambda: LowRank(rest.left[:, :0], rest.right[:, :0]))
        try:
            for step in self._solver.steps(task):
                best = step if step.residual <= best.residual else best
                monitor.record(np.array([step.residual * unit]), lambda s=step: restored(whole(s)))  # type: ignore[misc]
                if step.residual <= ITERATION_SHARE * self._allowed:
                    self.X, taken = self._canonical(whole(step), NEGLIGIBLE**1.25), step
                    self._tighten(step.residual, step.columns)
                if taken.residual <= ITERATION_SHARE * self._allowed or not monitor.may_go_on:
                    break
                if monitor.patience < math.inf and time.perf_counter() > give_way_at:
                    raise _TooSlow("the rank is high, so a dense method will be quicker")
        except MethodFailed as error:
            failure = error
        if best is not taken:
            self.X = self._canonical(whole(best), 0.0)
            self._tighten(best.residual, best.columns)
        self.X = self._truncated(self.X, _TOTAL_SHARE * self._allowed - best.residual)
        self.residual = best.residual
        return failure

    def _tighten(self, residual: float, columns: int) -> None:
        """Learn how sensitive X is, if it may be certified, and aim lower if need be."""
        noise = _NOISE_MARGIN * FACTORED_ROUNDING * self._form.norm * gross_norm(self.X)
        if not residual <= max(self._first_allowed, min(noise, MAX_EXCUSED_RESIDUAL * self._size)):
            return
        error = self._solver.amplification(self._form, self.X, self._size, columns) * self._tol
        excess = error / min(max(FEW_DIGITS, _MOST_AMPLIFICATION * self._tol), 0.1)
        self._allowed = self._size * max(self._tol / max(excess, 1.0), min(self._tol, EPS))

    def _canonical(self, X: LowRank, cutoff: float) -> LowRank:
        """X with orthogonal columns, the largest first."""
        if self._is_hermitian:
            return from_signs(*signed_form(X, cutoff))
        return singular_form(X, cutoff)

    def _truncated(self, X: LowRank, spare: float) -> LowRank:
        """X without as many of its last columns as add no more than `spare` to the residual."""
        if not X.rank:
            return X
        effects = self._form.effects(X)
        spare = max(spare, NEGLIGIBLE * float(effects.max()))
        count = np.count_nonzero(np.cumsum(effects[::-1]) > spare)
        left, right = X.left[:, :count], X.right[:, :count]
        return LowRank(right if np.array_equal(left, right) else left, right)
