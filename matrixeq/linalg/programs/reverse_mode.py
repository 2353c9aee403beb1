"""Reverse-mode differentiation of a stretch of a program, as further instructions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..dense import Array
from ..kernels import instructions as op
from .program import Program, Unsuited
from .traced import Traced

#: The derivative of each function of x and y, with respect to each, given its value f.
_SLOPES: dict[int, Callable[[Traced, Traced, Traced], Sequence[Traced]]] = {
    op.DIVIDE: lambda x, y, f: (1.0 / y, -f / y),
    op.ROOT: lambda x, y, f: (0.5 / f,),
    op.EXP: lambda x, y, f: (f,),
    op.LOG: lambda x, y, f: (1.0 / x,),
    op.SIN: lambda x, y, f: (x.apply(op.COS),),
    op.COS: lambda x, y, f: (-x.apply(op.SIN),),
}

#: Registers with more addends than this are summed apart, so that the others need no padding.
_FEW_ADDENDS = 8


class RecordingProgram(Program):
    """From `record` on, it notes how to pull a gradient back through each instruction."""

    def __init__(self) -> None:
        super().__init__()
        self._tape: list[Callable[[], None]] | None = None
        #: For each register, the one that holds its gradient.
        self._gradients = np.zeros(0, np.intp)

    def record(self) -> None:
        """What was computed before counts as independent. What follows must have no loop."""
        self._tape = []

    def gradients(
        self, seeds: Sequence[tuple[Traced, Traced]], wanted: Sequence[Traced]
    ) -> list[Traced]:
        """The gradient of Σ Re⟨weights, value⟩, over (value, weights), for each `wanted`."""
        tape, self._tape = self._tape or [], None
        self._gradients = np.full(self.size, op.ZERO)
        for value, weights in seeds:
            for plane, part in zip(value.planes, weights.planes, strict=False):
                self._add(plane, part)
        for step in reversed(tape):
            step()
        return [M.moved(self._gradients.__getitem__) for M in wanted]

    def emit(self, opcode: int, target: Any, count: int, *operands: Any) -> None:
        super().emit(opcode, target, count, *operands)
        if self._tape is None or opcode in (op.REQUIRE, op.CALL):
            return
        steps, pairs = np.arange(count), self.tables[-1]
        if opcode == op.SUMS:
            pairs = pairs.reshape(count, -1, 2)
        elif opcode == op.COMBINE:
            pairs = np.reshape(operands, (2, 2)).T + steps[:, None, None] * [1, 0]
        elif opcode == op.DOT:
            pairs, steps = np.add.outer(steps, operands)[None], steps[:1]
        elif opcode == op.FUNCTION:
            pairs = pairs.reshape(count, 2)
            self._tape.append(partial(self._of_function, operands[1], pairs, target + steps))
            return
        else:
            raise Unsuited
        self._tape.append(partial(self._of_sums, pairs, target + steps))

    def product(self, A: Array, B: Array) -> Array:
        start, C = len(self.code), super().product(A, B)
        if self._tape is not None and len(self.code) > start and self.code[-1][0] == op.CALL:
            self._tape.append(partial(self._of_product, A, B, C))
        return C

    def call(self, routine: str, *arguments: Any) -> None:
        super().call(routine, *arguments)
        if self._tape is not None and routine == "dgesv":
            self._tape.append(partial(self._of_solve, *arguments))
        elif self._tape is not None and routine != "dgemm":
            raise Unsuited

    def _of_sums(self, pairs: Array, results: Array) -> None:
        self._add(pairs, self._gradients[results][:, None, None], pairs[..., ::-1])

    def _of_product(self, A: Array, B: Array, C: Array) -> None:
        if (G := self._gradients[C]).any():
            if self.values(A) is None:
                self._add(A, self.product(G, B.T))
            if self.values(B) is None:
                self._add(B, self.product(A.T, G))

    def _of_solve(
        self, n: int, sides: int, LU: Array, _: int, pivots: Array, X: Array, *__: int
    ) -> None:
        """The routine has overwritten the transposes of A and B, whose gradients these become."""
        Y = self.copy(self._gradients[X])
        self.call("dgetrs", b"T", n, sides, LU, n, pivots, Y, n)
        self._gradients[X] = Y
        self._gradients[LU] = self.combination([(self.number(-1.0), self.product(X.T, Y))])

    def _of_function(self, kind: int, pairs: Array, results: Array) -> None:
        if (G := self._gradients[results][None]).any():
            if kind not in _SLOPES:
                raise Unsuited
            x, y, f = (Traced(self, M[None].astype(np.intp)) for M in (*pairs.T, results))
            for operand, slope in zip((x, y), _SLOPES[kind](x, y, f), strict=False):
                self._add(operand.registers, G, slope.registers)

    def _add(self, registers: Array, first: Array, second: Any = op.ONE) -> None:
        """Add first · second to the gradient of each register. A register may recur."""
        places, first, second = (M.ravel() for M in np.broadcast_arrays(registers, first, second))
        is_used = np.isnan(self.known[places]) & (first != op.ZERO) & (second != op.ZERO)
        order = np.flatnonzero(is_used)[np.argsort(places[is_used], kind="stable")]
        places, addends = places[order], np.stack([first[order], second[order]], -1)
        starts, ends = (np.searchsorted(places, places, side) for side in ("left", "right"))
        ranks, is_crowded = 1 + np.arange(len(places)) - starts, ends - starts > _FEW_ADDENDS
        for group in filter(np.any, (is_crowded, ~is_crowded)):
            targets, rows = np.unique(places[group], return_inverse=True)
            table = np.full((len(targets), ranks[group].max() + 1, 2), op.ZERO)
            table[:, 0, 0], table[:, 0, 1] = self._gradients[targets], op.ONE
            table[rows, ranks[group]] = addends[group]
            self._gradients[targets] = self.sums(table[..., 0], table[..., 1])
