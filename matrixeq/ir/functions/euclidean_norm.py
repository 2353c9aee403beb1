"""The Frobenius norm, and the sum of the columns' norms. In a subgradient none is above 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...linalg.dense import Array
from ...linalg.thresholding import Decomposition, by_lengths
from ..affine import Affine
from .conic_builder import ConicBuilder, column
from .function import Function


@dataclass(frozen=True)
class EuclideanNorm(Function):
    """The root of the sum of the squares."""

    spelling = "norm({})"
    latex = r"\left\| # \right\|_F"

    def decomposed(self, V: Array) -> Decomposition:
        return by_lengths(V, None)

    def of_values(self, s: Array) -> float:
        return float(s.sum())

    def shrinkage(self, s: Array, weight: float) -> Array:
        return np.minimum(s, weight)

    def over_columns(self) -> Function | None:
        return ColumnNorms()

    def in_cvxpy(self, cp: Any, E: Any) -> Any:
        return cp.norm(E, "fro")

    def conic_form(self, E: Affine, build: ConicBuilder) -> Affine:
        t = build.unknown()  # The least of t + ‖E‖² / t is at t = ‖E‖.
        return Affine.sum([t, build.squares_over(E, t)]).scaled(0.5)


@dataclass(frozen=True)
class ColumnNorms(EuclideanNorm):
    """The sum of the columns' norms, which makes whole columns zero (Yuan and Lin, 2006)."""

    spelling = "norm({}, axis=0).sum()"
    latex = r"\left\| # \right\|_{2,1}"
    is_transposable = False

    def decomposed(self, V: Array) -> Decomposition:
        return by_lengths(V, 0)

    def over_columns(self) -> None:
        return None

    def cone_count(self, shape: tuple[int, int]) -> int:
        return shape[1]

    def in_cvxpy(self, cp: Any, E: Any) -> Any:
        return cp.sum(cp.norm(E, 2, axis=0))

    def conic_form(self, E: Affine, build: ConicBuilder) -> Affine:
        columns = [column(E, j) for j in range(E.shape[1])]
        return Affine.sum([EuclideanNorm().conic_form(e, build) for e in columns])
