"""Comparing answers with a reference, in the quantities that the model determines."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..certify.certificate import Certificate
from ..ir.affine import Point
from ..ir.low_rank_points import is_factored, value_norm
from ..ir.magnitudes import data_size
from ..ir.riccati_equation import Model, RiccatiEquation
from ..ir.sphere_fit import SphereFit
from ..ir.system import System
from ..linalg.dense import joint_norm, ratio
from ..linalg.low_rank import LowRank, densified, frobenius
from ..linalg.tolerances import FEW_DIGITS
from ..methods.protocol import Settings
from .attempt import Attempt
from .cross_check_report import Row
from .verification import judge

#: A note names at most this many failed checks, so that it stays short enough to read.
_MOST_FAULTS = 3


class Comparison:
    """Compares answers with the reference: the first certified one, preferably of clear rank."""

    def __init__(self, system: Model, settings: Settings, attempts: list[Attempt]) -> None:
        self._system, self._settings = system, settings
        certified = [result for result in attempts if result.is_certified]
        self._reference = min(certified, key=lambda result: bool(result.unclear_rank), default=None)
        self._is_proved_infeasible = any(result.proof for result in attempts)
        claims = {result.unique for result in certified}
        self._unique = True in claims and False not in claims
        self._tol = settings.tol or system.default_tol

    def of_attempt(self, result: Attempt) -> Row:
        """The row of one method."""
        row = Row(result.candidate.method, result.candidate.route, "failed", seconds=result.seconds)
        if result.proof and self._reference:
            return replace(row, verdict="disagrees", note="it finds no solution")
        if result.proof:
            return replace(row, verdict="no solution", note=str(result.proof.error))
        is_undecided = result.unclear_rank and result is not self._reference
        if result.answer is None or result.needs_inequalities or is_undecided:
            return replace(row, note=result.failure_reason)
        row = self._measured(row, result.answer.point)
        if result is self._reference:
            return replace(row, verdict="reference")
        if result.is_certified:
            return self._compared(row, result.forward_error)
        # A method that did not converge has failed. One that claims convergence at a wrong answer
        # disagrees.
        claims_success = result.answer.converged and self._reference is not None
        if claims_success and (compared := self._compared(row, 0.0)).verdict == "disagrees":
            row = compared
        return replace(row, note=result.failure_reason)

    def of_candidate(self, point: Point) -> tuple[Row, Certificate]:
        """The row of the user's own answer, and its certificate."""
        optimum = self._reference.answer if self._reference else None
        certificate = judge(self._system, point, self._settings, optimum)
        row = self._measured(Row("candidate", "", "failed"), point)
        if self._reference is not None:
            solver = self._reference.solver
            condition = (solver and solver.condition) or 0.0
            row = self._compared(row, condition * min(certificate.error, certificate.tol))
        elif certificate.ok or self._is_proved_infeasible:
            row = replace(row, verdict="disagrees" if self._is_proved_infeasible else "reference")
        if not certificate.ok:
            verdict = "disagrees" if self._reference or self._is_proved_infeasible else "failed"
            # It failed its certificate, however near the reference it is.
            allowed = None if row.verdict == "agrees" else row.allowed
            row = replace(row, verdict=verdict, note=_faults(certificate), allowed=allowed)
        return row, certificate

    def _measured(self, row: Row, point: Point) -> Row:
        with np.errstate(all="ignore"):  # An iteration that diverged may hold anything.
            distance = self._distance(point) if self._reference else None
            objective = self._system.reporting(self._system.objective(point))
            return replace(row, objective=objective, distance=distance)

    def _distance(self, point: Point) -> float:
        assert self._reference is not None and self._reference.answer is not None
        best = self._reference.answer.point
        if isinstance(self._system, SphereFit):  # X and -X are both solutions.
            return self._system.excess(densified(point))
        if isinstance(self._system, RiccatiEquation) or is_factored([*point, *best]):
            return _factored_distance(self._system, point, best, self._unique)
        model = self._system.normalised
        step = [X - Y for X, Y in zip(point, best, strict=True)]
        wanted = data_size(model)
        if self._unique:
            return ratio(joint_norm(step), max(joint_norm(best), wanted))
        blocks = model.fits + model.equations
        size = max(wanted, joint_norm(block.apply(best) for block in blocks)) or joint_norm(best)
        distance = ratio(joint_norm(block.apply(step) for block in blocks), size)
        if model.cost or model.penalties:
            slope = joint_norm(model.cost) + sum(atom.weight for atom in model.penalties)
            scale = slope * max(joint_norm(best), wanted) + size * size * bool(model.fits)
            scale += sum(abs(atom.value(best)) for atom in model.penalties)
            distance = max(
                distance, ratio(abs(model.objective(point) - model.objective(best)), scale)
            )
        return distance

    def _compared(self, row: Row, forward_error: float) -> Row:
        assert self._reference is not None and row.distance is not None
        # Near a minimum, an error of tol in the objective allows one of √tol in the point.
        is_flat = self._system.has_objective and (not self._system.is_linear or self._settings.tol)
        allowed = max(FEW_DIGITS, 10 * (math.sqrt(self._tol) if is_flat else self._tol))
        allowed += 10 * (forward_error + self._reference.forward_error)
        if row.distance <= allowed:
            return replace(row, verdict="agrees", allowed=allowed)
        note = f"its distance exceeds the {allowed:.0e} that the tolerance explains"
        return replace(row, verdict="disagrees", allowed=allowed, note=note)


def _factored_distance(
    system: System | RiccatiEquation, point: Point, reference: Point, is_unique: bool
) -> float:
    """The relative distance between two answers, dense or in thin factors.

    If the solution is not unique, it is the distance between their fitted values.
    """
    pairs: list[Sequence[Any]] = [
        pair if all(isinstance(X, LowRank) for X in pair) else densified(pair)
        for pair in zip(point, reference, strict=True)
    ]
    step = [X - Y for X, Y in pairs]
    if is_unique or isinstance(system, RiccatiEquation):
        return ratio(math.hypot(*map(frobenius, step)), math.hypot(*map(frobenius, reference)))
    blocks = [block.with_offset(None) for block in system.fits + system.equations]
    gap, size = (math.hypot(*(value_norm(b, X) for b in blocks)) for X in (step, reference))
    return ratio(gap, size)


def _faults(certificate: Certificate) -> str:
    """The worst few failed checks, and how the objective compares with the optimum."""
    failures = certificate.failures
    faults = [f"{c}: {c.detail}" if c.detail else str(c) for c in failures[:_MOST_FAULTS]]
    faults += [f"{len(failures) - _MOST_FAULTS} more fail"] * (len(failures) > _MOST_FAULTS)
    return "; ".join(filter(None, [*faults, certificate._standing()]))
