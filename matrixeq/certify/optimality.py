"""The Karush-Kuhn-Tucker conditions, and how far they leave the objective from its least value."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..ir.affine import Point
from ..ir.conic_models import admissible
from ..ir.system import System
from ..ir.weak_directions import has_unclear_rank
from ..linalg.cones import is_semidefinite
from ..linalg.dense import Array, inner, joint_norm, norm, ratio
from ..linalg.tolerances import CONIC_LOOSENING, COST_LOOSENING, EPS, HUGE_ANSWER, STABLE_ROUNDINGS
from .certificate import Check
from .descent import decrease_along_weak_directions, hidden_decrease, operator_noise
from .scales import Scales
from .subgradients import FunctionValues, Minorants

_ROUNDED_GAP = "the duality gap, which an answer this large cannot close in double precision,"
_UNCLEAR = (
    "optimality, which cannot be shown while a coefficient's singular values fade into rounding "
    "(rcond=0 takes them as they are, and a small sum_squares penalty sets them aside),"
)


def cone_multipliers(system: System, gradient: Point) -> list[Array]:
    """The multiplier of each constraint X ⪰ 0: the semidefinite part of X's gradient."""
    pairs = zip(system.spaces, gradient, strict=True)
    return [space.clip(G) if space.psd else np.zeros_like(G) for space, G in pairs]


def optimality_checks(
    scales: Scales,
    multipliers: Sequence[Array] | None,
    residuals: Sequence[Array] | None,
    minorants: Minorants,
) -> list[Check]:
    """The gradient of the Lagrangian, and the duality gap."""
    system = scales.system
    if multipliers is None:
        multipliers = [np.zeros(block.shape) for block in system.constraints]
    if not all(np.isfinite(Y).all() for Y in multipliers):
        return [Check("finiteness of the multipliers", math.inf, scales.tol)]
    is_squares = not (system.cost or system.penalties)
    if is_squares and has_unclear_rank(system):
        # The gradient proves nothing here, so the only lower bound on the objective is zero.
        misfit = system.residual(scales.point)
        return [Check(_UNCLEAR, ratio(misfit**2, _objective_scale(scales, misfit)), scales.tol)]
    signed = admissible(system, multipliers)
    if (
        residuals
        and not system.has_functions
        and (gap := _gap_to_dual_bound(scales, signed, residuals))
    ):
        return [gap]
    lagrangian = _Lagrangian(scales, signed, minorants)
    cone_duals = cone_multipliers(system, lagrangian.gradient)
    checks = lagrangian.checks(cone_duals)
    if all(check.ok for check in checks):
        return checks
    # Any semidefinite multiplier makes a valid proof, so others may be tried.
    if system.fits and any(space.psd for space in system.spaces):
        pairs = zip(system.spaces, cone_duals, scales.point, strict=True)
        others = lagrangian.checks([_where_active(S, X) if sp.psd else S for sp, S, X in pairs])
        if all(check.ok for check in others):
            return others
    # A sum of squares cannot be negative, so an exact fit needs no multipliers at all.
    exact = scales.check("the fit", lagrangian.misfit, lagrangian.fitted)
    noise = scales.rounding * lagrangian.fitted
    if not system.is_linear:  # A conic solver may drift along the null space of the fits.
        noise = min(noise, scales.share_of_data * scales.data_size)
    limit = max(scales.tol * scales.data_size, noise)
    return [exact] if is_squares and exact.ok and lagrangian.misfit <= limit else checks


def _gap_to_dual_bound(
    scales: Scales, multipliers: Sequence[Array], duals: Sequence[Array]
) -> Check | None:
    """The duality gap for dual variables W of the fits, or None if they are not dual feasible.

    For any W, ‖R‖² = 2 ⟨W, R⟩ - ‖W‖² + ‖R - W‖². Without the last term the Lagrangian is linear in
    X. It is bounded below if its gradient is semidefinite for each semidefinite unknown, and zero
    for every other. That must hold to rounding, since any other gradient makes it unbounded. The
    residuals at the point cannot serve as W: for a large X their rounding errors are too large.
    """
    system, point = scales.system, scales.point
    slope = system.adjoint(system.blocks, [*(2 * W for W in duals), *multipliers])
    if system.cost:
        slope = [G + C for G, C in zip(slope, system.cost, strict=True)]
    summed = 2 * system.fit_norm * joint_norm(duals) + joint_norm(system.cost)
    noise = operator_noise(system) * summed
    for space, G in zip(system.spaces, slope, strict=True):
        if not (
            np.isfinite(G).all() and is_semidefinite(G, noise) if space.psd else norm(G) <= noise
        ):
            return None
    images = [fit.apply(point) for fit in system.fits]
    residuals = [Y + fit.offset() for Y, fit in zip(images, system.fits, strict=True)]
    pairs = list(zip(system.constraints, multipliers, strict=True))
    # ⟨slope, X⟩, from the very products that make up the objective which is reported.
    rise = 2 * sum(map(inner, duals, images)) + sum(map(inner, system.cost, point))
    rise += sum(inner(Y, block.apply(point)) for block, Y in pairs)
    slackness = sum(inner(Y, block.value(point)) for block, Y in pairs)
    distance = joint_norm(R - W for R, W in zip(residuals, duals, strict=True))
    gap, misfit = distance * distance + abs(rise - slackness), joint_norm(residuals)
    if not system.cost:
        gap = min(gap, misfit * misfit)
    error = ratio(gap, _objective_scale(scales, misfit))
    is_rounding = error > scales.tol and gap < EPS * summed * joint_norm(point)
    return Check(_ROUNDED_GAP if is_rounding else "the duality gap", error, scales.tol)


def _where_active(S: Array, X: Array) -> Array:
    """S without its eigenpairs (λ, v) that have vᴴ X v ≥ λ. Noise there would inflate ⟨S, X⟩."""
    values, vectors = np.linalg.eigh(S)
    active = values > np.maximum(np.sum(vectors.conj() * (X @ vectors), axis=0).real, 0)
    return (vectors[:, active] * values[active]) @ vectors[:, active].conj().T


class _Lagrangian:
    """The objective plus Σ ⟨multiplier, constraint⟩, at one point."""

    def __init__(self, scales: Scales, multipliers: Sequence[Array], minorants: Minorants) -> None:
        system, point = scales.system, scales.point
        self._scales, self._minorants = scales, minorants
        residuals = [fit.value(point) for fit in system.fits]
        self.misfit = joint_norm(residuals)
        self.fitted = sum(map(scales.magnitude, system.fits))
        images = [*(2 * R for R in residuals), *multipliers, *minorants.multipliers]
        self.gradient = system.adjoint([*system.blocks, *minorants.blocks], images)
        if system.cost:
            self.gradient = [G + C for G, C in zip(self.gradient, system.cost, strict=True)]
        pairs = list(zip(system.constraints, multipliers, strict=True))
        #: The size of the multipliers' terms in the gradient, before they cancel.
        self._dual_size = sum(block.norm * norm(Y) for block, Y in pairs) + minorants.gradient_size
        #: The rounding errors of adding the gradient up, apart from those of the residuals.
        summed = 2 * system.fit_norm * self.misfit + joint_norm(system.cost)
        self._noise = scales.rounding * (summed + self._dual_size)
        equations, entrywise, conic = system.by_kind(pairs)
        self._slackness = sum(abs(inner(Y, block.value(point))) for block, Y in entrywise + conic)
        if not system.is_linear:
            # If Slater's condition nearly fails, a small residual can lower the cost a lot.
            for block, Y in equations:
                noise = scales.rounding * scales.magnitude(block) * norm(Y)
                self._slackness += max(abs(inner(Y, block.value(point))) - noise, 0.0)

    def checks(self, cone_duals: Point) -> list[Check]:
        """The checks, with `cone_duals` as the multipliers of the unknowns' own cones."""
        scales, system = self._scales, self._scales.system
        dual_residual = [G - S for G, S in zip(self.gradient, cone_duals, strict=True)]
        slope = joint_norm(system.cost) + self._minorants.slope
        magnitude = 2 * system.fit_norm * self.fitted + slope
        # Only the rounding errors of large multipliers are allowed for, not their full size.
        excess = max(joint_norm(dual_residual) - scales.rounding * self._dual_size, 0.0)
        stationary = scales.check("the gradient", excess, magnitude, slope)
        gap = self._slackness + self._minorants.gap
        gap += sum(abs(inner(S, X)) for S, X in zip(cone_duals, scales.point, strict=True))
        if system.cost and not system.is_linear:
            gap += self._decrease_by_doubling()
        scale = _objective_scale(scales, self.misfit) + self._minorants.values.objective_scale
        if system.has_functions and stationary.ok:
            gap += self._minorants.hidden_decrease(
                system, dual_residual, self._noise, scales.tol * scale
            )
        elif system.fits and stationary.ok:
            gap += self._hidden_decrease(dual_residual, magnitude, scales.tol * scale)
        if (noise := self._rounding_of_cost()) > scales.tol:
            return [stationary, Check(_ROUNDED_GAP, noise, scales.tol)]
        return [stationary, Check("the duality gap", ratio(gap, scale), scales.tol)]

    def _rounding_of_cost(self) -> float:
        """The relative rounding error of the cost, which at a huge point may look like a gain."""
        scales, cost = self._scales, self._scales.system.cost
        if scales.system.is_linear or not (data := max(*scales.natural_sizes, scales.data_size)):
            return 0.0
        terms = sum(inner(np.abs(C), np.abs(X)) for C, X in zip(cost, scales.point, strict=False))
        value = abs(sum(map(inner, cost, scales.point))) + joint_norm(cost) * data
        value += self.misfit**2 + self._minorants.values.objective_scale
        return ratio(EPS * terms, CONIC_LOOSENING * value)

    def _decrease_by_doubling(self) -> float:
        """The decrease from doubling a huge point, whose size could hide an unbounded cost."""
        scales, size = self._scales, joint_norm(self._scales.point)
        if not size > HUGE_ANSWER * max(scales.natural_sizes):
            return 0.0
        return max(-sum(map(inner, self.gradient, scales.point)) - self._noise * size, 0.0)

    def _hidden_decrease(self, dual_residual: Point, magnitude: float, enough: float) -> float:
        """The decrease that a small gradient still allows, beyond what rounding errors explain."""
        scales, system = self._scales, self._scales.system
        own = self._noise
        if not system.is_linear:  # A conic solver may stop anywhere in a flat valley.
            return hidden_decrease(system, dual_residual, own, enough)
        # A linear solver is backward stable, and its lost digits are reported.
        decrease = hidden_decrease(
            system,
            dual_residual,
            scales.rounding * (magnitude + self._dual_size),
            enough,
        )
        # For a huge X that noise level excuses any gradient. But rounding changes the residual by
        # only `delta`, so it explains a decrease of at most delta².
        delta = STABLE_ROUNDINGS * scales.rounding * self.fitted
        if (
            self.fitted > HUGE_ANSWER * scales.data_size > 0
            and self.misfit > delta
            and decrease <= enough
        ):
            noise, unexplained = STABLE_ROUNDINGS * own, enough + delta * delta
            weak = decrease_along_weak_directions(system, dual_residual, noise)
            if weak <= unexplained:  # The coefficients do not show where terms cancel.
                weak = max(weak, hidden_decrease(system, dual_residual, noise, unexplained))
            decrease = max(decrease, weak - delta * delta)
        return decrease


def objective_gap(scales: Scales, optimum: Point, functions: FunctionValues) -> Check:
    """How much higher the objective is at the point than at a certified optimum."""
    system = scales.system
    misfit = joint_norm(fit.value(scales.point) for fit in system.fits)
    gap = max(system.objective(scales.point) - system.objective(optimum), 0.0)
    scale = _objective_scale(scales, misfit) + functions.objective_scale
    return Check("the objective", ratio(gap, scale), scales.tol)


def _objective_scale(scales: Scales, misfit: float) -> float:
    """The change in the objective that a relative change of 1 in the data would make."""
    cost = scales.system.cost
    linear = sum(norm(C) * size for C, size in zip(cost, scales.sizes, strict=False))
    if data := max(*scales.natural_sizes, scales.data_size):
        # Huge entries that cost nothing must not make every gap look small.
        value = abs(sum(map(inner, cost, scales.point))) + joint_norm(cost) * data
        linear = min(linear, COST_LOOSENING * value + linear * scales.rounding / scales.tol)
    return 2 * misfit * max(misfit, scales.data_size) + linear
