"""One linear term: scale · W ∘ (L · op(X) · R), nested as deeply as it was written."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg.dense import Array, Flip, estimate_norm, probe
from .coefficient import Coefficient, Factor


@dataclass(frozen=True, eq=False)
class Stage:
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

    def apply(self, Z: Array) -> Array:
        """The image of Z."""
        Z = _sandwich(self.left, Z, self.right, self.left_first)
        return Z if self.weight is None else self.weight * Z

    def adjoint(self, Y: Array) -> Array:
        """The image of Y under the adjoint."""
        Y = Y if self.weight is None else self.weight.conj() * Y
        return _sandwich(self.left.H, Y, self.right.H, not self.left_first)


def _sandwich(left: Coefficient, Z: Array, right: Coefficient, left_first: bool) -> Array:
    return right.after(left.times(Z)) if left_first else left.times(right.after(Z))


@dataclass(frozen=True, eq=False)
class Chain:
    """Stages applied in turn. All but the last have a weight; without one they would merge."""

    stages: tuple[Stage, ...]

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
        first = self.stages[0]
        if first.weight is None:
            return first.left.norm * first.right.norm
        # Weights may undo the scaling of the factors, so no product of norms would do.
        return estimate_norm(self.apply, self.adjoint, probe(first.source), steps=3)


@dataclass(frozen=True, eq=False)
class Term:
    """scale · chain(op(X)), where X is unknown number `unknown` and op transposes or conjugates.

    Stages suffice for the whole language: an index or a block is a sparse factor, diag(Z) is
    (I ∘ Z) 1, and a scalar s times a matrix M is M ∘ (1 s 1ᵀ).
    """

    unknown: int
    chain: Chain
    scale: complex = 1.0
    transposed: bool = False
    conjugated: bool = False

    @staticmethod
    def of(unknown: int, shape: tuple[int, int]) -> Term:
        """The unknown itself."""
        left, right = map(Coefficient.identity, shape)
        return Term(unknown, Chain((Stage(left, right),)))

    @property
    def flip(self) -> Flip:
        """What the term does to its unknown before it multiplies."""
        return Flip(self.transposed, self.conjugated)

    @property
    def product(self) -> Stage | None:
        """The only stage, if the term is L · op(X) · R with no weights."""
        first = self.chain.stages[0]
        return first if first.weight is None else None

    @property
    def is_bare(self) -> bool:
        """Whether the term is a nonzero multiple of op(X)."""
        stage = self.product
        return bool(stage and not stage.left.factors and not stage.right.factors and self.scale)

    @property
    def coefficients(self) -> list[Coefficient]:
        """Every left and right factor."""
        return [side for stage in self.chain.stages for side in (stage.left, stage.right)]

    @property
    def is_complex(self) -> bool:
        """Whether any of the term's data has a complex type."""
        return (
            isinstance(self.scale, complex)
            or any(side.is_complex for side in self.coefficients)
            or any(np.iscomplexobj(stage.weight) for stage in self.chain.stages)
        )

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
        *stages, last = self.chain.stages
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
            if stage.left.factors or stage.right.factors:
                inner = inner.multiplied(stage.left, stage.right)
            inner = inner if stage.weight is None else inner.weighted(stage.weight)
        return inner.scaled(self.scale)

    def weighted(self, weight: Array) -> Term:
        """weight ∘ self."""
        *stages, last = self.chain.stages
        weight = weight if last.weight is None else weight * last.weight
        return self._through([*stages, Stage(last.left, last.right, weight)])

    def transpose(self) -> Term:
        """selfᵀ."""
        stages = tuple(
            Stage(s.right.T, s.left.T, None if s.weight is None else s.weight.T)
            for s in self.chain.stages
        )
        return Term(self.unknown, Chain(stages), self.scale, not self.transposed, self.conjugated)

    def conj(self) -> Term:
        """The complex conjugate."""
        stages = tuple(
            Stage(s.left.conj(), s.right.conj(), None if s.weight is None else s.weight.conj())
            for s in self.chain.stages
        )
        scale = self.scale.conjugate()
        return Term(self.unknown, Chain(stages), scale, self.transposed, not self.conjugated)

    def _through(self, stages: list[Stage]) -> Term:
        chain = Chain(tuple(stages))
        return Term(self.unknown, chain, self.scale, self.transposed, self.conjugated)

    def _op(self, X: Array) -> Array:
        X = X.T if self.transposed else X
        return X.conj() if self.conjugated else X
