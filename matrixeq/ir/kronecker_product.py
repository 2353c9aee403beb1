"""Kronecker products of known matrices, left unformed, and those with one unknown factor."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..linalg.dense import Array
from .affine import Affine
from .coefficient import Coefficient

#: A product with no more entries than this is formed, since its factors would save nothing.
_MOST_FORMED = 10_000


class KroneckerProduct(LinearOperator):
    """parts[0] ⊗ parts[1] ⊗ ⋯, applied one factor at a time."""

    def __init__(self, parts: Iterable[Coefficient]) -> None:
        self.parts = tuple(parts)
        is_complex = any(part.is_complex for part in self.parts)
        shape = tuple(math.prod(part.shape[axis] for part in self.parts) for axis in (0, 1))
        super().__init__(np.dtype(complex if is_complex else float), shape)

    @property
    def entries(self) -> int:
        """The multiplications that one vector costs, at most."""
        size = math.prod(max(part.shape) for part in self.parts)
        return sum(part.entries * size // max(part.shape) for part in self.parts)

    def _matmat(self, X: Array) -> Array:
        count = X.shape[1]
        for part in self.parts:  # Each product moves the leading axis to the end.
            X = part.times(X.reshape(part.shape[1], -1)).T
        return np.array(X.reshape(count, self.shape[0]).T)

    def _adjoint(self) -> KroneckerProduct:
        return KroneckerProduct(part.H for part in self.parts)

    def _transpose(self) -> KroneckerProduct:
        return KroneckerProduct(part.T for part in self.parts)


def kronecker_product(parts: Sequence[Coefficient]) -> Coefficient:
    """The product of known matrices. It is formed only if it is small or sparse."""
    parts = [inner for part in parts for inner in factors_of(part)]
    if len(parts) == 1:
        return parts[0]
    if math.prod(size for part in parts for size in part.shape) <= _MOST_FORMED:
        return Coefficient.of(reduce(np.kron, [part.dense() for part in parts] or [np.eye(1)]))
    sparse = [part.sparse() for part in parts]
    if all(S is not None for S in sparse):
        return Coefficient.of(sp.csr_array(reduce(sp.kron, sparse)))
    return Coefficient.of(KroneckerProduct(parts))


def kronecker_sandwich(left: Coefficient, middle: Affine, right: Coefficient) -> Affine:
    """left ⊗ middle ⊗ right: the entries of `middle` are repeated, and then weighted."""
    copies = [
        Coefficient.rows_of_identity(size, np.tile(np.repeat(np.arange(size), after), before))
        for before, size, after in zip(left.shape, middle.shape, right.shape, strict=True)
    ]
    weight = np.kron(np.kron(left.dense(), np.ones(middle.shape)), right.dense())
    return middle.multiplied(copies[0], copies[1].T).weighted(weight)


def factors_of(M: Coefficient) -> list[Coefficient]:
    """The factors of a `KroneckerProduct`; for any other matrix, a list of itself alone."""
    if len(M.factors) == 1 and isinstance(M.factors[0], KroneckerProduct):
        first, *rest = M.factors[0].parts
        return [first.scaled(M.scale), *rest]
    return [M]
