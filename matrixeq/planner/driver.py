"""The one loop that accepts answers: reduce, run a method, invert, certify, and move on."""

from __future__ import annotations

import itertools
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np

from ..ir.affine import Point
from ..ir.answer import Answer
from ..ir.riccati_equation import RiccatiEquation
from ..ir.spectra import eigenvalues_are_apart
from ..ir.sphere_fit import SphereFit
from ..ir.system import System
from ..linalg.deadline import OutOfTime, until
from ..methods.direct.direct_solver import without_distance_fits
from ..methods.monitor import CallbackFailed, Controls, Monitor
from ..methods.protocol import MethodFailed, Settings, Solver
from ..reductions.conic_form import ConicForm
from ..reductions.homogenisation import Homogenisation
from ..reductions.reduction import Composition, Reduction
from ..reductions.relaxation import Relaxation
from .acceptance import Acceptance, DenseAcceptance
from .attempt import Attempt, Failure, Outcome
from .candidate import Candidate
from .conic_acceptance import ConicAcceptance
from .fallbacks import budgeted, can_do_better, why_too_slow
from .low_rank_acceptance import LowRankAcceptance
from .ranking import Ranking
from .relaxed_acceptance import RelaxedAcceptance
from .riccati_acceptance import RiccatiAcceptance
from .second_opinion import measured_accuracy
from .sphere_acceptance import SphereAcceptance
from .strict_acceptance import StrictAcceptance


def execute(
    candidates: Ranking | Sequence[Candidate], settings: Settings, controls: Controls
) -> Outcome:
    """Try the candidates in order, until one solves the model or proves that nothing does."""
    attempts: list[Attempt] = []
    skipped: dict[str, str] = {}
    for place, candidate in enumerate(candidates, start=1):
        if not can_do_better(candidate, attempts):
            continue
        if attempts and (reason := why_too_slow(candidate, attempts, controls.deadline)):
            skipped[candidate.method] = reason
            continue
        later = itertools.islice(candidates, place, None)
        attempt = run(candidate, settings, budgeted(controls, candidate, later))
        attempts.append(attempt)
        if attempt.proof:
            return Outcome(attempts, skipped)
        if attempt.is_certified and not attempt.wants_closed_form:
            break
    best = Outcome(attempts, skipped).best
    if best and best.is_certified and not best.unclear_rank:
        informed = _with_uniqueness_and_accuracy(attempts, best, settings, controls.deadline)
        attempts = [informed if attempt is best else attempt for attempt in attempts]
    return Outcome(attempts, skipped)


def run(
    candidate: Candidate, settings: Settings, controls: Controls, solver: Solver | None = None
) -> Attempt:
    """Run one method until it is certified, proves that there is no solution, or gives up.

    Given the `solver` of an earlier attempt on the same operator, it factors nothing.
    """
    began, method = time.perf_counter(), candidate._method
    acceptance = acceptance_for(candidate._stated, candidate, settings)
    best = Attempt(candidate, solver)
    with np.errstate(all="ignore"):  # The certificate rejects whatever is not finite.
        reduction = Composition.of(candidate._model, method.presolve + method.reductions)
        monitor = Monitor(method.name, _reduced_controls(controls, acceptance, reduction))
        try:
            with until(controls.deadline):
                solver = solver or method.prepare(reduction.model, settings)
                best = Attempt(candidate, solver)
                for answer in solver.answers(reduction.model, monitor):
                    blank = Attempt(candidate, solver, unique=solver.unique)
                    best = _better(best, acceptance.review(blank, reduction.invert(answer)))
                    if best.is_final:
                        break
            if best.answer is None:
                raise MethodFailed("it offered no answer")
        except CallbackFailed as carrier:
            raise carrier.__cause__ or carrier from None
        except (MethodFailed, OutOfTime, np.linalg.LinAlgError, MemoryError) as error:
            # The next method may do better. Any other exception is a bug, and must not be hidden.
            best = replace(best, failure=Failure(_reason(error), error))
        finally:
            monitor.close()
        best = acceptance.conclude(best)
    return replace(
        best,
        iterations=monitor.iterations,
        history=monitor.history,
        inputs=(settings, controls.start),
        seconds=time.perf_counter() - began,
    )


@singledispatch
def acceptance_for(stated: Any, candidate: Candidate, settings: Settings) -> Acceptance:
    """The rule for a candidate's answers. Each kind of model registers its own."""
    raise NotImplementedError(type(stated))


@acceptance_for.register
def _for_system(stated: System, candidate: Candidate, settings: Settings) -> Acceptance:
    if candidate._method.is_factored:
        return LowRankAcceptance(candidate, settings)
    if isinstance(candidate._reduction, ConicForm):
        return ConicAcceptance(candidate, settings)
    if isinstance(candidate._reduction, Relaxation):
        return RelaxedAcceptance(candidate, settings)
    if isinstance(candidate._reduction, Homogenisation):
        return StrictAcceptance(candidate, settings)
    return DenseAcceptance(candidate, settings)


acceptance_for.register(RiccatiEquation, lambda _, *rest: RiccatiAcceptance(*rest))
acceptance_for.register(SphereFit, lambda _, *rest: SphereAcceptance(*rest))


def _reduced_controls(controls: Controls, acceptance: Acceptance, reduction: Reduction) -> Controls:
    """The user's start and callback, in the terms of the model that the solver sees."""
    start, callback = controls.start, controls.callback
    if start is None and callback is None:
        return controls

    def call(step: int, point: Point) -> Any:
        assert callback is not None
        return callback(step, acceptance.iterate(reduction.invert(Answer(point)).point))

    start = start and reduction.forward(acceptance.start(start))
    return replace(controls, start=start, callback=call if callback else None)


def _better(best: Attempt, latest: Attempt) -> Attempt:
    """The attempt with the better answer, and with the latest one's proof."""
    if best.answer is None or latest.needs_inequalities or latest.error < best.error:
        return latest
    if latest.proof is None:
        return best
    return replace(best, proof=replace(latest.proof, miss=min(latest.proof.miss, best.error)))


def _reason(error: Exception) -> str:
    if isinstance(error, MethodFailed):
        return str(error)
    if isinstance(error, OutOfTime):
        return "time_limit= had passed"
    if isinstance(error, MemoryError):
        return "it ran out of memory"
    return f"it broke down ({type(error).__name__}: {error})"


def _with_uniqueness_and_accuracy(
    attempts: Sequence[Attempt], best: Attempt, settings: Settings, deadline: float
) -> Attempt:
    """The best attempt, with what other methods can add about its uniqueness and its digits."""
    causes = [attempt.failure.cause for attempt in attempts if attempt.failure]
    stated = best.candidate._stated
    if best.unique is None and any(isinstance(c, MethodFailed) and c.singular for c in causes):
        if stated.is_linear and not eigenvalues_are_apart(without_distance_fits(stated)):
            best = replace(best, unique=False)
    if best.answer and best.wants_closed_form and best.has_few_digits:
        if time.perf_counter() < deadline:
            accuracy = measured_accuracy(best.candidate._model, best.answer.point, settings)
            best = replace(best, answer=replace(best.answer, accuracy=accuracy))
    return best
