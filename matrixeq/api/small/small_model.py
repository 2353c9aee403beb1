"""Which programs a model gets, and running them in turn until one certifies its answer."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import MatrixEqError
from ...language.binding import Binding
from ...language.leaf import matrix_shape
from ...language.statement import Statement
from ...language.tracing import Tracer
from ...language.tree import Node
from ...linalg.compilation import NotCompiled
from ...linalg.dense import Array
from ...linalg.programs.executable import Executable, new_input
from ...linalg.programs.program import Program, Unsuited
from ...linalg.programs.reverse_mode import RecordingProgram
from ...linalg.programs.traced import Traced
from ...linalg.tolerances import LINEAR_TOL
from . import linear_programs as linear
from .gradient_programs import gradients
from .riccati_program import TracedRiccati, by_structured_doubling
from .semidefinite_program import by_semismooth_newton
from .traced_model import Found, Structure, TracedModel

#: With any other option, the user has asked for something that only the ordinary solve does.
_OPTIONS = {"tol", "max_iter", "time_limit", "memory_limit", "progress"}

#: The most entries of an unknown, and of any data. Beyond these the arithmetic outweighs Python's
#: overhead, so a program saves nothing.
_LARGEST_UNKNOWN, _LARGEST_DATA = 64 * 64, 10_000

#: Up to so many degrees of freedom, vectorised QR beats the O(n³) programs.
_SMALL_FOR_SIMD = 30


class Stage(NamedTuple):
    """A way to write a program, and the name that a batch reports for it."""

    method: str
    write: Callable[[Any, float], Found]
    is_vectorised: bool = False


_KRONECKER = Stage("batched-qr", linear.by_kronecker)
_COLUMNS = Stage("batched-qr", linear.by_columns)
_SYLVESTER = Stage("batched-doubling", linear.by_doubling), Stage("batched-schur", linear.by_schur)
_SEMIDEFINITE = Stage("batched-newton", by_semismooth_newton)
_RICCATI = Stage("batched-doubling", by_structured_doubling)


def takes(options: Mapping[str, Any]) -> bool:
    """Whether a program can honour these options of a solve."""
    asked = {name for name, value in options.items() if value is not None}
    return asked - (set() if options.get("cross_check") else {"cross_check"}) <= _OPTIONS


class SmallModel:
    """The programs of one statement, each written when it is first needed.

    `binding` has the data that is fixed, and a sample of each symbol that is `varying`.
    """

    def __init__(
        self,
        statement: Statement,
        binding: Binding,
        varying: Sequence[Node],
        tol: float | None,
        is_batch: bool,
    ) -> None:
        self._statement, self._binding, self.varying = statement, binding, list(varying)
        self._tol, self._is_batch = tol, is_batch
        self._written: dict[int, tuple[str, Executable] | None] = {}
        self._family: list[tuple[Stage, Structure | None]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        """A program holds addresses, so another process writes its own."""
        return SmallModel, (self._statement, self._binding, self.varying, self._tol, self._is_batch)

    @cached_property
    def adjoint(self) -> SmallModel:
        """The programs for gradients."""
        return _Adjoint(self._statement, self._binding, self.varying, self._tol, is_batch=False)

    def program(self, place: int) -> tuple[str, Executable] | None:
        """The method's name and the program at this place in the order of fallbacks, or None."""
        if place not in self._written:  # Two threads may both write it, and need no lock.
            self._written[place] = self._write(place)
        return self._written[place]

    def solve(self, values: Sequence[Any], wanted: Sequence[int]) -> list[Array] | None:
        """Some of the unknowns for one member, or None if no program certifies them."""
        place = 0
        while program := self.program(place):
            if (found := program[1](values, wanted)) is not None:
                return found
            place += 1
        return None

    def solve_many(self, stacks: Sequence[Array]) -> Iterator[tuple[Any, str, list[Array]]]:
        """For each program, the members that it certifies, its method, and their outputs.

        The outputs are the unknowns, then the residual and the certificate's error.
        """
        place, waiting = 0, np.arange(len(stacks[0]))
        while len(waiting) and (program := self.program(place)):
            is_certified, outputs = program[1].many(stacks)
            if not place and is_certified.all():
                yield slice(None), program[0], outputs
                return
            yield waiting[is_certified], program[0], [M[is_certified] for M in outputs]
            waiting, stacks, place = (
                waiting[~is_certified],
                [M[~is_certified] for M in stacks],
                place + 1,
            )

    def _write(self, place: int) -> tuple[str, Executable] | None:
        """Write the program at this place. Place 0 also chooses the first family that suits."""
        with suppress(Unsuited, NotCompiled, MatrixEqError):
            if place:
                return self._executable(*self._family[place]) if place < len(self._family) else None
            structure = self._structure()
            for family in self._families(structure):
                with suppress(Unsuited):
                    first = self._executable(family[0], structure)
                    self._family = [(stage, structure) for stage in family]
                    return first
        return None

    def _structure(self) -> Structure | None:
        """None for a Riccati equation."""
        statement, binding = self._statement, self._binding
        for symbols, most in (
            (binding.values, _LARGEST_DATA),
            (statement.unknowns, _LARGEST_UNKNOWN),
        ):
            if not all(0 < math.prod(binding.shape(symbol)) <= most for symbol in symbols):
                raise Unsuited
        if statement.has_functions or statement.is_on_sphere:
            raise Unsuited
        if any("low_rank" in statement.leaves[symbol].flags for symbol in statement.unknowns):
            raise Unsuited
        return None if statement.may_be_riccati else Structure.of(statement, binding, self.varying)

    def _families(self, structure: Structure | None) -> list[Sequence[Stage]]:
        if structure is None:
            return [[_RICCATI]]
        if self._statement.objective is not None and any(s.psd for s in structure.spaces):
            return [[_SEMIDEFINITE], [_KRONECKER]]
        if not self._is_batch:
            return [[_COLUMNS], _SYLVESTER, [_KRONECKER]]
        columns, kronecker = (
            [stage._replace(is_vectorised=True)] for stage in (_COLUMNS, _KRONECKER)
        )
        if sum(space.dimension for space in structure.spaces) <= _SMALL_FOR_SIMD:
            return [kronecker, columns]
        return [columns, _SYLVESTER, kronecker]

    def _executable(self, stage: Stage, structure: Structure | None) -> tuple[str, Executable]:
        program = Program(stage.is_vectorised)
        with np.errstate(all="ignore"):
            inputs = self._inputs(program)
            found = stage.write(self._traced(structure, program, inputs), self._limit)
        shapes = [self._binding.shape(symbol) for symbol in self._statement.unknowns]
        outputs = [*zip(found.point, shapes, strict=True), (found.residual, ()), (found.error, ())]
        return stage.method, Executable(program, self._ports(inputs.values()), outputs)

    @property
    def _limit(self) -> float:
        return min(self._tol or LINEAR_TOL, LINEAR_TOL)

    def _inputs(self, program: Program) -> dict[Node, Traced]:
        shape, values = self._binding.shape, self._binding.values
        return {
            s: new_input(program, matrix_shape(shape(s)), values[s].dtype == complex).finite()
            for s in self.varying
        }

    def _ports(self, matrices: Iterable[Traced]) -> list[tuple[Traced, tuple[int, ...]]]:
        """A matrix for each varying symbol, with the shape of that symbol's data."""
        pairs = zip(matrices, self.varying, strict=True)
        return [(M, self._binding.values[symbol].shape) for M, symbol in pairs]

    def _traced(
        self, structure: Structure | None, program: Program, inputs: Mapping[Node, Traced]
    ) -> TracedModel | TracedRiccati:
        arguments = self._statement, self._binding, program, inputs
        if structure is None:
            return TracedRiccati(*arguments)
        return TracedModel(self._statement, structure, Tracer(*arguments))


class _Adjoint(SmallModel):
    """Its programs also take a weight for each unknown, and give the gradient for each input."""

    def _executable(self, stage: Stage, structure: Structure | None) -> tuple[str, Executable]:
        if self._statement.objective is not None:
            raise Unsuited
        program = RecordingProgram()
        shapes = [self._binding.shape(symbol) for symbol in self._statement.unknowns]
        kinds = [space.is_complex for space in structure.spaces] if structure else [False]
        weights = list(map(partial(new_input, program), map(matrix_shape, shapes), kinds))
        with np.errstate(all="ignore"):
            inputs, trace = self._inputs(program), partial(self._traced, structure, program)
            found = gradients(trace, inputs, lambda model: stage.write(model, self._limit), weights)
        ports = [*self._ports(inputs.values()), *zip(weights, shapes, strict=True)]
        return stage.method, Executable(program, ports, self._ports(found))
