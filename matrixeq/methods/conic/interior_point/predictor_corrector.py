"""Mehrotra's (1992) predictor and corrector, on a homogeneous embedding of the programme.

The embedding is that of Ye, Todd and Mizuno (1994), with squares as in Andersen and Ye (1999). It
adds scalars τ, κ ≥ 0 and asks for

    Fᵀw - Bᵀz + τ c = 0,   w = F x + τ f,   s = B x + τ h,   κ + cᵀx + wᵀw/τ - fᵀw + hᵀz = 0.

Every step is divided by its τ. Where there is no optimum, x or z therefore grows without bound,
and its direction is the proof.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....linalg.dense import Array, norm, ratio
from ....linalg.tolerances import EPS
from .conic_programme import PrimalDual, Programme
from .nesterov_todd import Scaling
from .newton_system import Inaccurate, NewtonSystem, Solve

#: The fraction to the boundary of a step, after a predictor of length 0 and of length 1.
_LEAST_FRACTION, _MOST_FRACTION = 0.9, 0.999

#: An objective near zero is compared with this share of the size of its terms.
_CANCELLED = 1e-3

#: Correctors reuse the step's factors, and repeating them saves a third of the steps.
_MOST_CORRECTORS = 4

#: They end once one reduces 1 - (step length) by less than this factor.
_WORTH_CORRECTING = 1.05

#: A point is inside a cone if its eigenvalues are this many times its errors.
_INTERIOR_MARGIN = 100.0


class Direction(NamedTuple):
    """A step. Those of s and z are scaled."""

    xi: Array
    w: Array
    s: Array
    z: Array
    tau: float
    kappa: float


class Iterate:
    """A point of the embedding, with τ = 1, and its residuals."""

    def __init__(
        self,
        programme: Programme,
        newton: NewtonSystem,
        x: Array,
        w: Array,
        scaling: Scaling,
        kappa: float,
    ) -> None:
        self._programme, self._newton = programme, newton
        self.x, self.w, self._scaling, self._kappa = x, w, scaling, kappa
        self.s, self.z = scaling.slack(), scaling.dual()
        self._fitted, self._image = newton.fit.apply(x), programme.B.apply(x)
        self._cone_gradient, self._fit_gradient = programme.B.adjoint(self.z), newton.fit.adjoint(w)
        self._dual_residual = newton.coordinates.restricted(
            self._fit_gradient - self._cone_gradient + programme.c
        )
        self._fit_residual = self._fitted + programme.f - w
        self._cone_residual = self._image + programme.h - self.s
        self.gap = float(scaling.point @ scaling.point)
        self._dual_size = norm(self._fit_gradient) + norm(programme.c)
        self._dual_size += _CANCELLED * (norm(self.z) + norm(programme.f))

    @staticmethod
    def first(programme: Programme, newton: NewtonSystem) -> Iterate:
        """Least-squares solutions of the primal and the dual equations, moved into the cones."""
        N, split, identity = newton.coordinates, len(programme.f), Scaling(programme.cones)
        offset = np.r_[
            newton.fit.apply(N.start) + programme.f, programme.B.apply(N.start) + programme.h
        ]
        xi, primal = newton.unscaled(np.zeros(len(N.free)), offset, np.inf)
        offset[:split], offset[split:] = primal[:split], 0.0
        _, dual = newton.unscaled(-N.restricted(programme.c), offset, np.inf)
        e = identity.identity
        s, z = (v + (1 + 2 * identity.shrinkage(v)) * e for v in (primal[split:], -dual[split:]))
        kappa = float(s @ z / e.sum()) if e.size else 1.0
        x = N.start + N.expanded(xi)
        return Iterate(programme, newton, x, primal[:split], identity.moved(s - e, z - e), kappa)

    @cached_property
    def error(self) -> float:
        """The largest relative error in the optimality conditions."""
        p, size = self._programme, max(norm(self.x), _CANCELLED)
        error = max(
            min(self._dual_error, self._error_without_multipliers),
            norm(self._fit_residual) / (norm(p.f) + size),
        )
        # The balanced data is near 1, so the scale is capped: a huge x must not hide a violation.
        miss, scale = norm(self._cone_residual), min(norm(self._image) + size, 1 / _CANCELLED)
        if miss > error * scale:
            # Late in a run, s drifts from B x + h along its large eigenvalues, which is harmless.
            miss = Scaling(p.cones).shrinkage(self._image + p.h)
        return max(error, (miss + EPS * norm(self._image)) / scale)

    @cached_property
    def _dual_error(self) -> float:
        gap = self.gap + abs(self.z @ self._cone_residual)
        gap += abs(self.x[self._newton.coordinates.free] @ self._dual_residual)
        return max(ratio(norm(self._dual_residual), self._dual_size), ratio(gap, self._objective))

    @cached_property
    def _error_without_multipliers(self) -> float:
        """The error with multipliers of zero, which serve for a fit that is exact."""
        p = self._programme
        return math.inf if p.c.any() else norm(self.w) / (norm(p.f) or 1.0)

    @property
    def complementarity(self) -> float:
        """The relative duality gap. Steps reduce it even once the residuals are rounding errors."""
        return ratio(self.gap, self._objective)

    @cached_property
    def _objective(self) -> float:
        p, misfit = self._programme, norm(self.w)
        terms = norm(p.c) * min(max(norm(self.x), _CANCELLED), 1.0) + misfit * norm(p.f)
        return misfit**2 + abs(float(p.c @ self.x)) + _CANCELLED * terms

    @cached_property
    def infeasibility(self) -> float:
        """How far z is from a Farkas certificate. No feasible ξ is shorter than the reciprocal."""
        N = self._newton.coordinates
        margin = -(self._programme.h @ self.z + N.start @ self._cone_gradient)
        return norm(N.restricted(self._cone_gradient)) / margin if margin > 0 else math.inf

    @cached_property
    def unboundedness(self) -> float:
        """How far x is from a recession direction."""
        p = self._programme
        fall = -(p.c @ (self.x - self._newton.coordinates.start))
        miss = (
            norm(self._fitted) + norm(self._image - self.s) + norm(self._newton.coordinates.start)
        )
        return miss / fall if fall > 0 else math.inf

    def primal_dual(self, tau: float = 1.0) -> PrimalDual:
        """The point with all its multipliers, y included. For τ = 0, the directions of x and z."""
        N = self._newton.coordinates
        y = N.multipliers(tau * (self._fit_gradient + self._programme.c) - self._cone_gradient)
        x = self.x - (1 - tau) * N.start
        s = self._image + self._programme.h if tau else self._programme.B.apply(x)
        share = float(not tau or self._dual_error <= self._error_without_multipliers)
        return PrimalDual(x, s, share * tau * self.w, share * y, share * self.z, tau)

    def is_inside(self) -> bool:
        """Whether B x + h lies inside the cones, and not only near them."""
        return self._is_clear_of_boundary(self._image + self._programme.h, EPS * norm(self.x))

    def has_interior(self, is_dual: bool) -> bool:
        """Whether a step that removes the primal or the dual residual ends inside the cones.

        By Slater's theorem, the other of the two programmes then attains its optimum.
        """
        p, N, split = self._programme, self._newton.coordinates, len(self.w)
        if not is_dual:
            x = self.x + N.expanded(
                self._solve(0 * self._dual_residual, self._scaled_residual, np.inf)[0]
            )
            return self._is_clear_of_boundary(p.B.apply(x) + p.h, EPS * norm(x))
        u = self._solve(-self._dual_residual, 0 * self._scaled_residual, np.inf)[1]
        w, z = self.w + u[:split], self.z - self._scaling.unscaled_dual(u[split:])
        miss = norm(N.restricted(self._newton.fit.adjoint(w) - p.B.adjoint(z) + p.c))
        return self._is_clear_of_boundary(z, miss + EPS * (norm(z) + norm(w)))

    def _is_clear_of_boundary(self, v: Array, noise: float) -> bool:
        identity = Scaling(self._programme.cones)
        return not identity.shrinkage(v - _INTERIOR_MARGIN * noise * identity.identity)

    def following(self) -> Iterate:
        """The next iterate. Raises LinAlgError where rounding errors allow none."""
        try:
            step, length = self._step()
        except Inaccurate:
            del self._solve
            step, length = self._step()
        vars(self).pop("_solve")  # Its factor may be large, and the iterate may be kept.
        tau, N = 1 + length * step.tau, self._newton.coordinates
        xi = self.x[N.free] + length / tau * step.xi
        scaling = self._scaling.moved(length * step.s, length * step.z, tau)
        w, kappa = (self.w + length * step.w) / tau, (self._kappa + length * step.kappa) / tau
        return Iterate(self._programme, self._newton, N.start + N.expanded(xi), w, scaling, kappa)

    @cached_property
    def _solve(self) -> Solve:
        return self._newton.factored(self._scaling)

    @cached_property
    def _scaled_residual(self) -> Array:
        return np.concatenate([self._fit_residual, self._scaling.scaled(self._cone_residual)])

    def _step(self) -> tuple[Direction, float]:
        """The step in x is written as dτ x + N ξ, so that no large terms have to cancel."""
        scaling, kappa, split = self._scaling, self._kappa, len(self.w)
        point, p, q = scaling.point, self._dual_residual, self._scaled_residual
        allowed = max(0.01 * norm(p), 10 * EPS * (self._dual_size + norm(self.z)))
        total, zeros = self.gap + kappa, np.zeros(split)

        def solved(share: float, target: Array) -> tuple[Array, Array]:
            return self._solve(-share * p, share * q - np.concatenate([zeros, target]), allowed)

        xi_tau, u_tau = solved(1.0, -2 * point)
        u_tau[split:] -= point
        pivot = kappa + u_tau @ u_tau

        def direction(share: float, target: Array, target_kappa: float) -> Direction:
            """It removes `share` of the residuals, and has ds + dz = target."""
            xi, u = solved(share, target)
            tau = (share * total + point @ target + target_kappa + xi @ p - u @ q) / pivot
            u = u + tau * u_tau
            dw, dz = u[:split] + tau * self.w, -u[split:]
            return Direction(
                xi + tau * xi_tau, dw, target - dz, dz, tau, target_kappa - kappa * tau
            )

        def shrinkage(d: Direction) -> float:
            return max(scaling.shrinkage(np.stack([d.s, d.z])), -d.tau, -d.kappa / kappa)

        predictor = direction(1.0, -point, -kappa)
        step_length = 1 / max(shrinkage(predictor), 1.0)
        centring = (1 - step_length) ** 3
        mu = centring * total / (scaling.identity.sum() + 1)
        fraction = _LEAST_FRACTION + (_MOST_FRACTION - _LEAST_FRACTION) * step_length
        step, length = predictor, 0.0
        # Each corrector takes its second-order term from the step before it.
        for _ in range(_MOST_CORRECTORS):
            second_order = mu * scaling.identity - scaling.product(step.s, step.z)
            target_kappa = mu - kappa - step.tau * step.kappa
            tried = direction(1 - centring, scaling.divided(second_order) - point, target_kappa)
            if not math.isfinite(tried.tau):
                raise np.linalg.LinAlgError("the step overflowed")
            if (longer := fraction / max(shrinkage(tried), fraction)) <= length:
                break
            step, length, gain = tried, longer, (1 - length) / max(1 - longer, 1 - _MOST_FRACTION)
            if gain < _WORTH_CORRECTING:
                break
        return step, length
