"""Many scalar equations or inequalities, such as trace(E @ X) == p, gathered into one operator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..ir.answer import Answer
from ..ir.gathering import gathered, is_worth_gathering
from ..ir.memo import once_per_system
from ..ir.system import System
from ..linalg.dense import Array, power_of_two
from .reduction import Reduction


@dataclass(frozen=True, eq=False)
class Gathering(Reduction):
    """Each row of a gathered block is one of the normalised scalar constraints."""

    #: For each constraint of `model`, the place of the original one, or of all that it gathers.
    places: list[int | list[int]]

    @classmethod
    def apply(cls, system: System) -> Gathering | None:
        return _gathering(system) if len(system.constraints) > 1 else None

    def invert(self, answer: Answer) -> Answer:
        multipliers, farkas = map(self._scattered, (answer.multipliers, answer.farkas))
        return replace(answer, multipliers=multipliers, farkas=farkas)

    def _scattered(self, multipliers: Sequence[Array] | None) -> list[Array] | None:
        found: dict[int, Array] = {}
        triples = zip(self.places, self.model.constraints, multipliers or (), strict=False)
        for place, block, Y in triples:
            if isinstance(place, int):
                found[place] = Y
            else:
                found.update(zip(place, Y[:, :, None] / power_of_two(block.norm), strict=True))
        return None if multipliers is None else [found[k] for k in sorted(found)]


@once_per_system
def _gathering(system: System) -> Gathering | None:
    blocks, kinds = system.constraints, []
    places: list[int | list[int]] = []
    equations, inequalities, cones = system.by_kind(range(len(blocks)))
    for group in (equations, inequalities):
        scalars = [k for k in group if blocks[k].shape == (1, 1)]
        scalars = scalars if is_worth_gathering([blocks[k] for k in scalars]) else []
        alone = sorted(set(group).difference(scalars))
        kinds.append([blocks[k] for k in alone])
        places += alone
        if scalars:
            normalised = system.normalised.constraints
            whole = gathered([normalised[k] for k in scalars])
            kinds[-1].append(whole.labelled(f"{blocks[scalars[0]].label} and the like"))
            places.append(scalars)
    if len(places) == len(equations) + len(inequalities):
        return None
    model = replace(system, equations=tuple(kinds[0]), inequalities=tuple(kinds[1]), sources=())
    return Gathering(model, [*places, *cones])
