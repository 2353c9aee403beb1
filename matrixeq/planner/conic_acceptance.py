"""Accepting an answer that a method finds through the conic form of a model's functions."""

from __future__ import annotations

from dataclasses import replace

from ..ir.answer import Answer
from ..ir.functions.exact_zeros import with_exact_zeros
from ..ir.uniqueness import has_injective_fit
from ..methods.conic.floors import inside_cones
from ..methods.protocol import MethodFailed
from .acceptance import ReformulatedAcceptance
from .attempt import Attempt


class ConicAcceptance(ReformulatedAcceptance):
    """For a method that is given the `ConicForm` of the model.

    Answers are certified against the functions themselves. Proofs that there is no solution are
    checked in the conic form, which has a solution exactly when the model has.
    """

    def review(self, attempt: Attempt, answer: Answer) -> Attempt:
        own = self._reduction.invert(answer)
        # The solver's uniqueness and condition number refer to the conic form, so they are dropped.
        attempt = replace(attempt, solver=None, unique=has_injective_fit(self.stated) or None)
        for tried in (*with_exact_zeros(self.stated, own), own):
            tried = replace(tried, point=inside_cones(self.stated, tried.point))
            certificate = self.certificate(self.stated, tried)
            attempt = replace(attempt, answer=tried, certificate=certificate)
            if certificate.ok:
                if answer.caveat and (reason := answer.caveat()):
                    raise MethodFailed(reason)
                return attempt
        return replace(attempt, proof=self._proof(answer, certificate))

    def conclude(self, attempt: Attempt) -> Attempt:
        return replace(attempt, solver=None)
