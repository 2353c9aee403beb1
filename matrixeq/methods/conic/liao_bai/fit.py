"""Converting a model to the reduced problem, and its answers and certificates back."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....ir.answer import Answer
from ....ir.system import System
from ....linalg.dense import Array, joint_norm, norm, power_of_two
from ....linalg.tolerances import EPS
from ...monitor import Monitor
from .completion import Completer, Completion
from .core import Iterate
from .diagonalising_basis import Basis, ReducedData
from .family import Family
from .semidefinite_fit_form import SemidefiniteFit, ShiftedCone


class Fit:
    """One model's data in the reduced problem's units, and the way back."""

    def __init__(self, system: System, form: SemidefiniteFit, basis: Basis) -> None:
        model = self._model = system.normalised
        self._system, self._form, self._basis = system, form, basis
        self._cone, self._blocks = ShiftedCone.of(model), model.fits + model.equations
        apex = self._cone.apex
        D = -form.joined([b.offset() if apex is None else b.value([apex]) for b in self._blocks])
        # An even power of two, since factors take its root.
        self._root = power_of_two(math.sqrt(norm(D)) / math.sqrt(abs(basis.gain)))
        self._unit = self._root * self._root
        #: What a reduced residual is multiplied by, to become the normalised model's.
        self._gain = basis.gain * self._cone.sign * self._unit
        self.reduction = ReducedData(basis, D / self._gain, model.spaces[0].is_complex)
        stated = system.fits + system.equations
        self._stated_unit = abs(self._gain) * power_of_two(math.hypot(*(b.norm for b in stated)))

    def core_of(self, X: Array) -> Array:
        """The core of a value of the unknown."""
        M = self._basis.M[:, self._basis.second]
        return M.conj().T @ (self._cone.above_apex(X) / self._unit) @ M

    def report(self, monitor: Monitor, iterate: Iterate) -> None:
        """Record a step."""
        monitor.record(
            np.array([self._stated_unit * iterate.misfit]),
            lambda: self._point(Completer(self.reduction, iterate).within_range),
        )

    def answers(self, iterate: Iterate, tol: float) -> Iterator[Answer]:
        """A minimiser if there is one; else points near the infimum, or a Farkas certificate."""
        completer = Completer(self.reduction, iterate)
        residual = self.reduction.residual(iterate.multiplier)
        found = completer.minimiser()
        if found is not None:
            family = Family(found, self._cone, self._unit)
            yield replace(self._answer(found, residual), family=family)
        elif self._model.fits:
            least = self._stated_unit * iterate.misfit
            infimum = least * least + self._system.cost_offset
            for near in self._approaches(completer, iterate.misfit, tol):
                yield replace(self._answer(near, residual), infimum=infimum)
        else:
            yield self._answer(completer.within_range, residual)
            yield self._answer(completer.within_range, self._exposing(completer.within_range))

    def exact_answer(self, iterate: Iterate) -> Answer:
        """The answer for data that is known to be consistent, where zero is the lower bound."""
        kept = Completer(self.reduction, iterate).within_range
        zeros = [np.zeros(block.shape) for block in self._blocks]
        multipliers = [np.zeros(bound.shape) for bound in self._model.cones]
        family = Family(kept, self._cone, self._unit)
        return Answer(self._point(kept), multipliers, residuals=zeros, family=family)

    def misfit(self, answer: Answer) -> float:
        """The residual of an answer as it stands in floating point, in the reduced units."""
        return self._model.residual(answer.point) / abs(self._gain)

    def size_of(self, answer: Answer) -> float:
        """The norm of an answer's X, in the reduced units."""
        return joint_norm(answer.point) / self._unit

    def _approaches(self, completer: Completer, misfit: float, tol: float) -> Iterator[Completion]:
        """Completions that may be within tolerance of the infimum, the likeliest first.

        A smaller shift costs less, but makes X larger, and with it the effect of rounding X.
        """
        size, kept = self.reduction.size, completer.within_range
        if joint_norm(kept.missed) ** 2 <= tol * misfit * misfit / 2:
            yield kept
        close, loose = (
            completer.shift_costing(tol * max(misfit * scale, tol * size * size) / 2)
            for scale in (misfit, size)
        )
        noise = 10 * EPS * completer.shifted(close).trace
        if completer.shift_costing(noise * (misfit + noise)) > close:
            close = math.sqrt(close * completer.shift_costing(noise * (misfit + noise)))
        yield completer.shifted(min(close, loose))
        yield from (completer.shifted(loose * share) for share in (1.8, 3.0, 0.3, 0.03))
        yield kept

    def _exposing(self, completion: Completion) -> Array:
        """The first step of facial reduction, for weakly infeasible equations.

        It is the multiplier that forces the core to zero along the unmatched couplings.
        """
        basis, missed = self._basis, completion.missed
        directions = np.hstack([basis.b[:, None] * missed[0], basis.a[:, None] * missed[1]])
        null = directions / joint_norm(missed)
        plain = self.reduction.residual(np.zeros_like(self.reduction.core.target))
        return self.reduction.residual(null @ null.conj().T) - plain

    def _point(self, completion: Completion) -> list[Array]:
        return self._model.project([self._cone.member(self._root * completion.factor)])

    def _answer(self, completion: Completion, residual: Array) -> Answer:
        model, residuals = self._model, self._form.split(self._gain * residual)
        multipliers = []
        for bound in model.cones:  # Its multiplier is the whole gradient.
            (slope,) = model.adjoint(self._blocks, residuals)
            multipliers.append(bound.terms[0].multiplier_for(slope))
        point = self._point(completion)
        if model.fits:
            return Answer(point, [2 * S for S in multipliers], residuals=residuals)
        return Answer(point, farkas=residuals + multipliers)
