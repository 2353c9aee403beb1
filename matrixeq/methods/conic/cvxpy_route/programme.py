"""A model as one scaled cvxpy problem, and the way back from that problem's solution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from ....ir.affine import Affine
from ....ir.answer import Answer
from ....ir.system import System
from ....linalg.dense import Array, joint_norm, norm, power_of_two
from ...monitor import Monitor
from .backend import run
from .translate import Pair, Translation, multiplier, semidefinite

#: A constant this many times the bound on a block's terms would dominate the block's scaling.
_LOOSE = 1e3


class Programme:
    """A normalised model with its unknowns, constraints and objective each scaled to about 1.

    Parameters
    ----------
    sizes
        The norm that each unknown is expected to have.
    elastic
        Add a slack to every constraint, whose size can then be minimised.
    """

    def __init__(self, system: System, sizes: Sequence[float], elastic: bool = False) -> None:
        self._unit = power_of_two(max(sizes))
        self._sizes = [power_of_two(size / self._unit) for size in sizes]
        self._system = system = system.in_units_of(self._unit)
        self._translation = Translation(system, self._sizes)
        self._slacks: list[Any] = []
        self._elastic = elastic
        kinds = ["=="] * len(system.equations) + [">="] * len(system.inequalities)
        kinds += [">>"] * len(system.cones)
        pairs = zip(kinds, system.constraints, strict=True)
        self._weights = [1.0 if elastic else self._weight(kind, block) for kind, block in pairs]
        triples = zip(kinds, system.constraints, self._weights, strict=True)
        self._constraints = [self._stated(kind, _weighted(b, w)) for kind, b, w in triples]
        #: The factor by which the solver's multipliers become the model's.
        self._dual_unit = 1.0
        self._goal: Any = cp.Constant(0.0)
        self._is_root = False

    def minimise_objective(self, misfit: float | None = None) -> Programme:
        """Minimise the model's objective, scaled for a residual of `misfit` if that is known."""
        system = self._system
        if not system.has_objective:
            return self
        size = max(map(self._size, system.fits)) if system.fit_norm else 0.0
        residual = size if misfit is None else min(size, max(misfit / self._unit, 1e-6 * size))
        costs = sum(norm(C) * s for C, s in zip(system.cost, self._sizes, strict=False))
        self._dual_unit = power_of_two(residual * size + costs)
        root = self._dual_unit**0.5
        addends = [cp.sum_squares(part) for part in self._fit_parts(root) if size]
        for index, C in enumerate(system.cost):
            pairs = zip([C.real, C.imag], self._translation.unknown(index).parts(), strict=False)
            addends += [cp.sum(cp.multiply(c / self._dual_unit, part)) for c, part in pairs]
        self._goal = cp.sum(addends) if addends else self._goal
        return self

    def minimise_residual(self) -> Programme:
        """Minimise the norm of the fits. Near zero, that is more accurate than its square."""
        self._dual_unit, self._is_root = max(map(self._size, self._system.fits)), True
        self._goal = _length(self._fit_parts(self._dual_unit))
        return self

    def minimise_norm(self) -> Programme:
        """Minimise the Frobenius norm of the unknowns."""
        unknowns = map(self._translation.unknown, range(len(self._sizes)))
        self._goal = cp.sum([cp.sum_squares(P) for X in unknowns for P in X.parts() if P.size])
        return self

    def minimise_slack(self) -> Programme:
        """Minimise the violation. If it is not zero, the multipliers are a Farkas certificate."""
        self._goal = _length(self._slacks) if self._slacks else self._goal
        return self

    def solve(self, solver: str, accuracy: float, monitor: Monitor) -> Answer | str:
        """The solver's answer, or its status if it has no point to offer."""
        stated = [constraint for group in self._constraints for constraint in group]
        problem = cp.Problem(cp.Minimize(self._goal), self._translation.constraints + stated)
        status = run(problem, solver, accuracy, monitor)
        if status not in cp.settings.SOLUTION_PRESENT:
            return status
        point = self._system.project(self._translation.point())
        factor = 1.0 if self._elastic else self._dual_unit * self._unit
        if self._is_root:  # The gradient of ‖r‖² is 2 ‖r‖ times that of ‖r‖.
            factor *= 2 * joint_norm(fit.value(point) for fit in self._system.fits)
        multipliers = [Y * factor for Y in self.multipliers()]
        return Answer([X * self._unit for X in point], multipliers, status == cp.OPTIMAL)

    def multipliers(self) -> list[Array]:
        """The multipliers up to a factor, or the solver's Farkas certificate if it found one."""
        triples = zip(self._constraints, self._system.constraints, self._weights, strict=True)
        return [multiplier(group, block.shape) * w for group, block, w in triples]

    def _size(self, block: Affine) -> float:
        return power_of_two(max(block.image_bound(self._sizes), block.offset_norm))

    def _weight(self, kind: str, block: Affine) -> float | Array:
        """The weight that scales a constraint to 1: entrywise, if some bounds are far looser."""
        bound = block.image_bound(self._sizes)
        if kind == "==" or not block.offset_norm > _LOOSE * bound > 0:
            return 1 / self._size(block)
        if kind == ">=":
            return 1 / np.maximum(np.abs(block.offset()), bound)
        roots = np.maximum(np.abs(block.offset().diagonal()), bound) ** -0.5
        return np.outer(roots, roots)

    def _fit_parts(self, unit: float) -> list[Any]:
        fits = [self._translation.block(fit.scaled(1 / unit)) for fit in self._system.fits]
        return [part for fit in fits for part in fit.parts() if part.size]

    def _stated(self, kind: str, block: Affine) -> list[Any]:
        if not block.size:
            return []
        value = self._translation.block(block)
        value = Pair(value.real) if kind == ">=" else value
        if self._elastic:
            slack = value.map(lambda part: cp.Variable(part.shape))
            self._slacks += slack.parts()
            value = Pair(*(v + s for v, s in zip(value.parts(), slack.parts(), strict=True)))
        if kind == ">>":
            return [semidefinite(value)]
        return [part == 0 if kind == "==" else part >= 0 for part in value.parts()]


def _weighted(block: Affine, weight: float | Array) -> Affine:
    return block.weighted(weight) if isinstance(weight, np.ndarray) else block.scaled(weight)


def _length(parts: Sequence[Any]) -> Any:
    return cp.norm(cp.hstack([cp.vec(part, order="F") for part in parts]), 2)


def expected_sizes(system: System, point: Sequence[Array] | None = None) -> list[float]:
    """The norms of an earlier answer, or else those at which the unknowns meet the data."""
    sizes = system.natural_sizes(choose=lambda offers: float(np.exp(np.mean(np.log(offers)))))
    if point is not None:
        sizes = [max(norm(X), 1e-4 * size) for X, size in zip(point, sizes, strict=True)]
    if system.cost and system.fit_norm:
        sizes = [max(size, norm(C)) for size, C in zip(sizes, system.cost, strict=True)]
    return [size or max(sizes) or 1.0 for size in sizes]
