"""Judging the answers of a method that gives them in thin factors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

from ..certify.certificate import Certificate
from ..certify.certify import certify
from ..certify.low_rank_checks import (
    backward_error,
    can_check_factors,
    eigenvalue_range,
    proves_not_semidefinite,
)
from ..errors import NoSolutionError
from ..ir.affine import Point
from ..ir.low_rank_points import WIDEST, as_low_rank, is_factored, value_norm, width
from ..ir.system import System
from ..linalg.dense import ratio
from ..linalg.low_rank import LowRank, densified, frobenius, semidefinite_factor
from ..linalg.tolerances import EPS, FEW_DIGITS
from ..methods.monitor import Monitor
from ..methods.protocol import PRODUCT_RATE, Answer, Unstable, working_memory
from ..text.formats import bytes_text
from .memory_limit import too_large

if TYPE_CHECKING:
    from .attempt import Attempt


def follow_factored(result: Attempt, system: System, tol: float, monitor: Monitor) -> None:
    """Take the solver's answers until one is certified, or shows that there is no solution."""
    assert result.solver is not None
    shown = result.candidate._system
    try:
        for answer in result.solver.answers(shown, monitor):
            _judge(result, system, answer, tol)
            if result.is_certified or result.proof:
                return
    except Unstable as failure:
        if not any(proves_not_semidefinite(system, Y) for Y in failure.multipliers):
            raise
        result.proof = _no_semidefinite_solution(system, str(failure))


def _judge(result: Attempt, system: System, answer: Answer, tol: float) -> None:
    """The solver saw no cone, so a psd unknown is certified only without its negative part."""
    (X,), clipped = cast("list[LowRank]", answer.point), answer
    if system.spaces[0].psd and X.left is not X.right:
        Z = semidefinite_factor(X)
        clipped = replace(answer, point=cast("Point", [LowRank(Z, Z)]))
    _offer(result, clipped, certify(system, clipped.point, tol))
    if result.is_certified or clipped is answer:
        return
    if not (certificate := certify(system, answer.point, tol)).ok:
        _offer(result, answer, certificate)
    least, greatest = eigenvalue_range(X)
    linear = certify(result.candidate._system, answer.point, tol)
    condition = (result.solver and result.solver.condition) or 1.0
    doubt = max(FEW_DIGITS, 10 * condition * max(backward_error(linear.checks), EPS))
    if system.equations and linear.ok and least < -doubt * greatest:
        result.proof = _no_semidefinite_solution(system, _indefinite(system, least))


def _offer(result: Attempt, answer: Answer, certificate: Certificate) -> None:
    if result.answer is None or certificate.error < result.error:
        known = next((c.violation for c in certificate.checks if c.violation), None)
        result.answer = answer
        result.certificate = replace(certificate, _residual=known) if known else certificate


def _indefinite(system: System, least: float) -> str:
    """By Lyapunov's theorem, a stable A and a semidefinite Q would have made X semidefinite."""
    constant, cause = system.equations[0].constant, "A is unstable or the constant is indefinite"
    if constant and width(constant) <= WIDEST:
        low, high = eigenvalue_range(as_low_rank(constant))
        is_definite = min(-low, high) <= system.rounding * max(-low, high)
        cause = "A is unstable or a sign is wrong" if is_definite else "the constant is indefinite"
    name = system.spaces[0].name
    return f"{cause}, and the {name} that satisfies it has the eigenvalue {least:.6g}"


def _no_semidefinite_solution(system: System, cause: str) -> NoSolutionError:
    return NoSolutionError(
        f"{system.equations[0].label} has no positive semidefinite solution: {cause}. "
        "Check the signs, stabilise A, or drop psd."
    )


def factoring_seconds(system: System) -> float:
    """What a dense method must add to its time, for the SVD of each low_rank unknown's value."""
    work = sum(10 * space.size * min(space.shape) for space in system.spaces if space.low_rank)
    return (1 + 3 * system.is_complex) * work / PRODUCT_RATE


def require_checkable(system: System, point: Point, memory_limit: float) -> None:
    """Refuse a candidate in thin factors that would have to be multiplied out, and cannot be."""
    if is_factored(point) and not can_check_factors(system, point):
        if (needed := working_memory(system)) > memory_limit:
            needs = f"this model is checked entry by entry, which takes {bytes_text(needed)}"
            raise too_large(needs, memory_limit)


def factored_distance(system: System, point: Point, reference: Point, is_unique: bool) -> float:
    """Between two answers in any form: directly if there is only one, else by fitted values."""
    pairs: list[Sequence[Any]] = [
        pair if all(isinstance(X, LowRank) for X in pair) else densified(pair)
        for pair in zip(point, reference, strict=True)
    ]
    step = [X - Y for X, Y in pairs]
    if is_unique:
        return ratio(math.hypot(*map(frobenius, step)), math.hypot(*map(frobenius, reference)))
    blocks = [block.with_offset(None) for block in system.fits + system.equations]
    gap, size = (math.hypot(*(value_norm(b, X) for b in blocks)) for X in (step, reference))
    return ratio(gap, size)
