"""The set that one unknown ranges over."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp

from ..linalg.cones import psd_part
from ..linalg.dense import Array, Flip, probe
from ..linalg.low_rank import LowRank, column_signs, real_part
from .subspace import Diagonal, Subspace
from .subspace_basis import Part, SubspaceBasis, subspace_basis


@dataclass(frozen=True)
class Space:
    """A real vector space of matrices and, if `psd`, the semidefinite cone inside it.

    Every member has all the symmetries and lies in all the `subspaces`. So a complex matrix that
    is both symmetric and Hermitian is real. Vectors are columns here, and scalars are 1×1.

    A general method needs only `dimension`, `basis` and `project`. A specialised method tests for a
    space that it knows: an empty `structure`, a `mirror`, `diagonal` or `has_all_hermitian`. Each
    of those tests fails for a new kind of subspace, so the method declines it.
    """

    name: str
    shape: tuple[int, int]
    is_complex: bool = False
    symmetric: bool = False
    hermitian: bool = False
    skew: bool = False
    psd: bool = False
    #: Whether the value is wanted as a product of thin factors.
    low_rank: bool = False
    subspaces: tuple[Subspace, ...] = ()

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
            "skew-symmetric": self.skew,
            "symmetric": self.symmetric or (self.hermitian and not self.is_complex),
            "Hermitian": self.hermitian and self.is_complex,
        }
        words = [subspace.name for subspace in self.subspaces]
        return " and ".join(words + [word for word, holds in flags.items() if holds])

    @property
    def symmetry(self) -> Flip | None:
        """A transposition that leaves every member as it is, if one is declared."""
        if self.skew or self.symmetric or self.diagonal:
            return Flip(True, False, self.skew)
        return Flip(True, self.is_complex) if self.hermitian else None

    @property
    def mirror(self) -> Flip | None:
        """The transposition whose fixed points are exactly the space, if there is one."""
        flips = {Flip(True, False)} if self.symmetric else set()
        flips |= {Flip(True, False, True)} if self.skew else set()
        flips |= {Flip(True, self.is_complex)} if self.hermitian else set()
        return flips.pop() if len(flips) == 1 and not self.subspaces else None

    @property
    def diagonal(self) -> bool:
        """Whether the members are diagonal, with no other subspace to restrict them."""
        return self.subspaces == (Diagonal(),)

    @property
    def can_clip(self) -> bool:
        """Whether the semidefinite part of a Hermitian member is a member too.

        Only then may a System's space be `psd`. Any other has its cone as a constraint.
        """
        return not self.subspaces or self.diagonal

    @property
    def has_all_hermitian(self) -> bool:
        """Whether every Hermitian matrix of its type is a member."""
        return not (self.subspaces or self.skew or (self.symmetric and self.is_complex))

    @property
    def dimension(self) -> int:
        """The number of real degrees of freedom."""
        if self.subspaces:
            return int(self._subspace_basis.members.shape[1])
        n = self.shape[0]
        counts = {0: self.size, 1: n * (n + 1) // 2, -1: n * (n - 1) // 2}
        return sum(counts[sign] for _, sign in self._parts())

    @property
    def support(self) -> Array:
        """The entries that can be nonzero, counted by rows."""
        return self._subspace_basis.positions if self.subspaces else np.arange(self.size)

    def zeros(self) -> Array:
        """The origin."""
        return np.zeros(self.shape, self.dtype)

    def random(self, seed: int) -> Array:
        """A reproducible generic member of the linear space."""
        return self.project(probe(self.shape, self.is_complex, seed))

    def project(self, X: Array) -> Array:
        """The nearest member of the linear space, for a matrix or for each of a stack.

        It has its structure exactly.
        """
        X = X.astype(complex, copy=False) if self.is_complex else X.real
        if self.subspaces:
            return self._subspace_basis.project(X)
        if self.symmetric:
            X = (half := X / 2) + half.mT
        if self.skew:
            X = (half := X / 2) - half.mT
        return (half := X / 2) + half.mT.conj() if self.hermitian else X

    def project_factors(self, X: LowRank) -> LowRank:
        """`project` for thin factors and a space without subspaces; X itself if it is a member."""
        X = X if self.is_complex else real_part(X)
        is_hermitian = column_signs(X) is not None
        if self.symmetric and not (is_hermitian and X.dtype.kind != "c"):
            X = 0.5 * (X + X.T)
        if self.skew:
            X = 0.5 * (X - X.T)
        return 0.5 * (X + X.H) if self.hermitian and not is_hermitian else X

    def clip(self, X: Array) -> Array:
        """The nearest member of the set, cone included. It needs `can_clip`."""
        X = self.project(X)
        return self.project(psd_part(X)) if self.psd else X

    def basis(self) -> sp.csr_array:
        """An orthonormal basis over the reals: a column for each member, flattened by rows."""
        if self.subspaces:
            return self._subspace_basis.orthonormal
        return _small_basis(replace(self, name="")) if self.size <= 1000 else self._basis()

    @cached_property
    def _subspace_basis(self) -> SubspaceBasis:
        return subspace_basis(self.shape, self.subspaces, tuple(self._parts()), self.is_complex)

    def _basis(self) -> sp.csr_array:
        parts = [unit * self._real_basis(sign) for unit, sign in self._parts()]
        return sp.csr_array(sp.hstack(parts) if parts else (self.size, 0), dtype=self.dtype)

    def _parts(self) -> list[Part]:
        parts = []
        for unit, hermitian_sign in [(1.0, 1), (1j, -1)][: 1 + self.is_complex]:
            demands = [(self.symmetric, 1), (self.skew, -1), (self.hermitian, hermitian_sign)]
            signs = {sign for demanded, sign in demands if demanded}
            if len(signs) < 2:
                parts.append((unit, sum(signs)))
        return parts

    def _real_basis(self, sign: int) -> sp.csc_array:
        if not sign:
            return sp.eye_array(self.size, format="csc")
        n = self.shape[0]
        i, j = np.triu_indices(n, k=int(sign < 0))
        # A diagonal entry is listed twice, and the halves add up.
        values = np.where(i == j, 0.5, math.sqrt(0.5))
        positions = (np.r_[i * n + j, j * n + i], np.tile(np.arange(len(i)), 2))
        return sp.csc_array((np.r_[values, sign * values], positions), shape=(self.size, len(i)))


#: Cached, since building a sparse matrix takes longer than solving a small model.
_small_basis = lru_cache(maxsize=64)(Space._basis)
