"""Matrices of one form as the rows of one matrix, which has no more terms than each of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..linalg.sparse_products import sparse_or_dense
from .affine import Affine
from .coefficient import Coefficient, Factor
from .gathering import gathered
from .same_operator import same_term
from .term import Term

#: Applying a row with more coefficients than this takes longer than the calls that stacking saves.
_MOST_ENTRIES = 20_000


def stacked_rows(blocks: Sequence[Affine]) -> Affine | None:
    """Row k has the entries of block k, in some order. None if that would not pay.

    The blocks have one shape, and their terms have the same unknowns and flips, in the same order.
    """
    if blocks[0].size == 1:
        return gathered(blocks)
    entries, blocks = min(
        ((sum(map(_entries, _like_terms(way))), way) for way in (blocks, _transposes(blocks))),
        key=lambda pair: pair[0],
    )
    if entries > _MOST_ENTRIES * len(blocks):
        return None
    shape = len(blocks), blocks[0].size
    rows = Affine(shape, tuple(_stacked(terms).reshaped(shape) for terms in _like_terms(blocks)))
    if any(block.constant for block in blocks):
        return rows.with_offset(np.array([block.offset().ravel() for block in blocks]))
    return rows


def _transposes(blocks: Sequence[Affine]) -> list[Affine]:
    return [block.transpose() for block in blocks]


def _like_terms(blocks: Sequence[Affine]) -> list[tuple[Term, ...]]:
    """The first term of every block, then the second, and so on."""
    return list(zip(*(block.terms for block in blocks), strict=True))


def _differ_only_on_the_left(terms: Sequence[Term]) -> bool:
    """Whether they are Lₖ Z for one Z, so that their stack is that of the Lₖ times Z."""
    if any(term.chain.last.weight is not None for term in terms):
        return False
    first, *others = map(_without_left, terms)
    return all(same_term(first, other) for other in others)


def _without_left(term: Term) -> Term:
    last = term.chain.last
    return replace(term.between(Coefficient.identity(last.source[0]), last.right), scale=1.0)


def _entries(terms: Sequence[Term]) -> int:
    """About how many numbers `_stacked` writes out."""
    if _differ_only_on_the_left(terms):
        return sum(_nonzeros(term.chain.last.left) for term in terms)
    stages = (stage for term in terms for stage in term.chain.products)
    return sum(_nonzeros(stage.left) * _nonzeros(stage.right) for stage in stages)


def _nonzeros(M: Coefficient) -> int:
    is_sparse = len(M.factors) <= 1 and all(map(sp.issparse, M.factors))
    return max(M.entries, M.shape[0]) if is_sparse else M.shape[0] * M.shape[1]


def _stacked(terms: Sequence[Term]) -> Term:
    """A term whose entries, read by rows, are those of each of these in turn."""
    first = terms[0]
    if _differ_only_on_the_left(terms):
        lefts = [term.chain.last.left.scaled(term.scale) for term in terms]
        left = _on_top([L.dense() if (S := L.sparse()) is None else S for L in lefts])
        return _without_left(first).multiplied(left, Coefficient.identity(first.chain.target[1]))
    M = _on_top([term.matrix() for term in terms])
    shape = first.chain.source[::-1] if first.transposed else first.chain.source
    entries = Term.of(first.unknown, shape).reshaped((M.shape[1], 1))
    return (entries.conj() if first.conjugated else entries).multiplied(M, Coefficient.identity(1))


def _on_top(matrices: Sequence[Factor]) -> Coefficient:
    """The matrices, one above the next. A multiple of the identity is stored as a scalar."""
    if not any(map(sp.issparse, matrices)):
        return Coefficient.of(sparse_or_dense(np.vstack(matrices)))
    M = sp.vstack(list(map(sp.csr_array, matrices)), format="csr")
    if M.shape[0] == M.shape[1] == M.nnz and (M.diagonal() == M.data[0]).all():
        return Coefficient.identity(M.nnz).scaled(M.data[0].item())
    return Coefficient.of(sparse_or_dense(M))
