"""Models derived from a conic one: with explicit cones, and of its recession directions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..linalg.cones import into_cone
from ..linalg.dense import Array, joint_norm
from .affine import Affine, Point
from .coefficient import Coefficient
from .system import System
from .term import Term


def own_cones(model: System) -> list[Affine]:
    """X ⪰ 0 for each unknown that is declared so, but for diagonal ones: theirs is an orthant."""
    return [
        Affine.unknown(k, s.shape) for k, s in enumerate(model.spaces) if s.psd and not s.diagonal
    ]


def with_explicit_cones(model: System) -> System:
    """The model with every unknown's own cone as a constraint, after all the others."""
    own = [Affine.unknown(k, space.shape) for k, space in enumerate(model.spaces) if space.psd]
    spaces = tuple(replace(space, psd=False) for space in model.spaces)
    return replace(model, spaces=spaces, cones=(*model.cones, *own))


def between(left: Array, block: Affine, right: Array) -> Affine:
    """leftᴴ · block · right."""
    return block.multiplied(Coefficient.of(left.conj().T), Coefficient.of(right))


def pinned(blocks: tuple[Affine, ...], point: Point) -> tuple[Affine, ...]:
    """Equations that hold the blocks' linear parts at their values at a point."""
    return tuple(block.with_offset(-block.apply(point)) for block in blocks)


def directions(model: System, *demands: Affine) -> System:
    """The recession directions that change no fit and satisfy the further equations `demands`."""
    homogeneous = model.with_blocks(lambda block: block.with_offset(None))
    return replace(
        homogeneous,
        fits=(),
        cost=(),
        equations=(*homogeneous.fits, *homogeneous.equations, *demands),
    )


def recession_directions(model: System) -> System:
    """The directions that lower the cost by 1."""
    return directions(model, inner_product(model.cost, offset=1.0))


def steepest_direction(model: System) -> System:
    """The recession direction nearest to -cost. It is zero unless the cost is unbounded below."""
    unit, pairs = joint_norm(model.cost), enumerate(model.cost)
    fits = tuple(Affine.unknown(index, C.shape).with_offset(C / unit) for index, C in pairs)
    return replace(directions(model), fits=fits)


def level_directions(model: System) -> System:
    """The recession directions that leave the objective unchanged and increase some slack.

    The last equation only fixes their length.
    """
    inward = [np.ones(block.shape) for block in model.inequalities]
    inward += [np.eye(block.shape[0]) for block in model.cones]
    slack = inner_product(model.adjoint(model.inequalities + model.cones, inward), offset=-1.0)
    return directions(model, *([inner_product(model.cost)] if model.cost else []), slack)


def inner_product(weights: Point, offset: float = 0.0) -> Affine:
    """Re⟨weights, X⟩ / ‖weights‖ + offset."""
    length = joint_norm(weights) or 1.0
    terms = []
    for index, C in enumerate(weights):
        rows, columns = C.shape
        weighted = Term.of(index, (rows, columns)).weighted(C.conj() / length)
        terms.append(weighted.multiplied(Coefficient.ones(1, rows), Coefficient.ones(columns, 1)))
    half = Affine((1, 1), tuple(terms), Coefficient((1, 1), (), offset)).scaled(0.5)
    return Affine.sum([half, half.conj()])


def admissible(system: System, multipliers: Sequence[Array]) -> list[Array]:
    """The multipliers in their dual cones, signed so that the Lagrangian is f + Σ ⟨Y, block⟩."""
    free, entrywise, conic = system.by_kind(multipliers)
    return free + [-np.maximum(Y.real, 0) for Y in entrywise] + [-into_cone(Y) for Y in conic]
