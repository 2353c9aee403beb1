"""The last digits of a small model's solution, by Newton's method on its optimality conditions.

An interior-point method gets the objective to its tolerance, but X only to the square root of that,
and none of X's zeros exactly. With P the projection on the cones, the conditions are the equations

    ∇f(x) = Aᵀ y,    A x + b = P(A x + b - y),

on which the semismooth Newton method usually converges quadratically from such a start (Qi and Sun,
1993).
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ...ir.answer import Answer
from ...ir.conic_models import admissible, with_explicit_cones
from ...ir.explicit import Coordinates, explicit_entries
from ...ir.magnitudes import capped_sizes
from ...ir.space import Space
from ...ir.system import System
from ...linalg.deadline import is_out_of_time
from ...linalg.dense import Array, joint_norm, norm, power_of_two
from ...linalg.threads import serial_blas
from ...linalg.tolerances import EPS

#: The most unknowns and multipliers. A step then costs less than the interior-point run did.
_MOST_ROWS = 600

#: Quadratic convergence takes a few steps. The rest allow for changes of the active set.
_MOST_STEPS = 15

#: Steps that do not halve the residual, after which no more are tried.
_MOST_SETBACKS = 3

#: Newton's method has converged if its relative residual is within this many rounding errors.
_CONVERGED = 10


def polished(model: System, answer: Answer) -> Answer | None:
    """For a normalised model. None if that is too large, or it does not converge in time."""
    explicit = with_explicit_cones(model)
    rows = model.dimension + (1 + model.is_complex) * sum(b.size for b in explicit.constraints)
    if is_out_of_time() or rows > 2 * _MOST_ROWS or explicit_entries(model) > 20 * _MOST_ROWS**2:
        return None
    unit = power_of_two(max(*map(norm, answer.point), *capped_sizes(model)))
    conditions = _Conditions(
        explicit.in_units_of(unit),
        len(model.constraints),
        joint_norm(answer.multipliers or []) / unit,
    )
    z = conditions.start(
        [X / unit for X in answer.point], [Y / unit for Y in answer.multipliers or []]
    )
    if len(z) > _MOST_ROWS:
        return None
    best, least, setbacks = z, np.inf, 0
    for _ in range(_MOST_STEPS):
        if is_out_of_time():
            break
        residual, jacobian = conditions.linearised(z)
        error = norm(residual) / max(norm(z), 1.0)
        setbacks += not error < least / 2
        best, least = (z, error) if error < least else (best, least)
        if not EPS < error < np.inf or setbacks > _MOST_SETBACKS or not np.isfinite(jacobian).all():
            break
        # Where the solutions are many, the step of least norm stays near the one that was given.
        with serial_blas(len(z)):
            z = z - scipy.linalg.lstsq(jacobian, residual, model.rounding, lapack_driver="gelsy")[0]
    if not least <= _CONVERGED * model.rounding:
        return None
    point, multipliers = conditions.split(best)
    return Answer([unit * X for X in point], [unit * Y for Y in multipliers])


class _Conditions:
    """The optimality conditions of a model with explicit cones, in real coordinates z = (x, y).

    Only the first `stated` constraints have multipliers in an Answer. The rest are the unknowns'
    own cones.
    """

    def __init__(self, model: System, stated: int, multiplier_norm: float) -> None:
        self._model, self._stated, self._unknowns = model, stated, Coordinates(model)
        spaces = [Space("", b.shape, model.is_complex) for b in model.equations]
        spaces += [Space("", b.shape) for b in model.inequalities]
        spaces += [Space("", b.shape, model.is_complex, hermitian=True) for b in model.cones]
        self._spaces, self._slacks = spaces, Coordinates(System(tuple(spaces)))
        self._ends = np.cumsum([0] + [space.dimension for space in spaces])
        bands = []
        for space, block in zip(spaces, model.constraints, strict=True):
            images = np.ascontiguousarray(self._unknowns.matrix([block]).T)
            images = images.view(complex) if model.is_complex else images
            bands.append((space.basis().conj().T @ images.T).real)
        self._A = np.vstack(bands)
        self._b = self._slacks.of_point([block.offset() for block in model.constraints])
        self._F = self._unknowns.matrix(model.fits)
        self._f = self._unknowns.of_images([fit.offset() for fit in model.fits])
        self._cost = self._unknowns.of_point(model.cost or model.zeros())
        #: The objective is divided by this, so that y is no larger than x.
        self._dual_unit = power_of_two(max(norm(self._cost), model.fit_norm, multiplier_norm))

    def start(self, point: list[Array], multipliers: list[Array]) -> Array:
        """The first z. The unknowns' own cones get the rest of the gradient as multipliers."""
        model, x = self._model, self._unknowns.of_point(point)
        own = model.constraints[self._stated :]
        signed = admissible(model, multipliers + [np.zeros(cone.shape) for cone in own])
        y = -self._slacks.of_point(signed) / self._dual_unit
        rest = slice(self._ends[self._stated], None)
        y[rest] = self._A[rest] @ (self._gradient(x) - self._A.T @ y)
        return np.r_[x, y]

    def split(self, z: Array) -> tuple[list[Array], list[Array]]:
        """The point, and the multipliers as an Answer has them."""
        model = self._model
        multipliers = self._slacks.point(self._dual_unit * z[model.dimension :])[: self._stated]
        free, entrywise, conic = model.by_kind(multipliers)
        point = model.project(self._unknowns.point(z[: model.dimension]))
        return point, [-Y for Y in free] + entrywise + conic

    def linearised(self, z: Array) -> tuple[Array, Array]:
        """The residual of the conditions, and its Jacobian."""
        (x, y), A, F = np.split(z, [self._model.dimension]), self._A, self._F
        slack = A @ x + self._b
        excess, derivative = self._excess(slack - y)
        # slack - P(slack - y) equals y + excess, which does not cancel at a loose bound.
        residual = np.r_[self._gradient(x) - A.T @ y, y + excess]
        hessian, rest = 2 * F.T @ F / self._dual_unit, np.eye(len(y)) - derivative
        return residual, np.block([[hessian, -A.T], [derivative @ A, rest]])

    def _gradient(self, x: Array) -> Array:
        return (2 * self._F.T @ (self._F @ x + self._f) + self._cost) / self._dual_unit

    def _excess(self, v: Array) -> tuple[Array, Array]:
        """v - P(v), and its derivative."""
        model, ends = self._model, self._ends
        first, second = len(model.equations), len(model.equations) + len(model.inequalities)
        is_outside = (np.arange(len(v)) < ends[first]) | (v < 0)
        excess, derivative = v * is_outside, np.diag(1.0 * is_outside)
        for k, space in enumerate(self._spaces[second:], second):
            at, basis = slice(ends[k], ends[k + 1]), space.basis()
            values, Q = np.linalg.eigh((basis @ v[at]).reshape(space.shape))
            below, sizes = np.minimum(values, 0), np.abs(values)
            excess[at] = (basis.conj().T @ (Q * below @ Q.conj().T).ravel()).real
            # The divided differences of min(λ, 0), which Löwner's formula asks for.
            slopes = -(below + below[:, None]) / np.maximum(sizes + sizes[:, None], 1e-300)
            turned = np.kron(Q.conj().T, Q.T) @ basis
            derivative[at, at] = (turned.conj().T @ (slopes.reshape(-1, 1) * turned)).real
        return excess, derivative
