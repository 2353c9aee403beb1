"""The core problem: the semidefinite Z nearest G, in a norm with a weight on each entry."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....linalg.cones import hermitian_part
from ....linalg.dense import Array, inner
from ....linalg.tolerances import EPS


@dataclass(frozen=True)
class Iterate:
    """A semidefinite Z = vectors · diag(values) · vectorsᴴ, with a semidefinite multiplier Λ.

    Attributes
    ----------
    error
        The root of the duality gap. It bounds the weighted distance from Z to the optimum.
    misfit
        The residual of the whole fit, where Z is its core.
    """

    values: Array
    vectors: Array
    multiplier: Array
    error: float
    misfit: float

    def factor(self, shift: float = 0.0) -> Array:
        """L with L Lᴴ = Z + shift · I."""
        values = self.values + shift
        return self.vectors[:, values > 0] * np.sqrt(values[values > 0])


@dataclass(frozen=True)
class Core:
    """Minimise Σ Hᵢⱼ |Zᵢⱼ - Gᵢⱼ|² + floor² over Z ⪰ 0, for weights H ≥ 1 with a unit diagonal.

    At the optimum Λ = H ∘ (Z - G) is semidefinite, and Λ Z = 0.
    """

    weights: Array
    target: Array
    floor: float

    @property
    def order(self) -> int:
        """The number of rows of Z."""
        return len(self.target)

    @cached_property
    def size(self) -> float:
        """The weighted norm of G."""
        return self.norm(self.target)

    @cached_property
    def noise(self) -> float:
        """The weighted norm of the rounding errors in an eigendecomposition of G."""
        spread = math.sqrt(self.weights.sum() / max(self.order, 1))
        return 4 * EPS * spread * float(np.linalg.norm(self.target))

    def norm(self, Z: Array) -> float:
        """The weighted norm."""
        return math.sqrt(inner(Z, self.weights * Z))

    def misfit(self, Z: Array) -> float:
        """The root of the objective."""
        return math.hypot(self.norm(Z - self.target), self.floor)

    def iterate(self, Z: Array, multiplier: Array) -> Iterate:
        """The iterate for any Z near the cone, and any multiplier in it."""
        values, vectors = np.linalg.eigh(hermitian_part(Z))
        values = np.maximum(values, 0)
        Z = (vectors * values) @ vectors.conj().T
        stationarity = self.norm(self.target + multiplier / self.weights - Z)
        error = math.sqrt(stationarity**2 + 2 * abs(inner(multiplier, Z)))
        return Iterate(values, vectors, multiplier, error, self.misfit(Z))
