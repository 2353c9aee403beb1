"""Matrices that depend affinely on the unknowns, for many members at once.

Every array here is a matrix that all members share, or a stack with a matrix for each. A scalar
is 1×1, and multiplies by broadcasting.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np

from ...linalg.dense import Array

Side = Literal["left", "right", "entrywise"]

_OPPOSITE: dict[Side, Side] = {"left": "right", "right": "left", "entrywise": "entrywise"}


def _product(A: Array, B: Array) -> Array:
    """A @ B. numpy goes through a stack slowly, and more so if it is transposed."""
    if A.ndim == 3 and B.ndim == 2 and A.flags.c_contiguous:
        return (A.reshape(-1, len(B)) @ B).reshape(*A.shape[:2], -1)
    return np.ascontiguousarray(A) @ np.ascontiguousarray(B)


class Step(NamedTuple):
    """Multiplication by a known factor."""

    side: Side
    factor: Array

    def __call__(self, Z: Array) -> Array:
        if self.side == "entrywise":
            return self.factor * Z
        return _product(self.factor, Z) if self.side == "left" else _product(Z, self.factor)

    def adjoint(self) -> Step:
        """The adjoint map."""
        factor = self.factor.conj()
        return Step(self.side, factor if self.side == "entrywise" else factor.mT)


@dataclass(frozen=True)
class StackedTerm:
    """Unknown number `unknown`, perhaps transposed or conjugated, and then each step in turn."""

    unknown: int
    steps: tuple[Step, ...] = ()
    transposed: bool = False
    conjugated: bool = False

    def operand(self, X: Array) -> Array:
        """What the first step is applied to. This map is its own adjoint."""
        X = X.mT if self.transposed else X
        return X.conj() if self.conjugated else X

    def apply(self, X: Array) -> Array:
        """The term's value at X."""
        return reduce(lambda Z, step: step(Z), self.steps, self.operand(X))

    def adjoint(self, Y: Array) -> Array:
        """The adjoint for the inner product Re tr(Aᴴ B)."""
        return self.operand(reduce(lambda Z, step: step.adjoint()(Z), reversed(self.steps), Y))

    def with_factors(self, change: Callable[[Array], Array]) -> StackedTerm:
        """The term with `change` applied to each factor."""
        return replace(self, steps=tuple(Step(side, change(M)) for side, M in self.steps))

    def then(self, step: Step) -> StackedTerm:
        """The term with one more step, which joins the last one if it is on the same side."""
        if self.steps and self.steps[-1].side == step.side:
            return replace(self, steps=(*self.steps[:-1], Step(step.side, step(self.steps[-1][1]))))
        return replace(self, steps=(*self.steps, step))


def _is_zero(constant: Array) -> bool:
    """Whether it is a real zero that all members share."""
    return constant.ndim == 2 and constant.dtype == float and not constant.any()


@dataclass(frozen=True)
class StackedAffine:
    """Σ terms + constant."""

    constant: Array
    terms: tuple[StackedTerm, ...] = ()

    @staticmethod
    def sum(addends: Sequence[StackedAffine]) -> StackedAffine:
        """The sum of matrices of one shape."""
        constants = [addend.constant for addend in addends if not _is_zero(addend.constant)]
        constant = reduce(np.add, constants or [addends[0].constant])
        return StackedAffine(constant, tuple(term for addend in addends for term in addend.terms))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape in one member."""
        return self.constant.shape[-2], self.constant.shape[-1]

    @property
    def is_complex(self) -> bool:
        """Whether any of the data has a complex type."""
        factors = [step.factor for term in self.terms for step in term.steps]
        return any(map(np.iscomplexobj, [self.constant, *factors]))

    def value(self, point: Sequence[Array]) -> Array:
        """The value where the unknowns are the stacks in `point`."""
        return sum((term.apply(point[term.unknown]) for term in self.terms), self.constant)

    def times(self, side: Side, factor: Array) -> StackedAffine:
        """The product with a known factor."""
        step = Step(side, factor)
        if self.terms and _is_zero(self.constant):
            # Zero stays one shared matrix, whose shape any one member shows.
            sample = Step(side, np.zeros(factor.shape[-2:]))
            constant = sample(self.constant)
        else:
            constant = step(self.constant)
        return StackedAffine(constant, tuple(term.then(step) for term in self.terms))

    def scaled(self, factor: complex) -> StackedAffine:
        """The product with a number."""
        return self.times("entrywise", np.full((1, 1), factor))

    def transpose(self) -> StackedAffine:
        """The transpose in each member."""

        def flipped(term: StackedTerm) -> StackedTerm:
            steps = tuple(Step(_OPPOSITE[side], M.mT) for side, M in term.steps)
            return replace(term, steps=steps, transposed=not term.transposed)

        return StackedAffine(self.constant.mT, tuple(map(flipped, self.terms)))

    def conj(self) -> StackedAffine:
        """The complex conjugate."""
        terms = (replace(t.with_factors(np.conj), conjugated=not t.conjugated) for t in self.terms)
        return StackedAffine(self.constant.conj(), tuple(terms))
