"""An orthogonal basis of the matrices that have several linear structures at once."""

from __future__ import annotations

from functools import cached_property, lru_cache, reduce

import numpy as np
import scipy.sparse as sp

from ..linalg.dense import Array, norm, svd
from ..linalg.tied_entries import TiedEntries
from ..linalg.tolerances import NEARLY_SYMMETRIC, rounding
from .subspace import Subspace

#: For the real or the imaginary part P of a matrix: 1 or 1j, and the sign in Pᵀ = ±P (0 if free).
Part = tuple[complex, int]


class SubspaceBasis:
    """Matrices that are orthogonal over the reals, as the columns of `members`.

    `members` has a row for each of `positions`, the entries that can be nonzero. Entries that the
    structure ties have equal rows, so every combination of the members keeps those ties exactly.
    """

    def __init__(self, shape: tuple[int, int], positions: Array, members: sp.csr_array) -> None:
        self._size, self.positions, self.members = shape[0] * shape[1], positions, members
        self._squares = abs(members).power(2).sum(axis=0)
        self._weights = _scaled_columns(members, 1 / self._squares).conj().T.tocsr()

    @cached_property
    def orthonormal(self) -> sp.csr_array:
        """The members with unit length, and with a row for every entry."""
        unit = _scaled_columns(self.members, np.sqrt(1 / self._squares)).tocoo()
        entries = unit.data, (self.positions[unit.row], unit.col)
        return sp.csr_array(entries, shape=(self._size, unit.shape[1]))

    def project(self, X: Array) -> Array:
        """The nearest combination of the members, for a matrix or for each of a stack."""
        flat = X.reshape(int(np.prod(X.shape[:-2])), self._size)
        nearest = np.zeros(flat.shape, self.members.dtype)
        coefficients = (self._weights @ flat[:, self.positions].T).real
        nearest[:, self.positions] = (self.members @ coefficients).T
        return nearest.reshape(X.shape)


@lru_cache(maxsize=8)
def subspace_basis(
    shape: tuple[int, int],
    subspaces: tuple[Subspace, ...],
    parts: tuple[Part, ...],
    is_complex: bool,
) -> SubspaceBasis:
    """The basis of the intersection of the subspaces, with the symmetry that `parts` demands."""
    ties, spans = [], []
    for subspace in subspaces:
        S = sp.coo_array(subspace.spanning_set(shape))
        if tied := TiedEntries.spanned_by(S):
            ties.append(tied)
        else:
            spans.append(S)
            support = np.unique(S.row).astype(np.int64)
            ties.append(TiedEntries(support, np.arange(1, len(support) + 1)))
    common = reduce(TiedEntries.intersection, ties)
    rows, columns = np.divmod(common.positions, max(shape[1], 1))
    dtype, blocks = complex if is_complex else float, [sp.csr_array((len(rows), 0))]
    for unit, sign in parts:
        part = common.tied(common.positions, columns * shape[1] + rows, sign) if sign else common
        compact = TiedEntries(np.searchsorted(common.positions, part.positions), part.labels)
        blocks.append(unit * compact.spanning_set(len(rows)))
    members = sp.csr_array(sp.hstack(blocks), dtype=dtype)
    for S in spans:
        members = _within(S, common.positions, members)
    return SubspaceBasis(shape, common.positions, members)


def _within(S: sp.coo_array, positions: Array, members: sp.csr_array) -> sp.csr_array:
    """An orthonormal basis of the combinations of the members that lie in the span of S."""
    support, rows = np.unique(S.row, return_inverse=True)
    F = sp.coo_array((S.data, (rows, S.col)), shape=(len(support), S.shape[1])).toarray()
    largest = np.abs(F).max(axis=0, initial=0.0)
    F = F[:, largest > 0] / largest[largest > 0]
    F /= np.linalg.norm(F, axis=0)
    if np.iscomplexobj(F) or members.dtype == complex:
        F = np.hstack([F, 1j * F])
    P = _scaled_columns(members, abs(members).power(2).sum(axis=0) ** -0.5)
    places = np.searchsorted(support, positions)
    inside = (P.conj().T @ F[places]).real
    F[places] -= P @ inside
    outside = np.vstack([F.real, F.imag]) if np.iscomplexobj(F) else F
    noise = rounding(max(F.shape))
    if norm(outside) > noise:
        _, s, Vh = svd(outside, full_matrices=len(outside) < outside.shape[1])
        # Like any data, the spanning set may have the other structures only to its last digits.
        rank = np.count_nonzero(s > NEARLY_SYMMETRIC)
        inside, noise = inside @ Vh[rank:].T, max(noise, s[rank:].max(initial=0.0))
    U, s, _ = svd(inside)
    return sp.csr_array(P @ U[:, s > noise * s.max(initial=1.0)])


def _scaled_columns(M: sp.csr_array, factors: Array) -> sp.csr_array:
    return sp.csr_array((M.data * factors[M.indices], M.indices, M.indptr), shape=M.shape)
