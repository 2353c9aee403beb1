"""Each fit and equation as a short sum of products A · op(X) · B, with like products merged.

Coefficients are compared by their products with random vectors. That costs O(n²), and treats dense,
sparse and matrix-free data alike.
"""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..linalg.dense import Array, Flip, norm, probe
from ..linalg.tolerances import SAME_VALUE
from .affine import Affine
from .assemble import simplified
from .coefficient import Coefficient, total
from .memo import once_per_system
from .space import Space
from .system import System

#: No classical form has more products than this, and looking for one among many is quadratic.
_MOST_PRODUCTS = 8


@dataclass(frozen=True, eq=False)
class Side:
    """A coefficient on one side of X, with the means to compare it."""

    matrix: Coefficient

    @cached_property
    def _image(self) -> Array:
        # Two vectors, since u aᵀ and u bᵀ send any one vector to parallel images.
        return self.matrix.times(probe((self.matrix.shape[1], 2)))

    @cached_property
    def scalar(self) -> complex | None:
        """c, if the matrix is c · I."""
        if not self.matrix.factors:
            return self.matrix.scale
        return _multiple(self._image, probe((self.matrix.shape[1], 2)))

    @cached_property
    def is_hermitian(self) -> bool:
        """Whether the matrix equals its adjoint to rounding."""
        multiple = self.multiple_of(Side(self.matrix.H))
        return not self._image.any() or (multiple is not None and abs(multiple - 1) <= SAME_VALUE)

    def value(self) -> Any:
        """The number c for c · I, and otherwise the entries."""
        return self.matrix.dense() if self.scalar is None else self.scalar

    def multiple_of(self, other: Side) -> complex | None:
        """c, if the matrix is c · other."""
        if self.matrix.shape != other.matrix.shape:
            return None
        if not (self.matrix.factors or other.matrix.factors) and other.matrix.scale:
            return self.matrix.scale / other.matrix.scale
        return _multiple(self._image, other._image)

    def combination_of(self, first: Side, second: Side) -> tuple[complex, complex] | None:
        """a and b, if the matrix is a · first + b · second; with b = 0 if that will do."""
        if (multiple := self.multiple_of(first)) is not None:
            return multiple, 0.0
        if (multiple := self.multiple_of(second)) is not None:
            return 0.0, multiple
        lengths = np.array([norm(first._image), norm(second._image)])
        if self.matrix.shape != first.matrix.shape or not lengths.all():
            return None
        basis = np.column_stack([first._image.ravel(), second._image.ravel()]) / lengths
        weights = np.linalg.lstsq(basis, self._image.ravel(), rcond=None)[0]
        if norm(basis @ weights - self._image.ravel()) > SAME_VALUE * norm(weights):
            return None
        a, b = (weights / lengths).tolist()
        return a, b


def _multiple(y: Array, x: Array) -> complex | None:
    """c, if y = c · x to rounding."""
    size = norm(x)
    if y.shape != x.shape or size == 0:
        return None
    factor = np.vdot(x / size, y).item() / size
    if not cmath.isfinite(factor):
        return None
    return factor if norm(y - factor * x) <= SAME_VALUE * norm(y) else None


class Product(NamedTuple):
    """left · flip(X) · right, where X is unknown number `unknown`."""

    left: Side
    right: Side
    unknown: int = 0
    flip: Flip = Flip()

    def on_left(self) -> Coefficient | None:
        """A, if the product is A · flip(X) for a square A."""
        is_one_sided = self.right.scalar is not None and _is_square(self.left)
        return self.left.matrix.scaled(self.right.scalar) if is_one_sided else None  # type: ignore[arg-type]

    def on_right(self) -> Coefficient | None:
        """B, if the product is flip(X) · B for a square B."""
        is_one_sided = self.left.scalar is not None and _is_square(self.right)
        return self.right.matrix.scaled(self.left.scalar) if is_one_sided else None  # type: ignore[arg-type]


def _is_square(side: Side) -> bool:
    return side.matrix.shape[0] == side.matrix.shape[1]


class Sum(NamedTuple):
    """flip(block) as a sum of products, of which the first has its unknown unflipped."""

    flip: Flip
    products: tuple[Product, ...]


@once_per_system
def sums_of_products(system: System) -> list[Sum] | str:
    """The fits and then the equations, or why they are not such sums. Inequalities are ignored."""
    blocks = system.fits + system.equations
    if system.cost:
        return "the objective has a linear term"
    if not blocks:
        return "there is no equation or fit"
    sums = []
    for block in blocks:
        if isinstance(found := _sum_of_products(block, system.spaces), str):
            return found
        sums.append(found)
    return sums


def _sum_of_products(block: Affine, spaces: Sequence[Space]) -> Sum | str:
    if not block.terms:
        return f"no unknown appears in {block.label}"
    first = min(block.terms, key=lambda term: (not term.scale, term.unknown))
    if any(flip := first.flip):
        block = simplified(block.with_offset(None).flipped(flip), spaces)
    products: list[Product] = []
    for term in [term for term in block.terms if term.scale] or block.terms[:1]:
        if term.product is None:
            return "a term has entrywise weights"
        left, right = term.product.left, term.product.right
        if right.factors and not left.factors:
            right = right.scaled(term.scale)
        else:
            left = left.scaled(term.scale)
        _merge(products, Product(Side(left), Side(right), term.unknown, term.flip))
        if len(products) > _MOST_PRODUCTS + len(spaces):
            return "the equation has many terms"
    return Sum(flip, tuple(sorted(products, key=lambda product: (product.unknown, product.flip))))


def _merge(products: list[Product], new: Product) -> None:
    """Add a product to the list, joining it to any that shares a side with it."""
    for index, old in enumerate(products):
        if (old.unknown, old.flip) != (new.unknown, new.flip):
            continue
        if (multiple := new.right.multiple_of(old.right)) is not None:
            left = total([old.left.matrix, new.left.matrix.scaled(multiple)])
            merged = old._replace(left=Side(left))
        elif (multiple := new.left.multiple_of(old.left)) is not None:
            right = total([old.right.matrix, new.right.matrix.scaled(multiple)])
            merged = old._replace(right=Side(right))
        else:
            continue
        del products[index]
        return _merge(products, merged)
    products.append(new)


def real_unknown_among_complex_data(system: System) -> str | None:
    """The reason to decline, for a method that takes the operator to be linear over ℂ."""
    blocks = system.fits + system.equations
    if any(term.is_complex for block in blocks for term in block.terms) or any(
        space.is_complex for space in system.spaces
    ):
        for space in system.spaces:
            if not space.is_complex:
                return f"{space.name} is real, in a complex equation"
    return None
