"""Which of a plan's fallbacks are worth starting, and how long each method may take."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..methods.conic.cvxpy_route.solver_costs import IMPORT_SECONDS, import_seconds_left
from ..methods.monitor import Controls
from ..text.formats import seconds_text
from .attempt import Attempt
from .candidate import Candidate
from .second_opinion import is_worth_asking

#: A fallback is not started if its estimate exceeds both this many seconds and this multiple of the
#: time spent so far. The user gets an error that names it, and can choose to wait.
_LONG_SECONDS = 120.0
_LONG_MULTIPLE = 20.0

#: Work that cannot be interrupted is not begun if it would end this long after the time limit.
_OVERRUN_SECONDS = 0.3


def can_do_better(candidate: Candidate, attempts: Sequence[Attempt]) -> bool:
    """Whether a fallback could find anything that the attempts so far have not."""
    if any(a.needs_inequalities for a in attempts) and candidate._model.is_linear:
        return False
    if any(a.wants_closed_form for a in attempts):
        return is_worth_asking(candidate, sum(a.seconds for a in attempts))
    return True


def why_too_slow(candidate: Candidate, attempts: Sequence[Attempt], deadline: float) -> str | None:
    """The reason not to start a fallback, if time is one."""
    if time.perf_counter() >= deadline:
        return "not tried, as time_limit= had passed"
    if _would_overrun(candidate, deadline):
        return "not tried, as time_limit= leaves too little time"
    if candidate.seconds > max(_LONG_SECONDS, _LONG_MULTIPLE * sum(a.seconds for a in attempts)):
        return f"not tried, as it would take {seconds_text(candidate.seconds)}; name it to run it"
    return None


def budgeted(controls: Controls, candidate: Candidate, later: Iterable[Candidate]) -> Controls:
    """The controls with a time budget, given the fallbacks `later`. It draws as few as it can."""
    if candidate.route == "closed-form":  # It cannot be interrupted.
        return controls
    later = (other for other in later if not _would_overrun(other, controls.deadline))
    if controls.deadline < math.inf:
        later = list(later)
        controls = replace(controls, reserve=_reserve(later))
    return replace(controls, time_budget=_time_budget(candidate, later))


def _time_budget(candidate: Candidate, later: Iterable[Candidate]) -> float:
    """The seconds after which a method should stop: the estimate of the next useful fallback."""
    for other in later:
        if other.route == "closed-form" or not candidate._method.outlasts_iterations:
            return other.seconds * (1 if other.seconds <= _LONG_SECONDS else _LONG_MULTIPLE)
    return math.inf


def _reserve(later: Sequence[Candidate]) -> float:
    """The least time in which one of the later methods could finish."""
    saved = IMPORT_SECONDS - import_seconds_left()
    return min((c.seconds - saved * (c.route == "convex") for c in later), default=math.inf)


def _would_overrun(candidate: Candidate, deadline: float) -> bool:
    """Whether uninterruptible work (a closed form, or importing cvxpy) would pass the deadline."""
    unbroken = {"closed-form": candidate.seconds, "convex": import_seconds_left()}
    return time.perf_counter() + unbroken.get(candidate.route, 0.0) > deadline + _OVERRUN_SECONDS
