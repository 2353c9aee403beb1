"""A matrix that depends affinely on the unknowns: a sum of terms, plus a constant."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg.dense import Array, Flip, norm
from .coefficient import Coefficient, total
from .reshape import Order
from .term import Term

#: One array for each unknown, in the model's order.
Point = Sequence[Array]

#: Below this order, forming the whole matrix to take its diagonal costs next to nothing.
_WORTH_THINNING = 64


@dataclass(frozen=True, eq=False)
class Affine:
    """Σ terms + constant. With no terms it is a known matrix; a constant of None is zero."""

    shape: tuple[int, int]
    terms: tuple[Term, ...] = ()
    constant: Coefficient | None = None
    label: str = ""

    @staticmethod
    def known(constant: Coefficient) -> Affine:
        """A matrix that depends on no unknown."""
        return Affine(constant.shape, (), constant)

    @staticmethod
    def unknown(index: int, shape: tuple[int, int]) -> Affine:
        """An unknown by itself."""
        return Affine(shape, (Term.of(index, shape),))

    @staticmethod
    def sum(addends: Sequence[Affine]) -> Affine:
        """The sum of matrices of one shape."""
        terms = tuple(term for addend in addends for term in addend.terms)
        constants = [addend.constant for addend in addends if addend.constant]
        return Affine(addends[0].shape, terms, total(constants) if constants else None)

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.shape[0] * self.shape[1]

    @cached_property
    def is_complex(self) -> bool:
        """Whether any of the data has a complex type."""
        constant_is_complex = self.constant is not None and self.constant.is_complex
        return constant_is_complex or any(term.is_complex for term in self.terms)

    @property
    def norm(self) -> float:
        """The sum of the terms' norms: the scale of the linear part before any cancellation."""
        return sum(term.norm for term in self.terms)

    def offset(self) -> Array:
        """The constant, in an array that may be shared and must not be changed."""
        return self.constant.dense() if self.constant else np.zeros(self.shape)

    def right_side(self) -> Array:
        """Minus the constant, in an array that may be shared and must not be changed."""
        return self.constant.scaled(-1.0).dense() if self.constant else np.zeros(self.shape)

    @cached_property
    def offset_norm(self) -> float:
        """The Frobenius norm of the constant."""
        if self.constant is None:
            return 0.0
        if len(self.constant.factors) == 1:  # Scaling the norm spares a scaled copy.
            return abs(self.constant.scale) * norm(self.constant.unscaled().dense())
        return norm(self.constant.dense())

    def apply(self, point: Point) -> Array:
        """The linear part at a point."""
        images = (term.apply(point[term.unknown]) for term in self.terms)
        return sum(images, next(images)) if self.terms else np.zeros(self.shape)

    def value(self, point: Point) -> Array:
        """The linear part at a point, plus the constant."""
        return self.apply(point) + self.offset() if self.constant else self.apply(point)

    def with_offset(self, offset: Array | None) -> Affine:
        """The same linear part with another constant."""
        constant = None if offset is None else Coefficient.of(offset)
        return Affine(self.shape, self.terms, constant, self.label)

    def labelled(self, label: str) -> Affine:
        """The same matrix under the name that messages will use."""
        return Affine(self.shape, self.terms, self.constant, label)

    def scaled(self, factor: complex) -> Affine:
        """factor · self."""
        return self._mapped(self.shape, lambda t: t.scaled(factor), lambda c: c.scaled(factor))

    def premultiplied(self, left: Coefficient) -> Affine:
        """left · self."""
        return self.multiplied(left, Coefficient.identity(self.shape[1]))

    def postmultiplied(self, right: Coefficient) -> Affine:
        """self · right."""
        return self.multiplied(Coefficient.identity(self.shape[0]), right)

    def multiplied(self, left: Coefficient, right: Coefficient) -> Affine:
        """left · self · right."""
        shape = (left.shape[0], right.shape[1])
        return self._mapped(shape, lambda t: t.multiplied(left, right), lambda c: left @ c @ right)

    def image_bound(self, sizes: Sequence[float]) -> float:
        """Σ ‖term‖ ‖X‖: an approximate bound on the linear part, for unknowns of these norms."""
        return sum(term.norm * sizes[term.unknown] for term in self.terms)

    def weighted(self, weight: Array) -> Affine:
        """weight ∘ self."""
        if weight.size and (weight == weight.flat[0]).all():
            return self.scaled(weight.flat[0].item())
        return self._mapped(
            self.shape, lambda t: t.weighted(weight), lambda c: Coefficient.of(weight * c.dense())
        )

    def reshaped(self, shape: tuple[int, int], order: Order = "C") -> Affine:
        """self.reshape(shape, order), as in numpy."""

        def of_constant(constant: Coefficient) -> Coefficient:
            if (sparse := constant.sparse()) is not None:
                return Coefficient.of(sparse.reshape(shape, order=order).tocsr())
            entries = constant.unscaled().dense().reshape(shape, order=order)
            return Coefficient.of(entries).scaled(constant.scale)

        if shape == self.shape:
            return self
        return self._mapped(shape, lambda t: t.reshaped(shape, order), of_constant)

    def thin_diagonal(self) -> Affine | None:
        """The diagonal as a column, if the matrix is square and much larger than its unknowns.

        The diagonal of L Z R is ((L Z) ∘ Rᵀ) 1, in which nothing has the size of the matrix.
        """
        size, stages = self.shape[0], [term.chain.last for term in self.terms]
        is_thin = all(s.weight is None and 2 * max(s.source) <= size for s in stages)
        if not (is_thin and stages and size == self.shape[1] and size >= _WORTH_THINNING):
            return None
        terms = []
        for term, stage in zip(self.terms, stages, strict=True):
            width = stage.source[1]
            half = term.between(stage.left, Coefficient.identity(width))
            weighted = half.weighted(stage.right.T.dense())
            terms.append(
                weighted.multiplied(Coefficient.identity(size), Coefficient.ones(width, 1))
            )
        constant = self.constant and Coefficient.of(self.constant.diagonal()[:, None])
        return Affine((size, 1), tuple(terms), constant, self.label)

    def transpose(self) -> Affine:
        """selfᵀ."""
        return self._mapped((self.shape[1], self.shape[0]), Term.transpose, lambda c: c.T)

    def conj(self) -> Affine:
        """The complex conjugate."""
        return self._mapped(self.shape, Term.conj, Coefficient.conj)

    def flipped(self, flip: Flip) -> Affine:
        """Transposed and conjugated as the flip says."""
        turned = self.transpose() if flip.transposed else self
        return turned.conj() if flip.conjugated else turned

    def _mapped(
        self,
        shape: tuple[int, int],
        on_term: Callable[[Term], Term],
        on_constant: Callable[[Coefficient], Coefficient],
    ) -> Affine:
        constant = on_constant(self.constant) if self.constant else None
        return Affine(shape, tuple(map(on_term, self.terms)), constant, self.label)
