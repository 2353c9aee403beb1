"""The sparse matrix of a term on a subspace, in time proportional to its nonzeros.

The term's steps are applied to a sparse stack of matrices: forwards to the subspace's basis, or as
adjoints to the unit matrices of the value, whichever keeps the intermediates sparser.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linalg.dense import Array
from .coefficient import Factor, with_entries
from .operator import Shape, Step
from .space import Space
from .term import Term


class Nonzeros(NamedTuple):
    """Estimates that take the nonzeros of every factor to be evenly spread."""

    #: The most at any step of the assembly, and those of the result.
    peak: float
    final: float
    is_forward: bool


def nonzeros(term: Term, space: Space) -> Nonzeros:
    """How many nonzeros `assembled` would handle."""
    size, rows = space.size or 1, math.prod(term.chain.target)
    start = space.basis().nnz if space.subspaces else size * (1 + space.is_complex)
    forward = _counts(term.chain.steps(), term.chain.source, space.dimension, start)
    backward = _counts(term.chain.steps(adjoint=True), term.chain.target, rows, rows)
    final = min(forward[-1], backward[-1] * start / size)
    return Nonzeros(min(max(forward), max(backward)), final, max(forward) <= max(backward))


def assembled(term: Term, space: Space) -> sp.coo_array:
    """M with ``term.apply(X).ravel() == M @ x``, where x are the coordinates of X in the space."""
    basis, chain = space.basis(), term.chain
    basis, rows = basis.conj() if term.conjugated else basis, math.prod(chain.target)
    turn = [Step("transpose")] * term.transposed
    if nonzeros(term, space).is_forward:
        M = _through([*turn, *chain.steps()], space.shape, basis.tocoo())
    else:
        unit = sp.eye_array(rows, format="coo")
        M = _through([*chain.steps(adjoint=True), *turn], chain.target, unit)
        M = (M.T.conj().tocsr() @ basis).tocoo()
    return term.scale * M


def _counts(steps: list[Step], shape: Shape, members: int, count: float) -> list[float]:
    counts = [count]
    for kind, operand in steps:
        if kind == "left":
            count, shape = count * _stored(operand) / (shape[0] or 1), (operand.shape[0], shape[1])
        elif kind == "right":
            count, shape = count * _stored(operand) / (shape[1] or 1), (shape[0], operand.shape[1])
        elif kind == "entrywise":
            count *= np.count_nonzero(operand) / (operand.size or 1)
        else:
            shape = operand if kind == "reshape" else shape[::-1]
        counts.append(count := min(count, float(members) * shape[0] * shape[1]))
    return counts


def _stored(factor: Factor) -> int:
    return int(factor.nnz) if sp.issparse(factor) else math.prod(factor.shape)


def _through(steps: list[Step], shape: Shape, stack: sp.coo_array) -> sp.coo_array:
    """The steps applied to each column, which is a matrix of this shape flattened by rows."""
    count, members, values = stack.shape[1], stack.col.astype(np.int64), stack.data
    i, j = np.divmod(stack.row.astype(np.int64), shape[1] or 1)
    for kind, operand in steps:
        if kind == "left":
            i, rest, values = _product(operand.T, i, j * count + members, values)
            (j, members), shape = np.divmod(rest, count or 1), (operand.shape[0], shape[1])
        elif kind == "right":
            j, rest, values = _product(operand, j, i * count + members, values)
            (i, members), shape = np.divmod(rest, count or 1), (shape[0], operand.shape[1])
        elif kind == "entrywise":
            kept = np.flatnonzero(values := values * operand[i, j])
            i, j, members, values = i[kept], j[kept], members[kept], values[kept]
        elif kind == "reshape":
            (i, j), shape = np.divmod(i * shape[1] + j, operand[1] or 1), operand
        else:
            i, j, shape = j, i, shape[::-1]
    return sp.coo_array((values, (i * shape[1] + j, members)), shape=(math.prod(shape), count))


def _product(M: Factor, columns: Array, rows: Array, values: Array) -> tuple[Array, Array, Array]:
    """The entries of S @ M for those of S, whose rows may have any numbers."""
    M = sp.csr_array(with_entries(M))
    if np.bincount(M.indices).max(initial=0) <= 1:  # No entry is a sum of products.
        used, starts = rows, np.arange(len(rows) + 1)
        S = sp.csr_array((values, columns, starts), shape=(len(rows), M.shape[0]))
    else:
        used, rows = np.unique(rows, return_inverse=True)
        S = sp.csr_array((values, (rows, columns)), shape=(len(used), M.shape[0]))
    product = (S @ M).tocoo()
    return product.col.astype(np.int64), used[product.row], product.data
