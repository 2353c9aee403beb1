"""From the multipliers of the normalised model to those of the constraints as they were written.

Here every multiplier Y has the sign that it has in the Lagrangian f + Σ Re⟨Y, block⟩.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..certify.optimality import admissible
from ..ir.affine import Affine, Point
from ..ir.magnitudes import demand
from ..ir.system import System
from ..language.lowering import Written
from ..linalg.dense import Array, inner, joint_norm, norm


def optimal_multipliers(
    model: Written, system: System, point: Point, normalised: Sequence[Array] | None, tol: float
) -> list[Array]:
    """One for each written constraint, at a certified point."""
    scaled = system.normalised
    if not system.cost and scaled.residual(point) <= tol * demand(scaled):
        # A sum of squares that reaches zero presses on no constraint.
        return [np.zeros(block.shape) for _, block in model.constraints]
    if system.fit_norm:
        gain = system.fit_norm / scaled.fit_norm
        gain *= gain
    else:
        gain = joint_norm(system.cost) / (joint_norm(scaled.cost) or 1.0)
    blocks, images = list(model.fits), [2 * fit.value(point) for fit in model.fits]
    if model.linear is not None:
        blocks.append(model.linear)
        images.append(np.ones((1, 1)))
    gradient = System(tuple(model.spaces)).adjoint(blocks, images)
    return _completed(model, system, [gain * Y for Y in normalised or []], gradient)


def farkas_multipliers(model: Written, system: System, normalised: Sequence[Array]) -> list[Array]:
    """Those under which the written constraints add up to 1 ≤ 0 (Farkas's lemma)."""
    multipliers = _completed(model, system, normalised, system.zeros())
    pairs = zip(multipliers, model.constraints, strict=True)
    margin = sum(inner(Y, block.offset()) for Y, (_, block) in pairs)
    return [Y / margin for Y in multipliers]


def _completed(
    model: Written, system: System, normalised: Sequence[Array], gradient: Point
) -> list[Array]:
    """Unscale the multipliers that a method found, and find those of the absorbed constraints.

    An absorbed constraint holds by construction, so no method sees it. Its multiplier is the part
    of the Lagrangian's gradient, over the spaces as they were declared, that it alone can cancel.
    """
    declared = System(tuple(model.spaces))
    blocks = [block for _, block in model.constraints]
    multipliers = [np.zeros(block.shape) for block in blocks]
    # A method may have needed none, or have been shown the equations alone.
    given = [
        *normalised,
        *(np.zeros(block.shape) for block in system.constraints[len(normalised) :]),
    ]
    triples = zip(system.constraints, system.normalised.constraints, system.sources, strict=True)
    for Y, (block, scaled, source) in zip(admissible(system, given), triples, strict=True):
        if source >= 0:
            multipliers[source] = Y * (scaled.norm / block.norm if block.norm else 1.0)
    rest = _plus(gradient, declared.adjoint(blocks, multipliers))
    absorbed = sorted(set(range(len(blocks))) - set(system.sources))
    # Cones go first, as they may leave something outside the structure for equations to cancel.
    for k in sorted(absorbed, key=lambda k: model.constraints[k][0] != "psd"):
        kind, block = model.constraints[k]
        index = block.terms[0].unknown
        direction = list(rest)
        if kind == "psd":
            direction[index] = system.spaces[index].clip(rest[index])
        multipliers[k] = _cancelling(block, direction, system if kind == "psd" else declared)
        rest = _plus(rest, declared.adjoint([block], [multipliers[k]]))
    return multipliers


def _cancelling(block: Affine, gradient: Point, over: System) -> Array:
    """The Y that cancels most of a gradient, if the nonzero singular values are all equal."""
    image = block.apply(gradient)
    size = norm(image)
    if size <= over.rounding * block.norm * norm(gradient[block.terms[0].unknown]):
        return np.zeros(block.shape)
    singular_value = joint_norm(over.adjoint([block], [image / size]))
    return -image / singular_value / singular_value


def _plus(first: Point, second: Point) -> list[Array]:
    return [X + Y for X, Y in zip(first, second, strict=True)]
