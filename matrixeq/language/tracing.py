"""Lowering a statement before some of its data is known, so that a program can be written for it.

Each matrix of varying data is treated as an extra unknown. The ordinary lowering then handles sums,
blocks, indices and reshapes, and only products and functions of such matrices need rules here.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from operator import matmul
from typing import Any

import numpy as np
import sympy

from ..ir.affine import Affine
from ..ir.coefficient import Coefficient
from ..ir.operator import Step
from ..ir.term import Term
from ..linalg.kernels import instructions as op
from ..linalg.programs.program import Program, Unsuited
from ..linalg.programs.routines import inverse
from ..linalg.programs.traced import Traced, combined, identity
from .binding import Binding
from .evaluation import Evaluator
from .statement import Statement
from .tree import Node, is_matrix

_FUNCTIONS: dict[Any, Callable[[Traced], Traced]] = {
    sympy.exp: lambda x: x.apply(op.EXP),
    sympy.log: lambda x: x.apply(op.LOG),
    sympy.sin: lambda x: x.apply(op.SIN),
    sympy.cos: lambda x: x.apply(op.COS),
    sympy.tan: lambda x: x.apply(op.SIN) / x.apply(op.COS),
    sympy.Abs: lambda x: x.maximum(-x),
}

#: A power is written out as that many products, so a higher one is left to the ordinary solve.
_HIGHEST_POWER = 16


class Tracer(Evaluator):
    """Gives an Affine whose factors and weights may be Traced. `binding` has the other data."""

    def __init__(
        self,
        statement: Statement,
        binding: Binding,
        program: Program,
        inputs: Mapping[Node, Traced],
    ) -> None:
        super().__init__(statement, binding)
        self.program, self._count = program, len(statement.unknowns)
        #: The known matrix that each further unknown stands for.
        self.known: dict[int, Traced] = {}
        self._seen = {symbol: self._placeholder_for(M) for symbol, M in inputs.items()}

    def split(self, value: Affine) -> tuple[list[Term], Traced]:
        """The terms that hold true unknowns, and all the rest as one matrix."""
        terms = [term for term in value.terms if term.unknown not in self.known]
        rest = [
            (term.scale, image(term, self.known[term.unknown]))
            for term in value.terms
            if term.unknown in self.known
        ]
        if value.constant or not rest:
            rest.append((1.0, Traced.of(self.program, value.offset())))
        return terms, combined(rest)

    def matrix(self, value: Affine) -> Traced:
        """A value that must hold no true unknown."""
        terms, M = self.split(value)
        if terms:
            raise Unsuited
        return M

    def side(self, M: Coefficient) -> Traced:
        """The product of a coefficient's factors."""
        factors = [Traced.of(self.program, factor) for factor in M.factors]
        return M.scale * reduce(matmul, factors or [identity(self.program, M.shape[0])])

    def scaled(self, value: Affine, factor: Traced) -> Affine:
        """The entrywise product. A scalar becomes a left factor, as recognisers expect."""
        if not self._has_unknown(value):
            return self._placeholder_for(self.matrix(value) * factor)
        value, rows = self._without_constant(value), value.shape[0]
        if factor.shape == (1, 1):
            diagonal = factor.moved(lambda register: register * np.eye(rows, dtype=np.intp))
            return value.premultiplied(Coefficient.of(diagonal))
        if value.shape == (1, 1):
            ones = Coefficient.ones(factor.shape[0], 1), Coefficient.ones(1, factor.shape[1])
            value = value.multiplied(*ones)
        weight: Any = factor
        return replace(value, terms=tuple(term.weighted(weight) for term in value.terms))

    def _placeholder_for(self, M: Traced) -> Affine:
        self.known[index := self._count] = M
        self._count += 1
        return Affine.unknown(index, M.shape)

    def _has_unknown(self, value: Affine) -> bool:
        return any(term.unknown not in self.known for term in value.terms)

    def _without_constant(self, value: Affine) -> Affine:
        """The same value with its constant as a term, as a Coefficient cannot sum traced data."""
        terms, rest = self.split(value)
        has_rest = value.constant or len(terms) < len(value.terms)
        further = self._placeholder_for(rest).terms if has_rest else ()
        return Affine(value.shape, (*terms, *further))

    def _visit(self, node: Node, parts: list[Affine]) -> Affine:
        if any(map(self._has_unknown, parts)):
            return self._long_sums.expanded(super()._visit(node, parts))
        if node not in self._seen:  # What is written twice gets the same registers.
            value = self._long_sums.expanded(super()._visit(node, parts))
            is_traced = value.terms and not self._has_unknown(value)
            self._seen[node] = self._placeholder_for(self.matrix(value)) if is_traced else value
        return self._seen[node]

    def _known(self, node: Node, value: Affine) -> Coefficient:
        if value.terms:
            raise Unsuited
        return super()._known(node, value)

    def _to_gather(self, parts: list[Affine]) -> None:
        return None

    def _diagonal(self, node: Node, parts: list[Affine]) -> Affine:
        """A weight of ones stops `thin_diagonal` from multiplying out traced factors."""
        value = parts[0]
        terms = tuple(term.weighted(np.ones(value.shape)) for term in value.terms)
        return super()._diagonal(node, [replace(value, terms=terms)])

    def _product(self, node: Node, parts: list[Affine]) -> Affine:
        if not any(part.terms for part in parts):
            return super()._product(node, parts)
        pairs = list(zip(node.args, parts, strict=True))
        matrices = [part for arg, part in pairs if is_matrix(arg)]
        scalars = [part for arg, part in pairs if not is_matrix(arg)]
        product = [reduce(self._times, matrices)] if matrices else []
        return reduce(self._entrywise, product + scalars)

    def _entrywise_product(self, node: Node, parts: list[Affine]) -> Affine:
        if not any(part.terms for part in parts):
            return super()._entrywise_product(node, parts)
        return reduce(self._entrywise, parts)

    def _times(self, A: Affine, B: Affine) -> Affine:
        if not (A.terms and B.terms):
            known = self._known(None, B if A.terms else A)
            return A.postmultiplied(known) if A.terms else B.premultiplied(known)
        if self._has_unknown(A):
            return self._without_constant(A).postmultiplied(Coefficient.of(self.matrix(B)))
        if self._has_unknown(B):
            return self._without_constant(B).premultiplied(Coefficient.of(self.matrix(A)))
        return self._placeholder_for(self.matrix(A) @ self.matrix(B))

    def _entrywise(self, A: Affine, B: Affine) -> Affine:
        A, B = (B, A) if self._has_unknown(B) or not A.terms else (A, B)
        if not B.terms and B.shape == (1, 1):
            return A.scaled(self.number(None, B))
        return self.scaled(A, self.matrix(B))

    def _power(self, node: Node, parts: list[Affine]) -> Affine:
        if not any(part.terms for part in parts):
            return super()._power(node, parts)
        exponent = self._exponent(node, parts)
        if exponent.imag or exponent.real % 1 or not 0 < abs(exponent) <= _HIGHEST_POWER:
            raise Unsuited
        base = self.matrix(parts[0])
        base = inverse(base) if exponent.real < 0 else base
        return self._placeholder_for(reduce(matmul, [base] * int(abs(exponent))))

    def _entrywise_power(self, node: Node, parts: list[Affine]) -> Affine:
        if not any(part.terms for part in parts):
            return super()._entrywise_power(node, parts)
        base, exponent = map(self.matrix, parts)
        is_reciprocal = exponent.value is not None and (exponent.value == -1).all()
        power = 1.0 / base if is_reciprocal else base.apply(op.POWER, exponent)
        return self._placeholder_for(power.finite())

    def _scalar_function(self, node: Node, parts: list[Affine]) -> Affine:
        if not any(part.terms for part in parts):
            return super()._scalar_function(node, parts)
        if isinstance(node, sympy.Pow):
            return self._entrywise_power(node, parts)
        if type(node) not in _FUNCTIONS or len(parts) > 1:
            raise Unsuited
        return self._placeholder_for(_FUNCTIONS[type(node)](self.matrix(parts[0])).finite())


def image(term: Term, X: Traced, adjoint: bool = False) -> Traced:
    """A term without its scale, or the adjoint of that, at a matrix or at each of a stack."""
    X = X if adjoint else term.flip(X)  # type: ignore[arg-type,assignment]
    X = reduce(_stepped, term.chain.steps(adjoint), X)
    return term.flip(X) if adjoint else X  # type: ignore[arg-type,return-value]


def _stepped(Z: Traced, step: Step) -> Traced:
    if not step.is_product:
        return Z.T if step.kind == "transpose" else Z.reshape(*Z.shape[:-2], *step.operand)
    factor = Traced.of(Z.program, step.operand)
    return factor @ Z if step.kind == "left" else Z @ factor if step.kind == "right" else factor * Z
