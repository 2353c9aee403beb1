"""The least violation of the constraints: a point where they hold, or a proof that they cannot.

With a slack in every constraint and the sum of their squares as the objective, there is always a
solution, and its multipliers are those of Farkas's lemma. The multipliers of the model itself
diverge in the same direction, but lose accuracy as they grow.
"""

from __future__ import annotations

from ....ir.affine import Affine
from ....ir.answer import Answer
from ....ir.space import Space
from ....ir.system import System
from ....linalg.deadline import check_deadline
from ....linalg.dense import joint_norm
from ...monitor import Monitor
from .projection_run import ProjectionRun

#: A violation below this share of the tolerance counts as zero.
_MARGIN = 1e-2

#: Multipliers are first tried as a proof at this error, and again after each fall by this factor.
_FIRST_TRY, _PROGRESS = 1e-4, 100.0


class LeastViolation:
    """An auxiliary run of ADMM, which can be resumed as the main run goes on."""

    def __init__(self, system: System, monitor: Monitor, memory_limit: float) -> None:
        check_deadline()
        self._system = system
        self._run = ProjectionRun(_elastic(system.normalised), monitor.aside(), memory_limit)
        self._measurements = self._run.measurements(system.rounding)
        self._worth_trying = _FIRST_TRY
        self._feasible: Answer | None = None
        #: Whether the least violation has settled, far above the error with which it is known.
        self.conflicts = False

    def advance(self, seconds: float) -> Answer | None:
        """A feasible point, or new evidence that there is none; None after `seconds` in all."""
        run = self._run
        while self._feasible is None and run.seconds <= seconds:
            check_deadline()
            if next(self._measurements, "over") == "over":
                break
            if (run.is_review or run.error <= self._system.rounding) and (found := self._judged()):
                return found
        return self._feasible

    def _judged(self) -> Answer | None:
        run, system = self._run, self._system
        answer = next(run.answers())
        point, count = answer.point[: len(system.spaces)], len(system.equations)
        residuals = [fit.value(answer.point) for fit in run.model.fits]
        limit, violation = _MARGIN * system.default_tol, joint_norm(residuals) / run.form.unit
        if violation <= limit and run.error <= limit:
            self._feasible = Answer(point, converged=False)
            return self._feasible
        # Refinement is costly, so evidence that failed must improve much before the next try.
        if not run.error < self._worth_trying:
            return None
        self._worth_trying = run.error / _PROGRESS
        self.conflicts = violation**2 > _PROGRESS * max(run.error, system.rounding)
        evidence = [2 * R for R in residuals[:count]] + list(answer.multipliers or [])
        return Answer(point, converged=False, farkas=evidence)


def _elastic(model: System) -> System:
    """Equations become fits, and each inequality gains an unknown whose size is minimised."""
    spaces, fits, loosened = list(model.spaces), list(model.equations), []
    for k, block in enumerate(model.inequalities + model.cones):
        is_cone = k >= len(model.inequalities)
        slack = Affine.unknown(len(spaces), block.shape)
        spaces.append(Space("slack", block.shape, is_cone and model.is_complex, hermitian=is_cone))
        fits.append(slack)
        loosened.append(Affine.sum([block, slack]))
    count = len(model.inequalities)
    return System(tuple(spaces), tuple(fits), (), tuple(loosened[:count]), tuple(loosened[count:]))
