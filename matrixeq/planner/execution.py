"""Following a plan: each method in turn, until one settles the model."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..ir.spectra import eigenvalues_are_apart
from ..ir.system import System
from ..methods.conic.cvxpy_route.solver_costs import IMPORT_SECONDS, import_seconds_left
from ..methods.direct.direct_solver import core
from ..methods.protocol import MethodFailed, Settings
from ..text.formats import seconds_text
from .attempt import Attempt, Controls
from .definiteness import strict_attempt
from .plan import Candidate, Plan
from .second_opinion import is_worth_asking, measured_accuracy

#: A method that is expected to take longer than both of these is not started unasked.
_LONG_SECONDS = 120.0
_LONG_MULTIPLE = 20.0

#: Work that cannot be interrupted is not begun if it would end this long after the time limit.
_OVERRUN_SECONDS = 0.3


@dataclass(frozen=True)
class Outcome:
    """The attempts that were made, and why any other candidate was passed over."""

    attempts: list[Attempt]
    skipped: dict[str, str]

    @property
    def best(self) -> Attempt | None:
        """The attempt with the least error: a certified one, if there is one."""
        answered = [attempt for attempt in self.attempts if attempt.answer is not None]
        if len(certified := [attempt for attempt in answered if attempt.is_certified]) > 1:
            return min(certified, key=lambda a: (bool(a.rank_doubt), a.forward_error))
        return min(certified or answered, key=lambda attempt: attempt.error, default=None)

    @property
    def failure_reasons(self) -> dict[str, str]:
        """For each method that did not solve the model, why."""
        failed = {a.candidate.method: a.failure_reason for a in self.attempts if not a.is_certified}
        return failed | self.skipped


def execute(system: System, plan: Plan, settings: Settings, controls: Controls) -> Outcome:
    """Try the candidates in order. Raises NoSolutionError if one proves that there is none."""
    outcome = Outcome([], {})
    attempts = outcome.attempts
    for place, candidate in enumerate(plan.candidates):
        later = plan.candidates[place + 1 :]
        later = tuple(other for other in later if not _would_overrun(other, controls.deadline))
        spent = sum(earlier.seconds for earlier in attempts)
        if candidate._system.is_linear and any(a.needs_inequalities for a in attempts):
            continue  # It would find the same point.
        if any(a.wants_second_opinion for a in attempts) and not is_worth_asking(candidate, spent):
            continue
        if attempts and time.perf_counter() >= controls.deadline:
            outcome.skipped[candidate.method] = "not tried, as time_limit= had passed"
        elif attempts and _would_overrun(candidate, controls.deadline):
            outcome.skipped[candidate.method] = "not tried, as time_limit= leaves too little time"
        elif attempts and candidate.seconds > max(_LONG_SECONDS, _LONG_MULTIPLE * spent):
            outcome.skipped[candidate.method] = (
                f"not tried, as it would take {seconds_text(candidate.seconds)}; name it to run it"
            )
        else:
            patient = replace(
                controls, time_budget=_time_budget(candidate, later), reserve=_reserve(later)
            )
            attempts.append(result := strict_attempt(system, candidate, settings, patient))
            if result.proof is not None:
                raise result.proof
            if result.is_certified and not result.wants_second_opinion:
                break
    if (best := outcome.best) and best.is_certified and best.answer and not best.rank_doubt:
        if best.unique is None and _found_singular(system, attempts):
            best.unique = False
        is_in_time = time.perf_counter() < controls.deadline
        if best.wants_second_opinion and best.has_few_digits and is_in_time:
            accuracy = measured_accuracy(best.candidate._system, best.answer.point, settings)
            best.answer = replace(best.answer, accuracy=accuracy)
    return outcome


def _time_budget(candidate: Candidate, later: Sequence[Candidate]) -> float:
    """The seconds after which a method should give way: those of the next that may do better."""
    if candidate._method.outlasts_iterations:
        later = [other for other in later if other.route == "closed-form"]
    will_run = [other.seconds for other in later if other.seconds <= _LONG_SECONDS]
    return min(will_run, default=later[0].seconds * _LONG_MULTIPLE if later else math.inf)


def _reserve(later: Sequence[Candidate]) -> float:
    """The least time in which one of the later methods could finish."""
    saved = IMPORT_SECONDS - import_seconds_left()
    return min((c.seconds - saved * (c.route == "convex") for c in later), default=math.inf)


def _would_overrun(candidate: Candidate, deadline: float) -> bool:
    """Nothing interrupts a closed form, or the import of cvxpy."""
    unbroken = {"closed-form": candidate.seconds, "convex": import_seconds_left()}
    return time.perf_counter() + unbroken.get(candidate.route, 0.0) > deadline + _OVERRUN_SECONDS


def _found_singular(system: System, attempts: list[Attempt]) -> bool:
    failures = [attempt.failure for attempt in attempts]
    is_claimed = any(isinstance(failure, MethodFailed) and failure.singular for failure in failures)
    return system.is_linear and is_claimed and not eigenvalues_are_apart(core(system))
