"""Householder QR for several small real systems side by side, one in each lane of a vector.

All members have the same shape, and QR needs no pivoting, so they all take the same steps. The
kernel's memory is a list of registers, each of which holds one number for each of LANES members.
It begins with the matrix, column by column; then come the right side, the reflectors' weights,
the reciprocals of R's diagonal, and the registers of the program that assembles the matrix.
"""

from __future__ import annotations

import math
from typing import Any

from ...linalg.dense import Array
from ...linalg.kernels.jit import helper, kernel
from .lanes import LANES, load, signed_root, spread, store


def reserved(rows: int, columns: int) -> int:
    """How many registers the kernel keeps for itself."""
    return rows * columns + rows + 2 * columns


@helper
def _inner(work: Array, first: int, second: int, count: int) -> Any:
    total = spread(0.0)
    for i in range(count):
        total = total + load(work, first + i) * load(work, second + i)
    return total


@helper
def _subtract(work: Array, target: int, factor: Any, source: int, count: int) -> None:
    for i in range(count):
        store(work, target + i, load(work, target + i) - factor * load(work, source + i))


@helper
def _reflect(work: Array, rows: int, columns: int, k: int, column: int) -> None:
    """Apply reflector k, which is I - weight · v vᵀ, to a column or to the right side."""
    v, target, weight = k * rows + k, column * rows + k, load(work, rows * columns + rows + k)
    _subtract(work, target, weight * _inner(work, v, target, rows - k), v, rows - k)


@helper
def _reflect_four(work: Array, rows: int, columns: int, k: int, column: int) -> None:
    """The same for four adjacent columns, which share each load of v."""
    v, weight = k * rows, load(work, rows * columns + rows + k)
    p, q, r, s = column * rows, (column + 1) * rows, (column + 2) * rows, (column + 3) * rows
    a = b = c = d = spread(0.0)
    for i in range(k, rows):
        x = load(work, v + i)
        a, b = a + x * load(work, p + i), b + x * load(work, q + i)
        c, d = c + x * load(work, r + i), d + x * load(work, s + i)
    a, b, c, d = weight * a, weight * b, weight * c, weight * d
    for i in range(k, rows):
        x = load(work, v + i)
        store(work, p + i, load(work, p + i) - a * x)
        store(work, q + i, load(work, q + i) - b * x)
        store(work, r + i, load(work, r + i) - c * x)
        store(work, s + i, load(work, s + i) - d * x)


@helper
def _factor(work: Array, rows: int, columns: int) -> None:
    """Leave R above the diagonal, and the reflectors on it and below."""
    weights = rows * columns + rows
    for k in range(columns):
        v = k * rows + k
        length = signed_root(_inner(work, v, v, rows - k), load(work, v))
        store(work, v, load(work, v) + length)
        store(work, weights + k, spread(1.0) / (length * load(work, v)))
        store(work, weights + columns + k, spread(-1.0) / length)
        in_fours = k + 1 + (columns - k - 1) % 4
        for column in range(k + 1, in_fours):
            _reflect(work, rows, columns, k, column)
        for column in range(in_fours, columns, 4):
            _reflect_four(work, rows, columns, k, column)


@helper
def _substitute(work: Array, rows: int, columns: int) -> None:
    """Solve with R, in place of the right side."""
    side = rows * columns
    for j in range(columns - 1, -1, -1):
        x = load(work, side + j) * load(work, side + rows + columns + j)
        store(work, side + j, x)
        _subtract(work, side, x, j * rows, j)


@helper
def _inverse_squares(work: Array, rows: int, columns: int) -> Any:
    """The squared Frobenius norm of R⁻¹, row by row: a bound, and not an estimate."""
    side, total = rows * columns, spread(0.0)
    for i in range(columns):
        for j in range(i, columns):
            rest = spread(1.0 if i == j else 0.0) - _inner(work, side + i, j * rows + i, j - i)
            entry = rest * load(work, side + rows + columns + j)
            store(work, side + j, entry)
            total = total + entry * entry
    return total


@helper
def _read(work: Array, start: int, table: Array, first: int) -> None:
    """Put the rows of `table` from `first` on into the lanes; the last fills any that are left."""
    for lane in range(LANES):
        member = min(first + lane, len(table) - 1)
        for k in range(table.shape[1]):
            work[start + k, lane] = table[member, k]


@kernel
def solve_lanes(
    work: Array,
    program: Array,
    constants: Array,
    inputs: Array,
    sides: Array,
    solutions: Array,
    inverse_norms: Array,
) -> None:
    """For each member, assemble M, minimise ‖M x - side‖, and bound ‖M⁺‖.

    The last registers take the `constants` and then a member's row of `inputs`. Each line of
    `program` is (target, sign, first, second), for target += sign * first * second. Without
    inputs, all members have the same M, which is factored once.
    """
    rows, columns = sides.shape[1], solutions.shape[1]
    side, first_input = rows * columns, len(work) - inputs.shape[1]
    first_constant = first_input - len(constants)
    for k in range(len(constants)):
        store(work, first_constant + k, spread(constants[k]))
    squares = spread(0.0)
    for first in range(0, len(sides), LANES):
        if first == 0 or inputs.shape[1]:
            for k in range(first_constant):
                store(work, k, spread(0.0))
            _read(work, first_input, inputs, first)
            for k in range(len(program)):
                product = load(work, program[k, 2]) * load(work, program[k, 3])
                target = program[k, 0]
                store(work, target, load(work, target) + spread(program[k, 1]) * product)
            _factor(work, rows, columns)
            squares = _inverse_squares(work, rows, columns)
        _read(work, side, sides, first)
        for k in range(columns):
            _reflect(work, rows, columns, k, columns)
        _substitute(work, rows, columns)
        members = min(LANES, len(sides) - first)
        for lane in range(members):
            for j in range(columns):
                solutions[first + lane, j] = work[side + j, lane]
        store(work, side, squares)
        for lane in range(members):
            inverse_norms[first + lane] = math.sqrt(work[side, lane])
