"""The sum of the entries' moduli. A subgradient has no entry of modulus above 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...linalg.dense import Array
from ...linalg.thresholding import Decomposition, by_moduli
from ..affine import Affine
from .conic_builder import ConicBuilder, total
from .function import Function


@dataclass(frozen=True)
class SumAbs(Function):
    """Σ |V[i, j]|. Its proximal map is soft thresholding."""

    spelling = "sum_abs({})"
    latex = r"\sum \left| # \right|"
    is_entrywise = True

    def decomposed(self, V: Array) -> Decomposition:
        return by_moduli(V)

    def of_values(self, s: Array) -> float:
        return float(s.sum())

    def shrinkage(self, s: Array, weight: float) -> Array:
        return np.minimum(s, weight)

    def excess(self, V: Array, weight: float) -> Array:
        return super().excess(V, weight) if np.iscomplexobj(V) else np.clip(V, -weight, weight)

    def in_cvxpy(self, cp: Any, E: Any) -> Any:
        return cp.sum(cp.abs(E))

    def conic_form(self, E: Affine, build: ConicBuilder) -> Affine:
        build.bound_moduli(E, U := build.unknown(E.shape))
        return total(U)
