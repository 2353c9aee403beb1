"""The one kernel for all small models: an interpreter of straight-line matrix programs.

It is compiled twice. With a vector for memory it runs one member at a time, and may call LAPACK.
With SIMD_WIDTH columns it runs that many members in each vector instruction.
"""

from __future__ import annotations

import math

import numpy as np

from ..dense import Array
from . import instructions as op
from .jit import address_of, call, helper, kernel, pointer_at
from .simd import load, store
from .simd_qr import least_squares


@helper
def _function(kind: int, x: float, y: float) -> float:
    if kind == op.DIVIDE:
        return x / y
    if kind == op.ROOT:
        return math.sqrt(x)
    if kind == op.MAXIMUM:
        return y if x < y or y != y else x
    if kind == op.POWER:
        return math.pow(x, y)
    if kind == op.EXP:
        return math.exp(x)
    if kind == op.LOG:
        return math.log(x)
    return math.sin(x) if kind == op.SIN else math.cos(x)


@helper
def _move(work: Array, port: int, first: int, filled: int, is_input: bool) -> None:
    """Copy `filled` members, from `first` on, between a port's array and its registers."""
    fields, memory = pointer_at(port, 0), pointer_at(address_of(work), 0.0)
    width = 1 if work.ndim == 1 else op.SIMD_WIDTH
    rows, start, count = pointer_at(fields[0], 0.0), fields[1] * width, fields[2]
    for slot in range(filled):
        for entry in range(count):
            if is_input:
                memory[start + entry * width + slot] = rows[(first + slot) * count + entry]
            else:
                rows[(first + slot) * count + entry] = memory[start + entry * width + slot]


@kernel
def run(work: Array, code: Array, pairs: Array, ports: Array, inputs: int, members: int) -> bool:
    """Run the program for each member, and return whether the last one passed its checks.

    A port is (address, register, count): an array with a row of `count` numbers for each member.
    The first `inputs` of them are read before the program, and the rest are written after it.
    """
    width, base, first = 1 if work.ndim == 1 else op.SIMD_WIDTH, address_of(work), np.int64(0)
    memory, table = pointer_at(base, 0.0), pointer_at(address_of(pairs), np.int32(0))
    lines, end = pointer_at(address_of(code), 0), code.size
    while first < members:
        filled, place = min(width, members - first), 0
        for k in range(inputs):
            _move(work, address_of(ports) + 24 * k, first, filled, k < inputs)
        for slot in range(width):
            memory[op.SOUND * width + slot] = 1.0
        memory[op.INFO * width] = 0.0
        while place < end:
            opcode, target, count = lines[place], lines[place + 1], lines[place + 2]
            a, b, c, d = lines[place + 3], lines[place + 4], lines[place + 5], lines[place + 6]
            place += 7
            if opcode == op.SUMS:
                for k in range(count):
                    total = load(work, table[a]) * load(work, table[a + 1])
                    last, a = a + 2 * b, a + 2
                    while a < last:
                        total = total + load(work, table[a]) * load(work, table[a + 1])
                        a += 2
                    store(work, target + k, total)
            elif opcode == op.COMBINE:
                alpha, beta = load(work, c), load(work, d)
                for k in range(count):
                    store(work, target + k, alpha * load(work, a + k) + beta * load(work, b + k))
            elif opcode == op.DOT:
                total = load(work, op.ZERO)
                for k in range(count):
                    total = total + load(work, a + k) * load(work, b + k)
                store(work, target, total)
            elif opcode == op.FUNCTION or opcode == op.REQUIRE:
                for k in range(count):
                    i, j = table[a + 2 * k] * width, table[a + 2 * k + 1] * width
                    for slot in range(width):
                        x, y = memory[i + slot], memory[j + slot]
                        if opcode == op.FUNCTION:
                            memory[(target + k) * width + slot] = _function(b, x, y)
                        elif not x <= y:
                            memory[op.SOUND * width + slot] = 0.0
                if width == 1 and not memory[op.SOUND]:
                    break
            elif work.ndim == 2:
                least_squares(work, target, count, a, b)
            elif opcode == op.JUMP:
                place = 7 * target if memory[a] <= memory[b] else place
            else:
                t, u = pointer_at(address_of(pairs) + 4 * a, np.int32(0)), base
                # fmt: off
                call(b, (
                    u + 8 * t[0], u + 8 * t[1], u + 8 * t[2], u + 8 * t[3], u + 8 * t[4],
                    u + 8 * t[5], u + 8 * t[6], u + 8 * t[7], u + 8 * t[8], u + 8 * t[9],
                    u + 8 * t[10], u + 8 * t[11], u + 8 * t[12], u + 8 * t[13], u + 8 * t[14],
                ))
                # fmt: on
                if pointer_at(base, 0)[op.INFO]:
                    memory[op.SOUND] = 0.0
                    break
        for k in range(inputs, len(ports)):
            _move(work, address_of(ports) + 24 * k, first, filled, k < inputs)
        first += width
    return bool(memory[op.SOUND * width])
