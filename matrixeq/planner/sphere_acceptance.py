"""The certificate of a homogeneous fit on a sphere, and the rule that accepts its answers."""

from __future__ import annotations

from dataclasses import replace

from ..certify.certificate import Certificate, Check
from ..certify.certify import certify
from ..errors import NoSolutionError
from ..ir.affine import Point
from ..ir.answer import Answer
from ..ir.sphere_fit import SphereFit
from ..linalg.dense import norm
from ..linalg.low_rank import densified
from ..methods.protocol import Settings
from .acceptance import Acceptance
from .attempt import Attempt, NoSolution


def judge_on_sphere(fit: SphereFit, point: Point, settings: Settings) -> Certificate:
    """The constraints must hold, and the residual must be the least singular value's."""
    tol, point = settings.tol or fit.default_tol, densified(point)
    checks = list(certify(replace(fit.system, fits=()), point, tol).checks)
    checks.append(
        Check(fit.measure.label, abs(norm(fit.measure.apply(point)) / fit.radius - 1), tol)
    )
    if not fit.has_objective:
        return Certificate(tuple(checks), tol)
    checks.append(Check("the residual being the least", fit.excess(point), tol))
    return Certificate(tuple(checks), tol, fit.objective(point))


class SphereAcceptance(Acceptance):
    """For a `SphereFit`."""

    def review(self, attempt: Attempt, answer: Answer) -> Attempt:
        certificate = judge_on_sphere(self.stated, answer.point, self.settings)
        attempt = replace(attempt, answer=answer, certificate=certificate)
        if self.stated.spectrum.values.size:
            return attempt
        error = NoSolutionError(
            f"{self.stated.measure.label} cannot hold: the equations and the structure leave only "
            "zero. If the data is noisy, fit the equations: mq.lstsq(..., subject_to=norm(X) == c)."
        )
        return replace(attempt, proof=NoSolution(error))
