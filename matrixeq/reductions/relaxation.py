"""Dropping the inequalities of a model whose equations alone can determine the unknowns."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..ir.answer import Answer
from ..ir.memo import once_per_system
from ..ir.system import System
from .reduction import Reduction


@dataclass(frozen=True, eq=False)
class Relaxation(Reduction):
    """The equations alone, as for a Gramian. Their solution may still break an inequality."""

    @classmethod
    def apply(cls, system: System) -> Relaxation | None:
        return _relaxation(system)

    def invert(self, answer: Answer) -> Answer:
        return answer


@once_per_system
def _relaxation(system: System) -> Relaxation | None:
    if system.is_linear or system.has_objective:
        return None
    if system.rows < system.dimension or not system.equations:
        return None
    spaces = tuple(replace(space, psd=False) for space in system.spaces)
    return Relaxation(replace(system, spaces=spaces, inequalities=(), cones=(), strict=()))
