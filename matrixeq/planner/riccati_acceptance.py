"""Accepting the answers to a Riccati equation."""

from __future__ import annotations

from dataclasses import replace

from ..certify.certificate import Check
from ..certify.riccati_checks import certify_riccati
from ..ir.answer import Answer
from ..linalg.tolerances import MAX_EXCUSED_RESIDUAL
from .acceptance import Acceptance
from .attempt import Attempt


class RiccatiAcceptance(Acceptance):
    """An answer must pass its certificate, and have at least its leading digits."""

    def review(self, attempt: Attempt, answer: Answer) -> Attempt:
        tol = self.settings.tol or self.stated.default_tol
        certificate = certify_riccati(self.stated, answer.point[0], tol, answer.family)
        if certificate.ok and answer.accuracy and not answer.accuracy.has_converged:
            check = Check("Newton's last step", answer.accuracy.error, MAX_EXCUSED_RESIDUAL)
            certificate = replace(certificate, checks=(*certificate.checks, check))
        # Of the closed loop's many matrices, the solution keeps the Schur form, for gradients.
        factors = vars(answer.family).get("operator") if answer.family else None
        answer = replace(answer, family=None, factors=factors, converged=certificate.ok)
        return replace(attempt, answer=answer, certificate=certificate)
