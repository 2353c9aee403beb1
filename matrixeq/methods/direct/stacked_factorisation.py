"""Converting between a model's blocks and the stacked products that `svd` and `gsvd` invert."""

from __future__ import annotations

import math

import numpy as np

from ...ir.stacked_products import Stack
from ...linalg.dense import Array, Flip
from ...linalg.factorisation import Factorisation, Matrices


def joined_values(stack: Stack, parts: list[Array]) -> Array:
    """One array for each product of a stack, as one array for the whole."""
    return np.concatenate(parts, stack.axis) if parts[1:] else parts[0]


def split_value(stack: Stack, whole: Array) -> list[Array]:
    """The inverse of `joined_values`."""
    sides = stack.rights if stack.axis else stack.lefts
    ends = np.cumsum([side.matrix.shape[stack.axis] for side in sides])
    return np.split(whole, ends[:-1], stack.axis)


class Unstacked(Factorisation):
    """Wraps an inverse that takes stacked right sides, so that it takes one for each block."""

    def __init__(self, inverse: Factorisation, stacks: list[Stack], flips: list[Flip]) -> None:
        self._inverse, self._stacks, self._flips = inverse, stacks, flips
        self.is_injective, self.is_stable = inverse.is_injective, inverse.is_stable

    def solve(self, images: Matrices) -> list[Array]:
        parts = [[self._flips[k](images[k]) for k in stack.blocks] for stack in self._stacks]
        return self._inverse.solve(list(map(joined_values, self._stacks, parts)))

    def adjoint(self, point: Matrices) -> list[Array]:
        images: dict[int, Array] = {}
        for stack, Y in zip(self._stacks, self._inverse.adjoint(point), strict=True):
            images.update(zip(stack.blocks, split_value(stack, Y), strict=True))
        return [flip(images[k]) for k, flip in enumerate(self._flips)]

    def norm_bound(self) -> float | None:
        return self._inverse.norm_bound()

    def untruncated(self) -> Factorisation | None:
        inverse = self._inverse.untruncated()
        return inverse and Unstacked(inverse, self._stacks, self._flips)


def svd_work(shape: tuple[int, int] | None) -> float:
    """The cost of an SVD, as multiplications in a large product."""
    if shape is None:
        return 0.0
    return min(shape) * (5 * math.prod(shape) + 8 * min(shape) ** 2 + 4000 * min(shape))
