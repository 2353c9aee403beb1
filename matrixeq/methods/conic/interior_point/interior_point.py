"""Any model with inequalities, by a primal-dual interior-point method.

It takes 5 to 25 steps whatever the conditioning, and each factors a dense matrix with a row for
each degree of freedom. That matrix is formed from the factors L and R of the model's own terms.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ....ir.answer import Answer
from ....ir.conic_models import own_cones
from ....ir.system import System
from ....ir.uniqueness import conic_uniqueness, injectivity
from ....linalg.deadline import OutOfTime, check_deadline
from ....linalg.tolerances import CONIC_TOL
from ....reductions.presolve import PRESOLVE
from ...monitor import Monitor
from ...protocol import Estimate, Method, MethodFailed, Settings, Solver
from ..divergence import UNSETTLED, is_far, unsettled_caveat
from ..floors import inside_cones
from ..infimum import approach
from ..polish import polished
from .factoring_costs import run_cost
from .path_following import PathFollowing
from .predictor_corrector import Iterate
from .real_map import dense
from .vectorisation import Vectorisation

#: The run aims this far inside the tolerance, since errors in X exceed those in the objective.
_MARGIN = 1e-3

#: An iterate with a larger error is not near an optimum.
_ROUGH = 1e-3

#: Up to this many unknowns, singular values cost little beside the iteration.
_SMALL = 300

#: Up to this many unknowns, facial reduction costs milliseconds, and is always tried.
_ALWAYS_ANALYSED = 50

#: The rank cutoff in the models of facial reduction.
_FACE_ERROR = 1e-8

_UNDECIDED = "it cannot tell whether the infimum is attained"


class InteriorPointSolver(Solver):
    """Offers an optimum once it is known to be attained, or evidence that there is none."""

    def __init__(self, system: System, settings: Settings) -> None:
        self._tol = settings.tol or system.default_tol
        known = injectivity(system, _SMALL if system.fits or system.equations else 0)
        self._injective, self._condition = known.injective, known.condition
        # It stops at a small gradient, and the error in X is that times the square.
        self.condition = known.condition and known.condition ** (2 if system.fits else 1)

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        for answer in _Search(system.normalised, monitor, self._tol, self._injective).answers():
            point = inside_cones(system, answer.point)
            self.unique = conic_uniqueness(system, self._injective, point)
            if answer.limit or answer.infimum is not None:
                answer = replace(answer, infimum=system.objective(answer.limit or point))
            yield replace(answer, point=point)

    def sharp_condition(self) -> float | None:
        return self._condition


class _Search:
    """Decides, during a run on a normalised model, which answers or proofs to offer."""

    def __init__(self, model: System, monitor: Monitor, tol: float, injective: bool | None) -> None:
        self._model, self._monitor, self._tol = model, monitor, tol
        self._run = PathFollowing(model, monitor)
        has_cones = model.cones or own_cones(model)
        #: A quadratic attains its infimum over a polyhedron (Frank and Wolfe, 1956).
        self._is_attained = bool(injective or not has_cones or not model.has_objective)
        #: Whether facial reduction is to decide attainment, at the cost of several more runs. For a
        #: large model with a linear objective, it is enough that the point stops growing. (A nearly
        #: uncontrollable plant leaves the dual no interior in double precision, and yet its point
        #: converges.)
        self._is_analysed = bool(model.fits) or model.dimension <= _ALWAYS_ANALYSED

    def answers(self) -> Iterator[Answer]:
        run, offered = self._run, None
        yield from self._proofs(run)  # The equations alone may conflict.
        for iterate in run.iterates(_MARGIN * self._tol):
            if self._is_known_attained and not run.may_have_no_optimum():
                offered = iterate
                yield from self._optimum(iterate)
            elif not self._is_known_attained and not self._is_analysed and run.has_settled():
                break
        with suppress(OutOfTime):
            if run.best is not offered and self._monitor.may_go_on:
                yield from self._after_stalling()
        caveat = None if self._is_known_attained or run.has_settled() else unsettled_caveat
        yield replace(run.answer(run.best), converged=False, caveat=caveat)

    @property
    def _is_known_attained(self) -> bool:
        return self._is_attained or self._run.is_attained

    def _after_stalling(self) -> Iterator[Answer]:
        """Proofs first and the point last, as a huge point can pass where there is no optimum."""
        run, model = self._run, self._model
        is_near = run.best.error < _ROUGH
        yield from self._proofs(run)
        rays = [] if run.is_attained else run.rays()
        if model.has_objective and (rays or not is_near):
            feasibility = PathFollowing(replace(model, fits=(), cost=()), self._monitor.aside())
            next(feasibility.iterates(_MARGIN * self._tol), None)
            yield from self._proofs(feasibility)
            point = feasibility.answer(feasibility.best).point
            for ray in rays:
                yield Answer(point, converged=False, ray=ray)
        if is_near:
            yield from self._optimum(run.best) if self._is_known_attained else self._near_infimum()

    def _near_infimum(self) -> Iterator[Answer]:
        """For a dual without an interior: by facial reduction, or else by how the point behaved."""
        run, is_growing = self._run, not self._run.has_settled()
        if self._is_analysed and (found := approach(self._model, self._solved)):
            if not found.is_attained and run.best.error < _MARGIN**2 * CONIC_TOL:
                # A point this accurate suggests a minimiser, which contradicts facial reduction.
                raise MethodFailed(_UNDECIDED)
            if found.is_attained and is_growing and is_far(self._model, found.limit.point):
                # The relaxed model may have no minimiser either, and then its point shows nothing.
                raise MethodFailed(_UNDECIDED)
            limit = None if found.is_attained else found.limit.point
            yield from (replace(answer, limit=limit) for answer in found.answers(self._tol))
            if is_growing == found.is_attained and (self._model.fits or not is_growing):
                raise MethodFailed(_UNDECIDED)
        if is_growing:
            # The multipliers bound the infimum from below, to within the certified gap. That is
            # trusted only without fits, whose flat minimum lets a point drift, and only if
            # projecting the point on the cones leaves its objective unchanged.
            model, best = self._model, run.answer(run.best)
            value, moved = map(model.objective, (best.point, inside_cones(model, best.point)))
            if not model.fits and abs(moved - value) <= self._tol * abs(value):
                yield replace(best, infimum=value)
            raise MethodFailed(UNSETTLED)
        yield from self._optimum(run.best)

    def _optimum(self, iterate: Iterate) -> Iterator[Answer]:
        """The iterate and its polished form. With fits X is less accurate, so that goes first."""
        answer = self._run.answer(iterate)
        if not self._model.fits:
            if not any(block.offset_norm for block in self._model.constraints):
                # Without a constant the optimum is zero, and any other point has no scale.
                yield replace(answer, point=self._model.zeros())
            yield answer
        if self._model.has_objective and (better := polished(self._model, answer)):
            yield better
        if self._model.fits:
            yield answer

    def _proofs(self, run: PathFollowing) -> Iterator[Answer]:
        for multipliers in run.farkas():
            yield Answer(self._model.zeros(), converged=False, farkas=multipliers)

    def _solved(self, model: System) -> Answer | None:
        """The optimum of another model, with multipliers for that model as it stands."""
        check_deadline()
        if model.is_linear and not model.has_objective:
            equations = Vectorisation(model)
            A, b = dense(equations.programme.A), equations.programme.b
            return Answer(equations.coordinates.point(np.linalg.lstsq(A, -b, model.rounding)[0]))
        # A face is known only roughly. A higher rank cutoff keeps its null directions null.
        run = PathFollowing(replace(model, rcond=_FACE_ERROR), self._monitor.aside())
        next(run.iterates(_MARGIN**2 * CONIC_TOL), None)
        check_deadline()
        return run.answer(run.best) if run.best.error < _ROUGH**2 else None


def _estimate(system: System, settings: Settings) -> Estimate | str:
    if system.is_linear:
        return "there is no inequality"
    if not (system.has_objective or any(block.constant for block in system.constraints)):
        return "zero satisfies the constraints"
    return run_cost(system)


INTERIOR_POINT = Method(
    "interior-point",
    "iterative",
    "any model with cones or inequalities, up to some thousands of unknowns",
    _estimate,
    InteriorPointSolver,
    takes_inequalities=lambda system: True,
    takes_functions="as cones",
    presolve=PRESOLVE,
    outlasts_iterations=True,
)
