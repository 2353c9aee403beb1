"""The rule by which the driver accepts a method's answers, and that rule for dense ones."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

from ..certify.certificate import Certificate
from ..certify.certify import certify
from ..certify.proof_search import farkas_certificate, recession_direction
from ..ir.affine import Point
from ..ir.answer import Answer
from ..ir.system import System
from ..linalg.deadline import OutOfTime
from ..linalg.low_rank import densified
from ..linalg.tolerances import CONIC_TOL
from ..methods.direct.refinement import TINY_ENTRIES
from ..methods.protocol import MethodFailed, Settings
from . import diagnosis
from .attempt import Attempt, NoSolution
from .candidate import Candidate
from .rank_checks import is_only_solution, why_rank_is_unclear


class Acceptance(ABC):
    """How the answers of one candidate are certified. Each kind of answer has its own."""

    def __init__(self, candidate: Candidate, settings: Settings) -> None:
        self.stated, self.model, self.settings = candidate._stated, candidate._model, settings

    @abstractmethod
    def review(self, attempt: Attempt, answer: Answer) -> Attempt:
        """The attempt with this answer and its certificate, or with a proof that there is none."""

    def start(self, point: Point) -> Point:
        """The user's starting point, mapped to the model that the method solves."""
        return point

    def iterate(self, point: Point) -> Point:
        """A point of the model that the method solves, mapped back for the user's callback."""
        return point

    def conclude(self, attempt: Attempt) -> Attempt:
        """The best attempt, checked once more when the method has finished or failed."""
        return attempt


class DenseAcceptance(Acceptance):
    """For a method that is given the model as it was stated."""

    @property
    def tol(self) -> float:
        """The user's tolerance, or else the default for the model that the method solves."""
        return self.settings.tol or self.model.default_tol

    def start(self, point: Point) -> Point:
        return self.model.project(densified(point))

    def review(self, attempt: Attempt, answer: Answer) -> Attempt:
        certificate = self.certificate(self.model, answer)
        attempt = replace(attempt, answer=answer, certificate=certificate)
        if not certificate.ok:
            return replace(attempt, proof=self._proof(answer, certificate))
        if answer.caveat and (reason := answer.caveat()):
            raise MethodFailed(reason)
        return attempt

    def conclude(self, attempt: Attempt) -> Attempt:
        if attempt.failure is None:
            return self._with_rank_checked(attempt)
        if attempt.answer is None and isinstance(attempt.failure.cause, OutOfTime):
            # A method that runs out of time before its first answer reports X = 0.
            answer = Answer(self.model.zeros(), converged=False)
            return replace(attempt, answer=answer, certificate=self.certificate(self.model, answer))
        return attempt

    def certificate(self, system: System, answer: Answer) -> Certificate:
        """The certificate of an answer to the candidate's model, against `system`."""
        point, is_regular = answer.point, is_only_solution(self.model, answer)
        if answer.limit and answer.relaxed_optimum:
            relaxed, best = answer.relaxed_optimum
            if not (found := certify(relaxed, best.point, CONIC_TOL, best.multipliers)).ok:
                return found
        # Where the infimum is not attained, the optimality conditions hold to the tolerance long
        # before the objective is near it. So the gap is checked first.
        if answer.limit and not (gap := certify(system, point, self.tol, None, answer.limit)).ok:
            return gap
        evidence = answer.multipliers, None, answer.residuals
        slopes = answer.subgradients, answer.bound_multipliers
        return certify(system, point, self.tol, *evidence, is_regular, slopes)

    def _proof(self, answer: Answer, certificate: Certificate) -> NoSolution | None:
        model = self.model
        if answer.farkas is not None and (farkas := farkas_certificate(model, answer.farkas)):
            error = diagnosis.infeasible(model, answer.point, farkas)
            return NoSolution(error, farkas, miss=certificate.error)
        if answer.ray is not None and (ray := recession_direction(model, answer.ray)):
            if certify(replace(model, fits=(), cost=()), answer.point, self.tol).ok:
                return NoSolution(diagnosis.unbounded(model, ray), is_unbounded=True)
        return None

    def _with_rank_checked(self, attempt: Attempt) -> Attempt:
        """Drop a proof of infeasibility or a claim about uniqueness if the rank is uncertain."""
        if attempt.solver is None or attempt.answer is None:
            return attempt
        is_infeasible = attempt.proof is not None and not attempt.needs_inequalities
        found = attempt.candidate, attempt.solver, attempt.answer
        if not (reason := why_rank_is_unclear(*found, is_infeasible, self.settings)):
            return attempt
        is_unique_unknown = reason != TINY_ENTRIES and self.model.rows >= self.model.dimension
        unique = None if is_unique_unknown else attempt.unique
        return replace(
            attempt, unclear_rank=reason, unique=unique, proof=None, needs_inequalities=False
        )


class ReformulatedAcceptance(DenseAcceptance):
    """For a method that is given a reformulation of the model, in other unknowns."""

    def __init__(self, candidate: Candidate, settings: Settings) -> None:
        super().__init__(candidate, settings)
        assert candidate._reduction is not None
        self._reduction = candidate._reduction

    def start(self, point: Point) -> Point:
        return super().start(self._reduction.forward(point))

    def iterate(self, point: Point) -> Point:
        return self._reduction.invert(Answer(point)).point
