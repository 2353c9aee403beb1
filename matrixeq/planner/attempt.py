"""The result of running one method, and of running a whole plan. All are immutable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..certify.certificate import Certificate
from ..errors import NoSolutionError
from ..ir.affine import Point
from ..ir.answer import Answer
from ..linalg.dense import Array
from ..linalg.tolerances import ILL_CONDITIONED, warning_level
from ..methods.protocol import Settings, Solver
from .candidate import Candidate
from .error_bounds import normwise_error


@dataclass(frozen=True)
class NoSolution:
    """A checked proof that the constraints conflict, or that the objective has no lower bound."""

    #: The cause in the user's terms, ready to be raised.
    error: NoSolutionError
    #: The Farkas certificate, where the proof is of that kind.
    farkas: Sequence[Array] | None = None
    is_unbounded: bool = False
    #: The certificate's error at the nearest point that was found.
    miss: float = math.inf


@dataclass(frozen=True)
class Failure:
    """Why a method gave up or broke down."""

    reason: str
    #: What it raised.
    cause: Exception


@dataclass(frozen=True)
class Attempt:
    """A method's best answer, certified or not, and whatever else its run established."""

    candidate: Candidate
    solver: Solver | None = None
    answer: Answer | None = None
    certificate: Certificate | None = None
    unique: bool | None = None
    proof: NoSolution | None = None
    failure: Failure | None = None
    #: Whether it solved the equations alone, and their solution violates an inequality.
    needs_inequalities: bool = False
    #: Why double precision could not tell whether the model is singular.
    unclear_rank: str | None = None
    iterations: int = 0
    history: Sequence[float] = ()
    #: The settings and the starting point, with which the same steps can be taken again.
    inputs: tuple[Settings, Point | None] = (Settings(), None)
    seconds: float = 0.0

    @property
    def is_certified(self) -> bool:
        """Whether `answer` passed its certificate."""
        return self.certificate is not None and self.certificate.ok

    @property
    def is_final(self) -> bool:
        """Whether further answers of the same method could add nothing."""
        return self.is_certified or self.proof is not None or self.needs_inequalities

    @property
    def error(self) -> float:
        """The certificate's error; infinite if there is no answer."""
        return math.inf if self.certificate is None else self.certificate.error

    @cached_property
    def forward_error(self) -> float:
        """An estimate of the answer's relative error; 0 if the conditioning is unknown."""
        answer, bound = self.answer, 0.0
        if answer and answer.accuracy and answer.accuracy.has_converged:
            return max(answer.accuracy)
        if answer and self.solver and self.certificate:
            model = self.candidate._model
            bound = normwise_error(model, self.solver, answer.point, self.certificate, self.unique)
            bound = max(bound, answer.hidden_error)
        return max(bound, 1.0) if self.unclear_rank else bound

    @property
    def has_few_digits(self) -> bool:
        """Whether the estimated error is large enough for an IllConditionedWarning."""
        tol = self.certificate.tol if self.certificate else 0.0
        return self.forward_error > warning_level(tol)

    @property
    def wants_closed_form(self) -> bool:
        """Whether a closed form, which refines in extra precision, may well do better."""
        method, condition = self.candidate._method, self.solver and self.solver.condition
        is_unrefined = method.route != "closed-form" and not method.is_factored
        if not (self.is_certified and is_unrefined and (condition or 1.0) > ILL_CONDITIONED):
            return bool(self.unclear_rank)
        is_regular = self.candidate._model.is_linear and self.unique is not False
        return is_regular or bool(self.unclear_rank)

    @property
    def failure_reason(self) -> str:
        """Why the attempt did not solve the model."""
        if self.unclear_rank:
            return self.unclear_rank
        if self.needs_inequalities:
            return "the least-norm solution of the equations breaks an inequality"
        reasons = [self.failure.reason] if self.failure else []
        if self.certificate is not None:
            steps = f" after {self.iterations} steps" if self.iterations else ""
            reasons.append(self.certificate._summary() + steps)
        return "; ".join(reasons)


@dataclass(frozen=True)
class Outcome:
    """The attempts that were made, and why any other candidate was passed over."""

    attempts: Sequence[Attempt]
    skipped: dict[str, str]

    @property
    def proof(self) -> NoSolution | None:
        """The proof that there is no solution, if an attempt found one."""
        return self.attempts[-1].proof

    @property
    def best(self) -> Attempt | None:
        """The attempt with the least error: a certified one, if there is one."""
        answered = [attempt for attempt in self.attempts if attempt.answer is not None]
        if len(certified := [attempt for attempt in answered if attempt.is_certified]) > 1:
            return min(certified, key=lambda a: (bool(a.unclear_rank), a.forward_error))
        return min(certified or answered, key=lambda attempt: attempt.error, default=None)

    @property
    def failure_reasons(self) -> dict[str, str]:
        """For each method that did not solve the model, why."""
        failed = {a.candidate.method: a.failure_reason for a in self.attempts if not a.is_certified}
        return failed | self.skipped
