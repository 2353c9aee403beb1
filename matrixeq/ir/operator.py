"""The operator protocol: a linear map between matrices."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..linalg.dense import Array, estimate_norm, probe
from .coefficient import Coefficient, Factor

Shape = tuple[int, int]


class Operator(ABC):
    """A map from matrices of shape `source` to those of shape `target`, linear over ℂ.

    A new operator needs only the shapes, `apply` and `adjoint`. The language's `apply_operator`
    puts it in a term as its `matrix` between two reshapes. So every term is a chain of products,
    weights and reshapes, and those are all that a method or a certificate has to know.
    """

    @property
    @abstractmethod
    def source(self) -> Shape:
        """The shape of its argument."""

    @property
    @abstractmethod
    def target(self) -> Shape:
        """The shape of its value."""

    @property
    def is_complex(self) -> bool:
        """Whether its data has a complex type."""
        return False

    @abstractmethod
    def apply(self, Z: Array) -> Array:
        """The image of Z, which may share memory with Z."""

    @abstractmethod
    def adjoint(self, Y: Array) -> Array:
        """The image of Y under the adjoint for the inner product tr(Aᴴ B)."""

    @cached_property
    def norm(self) -> float:
        """An estimate of the operator norm, from below."""
        return estimate_norm(self.apply, self.adjoint, probe(self.source), steps=3)

    @property
    def sides(self) -> tuple[Coefficient, Coefficient] | None:
        """L and R, if the operator is Z ↦ L Z R."""
        return None

    def matrix(self) -> Factor:
        """M with ``apply(Z).ravel() == M @ Z.ravel()``: sparse, dense or, as here, matrix-free."""
        return LinearOperator(
            (math.prod(self.target), math.prod(self.source)),
            matvec=lambda z: self.apply(z.reshape(self.source)).ravel(),
            rmatvec=lambda y: self.adjoint(y.reshape(self.target)).ravel(),
            dtype=complex if self.is_complex else float,
        )


class Step(NamedTuple):
    """One elementary operation: a product with one factor, a reshape by rows, or a transpose."""

    kind: Literal["left", "right", "entrywise", "reshape", "transpose"]
    #: The factor, or the new shape.
    operand: Any = None

    @property
    def is_product(self) -> bool:
        """Whether the operand is a factor. Other steps only move entries."""
        return self.kind in ("left", "right", "entrywise")

    def __call__(self, Z: Array) -> Array:
        if self.kind == "left":
            return np.asarray(self.operand @ Z)
        if self.kind == "right":
            return Coefficient.of(self.operand).after(Z)
        if self.kind == "entrywise":
            return self.operand * Z
        return Z.reshape(self.operand) if self.kind == "reshape" else Z.T

    def mapped(self, change: Callable[[Factor], Factor]) -> Step:
        """The step with another factor, if it has one."""
        return Step(self.kind, change(self.operand)) if self.is_product else self
