"""Many scalars as one vector, with one term for each unknown."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..linalg.dense import Array
from ..linalg.sparse_products import sparse_or_dense
from .affine import Affine
from .coefficient import Coefficient
from .operator import Shape
from .term import Term

#: Fewer terms than this are faster to apply one by one than to gather into a matrix.
_FEWEST = 8

_ONE = np.ones((1, 1))


def is_worth_gathering(scalars: Sequence[Affine]) -> bool:
    """Whether `gathered` would have far fewer terms than the scalars have between them."""
    unknowns = [term.unknown for scalar in scalars for term in scalar.terms]
    return len(scalars) >= _FEWEST and len(unknowns) >= max(_FEWEST, 2 * len(set(unknowns)))


def gathered(scalars: Sequence[Affine]) -> Affine:
    """The column of these 1×1 matrices.

    Terms of one scalar are never added up, so that what cancels between them still counts towards
    the scale of the rounding errors.
    """
    groups: dict[tuple[int, bool, Shape, int], list[tuple[int, Array, Array]]] = {}
    for row, scalar in enumerate(scalars):
        ranks: dict[tuple[int, bool], int] = {}
        for term in scalar.terms:
            key = term.unknown, term.conjugated
            ranks[key] = ranks.get(key, -1) + 1
            shape = term.chain.source[::-1] if term.transposed else term.chain.source
            groups.setdefault((*key, shape, ranks[key]), []).append((row, *_row(term)))
    terms = []
    for (unknown, conjugated, shape, _), entries in groups.items():
        rows, columns, values = zip(*entries, strict=True)
        places = np.repeat(rows, list(map(len, columns))), np.concatenate(columns)
        M = sp.csr_array((np.concatenate(values), places), (len(scalars), math.prod(shape)))
        term = Term.of(unknown, shape).reshaped((M.shape[1], 1))
        term = term.conj() if conjugated else term
        terms.append(term.multiplied(Coefficient.of(sparse_or_dense(M)), Coefficient.identity(1)))
    constant = None
    if any(scalar.constant for scalar in scalars):
        constant = Coefficient.of(np.vstack([scalar.offset() for scalar in scalars]))
    return Affine((len(scalars), 1), tuple(terms), constant)


def combination(scalars: Sequence[Affine], matrices: Sequence[Coefficient]) -> Affine:
    """Σ scalars[i] · matrices[i], as one operator."""
    columns = Coefficient.of(flattened_rows(matrices).T)
    return gathered(scalars).premultiplied(columns).reshaped(matrices[0].shape)


def flattened_rows(matrices: Sequence[Coefficient]) -> Array | sp.csr_array:
    """A row for each matrix, with its entries by rows."""
    if not any(sp.issparse(factor) for M in matrices for factor in M.factors):
        return sparse_or_dense(np.array([M.dense().ravel() for M in matrices]))
    parts = [_nonzeros(M) for M in matrices]
    starts = np.cumsum([0, *(len(values) for _, values in parts)])
    positions, values = map(np.concatenate, zip(*parts, strict=True))
    shape = len(matrices), math.prod(matrices[0].shape)
    return sparse_or_dense(sp.csr_array((values, positions, starts), shape))


def _row(term: Term) -> tuple[Array, Array]:
    """The positions in the unknown that a scalar term reads, and their coefficients."""
    if sides := term.chain.sides:
        (i, left), (j, right) = map(_nonzeros, sides)
        rows, columns = term.chain.source
        positions = i[:, None] + j * rows if term.transposed else i[:, None] * columns + j
        return positions.ravel(), term.scale * np.outer(left, right).ravel()
    row = term.chain.adjoint(_ONE).conj()
    row = (row.T if term.transposed else row).ravel()
    return (positions := np.flatnonzero(row)), term.scale * row[positions]


def _nonzeros(M: Coefficient) -> tuple[Array, Array]:
    """Their positions, counted by rows, and their values."""
    if len(M.factors) == 1 and sp.issparse(S := M.factors[0]):
        major = np.repeat(np.arange(len(S.indptr) - 1), np.diff(S.indptr))
        rows, columns = (major, S.indices) if S.format == "csr" else (S.indices, major)
        return rows.astype(np.int64) * M.shape[1] + columns, M.scale * S.data
    entries = M.dense().ravel()
    return (positions := np.flatnonzero(entries)), entries[positions]
