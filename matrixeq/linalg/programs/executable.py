"""A finished program, to be run for one member or for many. Threads can share it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..dense import Array
from ..kernels.instructions import SIMD_WIDTH, SOUND
from .program import Program, is_contiguous
from .traced import Traced

_NO_PORTS = np.zeros((0, 3), np.int64)


def new_input(program: Program, shape: tuple[int, int], is_complex: bool) -> Traced:
    """A matrix in registers that are laid out as numpy lays out its entries."""
    return Traced(program, *np.moveaxis(program.fresh(*shape, 1 + is_complex), -1, 0))


class Executable:
    """The inputs are those of `new_input`. Each comes with the shape that its arrays have."""

    def __init__(
        self,
        program: Program,
        inputs: Sequence[tuple[Traced, tuple[int, ...]]],
        outputs: Sequence[tuple[Traced, tuple[int, ...]]],
    ) -> None:
        from ..kernels.machine import run  # It imports numba.

        self._ports = []
        for M, shape in [*inputs, *outputs]:
            registers = np.stack(M.planes, axis=-1)
            registers = registers if is_contiguous(registers) else program.copy(registers)
            self._ports.append((int(registers.flat[0]), registers.size, M.dtype, shape))
        self._inputs, self._width = len(inputs), SIMD_WIDTH if program.is_vectorised else 1
        self._code, self._pairs = np.array(program.code, np.int64), np.concatenate(program.tables)
        self._image = program.image()
        #: Memories that no call is using, with the views of their inputs and outputs.
        self._spare = [self._memory()]
        arguments = self._spare[0][0], self._code, self._pairs, _NO_PORTS, 0, 1
        self._run = run.specialised(*arguments)  # type: ignore[attr-defined]

    def __call__(self, values: Sequence[Any], wanted: Sequence[int]) -> list[Array] | None:
        """The `wanted` outputs for one member, or None if it fails. It is not vectorised."""
        try:
            memory = self._spare.pop()
        except IndexError:
            memory = self._memory()
        work, inputs, outputs = memory
        try:
            for view, value in zip(inputs, values, strict=False):
                view[...] = value
        except OverflowError:  # Python's integers have no limit.
            return None
        is_sound = self._run(work, self._code, self._pairs, _NO_PORTS, 0, 1)
        found = [outputs[k].copy() for k in wanted] if is_sound else None
        self._spare.append(memory)
        return found

    def many(self, stacks: Sequence[Array]) -> tuple[Array, list[Array]]:
        """Which members passed their checks, and each output for all members."""
        count, ports = len(stacks[0]), [*self._ports, (SOUND, 1, np.dtype(float), ())]
        pairs = zip(stacks, ports, strict=False)
        arrays = [np.require(stack, dtype, ["C", "A"]) for stack, (_, _, dtype, _) in pairs]
        arrays += [np.empty((count, *shape), dtype) for _, _, dtype, shape in ports[self._inputs :]]
        table = [(M.ctypes.data, *port[:2]) for M, port in zip(arrays, ports, strict=True)]
        try:
            memory = self._spare.pop()
        except IndexError:
            memory = self._memory()
        self._run(memory[0], self._code, self._pairs, np.array(table), self._inputs, count)
        self._spare.append(memory)
        return arrays[-1] != 0, arrays[self._inputs : -1]

    def _memory(self) -> tuple[Array, list[Array], list[Array]]:
        size = len(self._image) * self._width
        room = np.empty(size + SIMD_WIDTH)
        work = room[-room.ctypes.data % 64 // 8 :][:size]  # Align it to a cache line.
        work.reshape(-1, self._width)[:] = self._image[:, None]
        if self._width > 1:
            return work.reshape(-1, SIMD_WIDTH), [], []
        views = [work[k : k + n].view(dtype).reshape(shape) for k, n, dtype, shape in self._ports]
        return work, views[: self._inputs], views[self._inputs :]
