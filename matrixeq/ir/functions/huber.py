"""Huber's loss (1964). A gradient has no entry of modulus above 2 M."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...linalg.dense import Array, inner, norm, ratio
from ...linalg.thresholding import Decomposition, by_moduli
from ..affine import Affine
from .conic_builder import ConicBuilder, difference
from .function import Function
from .sum_abs import SumAbs


@dataclass(frozen=True)
class Huber(Function):
    """The sum over the entries of x² where |x| ≤ M, and of 2 M |x| - M² elsewhere."""

    M: float

    spelling = "huber({})"
    latex = r"\operatorname{huber}\left(#\right)"
    degree = 2
    is_entrywise = True

    def written(self, argument: str) -> str:
        return super().written(argument if self.M == 1 else f"{argument}, M={self.M:g}")

    def rescaled(self, factor: float) -> Huber:
        return Huber(self.M / factor)

    def decomposed(self, V: Array) -> Decomposition:
        return by_moduli(V)

    def of_values(self, s: Array) -> float:
        inlying = np.minimum(s, self.M)
        return float(inlying @ (2 * s - inlying))

    def shrinkage(self, s: Array, weight: float) -> Array:
        return 2 * weight * np.minimum(s / (1 + 2 * weight), self.M)

    def minorant(self, G: Array, weight: float) -> tuple[Array, float]:
        G = SumAbs().excess(G, 2 * self.M * weight)
        return G, ratio(inner(G, G), 4 * weight)

    def slope(self, V: Array, value: float) -> float:
        return 2 * norm(np.minimum(np.abs(V), self.M))

    def radius(self, level: float) -> float:
        return max(super().radius(level), abs(level) / (2 * self.M))

    def in_cvxpy(self, cp: Any, E: Any) -> Any:
        return cp.sum(cp.huber(cp.abs(E) if E.is_complex() else E, self.M))

    def conic_form(self, E: Affine, build: ConicBuilder) -> Affine:
        S = build.unknown(E.shape, is_real=False)  # The part of each entry that exceeds M.
        outlying = SumAbs().conic_form(S, build).scaled(2 * self.M)
        return Affine.sum([build.squares(difference(E, S)), outlying])
