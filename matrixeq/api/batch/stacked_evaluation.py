"""From one sympy tree, with stacks for data, to a StackedAffine.

The ordinary lowering has passed the model already, so nothing is checked here. Where it would
refuse one member's data, as for the inverse of a singular matrix, that member becomes NaN.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from ...ir.coefficient import Coefficient
from ...language.binding import Binding
from ...language.leaf import matrix_shape
from ...language.statement import Statement
from ...language.tree import Node, fold, is_matrix, is_symbol
from ...linalg.dense import Array
from ...linalg.tolerances import FEW_DIGITS
from .stacked_terms import StackedAffine, StackedTerm

_FUNCTIONS = {
    sympy.exp: np.exp,
    sympy.log: np.log,
    sympy.sin: np.sin,
    sympy.cos: np.cos,
    sympy.tan: np.tan,
    sympy.Abs: np.abs,
    sympy.Pow: np.power,
    sympy.HadamardPower: np.power,
}

#: No matrix of a model that suits the kernel has more entries.
MOST_ENTRIES = 10_000


class Unsuited(Exception):
    """The model is not for the kernel, and its members are to be solved one by one."""


class StackEvaluator:
    """Walks trees from the leaves up. Symbols that are not in `stacks` have `binding`'s value."""

    def __init__(
        self, statement: Statement, binding: Binding, stacks: Mapping[Node, Array]
    ) -> None:
        self._unknowns, self._binding, self._stacks = statement.unknowns, binding, stacks

    def __call__(self, root: Node) -> StackedAffine:
        return fold(root, self._visit)

    def _visit(self, node: Node, parts: list[StackedAffine]) -> StackedAffine:
        if is_symbol(node):
            return self._symbol(node)
        if isinstance(node, sympy.Identity | sympy.ZeroMatrix | sympy.OneMatrix):
            shape = _small(*map(self._binding.size, node.shape))
            is_identity = isinstance(node, sympy.Identity)
            fill = float(isinstance(node, sympy.OneMatrix))
            return StackedAffine(np.eye(*shape) if is_identity else np.full(shape, fill))
        if not parts and not is_matrix(node):
            number = complex(node)
            return StackedAffine(np.full((1, 1), number if number.imag else number.real))
        if isinstance(node, MatrixElement | sympy.MatrixSlice):
            return self._part(node, parts[0])
        for kind, rule in _RULES:
            if isinstance(node, kind):
                return rule(node, parts)
        if type(node) not in _FUNCTIONS or len(parts) != _FUNCTIONS[type(node)].nin:
            raise Unsuited
        return StackedAffine(_finite(_FUNCTIONS[type(node)](*(part.constant for part in parts))))

    def _symbol(self, symbol: Node) -> StackedAffine:
        shape = _small(*matrix_shape(self._binding.shape(symbol)))
        if symbol in self._unknowns:
            return StackedAffine(np.zeros(shape), (StackedTerm(self._unknowns.index(symbol)),))
        if symbol in self._stacks:
            return StackedAffine(self._stacks[symbol].reshape(-1, *shape))
        value = self._binding.values[symbol]
        is_matrix_already = len(value.shape) == 2
        return StackedAffine(
            Coefficient.of(value if is_matrix_already else value.reshape(shape)).dense()
        )

    def _part(self, node: Node, whole: StackedAffine) -> StackedAffine:
        size = self._binding.size
        if isinstance(node, MatrixElement):
            picks: list[Any] = [[size(index)] for index in node.args[1:]]
        else:
            picks = [np.arange(*map(size, span)) for span in node.args[1:]]
        rows, columns = (_identity(n)[pick] for n, pick in zip(whole.shape, picks, strict=True))
        return _between(rows, whole, columns.T)


def _small(rows: int, columns: int) -> tuple[int, int]:
    if not 0 < rows * columns <= MOST_ENTRIES:
        raise Unsuited
    return rows, columns


def _identity(size: int) -> Array:
    return np.eye(size) if size * size <= 100 * MOST_ENTRIES else np.eye(*_small(size, size))


def _finite(values: Array) -> Array:
    """NaN for infinity, which a later division would turn into a plausible zero."""
    return np.where(np.isfinite(values), values, np.nan)


def _between(left: Array, middle: StackedAffine, right: Array) -> StackedAffine:
    _small(left.shape[-2], right.shape[-1])
    return middle.times("left", left).times("right", right)


def _matrix_product(A: StackedAffine, B: StackedAffine) -> StackedAffine:
    _small(A.shape[0], B.shape[1])
    return A.times("right", B.constant) if A.terms else B.times("left", A.constant)


def _entrywise_product(A: StackedAffine, B: StackedAffine) -> StackedAffine:
    A, B = (B, A) if B.terms else (A, B)
    if A.terms and A.shape == (1, 1) != B.shape:
        A = _between(np.ones((B.shape[0], 1)), A, np.ones((1, B.shape[1])))
    return A.times("entrywise", B.constant)


def _product(node: Node, parts: list[StackedAffine]) -> StackedAffine:
    pairs = list(zip(node.args, parts, strict=True))
    matrices = [part for arg, part in pairs if is_matrix(arg)]
    scalars = [part for arg, part in pairs if not is_matrix(arg)]
    product = [reduce(_matrix_product, matrices)] if matrices else []
    return reduce(_entrywise_product, product + scalars)


def _diagonal(node: Node, parts: list[StackedAffine]) -> StackedAffine:
    rows, columns = parts[0].shape
    is_trace = isinstance(node, sympy.Trace)
    gather = np.ones((1, rows)) if is_trace else np.eye(min(rows, columns), rows)
    masked = parts[0].times("entrywise", np.eye(rows, columns))
    return _between(gather, masked, np.ones((columns, 1)))


def _blocks(node: Node, parts: list[StackedAffine]) -> StackedAffine:
    width = (node if isinstance(node, sympy.MatrixBase) else node.blocks).shape[1]
    row_ends = np.cumsum([part.shape[0] for part in parts[::width]])
    column_ends = np.cumsum([part.shape[1] for part in parts[:width]])
    rows = np.split(_identity(row_ends[-1]), row_ends[:-1], axis=1)
    columns = np.split(_identity(column_ends[-1]), column_ends[:-1])
    placed = [_between(rows[k // width], part, columns[k % width]) for k, part in enumerate(parts)]
    return StackedAffine.sum(placed)


def _power(node: Node, parts: list[StackedAffine]) -> StackedAffine:
    exponent, base = node.args[1] if len(parts) > 1 else sympy.S(-1), parts[0].constant
    if not exponent.is_Integer:
        raise Unsuited
    is_sound = np.isfinite(base).all(axis=(-2, -1), keepdims=True)
    if exponent < 0:
        conditions = np.linalg.cond(np.where(is_sound, base, 0))
        is_sound &= np.reshape(conditions < 1 / FEW_DIGITS, is_sound.shape)
    power = np.linalg.matrix_power(np.where(is_sound, base, np.eye(base.shape[-1])), int(exponent))
    return StackedAffine(np.where(is_sound, power, np.nan))


def _unsuited(node: Node, parts: list[StackedAffine]) -> StackedAffine:
    raise Unsuited


_RULES: list[tuple[Any, Any]] = [
    (sympy.Add, lambda _, parts: StackedAffine.sum(parts)),
    (sympy.Mul, _product),
    (sympy.Transpose | sympy.transpose, lambda _, parts: parts[0].transpose()),
    (sympy.Adjoint | sympy.adjoint, lambda _, parts: parts[0].transpose().conj()),
    (sympy.conjugate, lambda _, parts: parts[0].conj()),
    (sympy.HadamardProduct, lambda _, parts: reduce(_entrywise_product, parts)),
    (sympy.DiagonalOf | sympy.Trace, _diagonal),
    (sympy.BlockDiagMatrix, _unsuited),
    (sympy.BlockMatrix | sympy.MatrixBase, _blocks),
    (sympy.MatPow, _power),
]
