"""The spectral norm. A subgradient has a nuclear norm of 1 at most."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...linalg.dense import Array
from ...linalg.thresholding import Decomposition, by_singular_values, in_l1_ball
from ..affine import Affine
from .conic_builder import ConicBuilder, times_identity
from .function import Function


@dataclass(frozen=True)
class SpectralNorm(Function):
    """The largest singular value."""

    spelling = "norm({}, 2)"
    latex = r"\left\| # \right\|_2"
    is_spectral = True

    def decomposed(self, V: Array) -> Decomposition:
        return by_singular_values(V)

    def of_values(self, s: Array) -> float:
        return float(s.max())

    def shrinkage(self, s: Array, weight: float) -> Array:
        return in_l1_ball(s, weight)

    def in_cvxpy(self, cp: Any, E: Any) -> Any:
        return cp.sigma_max(E)

    def conic_form(self, E: Affine, build: ConicBuilder) -> Affine:
        t = build.unknown()
        build.bordered(times_identity(t, E.shape[0]), E, times_identity(t, E.shape[1]))
        return t
