"""The least violation of the constraints: a point where they hold, or a proof that they cannot.

With every constraint allowed to give way at a quadratic price, there is always a solution, and
its multipliers are those of Farkas's lemma. The multipliers of the model itself run off in the
same direction, but lose their digits as they go.
"""

from __future__ import annotations

from ....certify.proof_search import farkas_certificate
from ....ir.affine import Affine
from ....ir.answer import Answer
from ....ir.conic_models import bare
from ....ir.space import Space
from ....ir.system import System
from ....linalg.deadline import check_deadline
from ....linalg.dense import joint_norm
from ...monitor import Monitor
from .admm_run import AdmmRun

#: A violation this far inside the tolerance is none.
_MARGIN = 1e-2

#: Multipliers are first tried as a proof at this error, and again after each fall by this factor.
_FIRST_TRY, _PROGRESS = 1e-4, 100.0


class LeastViolation:
    """A search on the side of a run, which can be taken up again as that run goes on."""

    def __init__(self, system: System, monitor: Monitor, memory_limit: float) -> None:
        check_deadline()
        self._system = system
        self._run = AdmmRun(_elastic(system.normalised), monitor.aside(), memory_limit)
        self._measurements = self._run.measurements(system.rounding)
        self._worth_trying = _FIRST_TRY
        #: Once it is known: a feasible point, or the nearest one with its refutation.
        self.verdict: Answer | None = None

    def advance(self, seconds: float) -> Answer | None:
        """Search until there is a verdict, or this much has been spent in all."""
        run = self._run
        while self.verdict is None and run.seconds <= seconds:
            check_deadline()
            if next(self._measurements, "over") == "over":
                break
            if run.is_review or run.error <= self._system.rounding:
                self.verdict = self._judged()
        return self.verdict

    def _judged(self) -> Answer | None:
        run, system = self._run, self._system
        answer = next(run.answers())
        point, count = answer.point[: len(system.spaces)], len(system.equations)
        residuals = [fit.value(answer.point) for fit in run.model.fits]
        limit = _MARGIN * system.default_tol
        if joint_norm(residuals) <= limit * run.form.unit and run.error <= limit:
            return Answer(point, converged=False)
        evidence = [2 * R for R in residuals[:count]] + list(answer.multipliers or [])
        # Sharpening is dear, so evidence that failed must get much better before the next try.
        if run.error < self._worth_trying:
            self._worth_trying = run.error / _PROGRESS
            if proof := farkas_certificate(system, evidence):
                return Answer(point, converged=False, farkas=proof)
        return None


def _elastic(model: System) -> System:
    """Equations become fits, and each inequality gains an unknown whose size is minimised."""
    spaces, fits, loosened = list(model.spaces), list(model.equations), []
    for k, block in enumerate(model.inequalities + model.cones):
        is_cone = k >= len(model.inequalities)
        give = bare(len(spaces), block.shape)
        spaces.append(Space("give", block.shape, is_cone and model.is_complex, hermitian=is_cone))
        fits.append(give)
        loosened.append(Affine.sum([block, give]))
    count = len(model.inequalities)
    return System(tuple(spaces), tuple(fits), (), tuple(loosened[:count]), tuple(loosened[count:]))
