"""The nuclear norm. A subgradient has a spectral norm of 1 at most."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...linalg.dense import Array, norm
from ...linalg.thresholding import Decomposition, by_singular_values, singular_values_above
from ..affine import Affine
from .conic_builder import ConicBuilder, trace
from .function import Function

#: If weight < this · ‖V‖, computing V - prox(V) by subtraction would lose over three digits.
_CANCELLING = 1e-3


@dataclass(frozen=True)
class NuclearNorm(Function):
    """The sum of the singular values. The conic form is Fazel, Hindi and Boyd's (2001)."""

    spelling = "norm({}, 'nuc')"
    latex = r"\left\| # \right\|_*"
    is_spectral = True

    def decomposed(self, V: Array) -> Decomposition:
        return by_singular_values(V)

    def of_values(self, s: Array) -> float:
        return float(s.sum())

    def shrinkage(self, s: Array, weight: float) -> Array:
        return np.minimum(s, weight)

    def value(self, V: Array) -> float:
        return self.of_values(np.linalg.svd(V, compute_uv=False))

    def prox(self, V: Array, weight: float) -> Array:
        return singular_values_above(V, weight)

    def excess(self, V: Array, weight: float) -> Array:
        if weight < _CANCELLING * norm(V):
            return super().excess(V, weight)
        return V - self.prox(V, weight)

    def in_cvxpy(self, cp: Any, E: Any) -> Any:
        return cp.normNuc(E)

    def conic_form(self, E: Affine, build: ConicBuilder) -> Affine:
        top, bottom = map(build.hermitian, E.shape)
        build.bordered(top, E, bottom)
        return Affine.sum([trace(top), trace(bottom)]).scaled(0.5)
