"""The largest eigenvalue. A subgradient is semidefinite and has the trace 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...linalg.dense import Array
from ...linalg.thresholding import Decomposition, by_eigenvalues, on_simplex
from ..affine import Affine
from .conic_builder import ConicBuilder, difference, times_identity
from .function import Function


@dataclass(frozen=True)
class LambdaMax(Function):
    """The largest eigenvalue of a Hermitian matrix."""

    spelling = "lambda_max({})"
    latex = r"\lambda_{\max}\left(#\right)"
    is_hermitian = is_spectral = True

    def decomposed(self, V: Array) -> Decomposition:
        return by_eigenvalues(V)

    def of_values(self, s: Array) -> float:
        return float(s.max())

    def shrinkage(self, s: Array, weight: float) -> Array:
        return on_simplex(s, weight)

    def in_cvxpy(self, cp: Any, E: Any) -> Any:
        return cp.lambda_max((E + E.H) / 2)

    def conic_form(self, E: Affine, build: ConicBuilder) -> Affine:
        t = build.unknown()
        build.cones.append(difference(times_identity(t, E.shape[0]), E))
        return t
