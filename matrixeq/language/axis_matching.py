"""Which axes of frames and unknowns must correspond, in a sum, a product, a block or a relation."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from ..linalg.dense import Array
from .axes import Axis, Placement
from .leaf import Leaves, matrix_shape
from .operation import Operation
from .tree import Node, fold, is_matrix, is_symbol, operands


class _Side(NamedTuple):
    """The rows or the columns of an expression, and the operands' axes that run along them."""

    size: int
    placements: tuple[Placement, ...] = ()


@dataclass(frozen=True)
class _Sides:
    rows: _Side
    columns: _Side
    _: KW_ONLY
    #: For the matrix of an index: the positions that it picks, and whether it is transposed.
    picks: Array | None = None
    is_transposed: bool = False

    @property
    def both(self) -> list[_Side]:
        return [self.rows, self.columns]

    @property
    def T(self) -> _Sides:
        return _Sides(
            self.columns, self.rows, picks=self.picks, is_transposed=not self.is_transposed
        )


_SCALAR = _Sides(_Side(1), _Side(1))


class AxisMatcher:
    """Walks trees from the leaves up, and notes every group of axes that must correspond.

    An array without labels has no `Axis`, so labels do not propagate through it.
    """

    def __init__(
        self,
        axes: Mapping[Node, Sequence[Axis | None]],
        leaves: Leaves,
        shape: Callable[[Node], tuple[int, ...]],
        size: Callable[[Any], int],
    ) -> None:
        self._axes, self._leaves, self._shape, self._size = axes, leaves, shape, size
        self.groups: list[tuple[Placement, ...]] = []

    def relate(
        self, roots: Sequence[Node], is_mirrored: bool = False
    ) -> list[tuple[Placement, ...]]:
        """The placements on the rows and the columns of a fit, or of a constraint's two sides."""
        whole = _entrywise([fold(root, self._visit, _operands) for root in roots])
        sides = [_superposed([whole.rows, whole.columns])] * 2 if is_mirrored else whole.both
        for side in sides:
            self._record_group(side)
        return [side.placements for side in sides]

    def _visit(self, node: Node, parts: list[_Sides]) -> _Sides:
        if is_symbol(node):
            return self._symbol(node)
        if isinstance(node, sympy.Transpose | sympy.Adjoint | sympy.Inverse):
            return parts[0].T
        if isinstance(node, sympy.conjugate | sympy.HadamardPower):
            return parts[0]
        if isinstance(node, Operation):
            body, shape = parts[-1], tuple(map(self._size, node.shape))
            if shape == (body.rows.size, body.columns.size):
                return body
            if 1 in shape and shape == (body.columns.size, body.rows.size):
                return body.T
        if isinstance(node, sympy.DiagMatrix):
            side = max(parts[0].both, key=lambda side: side.size)
            return _Sides(side, side)
        if isinstance(node, sympy.HadamardProduct) and self._is_paired(node.args[0]):
            return self._paired(*parts)
        if isinstance(node, sympy.Add | sympy.HadamardProduct):
            return _entrywise(parts)
        if isinstance(node, sympy.MatMul):
            pairs = zip(node.args, parts, strict=True)
            return self._product([part for arg, part in pairs if is_matrix(arg)])
        if isinstance(node, MatrixElement | sympy.MatrixSlice):
            return self._part(node, parts[0])
        if type(node) is sympy.BlockMatrix:
            width = node.blocks.shape[1]
            rows = [[p.rows for p in parts[k : k + width]] for k in range(0, len(parts), width)]
            columns = [[p.columns for p in parts[k::width]] for k in range(width)]
            return _Sides(self._joined(rows), self._joined(columns))
        if isinstance(node, sympy.DiagonalOf | sympy.Trace | sympy.MatPow):
            size = min(side.size for side in parts[0].both)
            diagonal = _superposed([self._cut(side, np.arange(size)) for side in parts[0].both])
            if not isinstance(node, sympy.Trace):
                return _Sides(diagonal, diagonal if isinstance(node, sympy.MatPow) else _Side(1))
            self._record_group(diagonal)
        for side in (side for part in parts for side in part.both):
            self._record_group(side)
        return _Sides(*(_Side(self._size(n)) for n in node.shape)) if is_matrix(node) else _SCALAR

    def _symbol(self, symbol: Node) -> _Sides:
        sides = [_Side(size) for size in matrix_shape(self._shape(symbol))]
        for k, axis in enumerate(self._axes.get(symbol, ())):
            if axis is not None:
                sides[k] = _Side(axis.size, (axis.whole,))
        picks = self._leaves[symbol].picks if symbol in self._leaves else None
        return _Sides(*sides, picks=picks.positions if picks and not picks.mask else None)

    def _product(self, factors: list[_Sides]) -> _Sides:
        # An index is a selection matrix: on the left of a factor for its rows, or transposed on the
        # right for its columns. The two passes apply each kind in turn.
        for _ in range(2):
            kept: list[_Sides] = []
            for factor in factors:
                if factor.picks is not None and factor.is_transposed and kept:
                    kept[-1] = _Sides(kept[-1].rows, self._cut(kept[-1].columns, factor.picks))
                else:
                    kept.append(factor)
            factors = [factor.T for factor in reversed(kept)]
        for left, right in zip(factors, factors[1:], strict=False):
            self._record_group(_superposed([left.columns, right.rows]))
        return _Sides(factors[0].rows, factors[-1].columns)

    def _part(self, node: Node, whole: _Sides) -> _Sides:
        pairs = zip(whole.both, node.args[1:], strict=True)
        if isinstance(node, sympy.MatrixSlice):
            return _Sides(*(self._cut(s, np.arange(*map(self._size, span))) for s, span in pairs))
        cuts = [self._cut(side, np.array([self._size(index)])) for side, index in pairs]
        return _Sides(_scattered(cuts), _Side(1))

    def _is_paired(self, node: Node) -> bool:
        picks = self._leaves[node].picks if is_symbol(node) and node in self._leaves else None
        return picks is not None and picks.is_paired

    def _paired(self, index: _Sides, rows: _Sides) -> _Sides:
        """The product that keeps one entry of each row, in ``E[rows, columns]`` or ``E[mask]``."""
        if index.picks is None:  # The mask is a frame.
            self._record_group(_superposed([index.columns, rows.columns]))
            return _Sides(index.rows, _Side(index.columns.size))
        cuts = [rows.rows, self._cut(rows.columns, index.picks)]
        return _Sides(_scattered(cuts), index.columns)

    def _record_group(self, side: _Side) -> tuple[Placement, ...]:
        """Record that a side's axes correspond, and return the placements to propagate.

        If an unknown covers the whole side, it takes the frames' labels, so only unknowns go on.
        """
        if len(side.placements) > 1:
            self.groups.append(side.placements)
        unknowns = tuple(
            placement for placement in side.placements if placement.axis.role != "frame"
        )
        return unknowns if any(placement.is_full for placement in unknowns) else side.placements

    def _cut(self, side: _Side, picks: Array) -> _Side:
        if np.array_equal(picks, np.arange(side.size)):
            return side
        placements = self._record_group(side)
        if not ((-side.size <= picks) & (picks < side.size)).all():
            return _Side(len(picks))  # Lowering reports it.
        return _Side(len(picks), tuple(placement.cut(picks) for placement in placements))

    def _joined(self, bands: list[list[_Side]]) -> _Side:
        sides = list(map(_superposed, bands))
        size, start, placements = sum(side.size for side in sides), 0, []
        for side in sides:
            for placement in self._record_group(side):
                positions = np.full(size, -1)
                positions[start : start + side.size] = placement.positions
                placements.append(replace(placement, positions=positions))
            start += side.size
        return _Side(size, tuple(placements))


def _operands(node: Node) -> Sequence[Node]:
    """The operands. For E[rows, columns], the form without a reshape, which would lose the axes."""
    is_index = isinstance(node, Operation) and node.function == "index"
    return node.written[1:2] if is_index else operands(node)


def _superposed(sides: Sequence[_Side]) -> _Side:
    """One side with the placements of all. Sizes that differ are left for lowering to report."""
    size = sides[0].size
    placements = (placement for side in sides if side.size == size for placement in side.placements)
    return _Side(size, tuple(dict.fromkeys(placements)))


def _entrywise(parts: Sequence[_Sides]) -> _Sides:
    return _Sides(_superposed([p.rows for p in parts]), _superposed([p.columns for p in parts]))


def _scattered(sides: Sequence[_Side]) -> _Side:
    met = _superposed(sides)
    return _Side(
        met.size, tuple(replace(placement, is_scattered=True) for placement in met.placements)
    )
