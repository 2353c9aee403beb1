"""From a point that nearly meets a model's constraints to one that meets them to rounding."""

from __future__ import annotations

from ..linalg.cone_refinement import Kind, refined_in_cones
from ..linalg.dense import Array
from .affine import Point
from .conic_models import with_explicit_cones
from .system import System


def refined_point(model: System, point: Point) -> list[Array]:
    """A point near this one that meets a normalised model's constraints to rounding, if it can."""
    model = with_explicit_cones(model)
    blocks, count, first = model.constraints, len(point), len(model.equations)

    def apply(values: list[Array]) -> list[Array]:
        X = model.project(values[:count])
        slacks = [0.0] * first + values[count:]
        return [block.apply(X) - slack for block, slack in zip(blocks, slacks, strict=True)]

    def adjoint(images: list[Array]) -> list[Array]:
        return model.adjoint(blocks, images) + [-Y for Y in images[first:]]

    start = [*point, *(block.value(point) for block in blocks[first:])]
    kinds: list[Kind] = ["free" for _ in point]
    target: list[Array] = [block.right_side().astype(dtype_of(model)) for block in blocks]
    return model.project(
        refined_in_cones(start, kinds + cone_kinds(model)[first:], apply, adjoint, target)[:count]
    )


def cone_kinds(model: System) -> list[Kind]:
    """The cone of each constraint's slack and multiplier. "free" marks an equation."""
    kinds: tuple[Kind, ...] = ("free", "nonnegative", "psd")
    groups = zip(kinds, (model.equations, model.inequalities, model.cones), strict=True)
    return [kind for kind, blocks in groups for _ in blocks]


def dtype_of(model: System) -> type:
    """The type of the blocks' values."""
    return complex if model.is_complex else float
