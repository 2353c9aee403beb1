"""Why a Riccati equation has no stabilising solution."""

from __future__ import annotations

import time
from contextlib import suppress

import numpy as np

from ..certify.riccati_obstacles import boundary_eigenvalues, uncontrollable_mode
from ..errors import NoSolutionError
from ..ir.riccati_equation import RiccatiEquation
from ..text.formats import number_text
from .attempt import NoSolution, Outcome


def why_no_solution(
    equation: RiccatiEquation, outcome: Outcome, deadline: float
) -> NoSolution | None:
    """The cause, where no method has found an answer; None if none can be established."""
    if all(attempt.candidate._method.is_factored for attempt in outcome.attempts):
        return None
    cause = _indefinite(equation, outcome)
    if cause is None and time.perf_counter() < deadline:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            cause = _uncontrollable(equation) or _on_boundary(equation)
    if cause is None:
        return None
    kind = "semidefinite " * equation.space.psd + equation.wanted
    reading = f"\n{equation.reading}" if equation.reason else ""
    return NoSolution(NoSolutionError(f"{equation.label} has no {kind} solution: {cause}{reading}"))


def _indefinite(equation: RiccatiEquation, outcome: Outcome) -> str | None:
    """There is only one stabilising solution, so if that is not semidefinite, none is."""
    for attempt in outcome.attempts:
        failures = attempt.certificate.failures if attempt.certificate else ()
        if [check.name.endswith(" is semidefinite") for check in failures] == [True]:
            if failures[0].error > 10 * attempt.forward_error:
                return (
                    f"the only {equation.wanted} one is not, since {failures[0].detail}. Declare "
                    f"{equation.space.name} Hermitian only, to get it. In H∞ design, raise γ."
                )
    return None


def _uncontrollable(equation: RiccatiEquation) -> str | None:
    if (mode := uncontrollable_mode(equation.balanced)) is None:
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
