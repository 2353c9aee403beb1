"""A method's turn on a model that may have strict matrix inequalities."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..certify.certify import certify
from ..certify.strictness import with_strictness
from ..errors import NoSolutionError
from ..ir.system import System
from ..ir.uniqueness import conic_uniqueness
from ..linalg.tolerances import FEW_DIGITS
from ..methods.protocol import Answer, Settings, Solver
from ..reductions.homogenisation import homogenised
from .attempt import Attempt, Controls, attempt
from .plan import Candidate


def strict_attempt(
    system: System,
    candidate: Candidate,
    settings: Settings,
    controls: Controls,
    solver: Solver | None = None,
) -> Attempt:
    """`attempt`, with an answer that is certified only if the strict cones are definite at it."""
    if not system.strict:
        return attempt(system, candidate, settings, controls, solver)
    with np.errstate(all="ignore"):
        if not candidate._system.is_linear:
            return _homogenised_attempt(system, candidate, settings, controls)
        result = attempt(system, candidate, settings, controls, solver)
        if result.answer and result.certificate and result.is_certified:
            _require_strictness(result, system)
    return result


def _require_strictness(result: Attempt, system: System) -> None:
    """Hold a solution of the equations alone to the strict cones."""
    assert result.answer is not None and result.certificate is not None
    error = result.forward_error
    uncertainty = 10 * min(error, FEW_DIGITS)
    result.certificate = with_strictness(
        result.certificate, system, result.answer.point, uncertainty
    )
    if result.is_certified:
        return
    result.needs_inequalities = True
    if result.unique and error <= FEW_DIGITS:
        check = result.certificate.failures[0]
        result.proof = NoSolutionError(
            f"The equations have only one solution, and to working precision it lacks the "
            f"{check.name}: {check.detail}. Write >> 0 if a singular matrix will do."
        )


def _homogenised_attempt(
    system: System, candidate: Candidate, settings: Settings, controls: Controls
) -> Attempt:
    change, callback = homogenised(system), controls.callback
    controls = replace(
        controls,
        start=controls.start and change.inward(controls.start),
        callback=callback and (lambda k, point: callback(k, change.outward(point))),
    )
    result = attempt(change.system, candidate, settings, controls)
    result.solver = result.unique = None  # They speak of the other model.
    if result.proof is not None:
        result.proof = _infeasible(change.system, result.proof)
    if result.answer is not None:
        point = change.outward(result.answer.point)
        # A point that misses the margin is no finished answer, however near it comes to the cone.
        if result.is_certified:
            certificate = certify(system, point, settings.tol or system.default_tol)
            result.certificate = with_strictness(certificate, system, point)
        result.answer = Answer(point, converged=result.answer.converged)
        if result.is_certified and system.rows < system.dimension:
            is_open = len(system.strict) == len(system.cones) and not system.inequalities
            is_open &= not any(space.psd for space in system.spaces)
            result.unique = False if is_open else conic_uniqueness(system, False, point)
    return result


def _infeasible(solved: System, proof: NoSolutionError) -> NoSolutionError:
    """The proof's verdict, without the scale factor's bound, which the user never wrote."""
    sizes = [np.linalg.norm(Y) for Y in proof._refutation or [1.0] * len(solved.constraints)]
    pairs = zip(solved.constraints, sizes, strict=False)
    labels = [block.label for block, size in pairs if block.label and size > 1e-6 * max(sizes)]
    more = f"; and {len(labels) - 6} more" if len(labels) > 6 else ""
    verdict = f"These constraints cannot all hold: {'; '.join(labels[:6])}{more}"
    remedy = "Relax one"
    if len(labels) == 1:
        verdict, remedy = f"{labels[0]} has no solution", "Relax it"
    return NoSolutionError(f"{verdict}. {remedy}, or write >> 0 if a singular matrix will do.")
