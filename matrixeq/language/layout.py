"""Between the user's dictionaries of unknowns and the lowered model's lists of matrices."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import ModelError
from ..ir.affine import Point
from ..ir.space import Space
from ..linalg.dense import Array
from ..linalg.low_rank import LowRank
from ..text.formats import shape_text
from .binding import Binding
from .inputs import checked_array, checked_factors
from .labels import MIRRORED, candidate_orders, labels_of, permuted
from .leaf import matrix_shape
from .statement import Statement, position


class Layout:
    """The unknowns of one model: their order, their names and the shapes that the user sees."""

    def __init__(self, statement: Statement, binding: Binding) -> None:
        self._symbols = statement.unknowns
        self.names = statement.names
        self.leaves = [statement.leaves[symbol] for symbol in self._symbols]
        self.shapes = [binding.shape(symbol) for symbol in self._symbols]
        self.labels = [binding.labels(symbol) for symbol in self._symbols]
        #: The statement and its data, for gradients. Without parameters it is None, to free the
        #: data.
        self.bound = (statement, binding) if statement.parameters[0] else None

    def notes(self, spaces: Sequence[Space]) -> list[str]:
        """A note for each Hermitian unknown that was taken to be real, because all the data is."""
        return [
            f"{space.name} is taken as real, since all the data is. "
            "For a complex Hermitian matrix, give it complex=True."
            for leaf, space in zip(self.leaves, spaces, strict=False)
            if "hermitian" in leaf.flags and leaf.is_complex is None and not space.is_complex
        ]

    @property
    def dense_bytes(self) -> int:
        """The least that one value of the unknowns takes, not counting those in thin factors."""
        pairs = zip(self.leaves, self.shapes, strict=True)
        return 8 * sum(math.prod(shape) for leaf, shape in pairs if "low_rank" not in leaf.flags)

    def index(self, key: Any) -> int:
        """The place of an Unknown, a sympy symbol or a name."""
        return position(key, self._symbols, self.names, "unknown")

    def dictionary(self, point: Point) -> dict[Any, Array]:
        """{unknown: array or LowRank}, with values that the user is free to keep and change."""
        return {
            leaf.handle: X.copy() if isinstance(X, LowRank) else X.copy().reshape(shape)
            for leaf, X, shape in zip(self.leaves, point, self.shapes, strict=True)
        }

    def require_same_labels(self, other: Layout) -> None:
        """Refuse the solution of a model whose frames gave an unknown another order."""
        for leaf, given in zip(other.leaves, other.labels, strict=True):
            index = self.index(leaf.handle)
            who = f"The candidate's frame({self.names[index]})"
            if given:
                candidate_orders(given, self.labels[index], None, False, who)

    @staticmethod
    def start(space: Space, X: Any) -> Any:
        """Where an iteration starts, given what `point` found for an unknown."""
        if X is None and space.low_rank:
            return LowRank(*(np.zeros((size, 0)) for size in space.shape))
        if isinstance(X, LowRank):
            return space.project_factors(X)
        return space.zeros() if X is None else space.project(X)

    def point(
        self, values: Any, argument: str, convert: Callable[[Any, str], Array] = checked_array
    ) -> list[Array | None]:
        """The matrices in {unknown: array}; None for each unknown that it leaves out."""
        if not isinstance(values, Mapping):
            raise ModelError(
                f"{argument} must be a dictionary, {{{self.names[0]}: array}}, "
                f"not {type(values).__name__}."
            )
        point: list[Any] = [None] * len(self.names)
        for key, value in values.items():
            index = self.index(key)
            name, shape = self.names[index], self.shapes[index]
            array: Any
            if isinstance(value, LowRank):
                array = checked_factors(value, f"{name} in {argument}", convert)
                array = array if "low_rank" in self.leaves[index].flags else array.toarray()
            else:
                array = convert(value, f"{name} in {argument}")
            if array.shape != shape and matrix_shape(array.shape) != matrix_shape(shape):
                raise ModelError(
                    f"{name} in {argument} is {shape_text(array.shape)}, but the unknown is "
                    f"{shape_text(shape)}. Reshape or transpose it."
                )
            if (given := labels_of(value)) and shape:
                leaf, who = self.leaves[index], f"{name} in {argument}"
                is_mirrored = bool(leaf.flags & MIRRORED)
                orders = candidate_orders(given, self.labels[index], leaf.labels, is_mirrored, who)
                array = permuted(array, orders)
            point[index] = (
                array if isinstance(array, LowRank) else array.reshape(matrix_shape(shape))
            )
        return point
