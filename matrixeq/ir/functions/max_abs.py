"""The largest of the entries' moduli. Those of a subgradient add up to 1 at most."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...linalg.dense import Array
from ...linalg.thresholding import Decomposition, by_moduli, in_l1_ball
from ..affine import Affine
from .conic_builder import ConicBuilder, filled
from .function import Function


@dataclass(frozen=True)
class MaxAbs(Function):
    """max |V[i, j]|."""

    spelling = "max_abs({})"
    latex = r"\max \left| # \right|"

    def decomposed(self, V: Array) -> Decomposition:
        return by_moduli(V)

    def of_values(self, s: Array) -> float:
        return float(s.max())

    def shrinkage(self, s: Array, weight: float) -> Array:
        return in_l1_ball(s, weight)

    def in_cvxpy(self, cp: Any, E: Any) -> Any:
        return cp.max(cp.abs(E))

    def conic_form(self, E: Affine, build: ConicBuilder) -> Affine:
        t = build.unknown()
        build.bound_moduli(E, filled(t, E.shape))
        return t
