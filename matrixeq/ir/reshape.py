"""The operator that gives a matrix another shape."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.sparse as sp

from ..linalg.dense import Array
from .operator import Operator, Shape, Step

Order = Literal["C", "F"]


@dataclass(frozen=True)
class Reshape(Operator):
    """Z ↦ Z.reshape(new, order), as in numpy: entries are read by rows (C) or by columns (F)."""

    old: Shape
    new: Shape
    order: Order = "C"

    @property
    def source(self) -> Shape:
        return self.old

    @property
    def target(self) -> Shape:
        return self.new

    @cached_property
    def norm(self) -> float:
        return 1.0

    def apply(self, Z: Array) -> Array:
        return Z.reshape(self.new, order=self.order)

    def adjoint(self, Y: Array) -> Array:
        return Y.reshape(self.old, order=self.order)

    def matrix(self) -> sp.csr_array:
        size = math.prod(self.old)
        sources = self.apply(np.arange(size).reshape(self.old)).ravel()
        return sp.csr_array((np.ones(size), sources, np.arange(size + 1)), shape=(size, size))

    def steps(self, adjoint: bool = False) -> list[Step]:
        """The same, or its adjoint, by transposes and a reshape by rows."""
        old, new = (self.new, self.old) if adjoint else (self.old, self.new)
        if self.order == "C":
            return [Step("reshape", new)]
        before = [] if 1 in old else [Step("transpose")]
        after = [Step("reshape", new[::-1]), Step("transpose")]
        return before + ([Step("reshape", new)] if 1 in new else after)

    def transpose(self) -> Reshape:
        """Z ↦ self(Zᵀ)ᵀ."""
        return Reshape(self.old[::-1], self.new[::-1], "F" if self.order == "C" else "C")

    def conj(self) -> Reshape:
        """Itself, since it has no data."""
        return self
