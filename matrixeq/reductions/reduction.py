"""The protocol of a reduction: a rewritten model, and the map that takes its answers back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from ..ir.affine import Point
from ..ir.answer import Answer
from ..ir.system import System


@dataclass(frozen=True, eq=False)
class Reduction(ABC):
    """A rewrite that has been applied. Only it knows how its two models correspond."""

    #: The model that it gives.
    model: System

    @classmethod
    def apply(cls, system: System) -> Self | None:
        """The rewrite of a model; None if it does not apply, or would gain nothing."""
        return None

    def forward(self, point: Point) -> Point:
        """A point of the original model as one of `model`. It serves for a warm start."""
        return point

    @abstractmethod
    def invert(self, answer: Answer) -> Answer:
        """An answer to `model` as one to the original model, with its multipliers."""


@dataclass(frozen=True, eq=False)
class Composition(Reduction):
    """Reductions applied one after another."""

    steps: tuple[Reduction, ...] = ()

    @classmethod
    def of(cls, system: System, kinds: Iterable[type[Reduction]]) -> Composition:
        """Those of `kinds` that apply, in their order."""
        steps = []
        for kind in kinds:
            if step := kind.apply(system):
                steps.append(step)
                system = step.model
        return cls(system, tuple(steps))

    def forward(self, point: Point) -> Point:
        for step in self.steps:
            point = step.forward(point)
        return point

    def invert(self, answer: Answer) -> Answer:
        for step in reversed(self.steps):
            answer = step.invert(answer)
        return answer
