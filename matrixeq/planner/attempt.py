"""One method's turn: run it, and judge each answer that it offers."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..certify.certificate import Certificate
from ..certify.certify import certify
from ..certify.low_rank_checks import backward_error
from ..certify.proof_search import farkas_certificate, recession_direction
from ..errors import NoSolutionError
from ..ir.affine import Point
from ..ir.system import System
from ..ir.uniqueness import conic_uniqueness
from ..linalg.cones import is_semidefinite
from ..linalg.deadline import OutOfTime, until
from ..linalg.dense import joint_norm, norm, ratio
from ..linalg.low_rank import densified
from ..linalg.tolerances import EPS, FEW_DIGITS, ILL_CONDITIONED
from ..methods.direct.refinement import TINY_ENTRIES
from ..methods.monitor import CallbackFailed, Monitor
from ..methods.protocol import Answer, MethodFailed, Settings, Solver
from . import diagnosis
from .factored_answers import follow_factored
from .plan import Candidate
from .rank import is_only_solution, rank_doubt

#: Digits are counted against at least this share of the residual, as a zero answer has none.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Controls:
    """How the user wants a solve to run, whichever method runs."""

    start: Point | None = None
    max_iter: int | None = None
    deadline: float = math.inf
    callback: Callable[[int, Point], Any] | None = None
    progress: bool | None = False
    time_budget: float = math.inf
    reserve: float = math.inf


@dataclass
class Attempt:
    """How a method's turn came out. `answer` is its best, certified or not."""

    candidate: Candidate
    solver: Solver | None = None
    answer: Answer | None = None
    certificate: Certificate | None = None
    unique: bool | None = None
    iterations: int = 0
    history: list[float] = field(default_factory=list)
    seconds: float = 0.0
    #: Set where the method proved that there is no solution.
    proof: NoSolutionError | None = None
    #: Set where the method gave up, or broke.
    failure: Exception | None = None
    #: Whether it solved the equations alone, and that broke an inequality.
    needs_inequalities: bool = False
    #: Why double precision could not tell whether the model is singular.
    rank_doubt: str | None = None

    @property
    def is_certified(self) -> bool:
        """Whether `answer` passed its certificate."""
        return self.certificate is not None and self.certificate.ok

    @property
    def error(self) -> float:
        """The certificate's error; infinite if there is no answer."""
        return math.inf if self.certificate is None else self.certificate.error

    @property
    def forward_error(self) -> float:
        """An estimate of the answer's relative error; 0 if the conditioning is unknown."""
        if self.answer and self.answer.accuracy and self.answer.accuracy.has_converged:
            return max(self.answer.accuracy)
        return max(self._normwise_bound, 1.0) if self.rank_doubt else self._normwise_bound

    @property
    def has_few_digits(self) -> bool:
        """Whether to warn. Digits that the user's own tolerance gives away are no news to them."""
        tol = self.certificate.tol if self.certificate else 0.0
        return self.forward_error > min(max(FEW_DIGITS, 1e3 * tol), 0.1)

    @property
    def wants_second_opinion(self) -> bool:
        """Whether a closed form, which refines in extra precision, may well do better."""
        method, condition = self.candidate._method, self.solver and self.solver.condition
        is_unrefined = (
            self.is_certified and method.route != "closed-form" and not method.is_factored
        )
        is_regular = self.candidate._system.is_linear and self.unique is not False
        is_ill_conditioned = (condition or 1.0) > ILL_CONDITIONED
        return bool(self.rank_doubt) or (is_unrefined and is_regular and is_ill_conditioned)

    @property
    def _normwise_bound(self) -> float:
        if not (self.solver and self.solver.condition and self.answer):
            return 0.0
        condition = self.solver.condition_at(self.answer.point) or 1.0
        model, growth = self.candidate._system.normalised, 1.0
        error = backward_error(self.certificate.checks) if self.certificate else math.inf
        if model.fits and model.is_linear and not self.candidate._method.is_factored:
            # Least squares is as sensitive as condition² where the residual is large (Wedin).
            misfit = model.residual(self.answer.point)
            share = ratio(misfit, joint_norm(self.answer.point) + _NEGLIGIBLE * misfit)
            growth += condition * max(share, self.solver.squares_condition)
            if (
                self.unique
                and model.rows == model.dimension
                and not (model.equations or model.cost)
            ):
                error = max(error, share)  # The fit could be exact, so all its residual is error.
        elif self.solver.squares_condition and self.unique is False:
            growth += condition  # The least norm is a fit too, and one that no residual shows.
        # With a rank cutoff of the user's, the certificate's error is what they chose to drop.
        return condition * growth * (EPS if model.rcond else max(error, EPS))

    @property
    def multiplier_growth(self) -> float:
        """How much inequalities that nearly conflict magnify their own rounding errors.

        They hold only at a huge point, with multipliers that cancel each other. Either alone is
        harmless: a singular fixed block has such multipliers at a point of ordinary size.
        """
        model = self.candidate._system.normalised
        if model.is_linear or not (self.answer and self.answer.multipliers and model.has_objective):
            return 0.0
        point = self.answer.point
        slope = joint_norm(model.cost) + (2 * model.residual(point) if model.fits else 0.0)
        natural = max(model.natural_sizes(max))
        if not (slope and natural):
            return 0.0
        return min(joint_norm(self.answer.multipliers) / slope, joint_norm(point) / natural)

    @property
    def failure_reason(self) -> str:
        """Why the attempt did not solve the model."""
        if self.rank_doubt:
            return self.rank_doubt
        if self.needs_inequalities:
            return "the least-norm solution of the equations breaks an inequality"
        if self.certificate is not None:
            steps = f" after {self.iterations} steps" if self.iterations else ""
            reason = f"{self.failure}; " if isinstance(self.failure, MethodFailed) else ""
            return reason + self.certificate._summary() + steps
        if isinstance(self.failure, MethodFailed):
            return str(self.failure)
        if isinstance(self.failure, MemoryError):
            return "it ran out of memory"
        return f"it broke down ({type(self.failure).__name__}: {self.failure})"


def attempt(
    system: System,
    candidate: Candidate,
    settings: Settings,
    controls: Controls,
    solver: Solver | None = None,
) -> Attempt:
    """Run one method until it is certified, proves that there is no solution, or gives up.

    Given the `solver` of an earlier attempt on the same operator, it factors nothing.
    """
    began = time.perf_counter()
    monitor = Monitor(candidate.method, **vars(controls))
    result = Attempt(candidate, solver, history=monitor.history)
    try:
        # The certificate rejects whatever is not finite.
        with np.errstate(all="ignore"), until(controls.deadline):
            _run(result, system, settings, monitor)
            _review_rank(result, settings)
    except CallbackFailed as carrier:
        raise carrier.__cause__ or carrier from None
    except OutOfTime:
        _note_timeout(result, system, settings)
    except (MethodFailed, np.linalg.LinAlgError, MemoryError) as error:
        # The next method may do better. Any other exception is a bug, and must not be hidden.
        result.failure = error
    finally:
        monitor.close()
    result.iterations, result.seconds = monitor.iterations, time.perf_counter() - began
    return result


def _note_timeout(result: Attempt, system: System, settings: Settings) -> None:
    """A method that is stopped before its first answer has got as far as zero."""
    result.failure = MethodFailed("time_limit= had passed")
    if result.answer is None:
        result.answer = Answer(system.zeros(), converged=False)
        with np.errstate(all="ignore"):
            result.certificate = certify(system, system.zeros(), settings.tol or system.default_tol)


def _run(result: Attempt, system: System, settings: Settings, monitor: Monitor) -> None:
    shown = result.candidate._system
    tol = settings.tol or shown.default_tol
    solver = result.solver = result.solver or result.candidate._method.prepare(shown, settings)
    if result.candidate._method.is_factored:
        return follow_factored(result, system, tol, monitor)
    monitor.start = monitor.start and shown.project(densified(monitor.start))
    for answer in solver.answers(shown, monitor):
        # Most answers to the equations alone are inside the inequalities too.
        is_regular = is_only_solution(shown, answer)
        certificate = certify(
            system, answer.point, tol, answer.multipliers, None, answer.residuals, is_regular
        )
        is_inside = shown is not system and _is_well_inside(system, certificate)
        if shown is not system and not is_inside:
            certificate = certify(shown, answer.point, tol, is_regular=is_regular)
        if result.answer is None or certificate.error < result.error:
            result.answer, result.certificate, result.unique = answer, certificate, solver.unique
        if certificate.ok:
            if is_inside:
                result.unique = conic_uniqueness(system, result.unique, answer.point)
            elif shown is not system:
                _check_inequalities(result, system, answer, tol)
            return
        if answer.farkas is not None and (proof := farkas_certificate(shown, answer.farkas)):
            result.proof = diagnosis.infeasible(shown, answer.point, proof)
            result.proof._refutation, result.proof._miss = proof, result.error
            return
        if answer.ray is not None and (ray := recession_direction(shown, answer.ray)):
            if certify(replace(shown, fits=(), cost=()), answer.point, tol).ok:
                result.proof = diagnosis.unbounded(shown, ray)
                result.proof._is_unbounded = True
                return
    if result.answer is None:
        raise MethodFailed("it offered no answer")


def _review_rank(result: Attempt, settings: Settings) -> None:
    """Withdraw a proof, or a verdict on uniqueness, that rests on a rank which is in doubt."""
    if result.solver is None or result.answer is None:
        return
    is_proved_infeasible = result.proof is not None and not result.needs_inequalities
    doubt = rank_doubt(
        result.candidate, result.solver, result.answer, is_proved_infeasible, settings
    )
    if doubt:
        result.rank_doubt, result.proof, result.needs_inequalities = doubt, None, False
        model = result.candidate._system
        if doubt != TINY_ENTRIES and model.rows >= model.dimension:
            result.unique = None


def _is_well_inside(system: System, certificate: Certificate) -> bool:
    return certificate.ok and certificate.error <= system.rounding


def _check_inequalities(result: Attempt, system: System, answer: Answer, tol: float) -> None:
    """Hold a solution of the equations alone to the whole model."""
    doubt = result.forward_error
    check = partial(certify, system, is_regular=is_only_solution(result.candidate._system, answer))
    point = [
        space.clip(X) if space.psd and not is_semidefinite(X, system.rounding * norm(X)) else X
        for space, X in zip(system.spaces, answer.point, strict=True)
    ]
    result.certificate = check(point, tol)
    if result.certificate.ok:
        result.answer = replace(answer, point=point)
        result.unique = conic_uniqueness(system, result.unique, point)
        return
    result.certificate = check(answer.point, tol)
    if result.certificate.ok:  # Within tolerance as it is, but not once it is clipped.
        result.certificate = check(point, tol)
    elif result.unique and result.certificate.error > 10 * doubt:
        result.proof = diagnosis.outside_inequalities(system, answer.point, result.certificate)
    result.needs_inequalities = True
