"""Why a Riccati equation has no stabilising solution."""

from __future__ import annotations

import time
from contextlib import suppress

import numpy as np

from ..certify.riccati_obstacles import (
    boundary_eigenvalues,
    uncontrollable_mode,
    unreached_eigenvalue,
)
from ..errors import NoSolutionError
from ..ir.riccati_equation import RiccatiEquation
from ..linalg.closed_loop import ClosedLoop
from ..linalg.riccati_matrices import inverse_if_regular
from ..linalg.tolerances import NEAR_BOUNDARY
from ..methods.protocol import Unstable
from ..text.formats import number_text
from .attempt import Attempt, NoSolution, Outcome


def why_no_solution(
    equation: RiccatiEquation, outcome: Outcome, deadline: float
) -> NoSolution | None:
    """The cause, where no method has found an answer; None if none can be established."""
    cause = _indefinite(equation, outcome) or _uncontrollable(
        _mode_that_stopped_iteration(equation, outcome)
    )
    is_dense = not all(attempt.candidate._method.is_factored for attempt in outcome.attempts)
    if cause is None and is_dense and time.perf_counter() < deadline:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            cause = _singular_mass(equation)
            cause = cause or _uncontrollable(uncontrollable_mode(equation.balanced))
            cause = cause or _on_boundary(equation)
    if cause is None:
        return None
    kind = "semidefinite " * equation.space.psd + equation.wanted
    reading = f"\n{equation.reading}" if equation.reason else ""
    return NoSolution(NoSolutionError(f"{equation.label} has no {kind} solution: {cause}{reading}"))


def marginal_attempt(outcome: Outcome) -> Attempt | None:
    """An attempt that solves the equation, with its closed loop on the boundary of stability."""
    for attempt in outcome.attempts:
        loop, certificate = attempt.answer and attempt.answer.stability, attempt.certificate
        if isinstance(loop, ClosedLoop) and certificate is not None and not loop.is_stable:
            if loop.backward_error <= certificate.tol and abs(loop.margin) < NEAR_BOUNDARY:
                return attempt
    return None


def _indefinite(equation: RiccatiEquation, outcome: Outcome) -> str | None:
    """There is only one stabilising solution, so if that is not semidefinite, none is."""
    for attempt in outcome.attempts:
        failures = () if attempt.certificate is None else attempt.certificate.failures
        if [check.name.endswith(" being semidefinite") for check in failures] == [True]:
            if attempt.unique and failures[0].error > 10 * attempt.forward_error:
                return (
                    f"the only {equation.wanted} one is not. Declare "
                    f"{equation.space.name} Hermitian only, to get it. In H∞ design, raise γ."
                )
    return None


def _singular_mass(equation: RiccatiEquation) -> str | None:
    if (E := equation.matrices.E) is None or inverse_if_regular(E) is not None:
        return None
    return (
        "E is singular to within rounding, so every closed loop has an infinite eigenvalue. "
        "Eliminate the algebraic constraints first."
    )


def _mode_that_stopped_iteration(equation: RiccatiEquation, outcome: Outcome) -> complex | None:
    """An uncontrollable mode among those that stopped an iteration."""
    causes = [attempt.failure.cause for attempt in outcome.attempts if attempt.failure]
    vectors = [v for cause in causes if isinstance(cause, Unstable) for v in cause.multipliers]
    return unreached_eigenvalue(equation, vectors[0]) if vectors else None


def _uncontrollable(mode: complex | None) -> str | None:
    if mode is None:
        return None
    return (
        f"the mode at {number_text(mode)} cannot be controlled (in a filter, observed), so it "
        "stays in every closed loop. Add an input that reaches it, or take it out of the model."
    )


def _on_boundary(equation: RiccatiEquation) -> str | None:
    if not len(values := boundary_eigenvalues(equation.balanced)):
        return None
    texts = list(dict.fromkeys(map(number_text, values.tolist())))
    pencil, boundary = "Hamiltonian matrix", "imaginary axis"
    if equation.is_discrete:
        pencil, boundary = "symplectic pencil", "unit circle"
    return (
        f"its {pencil} has eigenvalues on the {boundary}, to within rounding, at "
        f"{', '.join(texts[:4])}{', …' * (len(texts) > 4)}. Give each undamped mode a weight in Q; "
        "in H∞ design, raise γ."
    )
