"""From the multipliers of the normalised model to those of the constraints as they were written.

Here every multiplier Y has the sign that it has in the Lagrangian f + Σ Re⟨Y, block⟩.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import MethodError, ModelError
from ..ir.affine import Affine, Point
from ..ir.conic_models import admissible
from ..ir.magnitudes import data_size
from ..ir.system import System
from ..language.binding import Binding
from ..language.lowering import Written, written
from ..language.statement import Statement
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
    if (multipliers := optimal_multipliers(statement, binding, solution)) is None:
        raise MethodError(
            "There are no multipliers, since the answer is not certified, or since an equation "
            "with more than a million entries was compressed."
        )
    Y: Any = sum(multipliers[k] for k in places)
    Y = Y if constraint._relation in ("==", "symmetric") else 0.0 - Y
    return [Y.ravel()[0].item(), Y.ravel(), Y][constraint._axes] if Y.size else Y


def optimal_multipliers(
    statement: Statement, binding: Binding, solution: Any
) -> list[Array] | None:
    """One for each written constraint; None if the solution has none."""
    system = solution._system
    stated = system.compression.stated if system.compression else None
    if not solution.certificate.ok:
        return None
    if system.has_objective and not are_as_stated(system.constraints, stated or system):
        return None
    scaled, point, gain = system.normalised, densified(solution._point), system.objective_unit
    # Where a sum of squares is zero, so is its gradient, and so are the multipliers.
    if not (system.cost or system.penalties):
        if not system.fits or scaled.residual(point) <= solution.certificate.tol * data_size(
            scaled
        ):
            return [np.zeros(b.shape) for _, b in written(statement, binding).constraints]
    found = _unscaled(system, [gain * Y for Y in solution._multipliers or []])
    for bound, multiplier in zip(system.bounds, solution._slopes[1] or (), strict=False):
        found[bound.source] = np.full((1, 1), -gain * max(multiplier, 0.0) / bound.unit)
    if len(found) < len(statement.constraints):
        model = written(statement, binding)
        found = _completed(model, system, found, _gradient(model, solution, point))
    slope = system.reporting.slope(system.objective(point))
    return [slope * found[k] for k in range(len(found))]


def _gradient(model: Written, solution: Any, point: Point) -> Point:
    """The gradient of the objective and the bounded functions, over the declared spaces."""
    system, blocks = solution._system, list(model.fits)
    if system.reporting.root_weight:
        blocks = [atom.block for atom in model.penalties if atom.weight and atom.block.norm]
    images = [2 * block.value(point) for block in blocks]
    if model.linear is not None:
        blocks.append(model.linear)
        images.append(np.ones((1, 1)))
    for atom, G in zip(system.normalised.atoms, solution._slopes[0] or (), strict=False):
        blocks.append(atom.block)
        images.append(system.objective_unit * G)
    return System(tuple(model.spaces)).adjoint(blocks, images)


def are_as_stated(blocks: Sequence[Any], stated: System) -> bool:
    """Whether no equation was compressed. A compressed one's multiplier is in another basis."""
    return all(a.shape == b.shape for a, b in zip(blocks, stated.constraints, strict=False))


def farkas_multipliers(model: Written, system: System, normalised: Sequence[Array]) -> list[Array]:
    """The multipliers with which the written constraints add up to 1 ≤ 0 (Farkas's lemma)."""
    found = _completed(model, system, _unscaled(system, normalised), system.zeros())
    margin = sum(inner(found[k], block.offset()) for k, (_, block) in enumerate(model.constraints))
    return [found[k] / margin for k in range(len(found))]


def _unscaled(system: System, normalised: Sequence[Array]) -> dict[int, Array]:
    """The multipliers that a method found, by the numbers of their written constraints."""
    # A method may have needed none, or have been shown the equations alone.
    given = [*normalised, *(np.zeros(b.shape) for b in system.constraints[len(normalised) :])]
    triples = zip(system.constraints, system.normalised.constraints, system.sources, strict=True)
    return {
        source: Y * (scaled.norm / block.norm if block.norm else 1.0)
        for Y, (block, scaled, source) in zip(admissible(system, given), triples, strict=True)
        if source >= 0
    }


def _completed(
    model: Written, system: System, found: dict[int, Array], gradient: Point
) -> dict[int, Array]:
    """`found`, completed with the multipliers of the constraints absorbed into spaces.

    An absorbed constraint, such as X == X.T, holds by construction, so no method sees it. Its
    multiplier is chosen to cancel what remains of the Lagrangian's gradient over the declared
    spaces.
    """
    declared = System(tuple(model.spaces))
    blocks = [block for _, block in model.constraints]
    multipliers = [found.get(k, np.zeros(block.shape)) for k, block in enumerate(blocks)]
    rest = _plus(gradient, declared.adjoint(blocks, multipliers))
    absorbed = sorted(set(range(len(blocks))) - {*found, *model.bounded})
    # Cones go first, since their multipliers may leave a remainder for the equations to cancel.
    for k in sorted(absorbed, key=lambda k: model.constraints[k][0] != "psd"):
        kind, block = model.constraints[k]
        index = block.terms[0].unknown
        direction = list(rest)
        if kind == "psd":
            direction[index] = system.spaces[index].clip(rest[index])
        multipliers[k] = _cancelling(block, direction, system if kind == "psd" else declared)
        rest = _plus(rest, declared.adjoint([block], [multipliers[k]]))
    return dict(enumerate(multipliers))


def _cancelling(block: Affine, gradient: Point, over: System) -> Array:
    """The Y of least ‖gradient + blockᴴ Y‖, for a block with equal nonzero singular values."""
    image = block.apply(gradient)
    size = norm(image)
    if size <= over.rounding * block.norm * norm(gradient[block.terms[0].unknown]):
        return np.zeros(block.shape)
    singular_value = joint_norm(over.adjoint([block], [image / size]))
    return -image / singular_value / singular_value


def _plus(first: Point, second: Point) -> list[Array]:
    return [X + Y for X, Y in zip(first, second, strict=True)]
