"""Running a conic solver on constraints whose rows have been evened out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from ...ir.system import System
from ...reductions.equilibration import equilibrated
from ..monitor import Monitor
from ..protocol import Answer, Settings, Solver

Prepare = Callable[[System, Settings], Solver]


def on_even_rows(prepare: Prepare, system: System, settings: Settings) -> Solver:
    """The solver that `prepare` makes, shown the equilibrated model if there is one."""
    even = equilibrated(system)
    return _Evened(prepare(even.system, settings)) if even else prepare(system, settings)


class _Evened(Solver):
    def __init__(self, solver: Solver) -> None:
        self._solver = solver

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        even = equilibrated(system)
        assert even is not None
        for answer in self._solver.answers(even.system, monitor):
            self.unique, self.condition = self._solver.unique, self._solver.condition
            multipliers, farkas = map(even.outward, (answer.multipliers, answer.farkas))
            yield replace(answer, multipliers=multipliers, farkas=farkas)

    def sharp_condition(self) -> float | None:
        return self._solver.sharp_condition()
