"""The sets of the constraints, as functions that are 0 inside and infinite outside."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...linalg.dense import Array
from ...linalg.thresholding import Decomposition, by_eigenvalues
from ..affine import Affine
from .conic_builder import ConicBuilder
from .function import Function


@dataclass(frozen=True)
class Orthant(Function):
    """The matrices with no negative entry. The proximal map of a set is its projection."""

    spelling = "{} >= 0"
    is_entrywise = True

    def decomposed(self, V: Array) -> Decomposition:
        return Decomposition(V.real.ravel(), lambda values: values.reshape(V.shape))

    def of_values(self, s: Array) -> float:
        return math.inf if self.shrinkage(s, 1.0).any() else 0.0

    def shrinkage(self, s: Array, weight: float) -> Array:
        return np.minimum(s, 0.0)

    def conic_form(self, E: Affine, build: ConicBuilder) -> Affine:
        build.inequalities.append(E)
        return Affine((1, 1))


@dataclass(frozen=True)
class SemidefiniteCone(Orthant):
    """The matrices whose Hermitian part has no negative eigenvalue."""

    spelling = "{} >> 0"
    is_entrywise = False
    is_hermitian = is_spectral = True

    def decomposed(self, V: Array) -> Decomposition:
        return by_eigenvalues(V)

    def conic_form(self, E: Affine, build: ConicBuilder) -> Affine:
        build.cones.append(E)
        return Affine((1, 1))


@dataclass(frozen=True)
class Origin(Orthant):
    """The zero matrix alone."""

    spelling = "{} == 0"

    def decomposed(self, V: Array) -> Decomposition:
        return Decomposition(V.ravel(), lambda values: values.reshape(V.shape))

    def shrinkage(self, s: Array, weight: float) -> Array:
        return s

    def conic_form(self, E: Affine, build: ConicBuilder) -> Affine:
        build.inequalities += [E, E.scaled(-1.0)]
        return Affine((1, 1))
