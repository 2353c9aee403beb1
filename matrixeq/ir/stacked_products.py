"""Fits or equations in one unknown that share a side, read as one taller or wider product."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..linalg.dense import Flip
from .coefficient import Coefficient
from .memo import once_per_system
from .products import Product, Side, sums_of_products
from .system import System


@dataclass
class Stack:
    """A X B, where A is several left sides one above another, or B several right sides in a row.

    Attributes
    ----------
    blocks
        Which of the model's fits and equations it stands for.
    axis
        Along which their values are joined.
    """

    lefts: list[Side]
    rights: list[Side]
    is_fit: bool
    blocks: list[int] = field(default_factory=list)
    axis: int = 0

    @property
    def shapes(self) -> list[tuple[int, int] | None]:
        """The shapes of A and of Bᵀ; None for a multiple of the identity."""

        def shape(sides: list[Side], axis: int) -> tuple[int, int] | None:
            if len(sides) == 1 and sides[0].scalar is not None:
                return None
            return sum(s.matrix.shape[axis] for s in sides), sides[0].matrix.shape[1 - axis]

        return [shape(self.lefts, 0), shape(self.rights, 1)]

    def values(self) -> tuple[Any, Any]:
        """A and B, each an array, or a number for a multiple of the identity."""
        A, B = (
            np.concatenate([s.matrix.dense() for s in sides], axis)
            if sides[1:]
            else sides[0].value()
            for axis, sides in enumerate([self.lefts, self.rights])
        )
        return A, B

    def join(self, product: Product) -> bool:
        """Add a product if it shares the right side or the left one, and return whether it did."""
        sides, new = [self.lefts, self.rights], [product.left, product.right]
        for axis in (0, 1):
            if len(sides[1 - axis]) == 1:
                if (multiple := new[1 - axis].multiple_of(sides[1 - axis][0])) is not None:
                    scaled: Coefficient = new[axis].matrix.scaled(multiple)
                    sides[axis].append(Side(scaled))
                    self.axis = axis
                    return True
        return False


@once_per_system
def stacks(system: System) -> tuple[list[Stack], list[Flip]] | str:
    """The model as one or two products of one unknown, and the flip of each block; or why not."""
    if len(system.spaces) > 1:
        return "there are several unknowns"
    if isinstance(sums := sums_of_products(system), str):
        return sums
    found: list[Stack] = []
    for index, (_, products) in enumerate(sums):
        if len(products) > 1 or any(products[0].flip):
            return "the equation is not a single product A X B"
        is_fit = index < len(system.fits)
        stack = next((s for s in found if s.is_fit == is_fit and s.join(products[0])), None)
        if stack is None:
            found.append(stack := Stack([products[0].left], [products[0].right], is_fit))
        stack.blocks.append(index)
        if len(found) > 2:
            return "there are more than two different products"
    return found, [flip for flip, _ in sums]
