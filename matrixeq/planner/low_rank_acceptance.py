"""Accepting the answers of a method that gives them in thin factors."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

from ..certify.certify import certify
from ..certify.low_rank_checks import backward_error, eigenvalue_range, proves_not_semidefinite
from ..ir.affine import Point
from ..ir.answer import Answer
from ..linalg.low_rank import LowRank, semidefinite_factor
from ..linalg.tolerances import EPS, FEW_DIGITS
from ..methods.protocol import Unstable
from . import diagnosis
from .acceptance import DenseAcceptance
from .attempt import Attempt, NoSolution
from .relaxed_acceptance import held_to_strict_cones


class LowRankAcceptance(DenseAcceptance):
    """The solver ignores psd=True, so an answer's negative eigenvalues are dropped first."""

    def start(self, point: Point) -> Point:
        return point

    def review(self, attempt: Attempt, answer: Answer) -> Attempt:
        (X,) = cast("list[LowRank]", answer.point)
        if not self.stated.spaces[0].psd or X.left is X.right:
            return self._certified(attempt, answer)
        Z = semidefinite_factor(X)
        best = self._certified(attempt, replace(answer, point=cast("Point", [LowRank(Z, Z)])))
        if best.is_final:
            return best
        if not (unclipped := self._certified(attempt, answer)).is_certified:
            best = min(best, unclipped, key=lambda each: each.error)
        least, greatest = eigenvalue_range(X)
        linear = certify(self.model, answer.point, self.tol)
        condition = (attempt.solver and attempt.solver.condition) or 1.0
        error_bound = max(FEW_DIGITS, 10 * condition * max(backward_error(linear.checks), EPS))
        if self.stated.equations and linear.ok and least < -error_bound * greatest:
            return self._not_semidefinite(best, diagnosis.indefinite_cause(self.stated, least))
        return best

    def conclude(self, attempt: Attempt) -> Attempt:
        if attempt.failure is None:
            return self._with_rank_checked(attempt)
        cause = attempt.failure.cause
        multipliers = cause.multipliers if isinstance(cause, Unstable) else ()
        if any(proves_not_semidefinite(self.stated, Y) for Y in multipliers):
            return self._not_semidefinite(replace(attempt, failure=None), str(cause))
        return attempt

    def _certified(self, attempt: Attempt, answer: Answer) -> Attempt:
        certificate = certify(self.stated, answer.point, self.tol)
        if residual := next((c.violation for c in certificate.checks if c.violation), None):
            certificate = replace(certificate, _residual=residual)
        attempt = replace(attempt, answer=answer, certificate=certificate, unique=None)
        return held_to_strict_cones(attempt, self.stated)

    def _not_semidefinite(self, attempt: Attempt, cause: str) -> Attempt:
        error = diagnosis.no_semidefinite_solution(self.stated, cause)
        return replace(attempt, proof=NoSolution(error))
