"""From the multipliers of the normalised model to those of the constraints as they were written.

Here every multiplier Y has the sign that it has in the Lagrangian f + Σ Re⟨Y, block⟩.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..certify.optimality import admissible
from ..errors import MethodError, ModelError
from ..ir.affine import Affine, Point
from ..ir.magnitudes import demand
from ..ir.system import System
from ..language.lowering import Written, written
from ..linalg.dense import Array, inner, joint_norm, norm
from ..linalg.low_rank import densified


def dual(solution: Any, constraint: Any) -> Any:
    """`Solution.dual`."""
    if solution._stated is None:
        raise MethodError(
            "Only a convex problem with an objective has multipliers, and only if it was solved "
            "numerically, in this process."
        )
    statement, binding = solution._stated
    places = [k for k, c in enumerate(statement.constraints) if c is constraint]
    if not places:
        raise ModelError(
            f"{constraint!r} is not one of the problem's constraints. Keep the constraint in a "
            "variable, and pass that same object to subject_to and to dual."
        )
    if (multipliers := optimal_multipliers(written(statement, binding), solution)) is None:
        raise MethodError(
            "There are no multipliers, since the answer is not certified, or since an equation "
            "with more than a million entries was compressed."
        )
    Y: Any = sum(multipliers[k] for k in places)
    Y = Y if constraint._relation in ("==", "symmetric") else 0.0 - Y
    return [Y.ravel()[0].item(), Y.ravel(), Y][constraint._axes] if Y.size else Y


def optimal_multipliers(model: Written, solution: Any) -> list[Array] | None:
    """One for each written constraint; None if the solution has none."""
    system, point = solution._system, solution._point
    zeros = [np.zeros(block.shape) for _, block in model.constraints]
    if not solution.certificate.ok:
        return None
    if not system.has_objective:
        return zeros
    stated = system.compression.stated if system.compression else None
    if not are_as_stated(system.constraints, stated or system):
        return None
    scaled, point = system.normalised, densified(point)
    is_squares = not (system.cost or system.penalties)
    if is_squares and scaled.residual(point) <= solution.certificate.tol * demand(scaled):
        return zeros  # A sum of squares that reaches zero presses on no constraint.
    gain, (subgradients, prices) = system.objective_unit, solution._slopes
    blocks, images = list(model.fits), [2 * fit.value(point) for fit in model.fits]
    if system.reporting.root_weight:
        blocks = [atom.block for atom in model.penalties if atom.weight and atom.block.norm]
        images = [2 * block.value(point) for block in blocks]
    elif model.linear is not None:
        blocks.append(model.linear)
        images.append(np.ones((1, 1)))
    blocks += scaled.function_blocks
    images += [gain * G for G in subgradients or ()] + [
        -gain * np.full((1, 1), p) for p in prices or ()
    ]
    gradient = System(tuple(model.spaces)).adjoint(blocks[: len(images)], images)
    multipliers = _completed(
        model, system, [gain * Y for Y in solution._multipliers or []], gradient
    )
    for bound, price in zip(system.bounds, prices or (), strict=False):
        multipliers[bound.source] = np.full((1, 1), -gain * max(price, 0.0) / bound.unit)
    slope = system.reporting.slope(system.objective(point))
    return [slope * Y for Y in multipliers]


def are_as_stated(blocks: Sequence[Any], stated: System) -> bool:
    """False where a tall equation was reduced: its multiplier is then in another basis."""
    return all(a.shape == b.shape for a, b in zip(blocks, stated.constraints, strict=False))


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
    absorbed = sorted(set(range(len(blocks))) - {*system.sources, *model.bounded})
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
