"""What one solve of a Problem leaves for the next: the lowered model, and a method's factors.

Data is copied on the way in and compared by value, so an array that was changed in place counts as
new. A snapshot is never changed, only replaced, so threads share it without a lock.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..ir.same_operator import same_kind, same_operator, same_values
from ..ir.system import System
from ..language.binding import Binding
from ..language.right_sides import RightSides, side_parameters
from ..language.statement import Statement
from ..language.tree import Node
from ..methods.monitor import Controls
from ..methods.protocol import Settings, Solver
from ..planner.attempt import Outcome
from ..planner.candidate import Candidate, reduction_for
from ..planner.driver import execute, run
from ..planner.ranking import Ranking
from .small.small_model import SmallModel


@dataclass(frozen=True)
class _Lowered:
    """A model, and the data that it was lowered with."""

    statement: Statement
    binding: Binding
    system: System
    sides: list[Node]

    @cached_property
    def right_sides(self) -> RightSides | None:
        return RightSides.of(self.statement, self.binding, self.system, self.sides)

    @cached_property
    def others(self) -> set[Node]:
        return self.binding.values.keys() - self.sides

    def with_values(self, values: Mapping[Node, Any]) -> System | None:
        """The model for other data, if that needs no new lowering."""
        old = self.binding.values
        if not all(same_values(values[s], old[s]) for s in self.others):
            return None
        if all(same_kind(values[s], old[s]) for s in self.sides) and self.sides:
            if self.right_sides and (constants := self.right_sides.at(values)):
                return self.system.with_constants(constants)
        return self.system if all(same_values(values[s], old[s]) for s in self.sides) else None


@dataclass(frozen=True)
class _Factors:
    """The method that last succeeded, with its factors, and why those before it failed."""

    candidate: Candidate
    solver: Solver
    unique: bool | None
    passed_over: dict[str, str]


@dataclass(frozen=True)
class _Snapshot:
    request: object
    lowered: _Lowered
    factors: _Factors | None


class Reuse:
    """Lowers and solves one statement, and skips whatever the last solve has done already."""

    def __init__(self, statement: Statement) -> None:
        self._statement = statement
        self._last: _Snapshot | None = None
        #: The final state of the last iteration, if it can warm-start a solve with other data.
        self._restart: Any = None
        self._batched: tuple[object, Binding, SmallModel] | None = None

    def for_batches(self, sample: Binding, varying: list[Node], tol: float | None) -> SmallModel:
        """The programs for a batch. The last batch's are reused if shapes and shared data match."""
        values = sample.values
        request = [(s, values[s].shape, values[s].dtype) for s in varying], tol
        if (last := self._batched) and last[0] == request:
            shared = values.keys() - varying
            if all(same_values(values[s], last[1].values[s]) for s in shared):
                return last[2]
        small = SmallModel(self._statement, sample, varying, tol, is_batch=True)
        self._batched = request, sample, small
        return small

    @cached_property
    def sides(self) -> list[Node]:
        """The parameters whose change leaves the factors valid."""
        return side_parameters(self._statement)

    def start(self, binding: Binding, request: object, lower: Callable[[], System]) -> Solving:
        """Begin a solve with this data. Nothing is reused if the options in `request` differ."""
        last = self._last
        if last is not None and last.request != request:
            last = None
        if last and (system := last.lowered.with_values(binding.values)) is not None:
            return Solving(self, last, system)
        system = lower()
        factors = last.factors if last and same_operator(system, last.lowered.system) else None
        self._last = None  # Old factors should not take up room beside new ones.
        lowered = _Lowered(self._statement, binding, system, self.sides)
        return Solving(self, _Snapshot(request, lowered, factors), system)


@dataclass
class Solving:
    """One solve, from the lowered model on."""

    _owner: Reuse
    _snapshot: _Snapshot
    system: System
    #: The ranking that was followed; None if old factors served.
    ranking: Ranking | None = None

    def execute(self, settings: Settings, method: str | None, controls: Controls) -> Outcome:
        """By the old factors if they give a certified answer, and else by a new plan."""
        snapshot = self._snapshot
        if snapshot.factors and (
            outcome := self._with_old_factors(snapshot.factors, settings, controls)
        ):
            self._owner._last = snapshot
            return outcome
        self.ranking = Ranking(self.system, settings, method)
        restart = None if controls.start else self._owner._restart
        outcome = execute(self.ranking, settings, replace(controls, restart=restart))
        best, factors = outcome.best, None
        self._owner._restart = (
            best.answer.restart if best and best.answer and best.is_certified else None
        )
        if best and best.is_certified and best.solver and best.solver.is_reusable:
            factors = _Factors(best.candidate, best.solver, best.unique, outcome.failure_reasons)
        self._owner._last = replace(snapshot, factors=factors)
        return outcome

    def _with_old_factors(
        self, factors: _Factors, settings: Settings, controls: Controls
    ) -> Outcome | None:
        if isinstance(reduction := reduction_for(factors.candidate._method, self.system), str):
            return None
        candidate = replace(factors.candidate, _stated=self.system, _reduction=reduction)
        result = run(candidate, settings, controls, factors.solver)
        if not result.is_certified:
            return None
        if result.unique is None and self.system.is_linear:
            result = replace(result, unique=factors.unique)
        return Outcome([result], factors.passed_over)
