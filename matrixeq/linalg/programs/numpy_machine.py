"""An interpreter in numpy for programs with no loops or SIMD. It avoids loading numba."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..dense import Array
from ..kernels import instructions as op
from .program import NUMPY_FUNCTIONS, Program, Unsuited
from .traced import Traced

_ROUTINE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * op.ARGUMENTS)


class NumpyMachine:
    """For real inputs and outputs. Each run has a memory of its own, so no data is kept."""

    def __init__(
        self, program: Program, inputs: Sequence[Traced], outputs: Sequence[Traced]
    ) -> None:
        self._image, table = program.image(), np.concatenate(program.tables).astype(np.intp)
        self._inputs = [slice(M.registers.flat[0], M.registers.flat[-1] + 1) for M in inputs]
        self._outputs = [M.registers for M in outputs]
        self._steps = [_decoded(table, *line) for line in program.code]

    def __call__(self, values: Sequence[Any]) -> list[Array] | None:
        """The outputs, or None if the member fails."""
        memory = self._image.copy()
        for span, value in zip(self._inputs, values, strict=True):
            memory[span] = np.ravel(value)
        base, info = memory.ctypes.data, memory[op.INFO :].view(np.int64)
        with np.errstate(all="ignore"):
            for opcode, target, a, b, c in self._steps:
                if opcode == op.SUMS:
                    memory[target] = memory[a] * memory[b]
                elif opcode == op.DOT:
                    memory[target] = np.vecdot(memory[a], memory[b])
                elif opcode == op.COMBINE:
                    memory[target] = memory[c[0]] * memory[a] + memory[c[1]] * memory[b]
                elif opcode == op.FUNCTION:
                    memory[target] = c(memory[a], memory[b])
                elif opcode == op.REQUIRE:
                    holds = memory[a] <= memory[b]
                    if not (holds if c else holds.all()):
                        return None
                else:
                    c(*[base + offset for offset in a])
                    if info[0]:
                        return None
        return [memory[registers] for registers in self._outputs]


def _decoded(
    table: Array, opcode: int, target: int, count: int, a: int, b: int, c: int, d: int
) -> tuple[Any, ...]:
    """(opcode, target, first, second, detail), with the cheapest indices for numpy."""
    span = target if count == 1 else slice(target, target + count)
    if opcode == op.CALL:
        return opcode, None, (8 * table[a : a + op.ARGUMENTS]).tolist(), None, _ROUTINE(b)
    if opcode in (op.COMBINE, op.DOT):
        span = target if opcode == op.DOT else span
        return opcode, span, slice(a, a + count), slice(b, b + count), (c, d)
    if opcode not in (op.SUMS, op.FUNCTION, op.REQUIRE):
        raise Unsuited
    width = b if opcode == op.SUMS else 1
    pairs = table[a : a + 2 * count * width].reshape(count, width, 2)
    first, second = (pairs[..., k].squeeze().copy() for k in (0, 1))
    if width > 1:
        return op.DOT, span, first, second, None
    i, j = (int(M.flat[0]) if (M == M.flat[0]).all() else M for M in (first, second))
    is_scalar = isinstance(i, int) and isinstance(j, int)
    if opcode == op.FUNCTION and b not in NUMPY_FUNCTIONS:
        raise Unsuited
    return opcode, span, i, j, NUMPY_FUNCTIONS[b] if opcode == op.FUNCTION else is_scalar
