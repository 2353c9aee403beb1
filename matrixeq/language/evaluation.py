"""From one sympy tree, with its data, to an Affine."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import matmul
from typing import Any

import numpy as np
import scipy.sparse as sp
import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from ..errors import ModelError
from ..ir.affine import Affine
from ..ir.coefficient import Coefficient
from ..ir.gathering import combination, gathered, is_worth_gathering
from ..ir.kronecker_product import kronecker_product, kronecker_sandwich
from ..linalg.dense import Array
from ..linalg.tolerances import rounding
from ..text.formats import shape_text
from .binding import Binding
from .dask_arrays import Deferred, EntriesNeeded, Uncomputed
from .dask_loading import Loaded
from .dask_qr import deferred_in
from .expression import EXPECTED_NONLINEAR
from .leaf import matrix_shape
from .long_sums import LongSums
from .lowering_memory import MemoryBudget
from .operation import Operation
from .statement import Statement
from .tree import Node, fold, is_matrix, is_symbol, operands

#: Up to this exponent a matrix power stays a product of factors, which keeps sparsity. Higher
#: powers are formed densely, by repeated squaring.
_LONGEST_PRODUCT = 8

_LITERALS = {sympy.Float, sympy.Integer, type(sympy.S.One), type(sympy.S.NegativeOne)}


@dataclass(frozen=True, eq=False)
class _Multiple(Affine):
    """A known matrix times a scalar that holds unknowns. A sum of many is one operator."""

    factors: Any = None


class Evaluator:
    """Walks trees from the leaves up. Every value is an Affine, and a scalar is a 1×1 one.

    If it `defers`, a Dask array stays uncomputed until it is added to `loaded`.
    """

    def __init__(
        self,
        statement: Statement,
        binding: Binding,
        budget: MemoryBudget | None = None,
        defers: bool = False,
    ) -> None:
        self._budget, self._defers = budget or MemoryBudget(), defers
        self.loaded = Loaded(self._budget)
        self._long_sums = LongSums()
        #: Whether any value that it gave may hold an uncomputed array.
        self.has_deferred = False
        self._print = statement.printer
        self._binding = binding
        self._unknowns = {symbol: index for index, symbol in enumerate(statement.unknowns)}
        self._rules: list[tuple[Any, Callable[[Node, list[Affine]], Affine]]] = [
            (sympy.Add, self._sum),
            (Operation, self._reshape),
            (sympy.Mul, self._product),
            (sympy.Transpose | sympy.transpose, lambda _, parts: parts[0].transpose()),
            (sympy.Adjoint | sympy.adjoint, lambda _, parts: parts[0].transpose().conj()),
            (sympy.conjugate, lambda _, parts: parts[0].conj()),
            (sympy.re, lambda _, parts: Affine.sum([parts[0], parts[0].conj()]).scaled(0.5)),
            (sympy.im, lambda _, parts: self._imaginary_part(parts[0])),
            (sympy.Identity | sympy.ZeroMatrix | sympy.OneMatrix, self._special),
            (sympy.HadamardProduct, self._entrywise_product),
            (MatrixElement | sympy.MatrixSlice, self._part),
            (sympy.DiagonalOf | sympy.Trace, self._diagonal),
            (sympy.DiagMatrix | sympy.DiagonalMatrix, self._diagonal_matrix),
            (sympy.BlockMatrix | sympy.MatrixBase, self._blocks),
            (sympy.MatPow, self._power),
            (sympy.HadamardPower, self._entrywise_power),
            (sympy.KroneckerProduct, self._kronecker),
        ]

    def __call__(self, root: Node) -> Affine:
        while True:
            self._long_sums = LongSums()
            try:
                return self._long_sums.expanded(fold(root, self._visit))
            except EntriesNeeded as need:
                self.loaded.add([need.source])

    def difference(self, left: Node, right: Node, label: str) -> Affine:
        """left - right."""
        first, second = self(left), self(right)
        if first.shape != second.shape:
            raise ModelError(
                f"The sides of {label} are {shape_text(first.shape)} and "
                f"{shape_text(second.shape)}. Check the shapes of the data."
            )
        return Affine.sum([first, second.scaled(-1.0)])

    def number(self, node: Node, value: Affine | None = None) -> complex:
        """The value of a known scalar."""
        constant = self._known(node, self(node) if value is None else value)
        if value is None and not constant.is_explicit:
            self.loaded.add(deferred_in(Affine.known(constant)))
            constant = self._known(node, self(node))
        number: complex = constant.dense().item() if constant.factors else constant.scale
        return number

    def _visit(self, node: Node, parts: list[Affine]) -> Affine:
        if is_symbol(node):
            return self._symbol(node)
        if type(node) in _LITERALS and math.isfinite(number := float(node)):  # A short cut.
            return Affine.known(Coefficient((1, 1), (), number))
        for kind, rule in self._rules:
            if isinstance(node, kind):
                return rule(node, parts)
        return self._scalar_function(node, parts)

    def _refusal(self, node: Node, why: str) -> ModelError:
        return ModelError(f"Cannot use {self._print(node)}: {why}")

    def _known(self, node: Node, value: Affine) -> Coefficient:
        if value.terms:
            why = "it is not linear in the unknowns. Fix one factor, or give the whole an unknown."
            raise self._refusal(node, f"{why} {EXPECTED_NONLINEAR}")
        return value.constant or Coefficient.of(sp.csr_array(value.shape))

    def _require_room(self, node: Node, shape: tuple[int, int], copies: int = 3) -> None:
        if 8 * copies * shape[0] * shape[1] > self._budget.limit:  # The message is costly.
            self._budget.require(shape, f"a dense matrix in {self._print(node)}", copies=copies)

    def _dense(self, node: Node, value: Affine) -> Array:
        known = self._known(node, value)
        self._require_room(node, known.shape)
        return known.dense()

    def _require_fit(self, node: Node, parts: list[Affine], they_fit: bool) -> None:
        if not they_fit:
            pairs = list(zip(operands(node), parts, strict=True))[:8]
            sizes = ", ".join(f"{self._print(arg)} is {shape_text(p.shape)}" for arg, p in pairs)
            raise self._refusal(node, f"the shapes do not fit ({sizes}). Check the data.")

    def _symbol(self, symbol: Node) -> Affine:
        shape = matrix_shape(self._binding.shape(symbol))
        if symbol in self._unknowns:
            return Affine.unknown(self._unknowns[symbol], shape)
        value = self._binding.values[symbol]
        if isinstance(value, Deferred):
            if self._defers and value not in self.loaded:
                self.has_deferred = True
                return Affine.known(Coefficient.of(Uncomputed(value, shape, False, False)))
            value = self.loaded[value]
        return Affine.known(Coefficient.of(value if value.ndim == 2 else value.reshape(shape)))

    def _special(self, node: Node, _: list[Affine]) -> Affine:
        rows, columns = map(self._binding.size, node.shape)
        if isinstance(node, sympy.ZeroMatrix):
            return Affine((rows, columns))
        is_identity = isinstance(node, sympy.Identity)
        return Affine.known(
            Coefficient.identity(rows) if is_identity else Coefficient.ones(rows, columns)
        )

    def _sum(self, node: Node, parts: list[Affine]) -> Affine:
        self._require_fit(node, parts, len({part.shape for part in parts}) == 1)
        multiples = [part.factors for part in parts if isinstance(part, _Multiple)]
        if scalars := self._to_gather([scalar for scalar, _ in multiples]):
            whole = combination(scalars, [M for _, M in multiples])
            parts = [whole, *(part for part in parts if not isinstance(part, _Multiple))]
        elif scalars := self._to_gather(parts):
            parts = [gathered(scalars).premultiplied(Coefficient.ones(1, len(parts)))]
        return self._long_sums.abbreviated(Affine.sum(parts))

    def _to_gather(self, parts: list[Affine]) -> list[Affine] | None:
        """The parts, if they are so many scalars that one operator is cheaper; else None."""
        if all(part.shape == (1, 1) for part in parts) and is_worth_gathering(parts):
            return list(map(self._long_sums.expanded, parts))
        return None

    def _reshape(self, node: Node, parts: list[Affine]) -> Affine:
        rows, columns = map(self._binding.size, node.shape)
        self._require_fit(node, parts, parts[-1].size == rows * columns)
        return parts[-1].reshaped((rows, columns), node.order)

    def _imaginary_part(self, value: Affine) -> Affine:
        if not value.terms:
            return Affine.known(Coefficient.of(value.offset().imag))
        return Affine.sum([value.conj(), value.scaled(-1.0)]).scaled(0.5j)

    def _product(self, node: Node, parts: list[Affine]) -> Affine:
        matrices: list[Affine] = []
        scalars: list[Affine] = []
        for arg, part in zip(node.args, parts, strict=True):
            (matrices if is_matrix(arg) else scalars).append(part)
        pairs = zip(matrices, matrices[1:], strict=False)
        self._require_fit(node, parts, all(A.shape[1] == B.shape[0] for A, B in pairs))

        def times(A: Affine, B: Affine) -> Affine:
            if A.terms:
                return A.postmultiplied(self._known(node, B))
            return B.premultiplied(self._known(node, A))

        product = reduce(times, matrices) if matrices else Affine.known(Coefficient.identity(1))
        for scalar in sorted(scalars, key=lambda scalar: bool(scalar.terms)):
            if scalar.terms:
                factors = scalar, self._known(node, product)
                value = self._times_matrix(node, scalar, product)
                product = _Multiple(value.shape, value.terms, value.constant, factors=factors)
            else:
                product = product.scaled(self.number(node, scalar))
        return product

    def _times_matrix(self, node: Node, scalar: Affine, matrix: Affine) -> Affine:
        """s M for a scalar s that holds an unknown. It is u s vᵀ if M was written as u vᵀ."""
        M, (rows, columns) = self._known(node, matrix), matrix.shape
        if M.shape == (1, 1):
            return scalar.scaled(M.dense().item())
        if 1 in M.shape:
            return scalar.premultiplied(M) if columns == 1 else scalar.postmultiplied(M)
        if len(M.factors) == 2 and M.factors[0].shape[1] == 1:
            return scalar.multiplied(*map(Coefficient.of, M.factors)).scaled(M.scale)
        if len(M.factors) == 1 and sp.issparse(M.factors[0]):
            self._require_room(node, M.shape)  # The term is sparse, but its values are dense.
            column = Coefficient.of(M.factors[0].reshape((matrix.size, 1)).tocsc())
            return scalar.premultiplied(column.scaled(M.scale)).reshaped(M.shape)
        spread = scalar.multiplied(Coefficient.ones(rows, 1), Coefficient.ones(1, columns))
        return spread.weighted(self._dense(node, matrix))

    def _entrywise_product(self, node: Node, parts: list[Affine]) -> Affine:
        self._require_fit(node, parts, len({part.shape for part in parts}) == 1)
        product, *weights = sorted(parts, key=lambda part: not part.terms)
        for weight in weights:
            product = product.weighted(self._dense(node, weight))
        return product

    def _part(self, node: Node, parts: list[Affine]) -> Affine:
        selections = []
        for size, index in zip(parts[0].shape, node.args[1:], strict=True):
            if isinstance(node, MatrixElement):
                picks = np.array([self._binding.size(index)])
                picks[picks < 0] += size
            else:
                picks = np.arange(*map(self._binding.size, index))
            self._require_fit(node, parts, bool(((picks >= 0) & (picks < size)).all()))
            selections.append(Coefficient.rows_of_identity(size, picks))
        return parts[0].multiplied(selections[0], selections[1].T)

    def _diagonal(self, node: Node, parts: list[Affine]) -> Affine:
        (rows, columns), size = parts[0].shape, min(parts[0].shape)
        if isinstance(node, sympy.Trace):
            self._require_fit(node, parts, rows == columns)
            gather = Coefficient.ones(1, rows)
        else:
            gather = Coefficient.rows_of_identity(rows, np.arange(size))
        if (diagonal := self._long_sums.expanded(parts[0]).thin_diagonal()) is not None:
            return diagonal.premultiplied(gather)
        self._require_room(node, (rows, columns))
        masked = parts[0].weighted(np.eye(rows, columns))
        return masked.multiplied(gather, Coefficient.ones(columns, 1))

    def _diagonal_matrix(self, node: Node, parts: list[Affine]) -> Affine:
        matrix = parts[0]
        if isinstance(node, sympy.DiagMatrix):
            column = matrix if matrix.shape[1] == 1 else matrix.transpose()
            if not column.terms:
                entries = sp.diags_array(column.offset().ravel(), format="csr")
                return Affine.known(Coefficient.of(entries))
            matrix = column.postmultiplied(Coefficient.ones(1, column.shape[0]))
        self._require_room(node, matrix.shape)
        return matrix.weighted(np.eye(*matrix.shape))

    def _blocks(self, node: Node, parts: list[Affine]) -> Affine:
        if isinstance(node, sympy.MatrixBase) and not any(part.terms for part in parts):
            entries = np.array([self.number(node, part) for part in parts])
            return Affine.known(Coefficient.of(entries.reshape(node.shape)))
        if isinstance(node, sympy.BlockDiagMatrix):
            cells = [(k, k) for k in range(len(parts))]
        else:
            rows, columns = (node if isinstance(node, sympy.MatrixBase) else node.blocks).shape
            cells = [(i, j) for i in range(rows) for j in range(columns)]
        heights = {i: part.shape[0] for (i, _), part in zip(cells, parts, strict=True)}
        widths = {j: part.shape[1] for (_, j), part in zip(cells, parts, strict=True)}
        slots = [(heights[i], widths[j]) for i, j in cells]
        self._require_fit(node, parts, slots == [part.shape for part in parts])
        shape = len(heights), len(widths)
        if math.prod(shape) == len(parts) and (scalars := self._to_gather(parts)):
            return gathered(scalars).reshaped(shape)
        rows, columns = _bands(list(heights.values())), _bands(list(widths.values()))
        placed = zip(cells, parts, strict=True)
        return Affine.sum([part.multiplied(rows[i].T, columns[j]) for (i, j), part in placed])

    def _exponent(self, node: Node, parts: list[Affine]) -> complex:
        """The exponent of a matrix power. An inverse may have none among its operands."""
        return self.number(node, parts[1]) if len(parts) > 1 else -1.0

    def _power(self, node: Node, parts: list[Affine]) -> Affine:
        exponent = self._exponent(node, parts)
        base = self._known(node, parts[0])
        self._require_fit(node, parts, base.shape[0] == base.shape[1])
        if exponent.imag or exponent.real % 1:
            raise self._refusal(node, "only integer powers are supported. Pass the root as data.")
        if 0 < exponent.real <= _LONGEST_PRODUCT:  # A product keeps sparsity and factors.
            return Affine.known(reduce(matmul, [base] * int(exponent.real)))
        matrix = self._dense(node, parts[0])
        if exponent.real < 0 and np.linalg.cond(matrix) * rounding(len(matrix)) >= 1:
            raise self._refusal(
                node, "the matrix is singular. Multiply the equation through by it."
            )
        return Affine.known(Coefficient.of(np.linalg.matrix_power(matrix, int(exponent.real))))

    def _entrywise_power(self, node: Node, parts: list[Affine]) -> Affine:
        base, exponent = (self._dense(node, part) for part in parts)
        power = base**exponent
        if not np.isfinite(power).all():
            raise self._refusal(node, "it divides by zero, or is not real. Check its entries.")
        return Affine.known(Coefficient.of(power))

    def _kronecker(self, node: Node, parts: list[Affine]) -> Affine:
        place = next((k for k, part in enumerate(parts) if part.terms), None)
        known = [self._known(node, part) for k, part in enumerate(parts) if k != place]
        if place is None:
            return Affine.known(kronecker_product(known))
        rows, columns = (math.prod(sizes) for sizes in zip(*(p.shape for p in parts), strict=True))
        self._require_room(node, (rows, columns))
        before, after = kronecker_product(known[:place]), kronecker_product(known[place:])
        return kronecker_sandwich(before, parts[place], after)

    def _scalar_function(self, node: Node, parts: list[Affine]) -> Affine:
        if is_matrix(node) or any(map(is_matrix, node.args)) or not isinstance(node, sympy.Expr):
            raise self._refusal(node, "it is not supported. Compute it, and pass it as data.")
        arguments = [self.number(node, part) for part in parts]
        try:
            number = complex(node.func(*arguments) if arguments else node)
        except (TypeError, ValueError, OverflowError):
            number = complex("nan")
        if not cmath.isfinite(number):
            raise self._refusal(node, "it is not a finite number. Check the data that it uses.")
        return Affine.known(Coefficient((1, 1), (), number if number.imag else number.real))


def _bands(sizes: list[int]) -> list[Coefficient]:
    """For each band of rows of a block matrix, the matrix that picks it out."""
    ends = np.cumsum(sizes)
    return [
        Coefficient.rows_of_identity(int(ends[-1]), np.arange(end - size, end))
        for size, end in zip(sizes, ends, strict=True)
    ]
