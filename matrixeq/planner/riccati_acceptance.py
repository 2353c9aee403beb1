"""Accepting the answers to a Riccati equation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..certify.certificate import Certificate, Check
from ..certify.riccati_checks import certify_riccati, certify_thin_riccati, stability_name
from ..ir.answer import Answer
from ..ir.riccati_equation import RiccatiEquation
from ..ir.thin_riccati import ThinRiccati, thin_form
from ..linalg.dense import Array
from ..linalg.low_rank import LowRank, densified
from ..linalg.tolerances import MAX_EXCUSED_RESIDUAL
from ..methods.protocol import Settings
from ..methods.riccati.newton import dense_bytes
from ..methods.riccati.radi import evidence_of_stability
from ..text.formats import bytes_text
from .acceptance import Acceptance
from .attempt import Attempt
from .memory_limit import too_large


class RiccatiAcceptance(Acceptance):
    """An answer must pass its certificate, and have at least its leading digits."""

    def review(self, attempt: Attempt, answer: Answer) -> Attempt:
        (X,), tol = answer.point, self.settings.tol or self.stated.default_tol
        if isinstance(X, LowRank):
            certificate = certify_thin_riccati(self.stated, X, tol, answer.stability)
            if answer.stability and isinstance(thin := thin_form(self.stated), ThinRiccati):
                # The solver's estimate rests on the residual that it predicted.
                accuracy = thin.estimated_accuracy(
                    X, answer.stability, certificate._residual or 0.0
                )
                answer = replace(answer, accuracy=accuracy)
        else:
            certificate = certify_riccati(self.stated, X, tol, answer.stability)
        if certificate.ok and answer.accuracy and not answer.accuracy.has_converged:
            check = Check("the estimated error", answer.accuracy.error, MAX_EXCUSED_RESIDUAL)
            certificate = replace(certificate, checks=(*certificate.checks, check))
        name = stability_name(self.stated)
        unique = any(check.ok and check.name.startswith(name) for check in certificate.checks)
        if certificate.ok and not (unique or answer.converged):
            check = Check(name, 1.0, tol, detail="the method stopped before it could show that")
            certificate = replace(certificate, checks=(*certificate.checks, check))
        answer = replace(answer, converged=certificate.ok)
        return replace(attempt, answer=answer, certificate=certificate, unique=unique or None)


def judge_riccati(equation: RiccatiEquation, X: Array | LowRank, settings: Settings) -> Certificate:
    """The certificate of an answer from any source, such as the user."""
    tol, limit = settings.tol or equation.default_tol, settings.memory_limit
    with np.errstate(all="ignore"):
        if isinstance(X, LowRank) and isinstance(thin_form(equation), ThinRiccati):
            return certify_thin_riccati(equation, X, tol, evidence_of_stability(equation, X, limit))
        if (needed := dense_bytes(equation)) > limit:
            raise too_large(f"checking an answer takes {bytes_text(needed)}", limit)
        return certify_riccati(equation, densified([X])[0], tol)
