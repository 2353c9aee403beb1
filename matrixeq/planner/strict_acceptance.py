"""Accepting an answer to strict matrix inequalities, which a method finds by homogenisation."""

from __future__ import annotations

from dataclasses import replace

from ..certify.certify import certify
from ..certify.strictness import with_strictness
from ..ir.uniqueness import conic_uniqueness
from . import diagnosis
from .acceptance import ReformulatedAcceptance
from .attempt import Attempt, NoSolution


class StrictAcceptance(ReformulatedAcceptance):
    """For a method that is given the `Homogenisation` of the model.

    Answers are certified in the homogenised model, where strictness is a margin that they must
    meet. The best one is then mapped back, and certified against the stated model.
    """

    def conclude(self, attempt: Attempt) -> Attempt:
        # The solver's uniqueness and condition number refer to the homogenised model, so they are
        # dropped.
        attempt = replace(super().conclude(attempt), solver=None, unique=None)
        if attempt.proof:
            error = diagnosis.not_strictly_feasible(self.model, attempt.proof.farkas)
            attempt = replace(attempt, proof=NoSolution(error))
        if attempt.answer is None:
            return attempt
        answer, stated = self._reduction.invert(attempt.answer), self.stated
        if not attempt.is_certified:
            return replace(attempt, answer=answer)
        certificate = certify(stated, answer.point, self.tol)
        certificate = with_strictness(certificate, stated, answer.point)
        unique = None
        if certificate.ok and stated.rows < stated.dimension:
            is_open = len(stated.strict) == len(stated.cones) and not stated.inequalities
            is_open &= not any(space.psd for space in stated.spaces)
            unique = False if is_open else conic_uniqueness(stated, False, answer.point)
        return replace(attempt, answer=answer, certificate=certificate, unique=unique)
