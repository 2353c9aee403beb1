"""The warnings and errors in which a solve can end."""

from __future__ import annotations

import math

from ..errors import (
    IllConditionedWarning,
    MethodError,
    NotAttainedWarning,
    NotConvergedError,
    NotUniqueWarning,
    warn,
)
from ..ir.system import System
from ..linalg.tolerances import EPS, FEW_DIGITS
from ..planner.attempt import Attempt, Outcome
from ..planner.error_bounds import multiplier_growth
from ..planner.ranking import Ranking
from .solution import Solution

#: An error message suggests a looser tol= only below this, where two digits are still right.
_WORTH_ACCEPTING = 5e-3

_AS_SINGULAR = (
    "To treat the model as singular, use mq.lstsq(...) with a cutoff such as rcond=1e-12."
)
_AS_REGULAR = "To take the data as exact, pass rcond=0."
_BY_CLOSED_FORM = "With method='closed-form' it may yet be solved. "


def warn_about_answer(solution: Solution, result: Attempt, system: System) -> None:
    names = ", ".join(space.name for space in system.spaces)
    if solution.status == "not_attained":
        message = (
            f"The objective approaches {solution.infimum:.10g} only as {names} grows without "
            "bound; the answer is a feasible point near that. Add a small sum_squares penalty."
        )
        warn(NotAttainedWarning(message))
    if result.unclear_rank:
        return warn(IllConditionedWarning(_undecided_rank(result, names)))
    if solution.unique is False and system.is_linear and not system.has_objective:
        warn_of_many_solutions(names)
    growth = multiplier_growth(system, result.answer) if result.answer else 0.0
    if result.has_few_digits:
        error = result.forward_error
        message = f"Only about {digits(error)} digits of {names} can be trusted: "
        accuracy = result.answer and result.answer.accuracy
        is_of_stated_data = not (system.compression or (result.solver and result.solver.assembles))
        if accuracy and is_of_stated_data and 10 * accuracy.error < accuracy.sensitivity:
            message += (
                "rounding the data to double precision can change the rest. If the data is exact, "
                f"{digits(accuracy.error)} are right; if not, add a small sum_squares penalty."
            )
        else:
            message += (
                f"the condition number is near {solution.condition():.0e}. Rescale the model, or "
                "add a small sum_squares penalty."
            )
        if error > 0.1 and system.rcond is None:
            message += f" {_AS_SINGULAR}"
        warn(IllConditionedWarning(message))
    elif (error := EPS * growth) > max(FEW_DIGITS, solution.certificate.tol):
        message = (
            f"Only about {digits(error)} digits of the objective and of {names} can be trusted: "
            f"the constraints nearly conflict, which magnifies rounding errors by {growth:.0e}. "
            "Loosen one of them."
        )
        warn(IllConditionedWarning(message))


def _cannot_tell(result: Attempt) -> str:
    system, is_direct = result.candidate._model, result.candidate.route == "closed-form"
    who = "Double precision" if is_direct else f"In double precision, {result.candidate.method}"
    blocks = system.fits + system.equations
    subject = blocks[0].label if len(blocks) == 1 else "the model"
    return f"{who} cannot tell whether {subject} is singular: {result.unclear_rank}."


def _undecided_rank(result: Attempt, names: str) -> str:
    message = _cannot_tell(result)
    if (error := result.forward_error) > FEW_DIGITS:
        message += f" Only about {digits(error)} digits of {names} can be trusted."
    if result.solver and result.solver.unique:
        return f"{message} The answer takes it to be regular. {_AS_SINGULAR}"
    return f"{message} The answer is the one of least norm. {_AS_REGULAR}"


def digits(error: float) -> int:
    """How many digits a relative error leaves."""
    return max(0, math.floor(-math.log10(min(error, 1.0))))


def warn_of_many_solutions(names: str) -> None:
    message = (
        f"The equations do not determine {names}; the answer is the solution of least norm. "
        "Add an equation, or use mq.lstsq(...) if that is the one you want."
    )
    warn(NotUniqueWarning(message))


def _failures(outcome: Outcome) -> str:
    return "".join(f"\n  {method}: {why}" for method, why in outcome.failure_reasons.items())


def require_answer(outcome: Outcome, ranking: Ranking | None) -> Attempt:
    """The best attempt. If none has an answer, the error that says why."""
    if (best := outcome.best) is None:
        failure = outcome.attempts[-1].failure
        raise _no_answer(outcome, ranking) from failure.cause if failure else None
    return best


def _no_answer(outcome: Outcome, ranking: Ranking | None) -> MethodError:
    untried = ranking.unasked if ranking else ()
    remedy = f"\nThese methods apply too: {', '.join(untried)}." if untried else ""
    return MethodError(f"No method that was tried gave an answer:{_failures(outcome)}{remedy}")


def not_converged(outcome: Outcome, solution: Solution) -> NotConvergedError:
    if unclear := [attempt for attempt in outcome.attempts if attempt.unclear_rank]:
        direct = [attempt for attempt in unclear if attempt.candidate.route == "closed-form"]
        result = (direct or unclear)[0]
        remedy = "" if result.solver and result.solver.unique and direct else f"{_AS_REGULAR} "
        return NotConvergedError(
            f"{_cannot_tell(result)} The best answer, which may have no correct digit, is in this "
            f"error's .solution. {remedy if direct else _BY_CLOSED_FORM}{_AS_SINGULAR}",
            solution,
        )
    error, reached = solution.certificate.error, ""
    if solution.certificate.tol < error < _WORTH_ACCEPTING:
        enough = 10.0 ** math.ceil(math.log10(2 * error))
        reached = f"It reached about {digits(error)} digits, which tol={enough:.0e} would accept. "
    return NotConvergedError(
        f"No method reached the tolerance {solution.certificate.tol:g}:{_failures(outcome)}\n"
        f"{reached}The best answer is in this error's .solution. Raise max_iter=, time_limit= or "
        "tol=, rescale the model, or try another method=.",
        solution,
    )
