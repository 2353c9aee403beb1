"""Dask arrays in a model. Nothing of them is computed until the model is lowered."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from scipy.sparse.linalg import LinearOperator


@dataclass(frozen=True, eq=False)
class Deferred:
    """A Dask vector or matrix, and what messages call it."""

    array: Any
    operand: str

    @property
    def shape(self) -> tuple[int, ...]:
        """As in numpy."""
        return tuple(map(int, self.array.shape))

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type that it will have in the model."""
        return np.dtype(complex if self.array.dtype.kind == "c" else float)


class EntriesNeeded(Exception):
    """An array that was left uncomputed is used in a way that takes all of it."""

    def __init__(self, source: Deferred) -> None:
        super().__init__(source.operand)
        self.source = source


class Uncomputed(LinearOperator):
    """A deferred array as a coefficient. It can be transposed and conjugated, but not applied."""

    def __init__(
        self, source: Deferred, shape: tuple[int, int], transposed: bool, conjugated: bool
    ) -> None:
        self.source, self.transposed, self.conjugated = source, transposed, conjugated
        super().__init__(source.dtype, shape)

    def _matmat(self, X: Any) -> NoReturn:
        raise EntriesNeeded(self.source)

    def _transpose(self) -> Uncomputed:
        return Uncomputed(self.source, self.shape[::-1], not self.transposed, self.conjugated)

    def _adjoint(self) -> Uncomputed:
        return Uncomputed(self.source, self.shape[::-1], not self.transposed, not self.conjugated)
