"""Reverse-mode differentiation of a statement's trees, at given values of the unknowns.

Sums, blocks, indices and products are linear in each operand. So evaluating such a node with an
unknown in one operand's place gives its derivative as an `Affine`, which has an adjoint. Only
powers and scalar functions need their own rules here.
"""

from __future__ import annotations

import cmath
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import sympy

from ..errors import GradientError
from ..ir.affine import Affine, Point
from ..ir.coefficient import Coefficient
from ..linalg.dense import Array
from .binding import Binding
from .evaluation import Evaluator
from .leaf import matrix_shape
from .lowering_memory import MemoryBudget
from .statement import Statement
from .tree import PRODUCTS, Node, is_symbol

_KINKS = (sympy.Heaviside, sympy.DiracDelta, sympy.sign, sympy.Piecewise)


class _Value(NamedTuple):
    """A node's value, and the values of its operands."""

    node: Node
    known: Affine
    operands: list[_Value]
    has_unknown: bool
    #: Whether it holds a parameter or an unknown.
    varies: bool


class ReversePass(Evaluator):
    """Evaluates trees at a point, and adds up the gradients of Re⟨seed, tree⟩.

    With `is_linear_part`, a tree stands for its terms in the unknowns, without its constant.
    """

    def __init__(
        self,
        statement: Statement,
        binding: Binding,
        point: Point,
        budget: MemoryBudget | None = None,
        is_linear_part: bool = False,
    ) -> None:
        super().__init__(statement, binding, budget)
        self._role, self._point, self._is_linear_part = statement.role, point, is_linear_part
        self._values: list[_Value] = []
        self._places: dict[int, _Value] = {}
        self._seeds: dict[int, Array] = {}

    def value(self, root: Node) -> Array:
        """The value of a tree."""
        found = self._evaluated(root)
        is_dropped = self._is_linear_part and not found.has_unknown
        return np.zeros(found.known.shape) if is_dropped else found.known.offset()

    def seed(self, root: Node, weights: Array) -> None:
        """Add Re⟨weights, tree⟩ to the function that is differentiated."""
        found = self._evaluated(root)
        if found.has_unknown or (found.varies and not self._is_linear_part):
            self._add(found, weights)

    def gradients(self) -> dict[Node, Array]:
        """For each parameter and unknown that a seed reaches, a matrix that may be complex."""
        found: dict[Node, Array] = {}
        for value in reversed(self._values):
            if (G := self._seeds.pop(id(value), None)) is None:
                continue
            if is_symbol(value.node):
                found[value.node] = found.get(value.node, 0.0) + G
                continue
            for operand, part in self._pulled_back(value, G):
                self._add(operand, part)
        return found

    def _add(self, value: _Value, G: Array) -> None:
        earlier = self._seeds.get(id(value))
        self._seeds[id(value)] = G if earlier is None else earlier + G

    def _evaluated(self, root: Node) -> _Value:
        if id(root) not in self._places:
            self._places[id(root)] = self._places[id(self(root))]
        return self._places[id(root)]

    def _visit(self, node: Node, parts: list[Affine]) -> Affine:
        operands = [self._places[id(part)] for part in parts]
        role = self._role(node) if is_symbol(node) else "constant"
        has_unknown = role == "unknown" or any(operand.has_unknown for operand in operands)
        if self._is_linear_part and has_unknown and not isinstance(node, PRODUCTS):
            operands = [v if v.has_unknown else _zero(v) for v in operands]
        if role == "unknown":
            known = Affine.known(Coefficient.of(self._point[self._unknowns[node]]))
        else:
            known = super()._visit(node, [operand.known for operand in operands])
        known = Affine(known.shape, (), known.constant)  # A new object, since its id is a key.
        varies = role != "constant" or any(operand.varies for operand in operands)
        if role == "parameter":
            self._require_room(node, matrix_shape(known.shape))
        self._values.append(value := _Value(node, known, operands, has_unknown, varies))
        self._places[id(known)] = value
        return known

    def _power(self, node: Node, parts: list[Affine]) -> Affine:
        """An inverse skips the test for singularity, which the solve has made after scaling."""
        if self._exponent(node, parts) != -1:
            return super()._power(node, parts)
        return Affine.known(Coefficient.of(self._inverse(node, parts[0])))

    def _inverse(self, node: Node, base: Affine) -> Array:
        try:
            return np.linalg.inv(self._dense(node, base))
        except np.linalg.LinAlgError:
            raise self._without_derivative(node, "the matrix is singular at the answer") from None

    def _pulled_back(self, value: _Value, G: Array) -> Iterator[tuple[_Value, Array]]:
        """The gradient for each operand that varies, given the gradient G for the node."""
        node, operands = value.node, value.operands
        parts = [operand.known for operand in operands]
        places = [k for k, operand in enumerate(operands) if operand.varies]
        if isinstance(node, sympy.Add):
            yield from ((operands[k], G) for k in places)
        elif isinstance(node, sympy.MatPow | sympy.HadamardPower):
            yield from ((operands[k], self._of_power(value, k, G)) for k in places)
        elif not any(isinstance(node, kind) for kind, _ in self._rules):
            yield from ((operands[k], self._of_function(node, parts, k, G)) for k in places)
        else:
            for group in [[k] for k in places] if isinstance(node, PRODUCTS) else [places]:
                freed = list(parts)
                for k in group:
                    freed[k] = Affine.unknown(k, parts[k].shape)
                for term in self._long_sums.expanded(super()._visit(node, freed)).terms:
                    yield operands[term.unknown], term.adjoint(G)

    def _of_power(self, value: _Value, place: int, G: Array) -> Array:
        node, parts = value.node, [operand.known for operand in value.operands]
        base, power = self._dense(node, parts[0]), value.known.offset()
        if isinstance(node, sympy.HadamardPower):
            exponent = self._dense(node, parts[1])
            slope = power * np.emath.log(base) if place else exponent * base ** (exponent - 1)
            if not np.isfinite(slope).all():
                raise self._without_derivative(node, "its slope is not finite")
            G = G * slope.conj()
            return G if parts[place].shape == G.shape else G.sum(keepdims=True)
        if place:
            raise self._without_derivative(node, "its exponent must be an integer")
        order = int(self._exponent(node, parts).real)
        if order < 0:
            base = power if order == -1 else self._inverse(node, parts[0])
        B, total = base.conj().T, np.zeros_like(G)
        for k in range(abs(order)):
            total, G = (total @ B + G if k else G), B @ G
        return -B @ total @ B if order < 0 else total

    def _of_function(self, node: Node, parts: list[Affine], place: int, G: Array) -> Array:
        numbers = [self.number(node, part) for part in parts]
        if isinstance(node, sympy.Abs) and numbers[0]:
            return G.real * (numbers[0] / abs(numbers[0]))
        z, slope = sympy.Dummy(), complex("nan")
        with suppress(TypeError, ValueError, OverflowError):
            formula = node.func(*numbers[:place], z, *numbers[place + 1 :]).diff(z)
            if not formula.has(sympy.Derivative, *_KINKS):
                slope = complex(formula.subs(z, numbers[place]))
        if not cmath.isfinite(slope):
            raise self._without_derivative(node, "no finite slope is known for it at this data")
        return G * (slope.conjugate() if slope.imag else slope.real)

    def _without_derivative(self, node: Node, why: str) -> GradientError:
        return GradientError(
            f"Cannot differentiate {self._print(node)}: {why}. Give its value a Parameter instead."
        )


def _zero(value: _Value) -> _Value:
    return _Value(value.node, Affine(value.known.shape), [], False, False)
