"""What a convex function or set offers: its value, proximal map, dual condition and conic form.

Solvers and certificates use nothing else, so a new norm is a new subclass of `Function`. Each one
here is f(V) = g(s), where s holds the moduli, singular values or eigenvalues of V. The proximal
map of f then changes s alone, by that of g (Lewis, 1995).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from ...errors import ModelError
from ...linalg.dense import Array, norm, ratio
from ...linalg.thresholding import Decomposition
from ..affine import Affine
from .conic_builder import ConicBuilder


class Function(ABC):
    """A closed convex function f of a real or complex matrix. Instances are immutable."""

    #: How the language writes it, with {} for the argument.
    spelling: ClassVar[str]
    #: The same in LaTeX, with # for the argument.
    latex: ClassVar[str] = "f(#)"
    #: The p in f(c V) = cᵖ f.rescaled(c)(V), for c > 0.
    degree: ClassVar[int] = 1
    #: Whether it is a sum over the entries, with a bounded slope in each.
    is_entrywise: ClassVar[bool] = False
    #: Whether its argument must be Hermitian.
    is_hermitian: ClassVar[bool] = False
    #: Whether its proximal map takes a decomposition of cubic cost.
    is_spectral: ClassVar[bool] = False
    #: Whether f(Vᵀ) = f(V), so that its proximal map keeps a matrix symmetric.
    is_transposable: ClassVar[bool] = True

    @abstractmethod
    def decomposed(self, V: Array) -> Decomposition:
        """The values s of V, and a function that rebuilds the matrix from other values."""

    @abstractmethod
    def of_values(self, s: Array) -> float:
        """g(s)."""

    @abstractmethod
    def shrinkage(self, s: Array, weight: float) -> Array:
        """s - prox(s), for the proximal map of weight · g."""

    @abstractmethod
    def conic_form(self, E: Affine, build: ConicBuilder) -> Affine:
        """A scalar whose minimum, subject to the constraints that this adds to `build`, is f(E)."""

    def over_columns(self) -> Function | None:
        """The sum of f over a matrix's columns, if f depends only on its argument's entries."""
        return self if self.is_entrywise else None

    def cone_count(self, shape: tuple[int, int]) -> int:
        """About how many cones its conic form has, for a real argument."""
        return 1

    def in_cvxpy(self, cp: Any, E: Any) -> Any:
        """f(E), for the module cvxpy and one of its matrices."""
        raise ModelError(f"{self.written('E')} cannot be exported to cvxpy.")

    def written(self, argument: str) -> str:
        """The call, as the user would type it."""
        return self.spelling.format(argument)

    def rescaled(self, factor: float) -> Function:
        """The function h with f(factor · V) = factorᵖ h(V), where p is `degree`."""
        return self

    def value(self, V: Array) -> float:
        """f(V)."""
        return self.of_values(self.decomposed(V).values)

    def prox(self, V: Array, weight: float) -> Array:
        """The Z that minimises weight · f(Z) + ‖Z - V‖² / 2, with exact zeros and ranks."""
        parts = self.decomposed(V)
        return parts.matrix(parts.values - self.shrinkage(parts.values, weight))

    def excess(self, V: Array, weight: float) -> Array:
        """V - prox(V), a subgradient of weight · f at prox(V), computed without cancellation."""
        parts = self.decomposed(V)
        return parts.matrix(self.shrinkage(parts.values, weight))

    def minorant(self, G: Array, weight: float) -> tuple[Array, float]:
        """The nearest G' with weight · f(V) ≥ ⟨G', V⟩ - c for all V, and the least such c.

        For a norm, G' is the projection on the dual norm's ball of radius `weight`, and c is 0.
        """
        return self.excess(G, weight), 0.0

    def slope(self, V: Array, value: float) -> float:
        """About the norm of a subgradient at V, where f has this value."""
        return max(1.0, ratio(abs(value), norm(V)))

    def radius(self, level: float) -> float:
        """About the norm of the matrices at which f has this value."""
        return math.pow(abs(level), 1 / self.degree)
