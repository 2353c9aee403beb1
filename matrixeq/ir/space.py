"""The set that one unknown ranges over."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from ..linalg.cones import hermitian_part, psd_part
from ..linalg.dense import Array, probe
from ..linalg.low_rank import LowRank, column_signs, real_part


@dataclass(frozen=True)
class Space:
    """A real vector space of matrices and, if `psd`, the semidefinite cone inside it.

    The flags intersect: a complex matrix that is both symmetric and Hermitian is real.
    Vectors are columns here, and scalars are 1×1.
    """

    name: str
    shape: tuple[int, int]
    is_complex: bool = False
    symmetric: bool = False
    hermitian: bool = False
    skew: bool = False
    diagonal: bool = False
    psd: bool = False
    #: Whether the value is wanted as a product of thin factors.
    low_rank: bool = False

    @property
    def dtype(self) -> type:
        """The type of the entries."""
        return complex if self.is_complex else float

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.shape[0] * self.shape[1]

    @property
    def structure(self) -> str:
        """The linear structure in words; empty for a general matrix."""
        flags = {
            "diagonal": self.diagonal,
            "skew-symmetric": self.skew,
            "symmetric": self.symmetric or (self.hermitian and not self.is_complex),
            "Hermitian": self.hermitian and self.is_complex,
        }
        return " and ".join(word for word, holds in flags.items() if holds)

    @property
    def has_all_hermitian(self) -> bool:
        """Whether every Hermitian matrix of its type is a member."""
        return not (self.diagonal or self.skew or (self.symmetric and self.is_complex))

    @property
    def dimension(self) -> int:
        """The number of real degrees of freedom."""
        n = self.shape[0]
        counts = {0: self.size, 1: n * (n + 1) // 2, -1: n * (n - 1) // 2}
        if self.diagonal:
            counts = {0: n, 1: n, -1: 0}
        return sum(counts[sign] for _, sign in self._parts())

    def zeros(self) -> Array:
        """The origin."""
        return np.zeros(self.shape, self.dtype)

    def random(self, seed: int) -> Array:
        """A reproducible generic member of the linear space."""
        return self.project(probe(self.shape, self.is_complex, seed))

    def project(self, X: Array) -> Array:
        """The nearest member of the linear space. It has its structure exactly."""
        X = X.astype(complex, copy=False) if self.is_complex else X.real
        if self.diagonal:
            X = np.diag(X.diagonal())
        if self.symmetric:
            X = X / 2 + X.T / 2
        if self.skew:
            X = X / 2 - X.T / 2
        return hermitian_part(X) if self.hermitian else X

    def project_factors(self, X: LowRank) -> LowRank:
        """`project` for thin factors and a space that is not diagonal; X itself if it is plain."""
        X = X if self.is_complex else real_part(X)
        is_hermitian = column_signs(X) is not None
        if self.symmetric and not (is_hermitian and X.dtype.kind != "c"):
            X = 0.5 * (X + X.T)
        if self.skew:
            X = 0.5 * (X - X.T)
        return 0.5 * (X + X.H) if self.hermitian and not is_hermitian else X

    def clip(self, X: Array) -> Array:
        """The nearest member of the set, cone included."""
        X = self.project(X)
        return self.project(psd_part(X)) if self.psd else X

    def basis(self) -> sp.csr_array:
        """An orthonormal basis over the reals: a column for each member, flattened by rows."""
        return _small_basis(replace(self, name="")) if self.size <= 1000 else self._basis()

    def _basis(self) -> sp.csr_array:
        parts = [unit * self._real_basis(sign) for unit, sign in self._parts()]
        return sp.csr_array(sp.hstack(parts) if parts else (self.size, 0), dtype=self.dtype)

    def _parts(self) -> list[tuple[complex, int]]:
        """For the real and the imaginary part P, its unit and the sign in Pᵀ = ±P (0 if free)."""
        parts = []
        for unit, hermitian_sign in [(1.0, 1), (1j, -1)][: 1 + self.is_complex]:
            demands = [(self.symmetric, 1), (self.skew, -1), (self.hermitian, hermitian_sign)]
            signs = {sign for demanded, sign in demands if demanded}
            if len(signs) < 2:
                parts.append((unit, sum(signs)))
        return parts

    def _real_basis(self, sign: int) -> sp.csc_array:
        n = self.shape[0]
        if self.diagonal:
            i = j = np.arange(0 if sign < 0 else n)
            sign = 1
        elif sign:
            i, j = np.triu_indices(n, k=int(sign < 0))
        else:
            return sp.eye_array(self.size, format="csc")
        # A diagonal entry is listed twice, and the halves add up.
        values = np.where(i == j, 0.5, math.sqrt(0.5))
        positions = (np.r_[i * n + j, j * n + i], np.tile(np.arange(len(i)), 2))
        return sp.csc_array((np.r_[values, sign * values], positions), shape=(self.size, len(i)))


#: Building a sparse matrix costs more than solving a small model.
_small_basis = lru_cache(maxsize=64)(Space._basis)
