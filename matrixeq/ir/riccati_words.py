"""An equation that is not linear, as a sum of products of affine matrices and their inverses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..linalg.dense import Flip
from .affine import Affine
from .coefficient import Coefficient


class NotRiccati(Exception):
    """Why an equation is not a Riccati equation."""


@dataclass(frozen=True, eq=False)
class KnownInverse(Coefficient):
    """The computed inverse of a known matrix. It keeps that matrix, which has no rounding error."""

    inverted: Coefficient = field(kw_only=True)


class Inverse(NamedTuple):
    """The inverse of a matrix that is affine in the unknown, or else in the unknown's inverse."""

    base: Affine
    is_reciprocal: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the base."""
        return self.base.shape

    def flipped(self, flip: Flip) -> Inverse:
        """Transposed and conjugated as the flip says."""
        return self._replace(base=self.base.flipped(flip))


Factor = Affine | Inverse

#: A product, factor by factor as it was written.
Word = Sequence[Factor]


class Product(NamedTuple):
    """scale · left X right."""

    scale: complex
    left: Coefficient
    right: Coefficient


def products(M: Affine) -> list[Product]:
    """The terms of a matrix that is affine in a Hermitian X."""
    found = []
    for term in M.terms:
        if (stage := term.product) is None:
            raise NotRiccati("it takes the unknown entry by entry")
        found.append(Product(term.scale, stage.left, stage.right))
    return found
