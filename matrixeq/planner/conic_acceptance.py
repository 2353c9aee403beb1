"""Accepting an answer that a method finds through the conic form of a model's functions."""

from __future__ import annotations

from dataclasses import replace

from ..ir.affine import Point
from ..ir.answer import Answer
from ..ir.functions.exact_zeros import with_exact_zeros
from ..ir.uniqueness import has_injective_fit
from ..methods.conic.floors import inside_cones
from ..methods.protocol import MethodFailed, Settings
from .acceptance import DenseAcceptance
from .attempt import Attempt
from .candidate import Candidate


class ConicAcceptance(DenseAcceptance):
    """For a method that is given the `ConicForm` of the model.

    Answers are certified against the functions themselves. Proofs that there is no solution are
    checked in the conic form, which has a solution exactly when the model has.
    """

    def __init__(self, candidate: Candidate, settings: Settings) -> None:
        super().__init__(candidate, settings)
        assert candidate._reduction is not None
        self._form = candidate._reduction

    def start(self, point: Point) -> Point:
        return super().start(self._form.forward(point))

    def iterate(self, point: Point) -> Point:
        return self._form.invert(Answer(point)).point

    def review(self, attempt: Attempt, answer: Answer) -> Attempt:
        own = self._form.invert(answer)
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
