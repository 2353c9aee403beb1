"""A sum of matrix products as a list of instructions that compiled code can run.

One compiled interpreter serves every model, so a new model costs no compilation. Matrices lie row
by row, and each instruction adds a multiple of its result to its target, or overwrites it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import lapack
from ..dense import Array, Flip
from .jit import address_of, call, helper, map_routine, pointer_at
from .maps import LinearMap

COPY, LEFT, RIGHT, SPARSE_LEFT, SPARSE_RIGHT, LOWER_SOLVE, WEIGHT, CLEAR = range(8)
MIRROR, DIAGONAL, REAL = range(8, 11)

#: Where a matrix lies: in the map's source, in its target, or in one of two scratch arrays.
_SOURCE, _TARGET, _SCRATCH = range(3)

#: A line of code is: operation, rows, columns, source and target (area and place each), the
#: address of the two factors, and up to four operands.
_WIDTH = 12


@dataclass
class _Instruction:
    operation: int
    shape: tuple[int, int]
    source: tuple[int, int]
    target: tuple[int, int]
    operands: tuple[Any, ...] = ()
    scale: complex = 1.0
    adds: bool = False


class Recorder:
    """Writes a tape. It follows one current matrix, from `load` through products to `add`.

    `place` is always the offset, in entries, at which a matrix starts in the source or the target.
    """

    def __init__(self, dtype: type) -> None:
        self._dtype = dtype
        self._code: list[_Instruction] = []
        self._written: set[int] = set()
        self._current, self._shape = (_SOURCE, 0), (0, 0)

    def load(self, place: int, shape: tuple[int, int], flip: Flip) -> None:
        """Make the source's matrix of this shape current, flipped."""
        self._current, self._shape = (_SOURCE, place), shape
        if any(flip):
            self._flip(flip)

    def multiply(self, factor: Any, on_left: bool) -> None:
        """Multiply the current matrix by a dense or sparse one."""
        rows, columns = self._shape
        shape = (factor.shape[0], columns) if on_left else (rows, factor.shape[1])
        inner = rows if on_left else columns
        if sp.issparse(factor):
            self._emit(SPARSE_LEFT if on_left else SPARSE_RIGHT, shape, *self._csr(factor), inner)
            return
        is_transposed = factor.flags.f_contiguous and not factor.flags.c_contiguous
        stored: Array = np.ascontiguousarray(factor.T if is_transposed else factor, self._dtype)
        # BLAS reads by columns, so it is given the transposed product: right factor first.
        order = 1 if on_left else -1
        strides = [max(size, 1) for size in [columns, stored.shape[1]][::order]]
        sizes = lapack.integers(6)
        sizes[:] = [shape[1], shape[0], inner, *strides, max(shape[1], 1)]
        letters = np.frombuffer((b"NT" if is_transposed else b"NN")[::order], np.uint8)
        self._emit(LEFT if on_left else RIGHT, shape, stored, sizes, letters, sizes.itemsize)

    def solve_lower(self, matrix: Any) -> None:
        """Multiply the current matrix by the inverse of a sparse matrix's lower triangle."""
        self._emit(LOWER_SOLVE, self._shape, *self._csr(sp.tril(matrix)))

    def weight(self, weight: Array) -> None:
        """Multiply the current matrix entry by entry."""
        self._emit(WEIGHT, self._shape, np.ascontiguousarray(weight, self._dtype))

    def reshape(self, shape: tuple[int, int]) -> None:
        """Read the current matrix, row by row, in another shape. Nothing moves."""
        self._shape = shape

    def transpose(self) -> None:
        """Transpose the current matrix."""
        self._flip(Flip(transposed=True))

    def add(self, place: int, scale: complex, flip: Flip) -> None:
        """Add scale times the current matrix, then flipped, to the target."""
        if any(flip) or self._current[0] == _SOURCE or self._code[-1].operation == LOWER_SOLVE:
            self._flip(flip)
        last = self._code[-1]
        last.target, last.adds = (_TARGET, place), place in self._written
        last.scale = scale.conjugate() if flip.conjugated else scale
        if last.shape[0] * last.shape[1]:
            self._written.add(place)

    def close(self, place: int, shape: tuple[int, int]) -> None:
        """Make a matrix of the target zero, if nothing was added to it."""
        if place not in self._written:
            self.keep(CLEAR, place, shape)

    def keep(self, part: int, place: int, shape: tuple[int, int], *operands: int) -> None:
        """Keep only a part of a matrix of the target: its DIAGONAL, or what is REAL.

        MIRROR, with a sign and whether to conjugate, averages it with its mirror image.
        """
        where = (_TARGET, place)
        self._code.append(_Instruction(part, shape, where, where, operands, adds=part != CLEAR))

    def finish(self, shape: tuple[int, int]) -> LinearMap:
        """The tape as a map between real vectors."""
        sizes = [line.shape[0] * line.shape[1] for line in self._code if line.target[0] >= _SCRATCH]
        scratch: Array = np.empty((2, max(sizes, default=0)), self._dtype)
        factors: Array = np.array([(line.scale, line.adds) for line in self._code], self._dtype)
        code = np.zeros((len(self._code), _WIDTH), np.int64)

        def located(area: int, place: int) -> tuple[int, int]:
            start = scratch[area - _SCRATCH].ctypes.data if area >= _SCRATCH else 0
            return area, start + place * scratch.itemsize

        for row, line, pair in zip(code, self._code, factors, strict=True):
            operands = [x.ctypes.data if isinstance(x, np.ndarray) else x for x in line.operands]
            places = [*located(*line.source), *located(*line.target), pair.ctypes.data]
            row[: 8 + len(operands)] = [line.operation, *line.shape, *places, *operands]
        is_complex = self._dtype is complex
        context = [code, len(code), lapack.blas_address("zgemm" if is_complex else "dgemm")]
        routine = map_routine(_run, is_complex).address
        return LinearMap(routine, [*context, scratch.itemsize], shape, (self, scratch, factors))

    def _flip(self, flip: Flip) -> None:
        rows, columns = self._shape
        shape = (columns, rows) if flip.transposed else (rows, columns)
        self._emit(COPY, shape, flip.transposed, flip.conjugated)

    def _csr(self, matrix: Any) -> tuple[Array, Array, Array]:
        matrix = sp.csr_array(matrix).sorted_indices()
        layout = (part.astype(np.int64) for part in (matrix.indptr, matrix.indices))
        return np.ascontiguousarray(matrix.data, self._dtype), next(layout), next(layout)

    def _emit(self, operation: int, shape: tuple[int, int], *operands: Any) -> None:
        spare = (_SCRATCH + (self._current[0] == _SCRATCH), 0)
        self._code.append(_Instruction(operation, shape, self._current, spare, operands))
        self._current, self._shape = spare, shape


def _run(context: Any, source: Any, target: Any) -> None:
    size = context[4]
    for number in range(context[2]):
        line = pointer_at(context[1] + 8 * _WIDTH * number, context)
        operation, rows, columns = line[0], line[1], line[2]
        start = line[4] + _base(line[3], source, target)
        end = line[6] + _base(line[5], source, target)
        if LEFT <= operation <= RIGHT:
            first, second = (start, line[8]) if operation == LEFT else (line[8], start)
            n, step, letters, factors = line[9], line[11], line[10], line[7]
            head = (letters, letters + 1, n, n + step, n + 2 * step, factors, first, n + 3 * step)
            call(context[3], head + (second, n + 4 * step, factors + size, end, n + 5 * step))
            continue
        pair = pointer_at(line[7], source)
        Z, Y = pointer_at(start, source), pointer_at(end, source)
        if pair[1] == 0:
            for k in range(rows * columns):
                Y[k] = 0
        if operation == COPY:
            _add_flipped(Z, Y, rows, columns, line[8], line[9], pair[0])
        elif operation == WEIGHT:
            W, scale = pointer_at(line[8], source), pair[0]
            for k in range(rows * columns):
                Y[k] += scale * W[k] * Z[k]
        elif operation < WEIGHT:
            _add_sparse_product(line, Z, Y, pair[0])
        elif operation > CLEAR:
            _impose(operation, Y, rows, columns, line[8], line[9])


@helper
def _base(area: int, source: Any, target: Any) -> int:
    return address_of(source) if area == _SOURCE else address_of(target) if area == _TARGET else 0


@helper
def _add_flipped(
    Z: Any, Y: Any, rows: int, columns: int, transposed: int, conjugated: int, scale: Any
) -> None:
    if transposed or conjugated:
        down, across = (1, rows) if transposed else (columns, 1)
        for i in range(rows):
            for j in range(columns):
                entry = Z[i * down + j * across]
                Y[i * columns + j] += scale * (entry.conjugate() if conjugated else entry)
    else:
        for k in range(rows * columns):
            Y[k] += scale * Z[k]


@helper
def _add_sparse_product(line: Any, Z: Any, Y: Any, scale: Any) -> None:
    operation, rows, columns, inner = line[0], line[1], line[2], line[11]
    values = pointer_at(line[8], Z)
    starts, positions = pointer_at(line[9], line), pointer_at(line[10], line)
    for i in range(rows):
        here = i * columns
        if operation == SPARSE_RIGHT:
            for k in range(inner):
                value = scale * Z[i * inner + k]
                for entry in range(starts[k], starts[k + 1]):
                    Y[here + positions[entry]] += value * values[entry]
            continue
        # Forward substitution is a product with the rows that are solved already.
        solves = operation == LOWER_SOLVE
        known, last = Y if solves else Z, starts[i + 1] - solves
        for entry in range(starts[i], last):
            value, there = scale * values[entry], positions[entry] * columns
            for j in range(columns):
                Y[here + j] += value * known[there + j]
        if solves:
            for j in range(columns):
                Y[here + j] = (Z[here + j] - Y[here + j]) / values[last]


@helper
def _impose(operation: int, Y: Any, rows: int, columns: int, sign: int, conjugated: int) -> None:
    for i in range(rows):
        for j in range(columns):
            here, there = i * columns + j, j * columns + i
            if operation == REAL:
                Y[here] = Y[here].real
            elif operation == DIAGONAL and i != j:
                Y[here] = 0
            elif operation == MIRROR and j >= i:
                mean = 0.5 * (Y[here] + sign * (Y[there].conjugate() if conjugated else Y[there]))
                Y[here] = mean
                Y[there] = sign * (mean.conjugate() if conjugated else mean)
