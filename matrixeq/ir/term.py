"""One linear term: an unknown, taken through a chain of products, weights and reshapes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import matmul

import numpy as np
import scipy.sparse as sp

from ..linalg.dense import Array, Flip
from ..linalg.sparse_products import row_products
from .coefficient import Coefficient, Factor
from .operator import Operator, Shape, Step
from .reshape import Order, Reshape


@dataclass(frozen=True, eq=False)
class Stage(Operator):
    """The map Z ↦ weight ∘ (left · Z · right). Scalar factors live in the Term, not here."""

    left: Coefficient
    right: Coefficient
    weight: Array | None = None

    @property
    def source(self) -> tuple[int, int]:
        """The shape of Z."""
        return self.left.shape[1], self.right.shape[0]

    @property
    def target(self) -> tuple[int, int]:
        """The shape of the result."""
        return self.left.shape[0], self.right.shape[1]

    @property
    def is_complex(self) -> bool:
        has_complex_weight = self.weight is not None and np.iscomplexobj(self.weight)
        return self.left.is_complex or self.right.is_complex or has_complex_weight

    @property
    def is_identity(self) -> bool:
        """Whether it has neither factors nor a weight."""
        return not (self.left.factors or self.right.factors) and self.weight is None

    @property
    def sides(self) -> tuple[Coefficient, Coefficient] | None:
        return (self.left, self.right) if self.weight is None else None

    @property
    def _costs(self) -> tuple[int, int]:
        """Multiplications as (left · Z) · right, and as left · (Z · right)."""
        left, right = self.left.entries, self.right.entries
        return (
            left * self.source[1] + right * self.target[0],
            right * self.source[0] + left * self.target[1],
        )

    @cached_property
    def left_first(self) -> bool:
        """Whether (left · Z) · right is the cheaper order. The adjoint takes the other."""
        return self._costs[0] <= self._costs[1]

    @property
    def multiplications(self) -> int:
        """The cost of one application."""
        return min(self._costs) + self.target[0] * self.target[1]

    def factors(self, adjoint: bool = False) -> list[tuple[Factor, bool]]:
        """Each factor, or each of the adjoint's, in the order of use; True if on the left."""
        left, right = (self.left.H, self.right.H) if adjoint else (self.left, self.right)
        lefts = [(factor, True) for factor in reversed(left.factors)]
        rights = [(factor, False) for factor in right.factors]
        return lefts + rights if self.left_first != adjoint else rights + lefts

    def steps(self, adjoint: bool = False) -> list[Step]:
        """The products that make it up, or its adjoint, in the order of use."""
        steps = [Step("left" if on_left else "right", M) for M, on_left in self.factors(adjoint)]
        if self.weight is None:
            return steps
        weighting = Step("entrywise", self.weight.conj() if adjoint else self.weight)
        return [weighting, *steps] if adjoint else [*steps, weighting]

    def apply(self, Z: Array) -> Array:
        """The image of Z."""
        Z = _sandwich(self.left, Z, self.right, self.left_first)
        return Z if self.weight is None else self.weight * Z

    def adjoint(self, Y: Array) -> Array:
        """The image of Y under the adjoint."""
        Y = Y if self.weight is None else self.weight.conj() * Y
        return _sandwich(self.left.H, Y, self.right.H, not self.left_first)

    def matrix(self) -> Factor:
        """Rows of left ⊗ rightᵀ. It is sparse, unless it is one dense factor of a vector."""
        for side, other in ((self.left, self.right), (self.right.T, self.left)):
            if other.shape == (1, 1) and not other.factors and self.weight is None:
                return _entries(side)
        weight = np.ones(self.target) if self.weight is None else self.weight
        i, j = np.nonzero(weight)
        left, right = (sp.csr_array(_entries(side)) for side in (self.left, self.right.T))
        parents, k, m, values = row_products(left, right, i, j)
        places = ((i * self.target[1] + j)[parents], k * self.source[1] + m)
        shape = (weight.size, math.prod(self.source))
        return sp.csr_array((weight[i, j][parents] * values, places), shape=shape)

    def transpose(self) -> Stage:
        """Z ↦ self(Zᵀ)ᵀ."""
        return Stage(self.right.T, self.left.T, None if self.weight is None else self.weight.T)

    def conj(self) -> Stage:
        """The stage with conjugated data."""
        weight = None if self.weight is None else self.weight.conj()
        return Stage(self.left.conj(), self.right.conj(), weight)


def _entries(side: Coefficient) -> Factor:
    """The product, which is sparse if all its factors are."""
    if not all(map(sp.issparse, side.factors)):
        return side.dense()
    return sp.csr_array(reduce(matmul, side.factors or [sp.eye_array(side.shape[0])]))


def _identity(shape: Shape) -> Stage:
    return Stage(Coefficient.identity(shape[0]), Coefficient.identity(shape[1]))


def _sandwich(left: Coefficient, Z: Array, right: Coefficient, left_first: bool) -> Array:
    return right.after(left.times(Z)) if left_first else left.times(right.after(Z))


@dataclass(frozen=True, eq=False)
class Chain(Operator):
    """Stages applied in turn, with reshapes between some of them.

    It begins and ends with a Stage. Two in a row merge, unless the first has a weight.
    """

    stages: tuple[Stage | Reshape, ...]

    @property
    def first(self) -> Stage:
        """The stage that is applied first."""
        return self.stages[0]  # type: ignore[return-value]

    @property
    def last(self) -> Stage:
        """The stage that is applied last."""
        return self.stages[-1]  # type: ignore[return-value]

    @property
    def products(self) -> list[Stage]:
        """The stages without the reshapes: all that holds data."""
        return [stage for stage in self.stages if isinstance(stage, Stage)]

    @property
    def source(self) -> Shape:
        return self.first.source

    @property
    def target(self) -> Shape:
        return self.last.target

    @cached_property
    def is_complex(self) -> bool:
        return any(stage.is_complex for stage in self.stages)

    @property
    def sides(self) -> tuple[Coefficient, Coefficient] | None:
        return self.first.sides if len(self.stages) == 1 else None

    @property
    def multiplications(self) -> int:
        """The cost of one application."""
        return sum(stage.multiplications for stage in self.products)

    @property
    def largest_size(self) -> int:
        """The most entries in the value of any stage."""
        return max(math.prod(stage.target) for stage in self.stages)

    def steps(self, adjoint: bool = False) -> list[Step]:
        """The elementary operations that make it up, or its adjoint, in the order of use."""
        stages = reversed(self.stages) if adjoint else self.stages
        return [step for stage in stages for step in stage.steps(adjoint)]

    def apply(self, Z: Array) -> Array:
        """The image of Z."""
        for stage in self.stages:
            Z = stage.apply(Z)
        return Z

    def adjoint(self, Y: Array) -> Array:
        """The image of Y under the adjoint."""
        for stage in reversed(self.stages):
            Y = stage.adjoint(Y)
        return Y

    @cached_property
    def norm(self) -> float:
        """An estimate of the operator norm."""
        if sides := self.sides:
            return sides[0].norm * sides[1].norm
        # Weights may undo the scaling of the factors, so a product of norms could be far too large.
        return super().norm

    def matrix(self) -> Factor:
        """The product of the stages' matrices, formed from the smaller end."""
        stages = [s for s in self.stages if not (isinstance(s, Stage) and s.is_identity)]
        stages = [s for s in stages if isinstance(s, Stage) or s.order == "F"] or [self.first]
        matrices = [stage.matrix() for stage in stages]
        if math.prod(self.target) <= math.prod(self.source):
            return reduce(matmul, reversed(matrices))
        return reduce(lambda product, M: M @ product, matrices)


@dataclass(frozen=True, eq=False)
class Term:
    """scale · chain(op(X)), where X is unknown number `unknown` and op transposes or conjugates.

    An index or a block is a sparse factor, and diag(Z) is (I ∘ Z) 1. Any other operator is a
    reshape to one column, a product with the operator's matrix, and a reshape back.
    """

    unknown: int
    chain: Chain
    scale: complex = 1.0
    transposed: bool = False
    conjugated: bool = False

    @staticmethod
    def of(unknown: int, shape: tuple[int, int]) -> Term:
        """The unknown itself."""
        return Term(unknown, Chain((_identity(shape),)))

    @property
    def flip(self) -> Flip:
        """The transposition and conjugation that are applied to the unknown first."""
        return Flip(self.transposed, self.conjugated)

    @property
    def product(self) -> Stage | None:
        """The only stage, if the term is L · op(X) · R with no weights or reshapes."""
        return self.chain.first if self.chain.sides else None

    @property
    def is_bare(self) -> bool:
        """Whether the term is a nonzero multiple of op(X)."""
        stage = self.product
        return bool(stage and not stage.left.factors and not stage.right.factors and self.scale)

    @property
    def coefficients(self) -> list[Coefficient]:
        """Every left and right factor."""
        return [side for stage in self.chain.products for side in (stage.left, stage.right)]

    @property
    def is_complex(self) -> bool:
        """Whether any of the term's data has a complex type."""
        return isinstance(self.scale, complex) or self.chain.is_complex

    @property
    def norm(self) -> float:
        """An estimate of the operator norm."""
        return abs(self.scale) * self.chain.norm

    def apply(self, X: Array) -> Array:
        """The term's value at X, in a new array."""
        return self.scale * self.chain.apply(self._op(X))

    def adjoint(self, Y: Array) -> Array:
        """The adjoint for the inner product Re tr(Aᴴ B), in a new array."""
        return self._op(self.scale.conjugate() * self.chain.adjoint(Y))

    def matrix(self) -> Factor:
        """The sparse or dense M with ``apply(X).ravel() == M @ X.ravel()``, not to be changed.

        If the term conjugates, M acts on the conjugate of X.
        """
        M = self.chain.matrix()
        if self.transposed:
            M = M[:, np.arange(M.shape[1]).reshape(self.chain.source).T.ravel()]
        return M if self.scale == 1 else self.scale * M

    def preimage(self, Y: Array) -> Array:
        """The X at which a bare term has the value Y."""
        return self._op(Y / self.scale)

    def multiplier_for(self, gradient: Array) -> Array:
        """The Y that a bare term's adjoint takes to this gradient."""
        return self._op(gradient) / self.scale.conjugate()

    def scaled(self, factor: complex) -> Term:
        """factor · self."""
        return Term(self.unknown, self.chain, self.scale * factor, self.transposed, self.conjugated)

    def multiplied(self, left: Coefficient, right: Coefficient) -> Term:
        """left · self · right."""
        stages, last = list(self.chain.stages[:-1]), self.chain.last
        outer = Stage(left.unscaled(), right.unscaled())
        if last.weight is None:
            stages.append(Stage(outer.left @ last.left, last.right @ outer.right))
        else:
            stages += [last, outer] if left.factors or right.factors else [last]
        return self._through(stages).scaled(left.scale * right.scale)

    def between(self, left: Coefficient, right: Coefficient) -> Term:
        """The term with these in place of its outermost coefficients, which have no weight."""
        stages = [*self.chain.stages[:-1], Stage(left.unscaled(), right.unscaled())]
        return self._through(stages).scaled(left.scale * right.scale)

    def after(self, inner: Term) -> Term:
        """This term with `inner` in the place of its unknown."""
        inner = inner.transpose() if self.transposed else inner
        inner = inner.conj() if self.conjugated else inner
        for stage in self.chain.stages:
            if isinstance(stage, Reshape):
                inner = inner.reshaped(stage.new, stage.order)
                continue
            if stage.left.factors or stage.right.factors:
                inner = inner.multiplied(stage.left, stage.right)
            inner = inner if stage.weight is None else inner.weighted(stage.weight)
        return inner.scaled(self.scale)

    def weighted(self, weight: Array) -> Term:
        """weight ∘ self."""
        stages, last = self.chain.stages[:-1], self.chain.last
        weight = weight if last.weight is None else weight * last.weight
        return self._through([*stages, Stage(last.left, last.right, weight)])

    def reshaped(self, shape: Shape, order: Order = "C") -> Term:
        """self.reshape(shape, order), as in numpy."""
        stages, old = self.chain.stages, self.chain.target
        if shape == old:
            return self
        if 1 in old and 1 in shape:
            return self.transpose()
        if self.chain.last.is_identity and len(stages) > 1:
            previous = stages[-2]
            if isinstance(previous, Reshape) and previous.order == order:
                return self._through(stages[:-2]).reshaped(shape, order)
        return self._through([*stages, Reshape(old, shape, order), _identity(shape)])

    def adjoint_term(self, unknown: int) -> Term:
        """The adjoint, as a term in another unknown."""
        term = Term.of(unknown, self.chain.target)
        for stage in reversed(self.chain.stages):
            if isinstance(stage, Reshape):
                term = term.reshaped(stage.old, stage.order)
                continue
            term = term if stage.weight is None else term.weighted(stage.weight.conj())
            term = term.multiplied(stage.left.H, stage.right.H)
        term = term.scaled(self.scale.conjugate())
        term = term.transpose() if self.transposed else term
        return term.conj() if self.conjugated else term

    def with_inner_sides(self, left: Coefficient, right: Coefficient) -> Term:
        """The term with left · op(X) · right in the place of op(X)."""
        first = self.chain.first
        stage = Stage(first.left @ left.unscaled(), right.unscaled() @ first.right, first.weight)
        return self._through([stage, *self.chain.stages[1:]]).scaled(left.scale * right.scale)

    def with_data(self, change: Callable[[Factor], Factor]) -> Term:
        """The term with `change` applied to each weight, and to the entries of each factor."""

        def side(M: Coefficient) -> Coefficient:
            factors = M.factors if M.is_explicit else [M.dense()]
            return Coefficient(M.shape, tuple(map(change, factors)))

        def changed(stage: Stage) -> Stage:
            weight = None if stage.weight is None else change(stage.weight)
            return Stage(side(stage.left), side(stage.right), weight)

        return self._through(changed(s) if isinstance(s, Stage) else s for s in self.chain.stages)

    def transpose(self) -> Term:
        """selfᵀ."""
        stages = tuple(stage.transpose() for stage in self.chain.stages)
        return Term(self.unknown, Chain(stages), self.scale, not self.transposed, self.conjugated)

    def conj(self) -> Term:
        """The complex conjugate."""
        stages = tuple(stage.conj() for stage in self.chain.stages)
        scale = self.scale.conjugate()
        return Term(self.unknown, Chain(stages), scale, self.transposed, not self.conjugated)

    def _through(self, stages: Iterable[Stage | Reshape]) -> Term:
        chain = Chain(tuple(stages))
        return Term(self.unknown, chain, self.scale, self.transposed, self.conjugated)

    def _op(self, X: Array) -> Array:
        X = X.T if self.transposed else X
        return X.conj() if self.conjugated else X
