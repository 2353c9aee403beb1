"""A statement's trees as explicit sympy matrices, for exact arithmetic."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import reduce
from operator import add, mul
from typing import Any

import numpy as np
import scipy.sparse as sp
import sympy
from scipy.sparse.linalg import LinearOperator
from sympy.matrices.expressions.matexpr import MatrixElement

from ..errors import MethodError, ModelError
from ..linalg.low_rank import LowRank
from .binding import Binding
from .dask_arrays import Deferred
from .inputs import checked_array
from .leaf import matrix_shape
from .operation import Operation
from .statement import Statement, symbol_of
from .tree import Node, fold, is_matrix, is_symbol


def free_symbols(statement: Statement, data: Any) -> list[Node]:
    """The scalar symbols that the answer is to be a formula in; none for a numerical model.

    If the arrays hold non-integer floats and no symbol is inside a matrix, then the symbols were
    more likely forgotten in `data`. The result is then empty, and `Binding` reports them as
    missing.
    """
    data = data if isinstance(data, Mapping) else {}
    values = [value for value in data.values() if isinstance(value, sympy.Basic | sympy.MatrixBase)]
    in_data = {symbol for value in values for symbol in value.free_symbols}
    unbound = [
        symbol
        for symbol in statement.printer.symbols
        if symbol not in statement.leaves and not is_matrix(symbol)
    ]
    if unbound:
        given = {k if isinstance(k, str) else getattr(symbol_of(k), "name", "") for k in data}
        matrices = [s for s in statement.printer.symbols if is_matrix(s)]
        sizes = {size for s in matrices for extent in s.shape for size in extent.free_symbols}
        unbound = [symbol for symbol in unbound if symbol not in sizes and symbol.name not in given]
    if unbound and not in_data and not _stands_in_a_matrix(statement, unbound):
        arrays = [leaf.value for leaf in statement.leaves.values() if leaf.role == "constant"]
        if not all(map(_is_whole, [*arrays, *data.values()])):
            return []
    return sorted({*unbound, *in_data}, key=str)


def _stands_in_a_matrix(statement: Statement, symbols: list[Node]) -> bool:
    def visit(node: Node, below: list[bool]) -> bool:
        return any(below) or (isinstance(node, sympy.MatrixBase) and node.has(*symbols))

    return any(fold(root, visit) for root in statement.roots)


def _is_whole(value: Any) -> bool:
    if isinstance(value, Deferred | LowRank) or hasattr(value, "dask"):
        return False
    array = np.asarray(value.data if sp.issparse(value) else value)
    return array.dtype.kind in "biuO" or (
        array.dtype.kind in "fc" and (array == array.round()).all()
    )


def exact_array(value: Any, operand: str) -> Any:
    """A scalar, vector or matrix as an array of sympy numbers and expressions."""
    if isinstance(value, LinearOperator):
        raise MethodError(f"'exact' needs entries, and {operand} is a LinearOperator.")
    if isinstance(value, Deferred):
        value = value.array
    if not isinstance(value, sympy.Basic | sympy.MatrixBase):
        numbers = checked_array(value, operand)
        value = value if isinstance(value, list | tuple | int | Fraction) else numbers
    entries = np.array(value.tolist() if isinstance(value, sympy.MatrixBase) else value, object)
    return np.vectorize(_exact, otypes=[object])(entries).reshape(np.shape(value))


def _exact(entry: Any) -> Node:
    if isinstance(entry, sympy.Basic):
        if entry.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo):
            raise ModelError(f"The entry {entry} is not finite, but all data must be. Replace it.")
        return entry.xreplace({x: _exact(float(x)) for x in entry.atoms(sympy.Float)})
    if isinstance(entry, int | np.integer | Fraction):
        return sympy.Rational(int(entry.numerator), int(entry.denominator))
    if isinstance(entry, complex | np.complexfloating):
        return _exact(entry.real) + sympy.I * _exact(entry.imag)
    # A float stands for the simplest number that rounds to it: 1/3 or 1/10, not its binary value.
    simple = Fraction(float(entry)).limit_denominator(10**6)
    return _exact(simple if float(simple) == entry else Fraction(repr(float(entry))))


class SymbolicEvaluator:
    """Evaluates trees to sympy Matrices, with scalars as 1×1 ones.

    Free symbols stand for real numbers, so one that sympy does not know to be real is replaced.
    """

    def __init__(self, statement: Statement, binding: Binding, symbols: list[Node]) -> None:
        self._statement, self._binding = statement, binding
        self.real_symbols = {s: sympy.Dummy(s.name, real=True) for s in symbols if not s.is_real}
        self._known = {}
        for symbol, value in binding.values.items():
            leaf = statement.leaves.get(symbol)
            if leaf and leaf.role == "constant":
                value = exact_array(
                    value if leaf.exact is None else leaf.exact, statement.printer.names[symbol]
                )
            matrix = sympy.Matrix(*matrix_shape(value.shape), list(value.flat))
            self._known[symbol] = matrix.xreplace(self.real_symbols)

    def __call__(self, root: Node, unknowns: Mapping[Node, Any]) -> Any:
        def visit(node: Node, parts: list[Any]) -> Any:
            if is_symbol(node):
                return unknowns[node] if node in unknowns else self._known[node]
            try:
                return self._compose(node, parts)
            except (ValueError, IndexError, TypeError) as error:
                text = self._statement.printer(node)
                raise ModelError(f"Cannot use {text}: {error}. Check the data.") from None

        return fold(root, visit)

    def _compose(self, node: Node, parts: list[Any]) -> Any:
        size = self._binding.size
        if isinstance(node, sympy.Add):
            return reduce(add, parts)
        if isinstance(node, sympy.Mul):
            pairs = list(zip(node.args, parts, strict=True))
            scalar = sympy.Mul(*(part[0] for arg, part in pairs if not is_matrix(arg)))
            return scalar * reduce(mul, [p for arg, p in pairs if is_matrix(arg)] or [sympy.eye(1)])
        if isinstance(node, sympy.Identity | sympy.ZeroMatrix | sympy.OneMatrix):
            return sympy.Matrix(type(node)(*map(size, node.args)).as_explicit())
        if isinstance(node, Operation):
            rows, columns = map(size, node.shape)
            if node.order == "C":
                return parts[-1].reshape(rows, columns)
            return parts[-1].T.reshape(columns, rows).T
        if isinstance(node, MatrixElement):
            return sympy.Matrix([parts[0][size(node.args[1]), size(node.args[2])]])
        if isinstance(node, sympy.MatrixSlice):
            return parts[0][tuple(slice(*map(size, span)) for span in node.args[1:])]
        if isinstance(node, sympy.MatrixBase):
            return sympy.Matrix(*node.shape, [part[0] for part in parts])
        if type(node) is sympy.BlockMatrix:
            width = node.blocks.shape[1]
            starts = range(0, len(parts), width)
            return sympy.Matrix.vstack(
                *(sympy.Matrix.hstack(*parts[k : k + width]) for k in starts)
            )
        for kind, rule in _RULES:
            if isinstance(node, kind):
                return rule(*parts)
        if is_matrix(node) or any(map(is_matrix, node.args)):
            raise ValueError("it is not supported")
        return sympy.Matrix([node.func(*(part[0] for part in parts)) if parts else _exact(node)])


_RULES: list[tuple[Any, Any]] = [
    (sympy.Transpose | sympy.transpose, lambda M: M.T),
    (sympy.Adjoint | sympy.adjoint, lambda M: M.H),
    (sympy.HadamardProduct, lambda *Ms: reduce(sympy.matrix_multiply_elementwise, Ms)),
    (sympy.HadamardPower, lambda M, power: M.applyfunc(lambda entry: entry ** power[0])),
    (sympy.MatPow, lambda M, power=(-1,): M ** power[0]),
    (sympy.Trace, lambda M: sympy.Matrix([M.trace()])),
    (sympy.DiagonalOf, lambda M: M.diagonal().T),
    (sympy.DiagMatrix, lambda M: sympy.diag(*M)),
    (sympy.BlockDiagMatrix, sympy.diag),
    (sympy.KroneckerProduct, sympy.kronecker_product),
]
