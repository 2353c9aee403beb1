"""Checking a solution of the equations alone against the inequalities that were dropped."""

from __future__ import annotations

from dataclasses import replace

from ..certify.certify import certify
from ..certify.strictness import with_strictness
from ..ir.answer import Answer
from ..ir.system import System
from ..ir.uniqueness import conic_uniqueness
from ..linalg.cones import is_semidefinite
from ..linalg.dense import norm
from ..linalg.tolerances import FEW_DIGITS
from . import diagnosis
from .acceptance import DenseAcceptance
from .attempt import Attempt, NoSolution
from .rank_checks import is_only_solution


class RelaxedAcceptance(DenseAcceptance):
    """For a method that is given the `Relaxation` of the model."""

    def review(self, attempt: Attempt, answer: Answer) -> Attempt:
        # Most such answers are well inside the inequalities, and then one certificate is enough.
        certificate = self.certificate(self.stated, answer)
        if certificate.ok and certificate.error <= self.stated.rounding:
            attempt = replace(attempt, answer=answer, certificate=certificate)
        elif (attempt := super().review(attempt, answer)).is_certified:
            attempt = self._checked_against_inequalities(attempt, answer)
        if not (attempt.is_certified and attempt.answer):
            return attempt
        unique = conic_uniqueness(self.stated, attempt.unique, attempt.answer.point)
        return held_to_strict_cones(replace(attempt, unique=unique), self.stated)

    def conclude(self, attempt: Attempt) -> Attempt:
        concluded = super().conclude(attempt)
        if concluded.answer and attempt.answer is None:  # It was not reviewed.
            return self.review(concluded, concluded.answer)
        return concluded

    def _checked_against_inequalities(self, attempt: Attempt, answer: Answer) -> Attempt:
        stated, is_regular = self.stated, is_only_solution(self.model, answer)
        clipped = [
            space.clip(X) if space.psd and not is_semidefinite(X, stated.rounding * norm(X)) else X
            for space, X in zip(stated.spaces, answer.point, strict=True)
        ]
        certificate = certify(stated, clipped, self.tol, is_regular=is_regular)
        if certificate.ok:
            return replace(attempt, answer=replace(answer, point=clipped), certificate=certificate)
        proof, unclipped = None, certify(stated, answer.point, self.tol, is_regular=is_regular)
        if not unclipped.ok:
            certificate = unclipped
            if attempt.unique and unclipped.error > 10 * attempt.forward_error:
                proof = NoSolution(diagnosis.outside_inequalities(stated, answer.point, unclipped))
        return replace(attempt, certificate=certificate, proof=proof, needs_inequalities=True)


def held_to_strict_cones(attempt: Attempt, stated: System) -> Attempt:
    """A certified solution of the equations must also make the strict cones definite."""
    if not (stated.strict and attempt.is_certified and attempt.answer and attempt.certificate):
        return attempt
    error, proof = attempt.forward_error, None
    uncertainty = 10 * min(error, FEW_DIGITS)
    certificate = with_strictness(attempt.certificate, stated, attempt.answer.point, uncertainty)
    if certificate.ok:
        return replace(attempt, certificate=certificate)
    if attempt.unique and error <= FEW_DIGITS:
        proof = NoSolution(diagnosis.not_definite(certificate))
    return replace(attempt, certificate=certificate, proof=proof, needs_inequalities=True)
