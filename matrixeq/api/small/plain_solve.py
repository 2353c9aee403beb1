"""Solving one small Sylvester, Stein or Lyapunov equation with no options, without the planner.

A program is cached for each structure of equation. Every array and number is an input to it, so the
cache holds none of the user's data. The program checks that the planner would choose the same
method for these values, and that the equation is well enough conditioned to need no refinement. If
either check fails, the ordinary solve takes over.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import sympy

from ...certify.certify import certify
from ...errors import MatrixEqError
from ...language.binding import Binding
from ...language.constraint import Constraint
from ...language.leaf import Leaf
from ...language.statement import Statement
from ...language.tracing import Tracer
from ...language.tree import Node
from ...linalg.dense import Array
from ...linalg.programs.executable import new_input
from ...linalg.programs.numpy_machine import NumpyMachine
from ...linalg.programs.program import Program, Unsuited
from ...linalg.tolerances import LINEAR_TOL
from ..solution import Solution
from .linear_programs import by_eigh_as_planned, by_schur_as_planned
from .traced_model import Structure, TracedModel

#: Beyond this order the program's rough bound on the condition number rejects too many equations.
_LARGEST = 40

#: These equations have far fewer nodes, so a longer tree is not worth reading to its end.
_MOST_NODES = 40
#: This bounds the cache's memory in a process that solves equations of many shapes.
_MOST_PROGRAMS = 128

_KINDS = (sympy.MatAdd, sympy.MatMul, sympy.Transpose, sympy.Adjoint, sympy.ZeroMatrix)

_FLAGS = {"symmetric", "hermitian", "psd"}

_WRITERS = {"schur": by_schur_as_planned, "eigh": by_eigh_as_planned}

#: The program for each method and structure, or None. The oldest is dropped first.
_programs: dict[tuple[Any, ...], NumpyMachine | None] = {}
_changing = threading.Lock()


class _Reading:
    """An equation as its structure and its inputs. Equal or transposed arrays are one input."""

    def __init__(self, equation: Constraint) -> None:
        self.structure: list[Any] = []
        self.values: list[Any] = []
        #: For each node that is data: the number of its input, and whether it is the transpose.
        self.sources: dict[Node, tuple[int, bool]] = {}
        self.unknown, uses, waiting = None, 0, equation._roots()
        while waiting:
            node = waiting.pop()
            if len(self.structure) > _MOST_NODES:
                raise Unsuited
            if type(node) in _KINDS:
                is_zero = type(node) is sympy.ZeroMatrix
                self.structure.append((type(node), node.args if is_zero else len(node.args)))
                waiting += () if is_zero else node.args
            elif node is sympy.S.NegativeOne:
                self.structure.append(-1)
            elif not isinstance(node, sympy.Number | sympy.MatrixSymbol):
                raise Unsuited
            elif node.is_Number:
                self.structure.append(self._input(node, np.full((1, 1), float(node))))
            elif not (leaf := equation._leaves.get(node)) or not _is_small_matrix(leaf):
                raise Unsuited
            elif leaf.role == "unknown" and (self.unknown is None or self.unknown is leaf.handle):
                self.unknown, uses = leaf.handle, uses + 1
                self.structure.append((leaf.shape, leaf.flags, leaf.is_complex))
            elif type(leaf.value) is np.ndarray and leaf.value.dtype == float and leaf.gaps is None:
                self.structure.append(self._input(node, leaf.value))
            else:
                raise Unsuited
        if uses < 2:
            raise Unsuited

    def _input(self, node: Node, M: Array) -> tuple[Any, ...]:
        if node not in self.sources:
            twins = (
                (place, is_transposed)
                for place, N in enumerate(self.values)
                if M.size > 1 and N.size == M.size and N.item(0) == M.item(0)
                for is_transposed in (True, False)
                if np.array_equal(N.T if is_transposed else N, M)
            )
            self.sources[node] = next(twins, (len(self.values), False))
            self.values += [M] * (self.sources[node][0] == len(self.values))
        return self.sources[node], M.shape, type(node) is sympy.MatrixSymbol


def _is_small_matrix(leaf: Leaf) -> bool:
    return (
        len(leaf.shape) == 2
        and 0 < min(leaf.shape) <= max(leaf.shape) <= _LARGEST
        and not leaf.labels
    )


def plain_solve(equation: Any, solve: Callable[[], Solution]) -> Solution | None:
    """The solution, if a program certifies it. `solve` is the ordinary solve of the equation."""
    began = time.perf_counter()
    if type(equation) is not Constraint or equation._relation != "==":
        return None
    # An error may be the data's fault, and is for the ordinary solve to raise.
    with suppress(Unsuited, MatrixEqError):
        reading = _Reading(equation)
        for method in _WRITERS:
            machine = _cached_program(method, equation, reading)
            if machine and (found := machine(reading.values)) is not None:
                seconds = time.perf_counter() - began
                return PlainSolution(method, reading.unknown, found, solve, seconds)
    return None


def _cached_program(method: str, equation: Constraint, reading: _Reading) -> NumpyMachine | None:
    machine = _programs.get(key := (method, *reading.structure))
    if machine is None and key not in _programs:
        machine = _written(method, equation, reading)
        with _changing:
            _programs[key] = machine
            if len(_programs) > _MOST_PROGRAMS:
                del _programs[next(iter(_programs))]
    return machine


def _written(method: str, equation: Constraint, reading: _Reading) -> NumpyMachine | None:
    program = Program()
    inputs = [new_input(program, M.shape, False) for M in reading.values]
    traced = {
        node: inputs[k].T if is_transposed else inputs[k]
        for node, (k, is_transposed) in reading.sources.items()
    }
    try:
        statement = Statement(None, equation, None)
        if statement.may_be_riccati or not statement.leaves[statement.unknowns[0]].flags <= _FLAGS:
            return None
        binding = Binding(statement, None)
        structure = Structure.of(statement, binding, [*traced])
        model = TracedModel(statement, structure, Tracer(statement, binding, program, traced))
        with np.errstate(all="ignore"):
            found = _WRITERS[method](model, LINEAR_TOL)
        return NumpyMachine(program, inputs, [*found.point, found.residual])
    except Unsuited:
        return None


class PlainSolution(Solution):
    """It has its answer at once. The lowered model and its factors are made when first needed."""

    def __init__(
        self,
        method: str,
        unknown: Any,
        found: list[Array],
        solve: Callable[[], Solution],
        seconds: float,
    ) -> None:
        X, residual = found
        self.status, self.method, self.route, self.unique = "solved", method, "closed-form", True
        self.objective, self.infimum, self.residual = 0.0, 0.0, residual.item()
        self.iterations, self.history, self.cross_check = 0, np.zeros(0), None
        self.seconds, self._point = seconds, [X]
        self._pending: tuple[Any, Array, Callable[[], Solution]] = unknown, X.copy(), solve

    def __getitem__(self, unknown: Any) -> Any:
        is_own = "_pending" in vars(self) and unknown is self._pending[0]
        return self._point[0].view() if is_own else super().__getitem__(unknown)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("__") and self._complete():
            return getattr(self, name)
        return super().__getattr__(name)  # type: ignore[misc]

    def __getstate__(self) -> dict[str, Any]:
        self._complete()
        return super().__getstate__()

    def _complete(self) -> bool:
        """Take all that is missing from the ordinary solve. False if that was done before."""
        if (pending := vars(self).get("_pending")) is None:
            return False
        whole = pending[2]()
        whole.certificate = certify(whole._system, [pending[1]], LINEAR_TOL)
        vars(self).update(vars(whole) | vars(self))
        vars(self).pop("_pending", None)
        return True
