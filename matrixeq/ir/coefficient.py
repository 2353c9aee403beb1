"""A known matrix that keeps its structure: identity, sparse, factored or matrix-free."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..linalg.dense import Array, estimate_norm, probe
from ..linalg.tall import spans

#: An ndarray, a CSR or CSC array, or a LinearOperator.
Factor = Any

#: A sparse matrix with at most this many entries, zeros included, is faster to apply as a dense
#: one.
_TINY = 1600


@dataclass(frozen=True, eq=False)
class Coefficient:
    """The product ``scale · factors[0] · factors[1] ⋯``; with no factors, a scaled identity."""

    shape: tuple[int, int]
    factors: tuple[Factor, ...] = ()
    scale: complex = 1.0

    @staticmethod
    def of(matrix: Factor) -> Coefficient:
        """One matrix as a coefficient."""
        return Coefficient(matrix.shape, (matrix,))

    @staticmethod
    def identity(size: int) -> Coefficient:
        """The identity, which costs nothing to store or apply."""
        return Coefficient((size, size))

    @staticmethod
    def ones(rows: int, columns: int) -> Coefficient:
        """The matrix of ones, as a column times a row."""
        return Coefficient.of(np.ones((rows, 1))) @ Coefficient.of(np.ones((1, columns)))

    @staticmethod
    def rows_of_identity(size: int, rows: Array) -> Coefficient:
        """The matrix that picks `rows` out of `size` rows."""
        count = len(rows)
        if count == size and np.array_equal(rows, np.arange(size)):
            return Coefficient.identity(size)
        layout = (np.ones(count), rows, np.arange(count + 1))
        return Coefficient.of(sp.csr_array(layout, shape=(count, size)))

    @property
    def is_complex(self) -> bool:
        """Whether any part has a complex type, whatever its values."""
        return isinstance(self.scale, complex) or any(f.dtype.kind == "c" for f in self.factors)

    @property
    def is_explicit(self) -> bool:
        """Whether every factor has entries to read, unlike a LinearOperator."""
        return not any(isinstance(factor, LinearOperator) for factor in self.factors)

    @property
    def entries(self) -> int:
        """How many numbers are stored: the multiplications that one vector costs."""
        return sum(map(_entries, self.factors))

    @property
    def addends(self) -> list[Coefficient]:
        """The parts of a `LazySum`; for any other matrix, a list of itself alone."""
        if len(self.factors) == 1 and isinstance(self.factors[0], LazySum):
            return [part.scaled(self.scale) for part in self.factors[0].parts]
        return [self]

    @cached_property
    def norm(self) -> float:
        """An estimate of the 2-norm, from below and in practice within a factor of two."""
        if not self.factors:
            return abs(self.scale)
        start = probe((self.shape[1], 1))
        return estimate_norm(self.times, lambda y: self.after(y.conj().T).conj().T, start)

    @property
    def T(self) -> Coefficient:
        """The transpose."""
        factors = tuple(factor.T for factor in reversed(self.factors))
        return Coefficient((self.shape[1], self.shape[0]), factors, self.scale)

    @cached_property
    def H(self) -> Coefficient:
        """The conjugate transpose."""
        return self.conj().T

    def conj(self) -> Coefficient:
        """The complex conjugate."""
        if not self.is_complex:
            return Coefficient(self.shape, self.factors, self.scale)
        factors = tuple(f.H.T if isinstance(f, LinearOperator) else f.conj() for f in self.factors)
        return Coefficient(self.shape, factors, self.scale.conjugate())

    def scaled(self, factor: complex) -> Coefficient:
        """A multiple that shares the arrays."""
        return Coefficient(self.shape, self.factors, self.scale * factor)

    def unscaled(self) -> Coefficient:
        """The product of the factors alone."""
        return Coefficient(self.shape, self.factors)

    def __matmul__(self, other: Coefficient) -> Coefficient:
        left, right = self.factors, other.factors
        if left and right and _worth_multiplying(left[-1], right[0]):
            left, right = (*left[:-1], left[-1] @ right[0]), right[1:]
        return Coefficient((self.shape[0], other.shape[1]), left + right, self.scale * other.scale)

    @cached_property
    def _quick_factors(self) -> tuple[Factor, ...]:
        return tuple(map(dense_if_small, self.factors))

    def times(self, X: Array) -> Array:
        """self @ X. For the identity that is X itself, not a copy."""
        for factor in reversed(self._quick_factors):
            X = np.asarray(factor @ X)
        return X if self.scale == 1 else self.scale * X

    def after(self, X: Array) -> Array:
        """X @ self. For the identity that is X itself, not a copy."""
        for factor in self._quick_factors:
            X = X @ factor if isinstance(factor, np.ndarray) else np.asarray(factor.T @ X.T).T
        return X if self.scale == 1 else self.scale * X

    def dense(self) -> Array:
        """The entries, in an array that may be shared and must not be changed."""
        if not self.factors:
            return self.scale * np.eye(self.shape[0])
        if len(self.factors) == 1 and isinstance(only := self.factors[0], np.ndarray):
            return only if self.scale == 1 else self.scale * only
        # Start from the narrower end, so that no intermediate is larger than it must be.
        if self.shape[0] < self.shape[1]:
            return self.T.dense().T
        last = self.factors[-1]
        if isinstance(last, LinearOperator):
            last = np.asarray(last @ np.eye(last.shape[1]))
        elif sp.issparse(last):
            last = last.toarray()
        return Coefficient(self.shape, self.factors[:-1], self.scale).times(last)

    def sparse(self) -> sp.csr_array | None:
        """The matrix as CSR, not to be changed, if it is sparse or the identity; else None."""
        if len(self.factors) > 1 or not all(map(sp.issparse, self.factors)):
            return None
        matrix = sp.csr_array(self.factors[0] if self.factors else sp.eye_array(self.shape[0]))
        return matrix if self.scale == 1 else self.scale * matrix

    def diagonal(self) -> Array:
        """The diagonal of a square matrix, without forming the rest."""
        if len(addends := self.addends) > 1:
            return sum((part.diagonal() for part in addends[1:]), addends[0].diagonal())
        if (sparse := self.sparse()) is not None:
            return sparse.diagonal()
        if len(self.factors) == 2 and all(isinstance(f, np.ndarray) for f in self.factors):
            return self.scale * np.einsum("ij,ji->i", *self.factors)
        return np.concatenate([self.rows(s)[:, s].diagonal() for s in spans(self.shape[0], 64)])

    def rows(self, span: slice) -> Array:
        """The entries of some rows, without forming the others."""
        if not self.factors or not isinstance(self.factors[0], np.ndarray):
            return self.after(np.eye(span.stop - span.start, self.shape[0], span.start))
        return Coefficient(self.shape, self.factors[1:], self.scale).after(self.factors[0][span])


class LazySum(LinearOperator):
    """A sum that is left unformed to keep its structure, such as sparse plus low rank."""

    def __init__(self, parts: Iterable[Coefficient]) -> None:
        self.parts = tuple(parts)
        is_complex = any(part.is_complex for part in self.parts)
        super().__init__(np.dtype(complex if is_complex else float), self.parts[0].shape)

    def _matmat(self, X: Array) -> Array:
        return sum((part.times(X) for part in self.parts[1:]), self.parts[0].times(X))

    def _adjoint(self) -> LazySum:
        return LazySum(part.H for part in self.parts)

    def _transpose(self) -> LazySum:
        return LazySum(part.T for part in self.parts)


def total(addends: Iterable[Coefficient]) -> Coefficient:
    """The sum of coefficients of one shape, formed only where that takes no more room."""
    parts = [part for addend in addends for part in addend.addends]
    shape = parts[0].shape
    if len(parts) == 1:
        return parts[0]
    if not any(part.factors for part in parts):
        return Coefficient(shape, (), sum(part.scale for part in parts))
    if all(part.is_explicit for part in parts):
        if all(len(part.factors) <= 1 and all(map(sp.issparse, part.factors)) for part in parts):
            terms = [p.scale * (p.factors or [sp.eye_array(shape[0])])[0] for p in parts]
            return Coefficient.of(sp.csr_array(sum(terms[1:], terms[0])))
        if shape[0] * shape[1] <= sum(part.entries for part in parts):
            return Coefficient.of(sum((part.dense() for part in parts[1:]), parts[0].dense()))
    return Coefficient.of(LazySum(parts))


def dense_if_small(factor: Factor) -> Factor:
    """A tiny sparse matrix as a dense one. SciPy's own bookkeeping would outweigh its products."""
    is_tiny = not isinstance(factor, np.ndarray) and math.prod(factor.shape) <= _TINY
    return factor.toarray() if is_tiny and sp.issparse(factor) else factor


def with_entries(factor: Factor) -> Factor:
    """A LinearOperator as a dense matrix, and any other factor as it is."""
    return Coefficient.of(factor).dense() if isinstance(factor, LinearOperator) else factor


def _entries(factor: Factor) -> int:
    if isinstance(factor, LazySum):
        return sum(part.entries for part in factor.parts)
    if isinstance(factor, LinearOperator):  # A user's operator usually stands for a stencil.
        return int(getattr(factor, "entries", 10 * max(factor.shape)))
    return factor.size


def _worth_multiplying(left: Factor, right: Factor) -> bool:
    """Whether the product takes no more room than the two factors do."""
    if isinstance(left, LinearOperator) or isinstance(right, LinearOperator):
        return False
    if sp.issparse(left) and sp.issparse(right):
        entries = np.diff(left.tocsc().indptr).astype(float) @ np.diff(right.tocsr().indptr)
    else:
        entries = left.shape[0] * right.shape[1]
    return entries <= left.size + right.size
