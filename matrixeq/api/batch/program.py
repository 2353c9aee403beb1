"""The Kronecker matrix of stacked terms, as a list of multiply-adds for the kernel.

Each term is applied to a basis of its unknown, not with numbers but with the registers that will
hold them. What is zero in every member gets no register, so A @ X costs n³ lines and not n⁵.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...ir.space import Space
from ...linalg.dense import Array
from .stacked_evaluation import Unsuited
from .stacked_terms import StackedAffine, Step

#: The registers of a real array, or of the real and the imaginary part of a complex one.
_Planes = list[Array]

#: In place of a register: an entry that is always zero.
_ZERO = -1

#: The most pairs of entries that one step may look at, and the most registers (of 64 bytes).
_MOST_PAIRS = 4_000_000
_MOST_REGISTERS = 200_000


class Program:
    """The real matrix of some blocks, with a column for each coordinate of the unknowns."""

    def __init__(
        self, spaces: Sequence[Space], blocks: Sequence[StackedAffine], is_complex: bool
    ) -> None:
        from .kernel import reserved  # It imports numba.

        self._spaces, self._blocks, self._width = spaces, blocks, 1 + is_complex
        self._bases = [space.basis().T.toarray() for space in spaces]
        self._starts = np.cumsum([0, *map(len, self._bases)])
        self.rows = self._width * sum(block.shape[0] * block.shape[1] for block in blocks)
        self.columns = int(self._starts[-1])
        self._registers = reserved(self.rows, self.columns)
        self._lines: list[Array] = [np.zeros((0, 4), np.intp)]
        #: Registers that are filled from outside, with their values.
        self._constants: list[tuple[Array, Array]] = []
        self._inputs: list[tuple[Array, Array]] = []
        self._assemble()

    @property
    def multiplications(self) -> int:
        """Roughly how many the kernel does for one member."""
        factoring = self.rows * self.columns**2 + sum(map(len, self._lines))
        return factoring if self._inputs else 3 * self.rows * self.columns

    @property
    def inputs(self) -> int:
        """How many numbers each member brings to the matrix."""
        return sum(len(registers) for registers, _ in self._inputs)

    def solve(self, count: int) -> tuple[list[Array], Array]:
        """For `count` members: the least-squares solutions, and bounds on the inverses' norms."""
        from .kernel import solve_lanes
        from .lanes import LANES

        constants, inputs = self._constants, self._inputs
        loaded = np.concatenate([registers for registers, _ in constants + inputs])
        order = np.concatenate([np.delete(np.arange(self._registers), loaded), loaded])
        lines = np.concatenate(self._lines)
        lines[:, [0, 2, 3]] = np.argsort(order)[lines[:, [0, 2, 3]]]
        # Registers that straddle cache lines are twice as slow.
        memory = np.empty((self._registers + 1) * LANES)
        skipped = -memory.ctypes.data % 64 // 8
        work = memory[skipped : skipped + self._registers * LANES].reshape(-1, LANES)
        x, inverse_norms = np.empty((count, self.columns)), np.empty(count)
        solve_lanes(
            work,
            lines,
            np.concatenate([values for _, values in constants]),
            _table([values for _, values in inputs], count),
            -_table([side for block in self._blocks for side in self._sides(block)], count),
            x,
            inverse_norms,
        )
        return list(map(_point, self._spaces, np.split(x, self._starts[1:-1], 1))), inverse_norms

    def _sides(self, block: StackedAffine) -> list[Array]:
        flat = block.constant.reshape(*block.constant.shape[:-2], -1)
        return [flat.real] if self._width == 1 else [flat.real, flat.imag]

    def _assemble(self) -> None:
        one, row = self._load(np.ones((1, 1)))[0][0, 0], 0
        for block in self._blocks:
            size = block.shape[0] * block.shape[1]
            for term in block.terms:
                basis, shape = self._bases[term.unknown], self._spaces[term.unknown].shape
                Z = self._load(term.operand(basis.reshape(-1, *shape)), is_shared=True)
                for step in term.steps:
                    Z = self._step(step, Z)
                for part, plane in enumerate(Z):
                    flat = plane.reshape(len(basis), size)
                    column, entry = np.nonzero(flat != _ZERO)
                    column_start = (self._starts[term.unknown] + column) * self.rows
                    self._emit(
                        column_start + row + part * size + entry, 1, one, flat[column, entry]
                    )
            row += self._width * size

    def _load(self, M: Array, is_shared: bool = False) -> _Planes:
        is_shared |= M.ndim == 2
        planes = []
        for part in [M.real, M.imag] if np.iscomplexobj(M) else [M]:
            is_used = part != 0 if is_shared else np.ones(M.shape[1:], bool)
            planes.append(registers := self._allocate(is_used))
            if is_shared:
                self._constants.append((registers[is_used], part[is_used]))
            else:
                self._inputs.append((registers.ravel(), part.reshape(len(part), -1)))
        return planes

    def _step(self, step: Step, Z: _Planes) -> _Planes:
        """Both operands get the axes: member of the basis, row, column, and index of summation."""
        F = self._load(step.factor)
        if step.side == "left":
            F, Z = [M[:, None, :] for M in F], [M.mT[:, None] for M in Z]
        elif step.side == "right":
            F, Z = [M.T for M in F], [M[:, :, None] for M in Z]
        else:
            F, Z = [M[..., None] for M in F], [M[..., None] for M in Z]
        if np.broadcast(F[0], Z[0]).size > _MOST_PAIRS:
            raise Unsuited
        # Plane p of F times plane q of Z has the unit iᵖ⁺ᵠ.
        pairs = [(p + q, P, Q) for p, P in enumerate(F) for q, Q in enumerate(Z)]
        return [
            self._sum_of_products([(1 - n // 2 * 2, P, Q) for n, P, Q in pairs if n % 2 == part])
            for part in range(max(len(F), len(Z)))
        ]

    def _sum_of_products(self, products: list[tuple[int, Array, Array]]) -> Array:
        masks = [(P != _ZERO) & (Q != _ZERO) for _, P, Q in products]
        sums = self._allocate(np.any(masks, axis=(0, -1)))
        for (sign, P, Q), mask in zip(products, masks, strict=True):
            where = np.nonzero(mask)
            first, second = (np.broadcast_to(M, mask.shape)[where] for M in (P, Q))
            self._emit(sums[where[:-1]], sign, first, second)
        return sums

    def _allocate(self, is_used: Array) -> Array:
        registers = np.full(is_used.shape, _ZERO)
        start, self._registers = self._registers, self._registers + int(is_used.sum())
        if self._registers > _MOST_REGISTERS:
            raise Unsuited
        registers[is_used] = np.arange(start, self._registers)
        return registers

    def _emit(self, target: Array, sign: int, first: Array, second: Array) -> None:
        self._lines.append(lines := np.empty((len(target), 4), np.intp))
        lines[:, 0], lines[:, 1], lines[:, 2], lines[:, 3] = target, sign, first, second


def _table(parts: list[Array], count: int) -> Array:
    """A row for each member, from rows of their own and rows that they share."""
    table = np.empty((count, sum(part.shape[-1] for part in parts)))
    start = 0
    for part in parts:
        table[:, start : start + part.shape[-1]] = part
        start += part.shape[-1]
    return table


def _point(space: Space, x: Array) -> Array:
    """The stack of matrices with these coordinates. Mirrored entries come out exactly equal."""
    if not (space.structure or space.is_complex):
        return x.reshape(len(x), *space.shape)
    return np.ascontiguousarray((space.basis() @ x.T).T).reshape(len(x), *space.shape)
