"""The adjoint problem of a Riccati equation: a Lyapunov equation for the closed loop."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import GradientError
from ..ir.affine import Affine
from ..ir.answer import Answer
from ..ir.coefficient import Coefficient
from ..ir.riccati_equation import RiccatiEquation
from ..ir.system import System
from ..linalg.closed_loop import ClosedLoop
from ..linalg.dense import Array, norm, power_of_two
from ..linalg.lyapunov_operator import LyapunovOperator
from ..methods.protocol import Settings
from .adjoint import optimum, with_weights


def riccati_multiplier(
    equation: RiccatiEquation,
    loop: ClosedLoop,
    factors: LyapunovOperator | None,
    W: Array,
    settings: Settings,
) -> Array:
    """The Y with Dᴴ(Y) = W, where D is the derivative of the stated equation and W is Hermitian.

    `loop` is the closed loop of the balanced equation. `factors` factor the Lyapunov operator of a
    nearby closed loop, such as that of the last Newton step.
    """
    matrices, factors = loop.matrices, factors or loop.operator
    derivative = _derivative(loop)
    model = System((replace(equation.space, psd=False),), equations=(derivative,))

    def by_factors(normalised: System) -> Answer:
        unit, target = power_of_two(derivative.norm), -normalised.cost[0]
        Y = unit * factors.solve_adjoint(target)
        rest = target - normalised.adjoint(normalised.equations, [Y])[0]
        if norm(rest) > normalised.rounding * norm(Y):
            Y = Y + unit * factors.solve_adjoint(rest)
        return Answer(normalised.zeros(), [Y])

    found = optimum(with_weights(model, [matrices.as_stated(W)]), settings, by_factors)
    if found is None:
        raise GradientError("The closed loop is so nearly unstable that X has no derivative.")
    units = np.outer(matrices.residual_units, matrices.residual_units)
    return found.multipliers[0] / units / equation.scale


def _derivative(loop: ClosedLoop) -> Affine:
    """Y ↦ Aᴴ Y E + Eᴴ Y A, or Y ↦ Aᴴ Y A - Eᴴ Y E."""
    A, Y, mass = Coefficient.of(loop.A), Affine.unknown(0, loop.A.shape), loop.matrices.E
    E = Coefficient.identity(len(loop.A)) if mass is None else Coefficient.of(mass)
    if loop.matrices.is_discrete:
        return Affine.sum([Y.multiplied(A.H, A), Y.multiplied(E.H, E).scaled(-1.0)])
    return Affine.sum([Y.multiplied(A.H, E), Y.multiplied(E.H, A)])
