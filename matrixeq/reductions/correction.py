"""The model of the correction to a point: the same operator, with residuals for constants."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..ir.affine import Point
from ..ir.answer import Answer
from ..ir.system import System
from .reduction import Reduction


@dataclass(frozen=True, eq=False)
class Correction(Reduction):
    """The unknowns of `model` are X - origin. Iterative refinement and warm starts solve it."""

    origin: Point

    @classmethod
    def of(cls, system: System, origin: Point) -> Correction:
        """For a model whose unknowns have no cones of their own."""
        return cls(system.with_blocks(lambda block: block.with_offset(block.value(origin))), origin)

    def forward(self, point: Point) -> Point:
        return [X - start for X, start in zip(point, self.origin, strict=True)]

    def invert(self, answer: Answer) -> Answer:
        pairs = zip(self.origin, answer.point, strict=True)
        return replace(answer, point=[X + step for X, step in pairs])
