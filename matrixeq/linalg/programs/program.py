"""Writing a program for the interpreter. A value here is an array of the registers that hold it.

So a transpose or a slice costs nothing. Constants are folded as the program is written, and
products with a register that is always zero are left out.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .. import lapack
from ..dense import Array
from ..kernels import instructions as op
from ..kernels.instructions import ONE, ZERO

#: Limits on a program's registers and on the pairs in one instruction. They bound its memory, and
#: the time that it takes to write.
_MOST_REGISTERS, _MOST_PAIRS = 400_000, 4_000_000

#: From so many entries or multiplications on, a contiguous loop or BLAS beats a table of pairs.
_WORTH_A_LOOP, _WORTH_BLAS = 16, 100

#: The interpreter's functions that numpy can evaluate in its place.
NUMPY_FUNCTIONS: dict[int, Any] = {
    op.DIVIDE: np.divide,
    op.ROOT: lambda x, _: np.sqrt(x),
    op.MAXIMUM: np.maximum,
}


class Unsuited(Exception):
    """The model cannot be compiled to a program of this kind."""


class Program:
    """Instructions, and the initial memory. A vectorised program has no calls or loops."""

    def __init__(self, is_vectorised: bool = False) -> None:
        self.is_vectorised = is_vectorised
        #: Each register's value if it is the same in every run, and otherwise NaN.
        self.known = np.full(4096, math.nan)
        self.known[[ZERO, ONE]] = 0, 1
        self.size = op.INFO + 1
        self.code: list[list[int]] = []
        self.tables: list[Array] = [np.zeros(0, np.int32)]
        #: The registers that hold LAPACK's integers and letters, with their bytes.
        self._words: dict[bytes, int] = {}
        #: The condition numbers of the inverses that the data has passed through.
        self.conditions: list[Any] = []
        self._numbers, self._table_size = {0.0: ZERO, 1.0: ONE}, 0

    def fresh(self, *shape: int) -> Array:
        """New registers, one after another."""
        start, self.size = self.size, self.size + math.prod(shape)
        if self.size > _MOST_REGISTERS:
            raise Unsuited
        if self.size > len(self.known):
            self.known = np.r_[self.known, np.full(self.size, math.nan)]
        return np.arange(start, self.size).reshape(shape)

    def number(self, value: float) -> int:
        """The register of a constant."""
        if value not in self._numbers:
            self._numbers[value] = register = int(self.fresh())
            self.known[register] = value
        return self._numbers[value]

    def constant(self, values: Array, is_dense: bool = False) -> Array:
        """The registers of real constants. Zeros and ones take none, unless it `is_dense`."""
        if not np.isfinite(values).all():
            raise Unsuited
        is_new = np.ones(values.shape, bool) if is_dense else (values != 0) & (values != 1)
        registers = np.where(values == 1, ONE, ZERO)
        registers[is_new] = new = self.fresh(int(np.count_nonzero(is_new)))
        self.known[new] = values[is_new]
        return registers

    def values(self, registers: Array) -> Array | None:
        """What the registers hold, if that is the same in every run."""
        values: Array = self.known[registers]
        return None if math.isnan(values.sum()) else values

    def image(self) -> Array:
        """The memory before the first run."""
        memory: Array = np.nan_to_num(self.known[: self.size], nan=0.0)
        for word, register in self._words.items():
            memory.view("S8")[register] = word
        return memory

    def emit(self, opcode: int, target: Any, count: int, *operands: Any) -> None:
        """Add an instruction."""
        self.code.append([opcode, int(target), count, *map(int, operands), 0, 0, 0][:7])

    def sums(self, first: Array, second: Array, into: Array | None = None) -> Array:
        """Σ first · second over the last axis, in any registers or `into` contiguous ones."""
        if (size := np.broadcast(first, second).size) > _MOST_PAIRS:
            raise Unsuited
        left, right = self.known[first], self.known[second]
        is_used = (left != 0) & (right != 0)
        shape = is_used.shape[:-1]
        pairs = np.empty((*is_used.shape, 2), np.int32)
        pairs[..., 0], pairs[..., 1] = first, second
        width, rows, used = is_used.shape[-1], None, np.count_nonzero(is_used)
        if into is None and not np.isnan(products := left * right)[is_used].any():
            return self.constant(np.where(is_used, products, 0.0).sum(axis=-1))
        if used < size:
            targets, places = np.nonzero(is_used.reshape(-1, width))
            ranks = np.arange(used) - np.searchsorted(targets, targets)
            kept, width = pairs.reshape(-1, width, 2)[targets, places], ranks.max(initial=0) + 1
            pairs = np.full((math.prod(shape), width, 2), ZERO, np.int32)
            pairs[targets, ranks] = kept
            rows = targets[ranks == 0]
        pairs = pairs.reshape(-1, width, 2)
        if into is None and width == 1 and (pairs.min(axis=2) <= ONE).all():
            return pairs.max(axis=2).reshape(shape).astype(np.intp)  # Nothing is multiplied.
        if into is None and rows is not None:
            into = np.full(shape, ZERO)
            into.flat[rows] = new = self.fresh(len(rows))
            self.emit(op.SUMS, new[0], len(rows), self._listed(pairs[rows]), width)
            return into
        into = self.fresh(*shape) if into is None else into
        self.emit(op.SUMS, into.flat[0], into.size, self._listed(pairs), width)
        return into

    def combination(self, parts: Sequence[tuple[int, Array]], into: Array | None = None) -> Array:
        """Σ factor · array, for arrays of one shape and the registers of their factors."""
        factors, arrays = zip(*parts, strict=True)
        if into is None and factors == (ONE,):
            return arrays[0]
        is_large = arrays[0].size >= _WORTH_A_LOOP and len(parts) <= 2
        if is_large and all(map(is_contiguous, arrays)) and self._varies(*arrays, *factors):
            into = self.fresh(*arrays[0].shape) if into is None else into
            starts, second = (arrays[0].flat[0], arrays[-1].flat[0]), (*factors, ZERO)[1]
            self.emit(op.COMBINE, into.flat[0], into.size, *starts, factors[0], second)
            return into
        return self.sums(np.stack(arrays, axis=-1), np.array(factors), into)

    def copy(self, registers: Array) -> Array:
        """The same values in new contiguous registers, which may be overwritten."""
        return self.combination([(ONE, registers)], self.fresh(*registers.shape))

    def product(self, A: Array, B: Array) -> Array:
        """A @ B, where either may be a stack."""
        work = A.size * B.shape[-1]
        if not self.is_vectorised and A.ndim == B.ndim == 2 and work >= _WORTH_BLAS:
            shares = [np.count_nonzero(self.known[M]) / M.size for M in (A, B)]
            if self._varies(A, B) and math.prod(shares) * work >= max(_WORTH_BLAS, work / 8):
                (a, lda, left), (b, ldb, right) = self._strided(A), self._strided(B)
                C, (m, k), n = self.fresh(len(A), B.shape[1]), A.shape, B.shape[1]
                self.call("dgemm", right, left, n, m, k, 1.0, b, ldb, a, lda, 0.0, C, n)
                return C
        if not self._varies(A, B):
            return self.constant(self.known[A] @ self.known[B])
        return self.sums(A[..., :, None, :], B.mT[..., None, :, :])

    def squares(self, registers: Array) -> Array:
        """The sum of the squares, as a 1×1 array."""
        flat = np.sort(registers, axis=None)
        if is_contiguous(flat) and self._varies(flat):
            self.emit(op.DOT, (total := self.fresh(1, 1)).item(), flat.size, flat[0], flat[0])
            return total
        return self.sums(flat[None, None], flat[None, None])

    def function(self, kind: int, first: Array, second: Array) -> Array:
        """A function of each pair of entries."""
        pairs = _paired(first, second)
        if kind in NUMPY_FUNCTIONS and (known := self.values(pairs)) is not None:
            return self.constant(NUMPY_FUNCTIONS[kind](known[..., 0], known[..., 1]))
        result = self.fresh(*pairs.shape[:-1])
        self.emit(op.FUNCTION, result.flat[0], result.size, self._listed(pairs), kind)
        return result

    def require(self, first: Array, second: Array) -> None:
        """Fail the member unless first ≤ second in each entry. NaN fails."""
        pairs = _paired(first, second)
        self.emit(op.REQUIRE, 0, pairs.size // 2, self._listed(pairs))

    def call(self, routine: str, *arguments: Any) -> None:
        """Call BLAS or LAPACK. INFO is appended, and the member fails unless it is zero."""
        if self.is_vectorised:
            raise Unsuited
        registers = [self._argument(value) for value in arguments]
        registers += [op.INFO] * (op.ARGUMENTS - len(registers))
        self.emit(op.CALL, 0, 0, self._listed(np.array(registers)), lapack.blas_address(routine))

    @contextmanager
    def loop(self, most: int) -> Iterator[Callable[[Array, Array], None]]:
        """Repeat a block until its ``leave_if(a, b)`` finds a ≤ b. After `most` passes, fail."""
        if self.is_vectorised:
            raise Unsuited
        passes, exits = self.copy(np.array([ZERO])), []

        def leave_if(first: Array, second: Array) -> None:
            self.emit(op.JUMP, 0, 0, first.item(), second.item())
            exits.append(self.code[-1])

        start = len(self.code)
        self.combination([(ONE, passes), (ONE, np.array([ONE]))], passes)
        self.require(passes, np.array([self.number(float(most))]))
        yield leave_if
        self.emit(op.JUMP, start, 0, ZERO, ZERO)
        for line in exits:
            line[1] = len(self.code)

    def _varies(self, *arrays: Any) -> bool:
        return any(self.values(registers) is None for registers in arrays)

    def _listed(self, registers: Array) -> int:
        self.tables.append(registers.astype(np.int32, copy=False).ravel())
        self._table_size += registers.size
        return self._table_size - registers.size

    def _strided(self, M: Array) -> tuple[Array, int, bytes]:
        """The matrix, its leading dimension, and whether BLAS is to transpose its transpose."""
        if is_contiguous(M.T) and not is_contiguous(M):
            return M, len(M), b"T"
        if not is_contiguous(M):
            M = self.copy(M) if self._varies(M) else self.constant(self.known[M], is_dense=True)
        return M, M.shape[1], b"N"

    def _argument(self, value: Any) -> int:
        if isinstance(value, np.ndarray):
            return int(value.flat[0])
        if isinstance(value, float):
            return self.number(value)
        word = value if isinstance(value, bytes) else lapack.integers(1, value).tobytes()
        if word not in self._words:
            self._words[word] = int(self.fresh())
        return self._words[word]


def is_contiguous(registers: Array) -> bool:
    """Whether they follow each other, row by row."""
    flat = registers.ravel()
    return bool(flat[-1] - flat[0] == len(flat) - 1 and (flat[1:] > flat[:-1]).all())


def _paired(first: Array, second: Array) -> Array:
    pairs = np.empty((*np.broadcast(first, second).shape, 2), np.int32)
    pairs[..., 0], pairs[..., 1] = first, second
    return pairs
