"""The warnings and errors in which a solve can end."""

from __future__ import annotations

import math

from .errors import (
    IllConditionedWarning,
    MethodError,
    NotAttainedWarning,
    NotConvergedError,
    NotUniqueWarning,
    warn,
)
from .planning.attempt import Attempt
from .planning.execution import Outcome
from .planning.plan import Plan
from .solution import Solution
from .system.system import System
from .tolerances import EPS, FEW_DIGITS


def warn_of_doubts(solution: Solution, result: Attempt, system: System) -> None:
    names = ", ".join(space.name for space in system.spaces)
    if solution.status == "not_attained":
        message = (
            f"The objective approaches {solution.infimum:.10g} only as {names} grows without "
            "bound; the answer is a feasible point near that. Add a small sum_squares penalty."
        )
        warn(NotAttainedWarning(message))
    if solution.unique is False and system.is_linear and not system.has_objective:
        warn_of_many_solutions(names)
    # Digits that the user's own tolerance gives away are no news to them.
    tol = solution.certificate.tol
    if (error := result.forward_error) > min(max(FEW_DIGITS, 1e3 * tol), 0.1):
        message = (
            f"Only about {_digits(error)} digits of {names} can be trusted: the condition number "
            f"is near {solution.condition():.0e}. Rescale the model, or add a small sum_squares "
            "penalty."
        )
        warn(IllConditionedWarning(message))
    elif (error := EPS * result.leverage) > max(FEW_DIGITS, tol):
        message = (
            f"Only about {_digits(error)} digits of the objective and of {names} can be trusted: "
            f"the constraints nearly conflict, and hold only at {error / EPS:.0e} times the size "
            "of their data. Loosen one of them."
        )
        warn(IllConditionedWarning(message))


def _digits(error: float) -> int:
    return max(0, math.floor(-math.log10(min(error, 1.0))))


def warn_of_many_solutions(names: str) -> None:
    message = (
        f"The equations do not determine {names}; the answer is the solution of least norm. "
        "Add an equation, or use mq.lstsq(...) if that is the one you want."
    )
    warn(NotUniqueWarning(message))


def _complaints(outcome: Outcome) -> str:
    return "".join(f"\n  {method}: {why}" for method, why in outcome.complaints.items())


def no_answer(outcome: Outcome, plan: Plan | None) -> MethodError:
    untried = plan._unasked if plan else ()
    remedy = f"\nThese methods apply too: {', '.join(untried)}." if untried else ""
    return MethodError(f"No method that was tried gave an answer:{_complaints(outcome)}{remedy}")


def not_converged(outcome: Outcome, solution: Solution) -> NotConvergedError:
    return NotConvergedError(
        f"No method reached the tolerance {solution.certificate.tol:g}:{_complaints(outcome)}\n"
        "The best answer is in this error's .solution. Raise max_iter=, time_limit= or tol=, "
        "rescale the model, or try another method=.",
        solution,
    )
