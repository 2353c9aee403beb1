"""The sum of squares, where it is bounded. In an objective it is one of the model's fits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...linalg.dense import Array, inner, norm
from ...linalg.thresholding import Decomposition, by_lengths
from ..affine import Affine
from .conic_builder import ConicBuilder
from .function import Function


@dataclass(frozen=True)
class Squares(Function):
    """The squared Frobenius norm."""

    spelling = "sum_squares({})"
    degree = 2

    def decomposed(self, V: Array) -> Decomposition:
        return by_lengths(V, None)

    def of_values(self, s: Array) -> float:
        return float(s @ s)

    def shrinkage(self, s: Array, weight: float) -> Array:
        return s * (2 * weight / (1 + 2 * weight))

    def minorant(self, G: Array, weight: float) -> tuple[Array, float]:
        return (G, inner(G, G) / (4 * weight)) if weight else (np.zeros_like(G), 0.0)

    def slope(self, V: Array, value: float) -> float:
        return 2 * norm(V)

    def over_columns(self) -> Squares:
        return self

    def in_cvxpy(self, cp: Any, E: Any) -> Any:
        return cp.sum_squares(E)

    def conic_form(self, E: Affine, build: ConicBuilder) -> Affine:
        return build.squares(E)
