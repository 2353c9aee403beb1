"""Reduce, solve the core, and complete it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from ....ir.answer import Answer
from ....ir.system import System
from ....linalg.dense import Array, ratio
from ....linalg.tolerances import CONIC_TOL, LINEAR_TOL, NEGLIGIBLE_ANSWER, warning_level
from ...monitor import Monitor
from ...protocol import Settings, Solver
from .core import Iterate
from .core_admm import admm
from .diagonalising_basis import Basis, ReducedData
from .fit import Fit
from .fit_error import rounding_error, stopping_error
from .schedule import Schedule
from .semidefinite_fit_form import SemidefiniteFit, semidefinite_fit

#: Up to this order, two more digits of X than the tolerance asks for take negligible time.
_CHEAP_ORDER = 100

#: The test of existence reads the core's null space, and so needs it to nearly all its digits.
_EXISTENCE_ACCURACY = 1e-12

#: A singular value σ that A and B share turns rounding errors in D into entries of size ε/σ², and
#: those into a residual of ε²/σ². Dropping it leaves a residual of σ. The two meet near here.
_COARSE_CUTOFF = 3e-11

#: A larger relative change in X can change its rank, and then it bounds the error no longer.
_FIRST_ORDER = 1e-2


class SemidefiniteSolver(Solver):
    """The basis for one A and B. If `is_closed_form`, B = γ Aᴴ and no step is needed."""

    def __init__(self, system: System, settings: Settings, is_closed_form: bool = False) -> None:
        form = semidefinite_fit(system)
        assert isinstance(form, SemidefiniteFit)
        self._form, self._is_closed_form = form, is_closed_form
        self._tol = settings.tol or system.default_tol
        self._settings = replace(settings, tol=self._tol)
        self._basis = Basis(form, system.spaces[0].shape[0], system.cutoff)
        self.unique = self._basis.is_injective
        self._condition = max(abs(self._basis.gain) * self._basis.inverse_norm(), 1.0)

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        fit = Fit(system, self._form, self._basis)
        iterate, converged = self._core_of(fit, monitor)
        answers = fit.answers(iterate, self._tol)
        first = [next(answers)]
        if self._is_spoilt_by_rounding(system, fit, iterate, first[0]) and monitor.may_go_on:
            basis = Basis(self._form, system.spaces[0].shape[0], _COARSE_CUTOFF)
            coarse = Fit(system, self._form, basis)
            first.append(coarse.exact_answer(self._core_of(coarse, monitor)[0]))
            first.sort(key=fit.misfit)
        for answer in itertools.chain(first, answers):
            # If the infimum is not attained, there is no X to have a condition number.
            self.condition = self._condition if answer.infimum is None else None
            error = self._error_in(answer, fit, iterate, monitor) if answer.family else 0.0
            yield replace(answer, converged=converged, hidden_error=error)

    def sharp_condition(self) -> float | None:
        return self._condition

    def _core_of(self, fit: Fit, monitor: Monitor) -> tuple[Iterate, bool]:
        """The solution of the core problem, and whether it is as good as the tolerance asks."""
        start = fit.core_of(monitor.start[0]) if monitor.start else None
        return self._solved(fit.reduction, monitor, partial(fit.report, monitor), start)

    def _solved(
        self,
        data: ReducedData,
        monitor: Monitor,
        report: Callable[[Iterate], None] = lambda _: None,
        start: Array | None = None,
    ) -> tuple[Iterate, bool]:
        core = data.core
        if self._is_closed_form:
            return next(admm(core)), True
        accuracy = self._tol / (100 if core.order <= _CHEAP_ORDER else 1)
        if data.basis.has_couplings:
            accuracy = min(accuracy, _EXISTENCE_ACCURACY)
        schedule = Schedule(core, accuracy, self._settings, monitor, report)
        iterate = schedule.run(start)
        return iterate, schedule.is_sufficient(iterate)

    def _error_in(self, answer: Answer, fit: Fit, iterate: Iterate, monitor: Monitor) -> float:
        """An estimate of the relative error in a minimiser that its duality gap does not show."""

        def solve(data: ReducedData) -> Iterate:
            return self._solved(data, monitor.aside())[0]

        data, size = fit.reduction, fit.size_of(answer) + NEGLIGIBLE_ANSWER * iterate.misfit
        harmless = warning_level(self._tol) * size
        error = rounding_error(data, iterate, self._condition, harmless, solve)
        error = ratio(error + stopping_error(data, iterate), size)
        return error if error <= _FIRST_ORDER else max(error, 1.0)

    def _is_spoilt_by_rounding(
        self, system: System, fit: Fit, iterate: Iterate, answer: Answer
    ) -> bool:
        """Whether the data is consistent, but its rounding errors have made the answer huge."""
        size = fit.reduction.size
        if system.rcond is not None or self._condition * _COARSE_CUTOFF < 1:
            return False
        return iterate.misfit <= CONIC_TOL * size and fit.misfit(answer) > LINEAR_TOL * size
