"""Reading coefficients as thin or sparse matrices, and evaluating a model at a LowRank point."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.dense import norm
from ..linalg.low_rank import LowRank, densified, joined, norm_of_sum
from ..linalg.sparse_lu import Explicit
from .affine import Affine
from .coefficient import Coefficient, LazySum

#: Factors with more columns than this do not count as thin, as each step of a solver multiplies
#: them.
WIDEST = 500


def addends(M: Coefficient) -> list[Coefficient]:
    """Products that add up to M and have no sum among their factors."""
    for k, factor in enumerate(M.factors):
        if isinstance(factor, LazySum):
            before, after = M.factors[:k], M.factors[k + 1 :]
            parts = [(before + part.factors + after, part.scale) for part in factor.parts]
            return [A for f, s in parts for A in addends(Coefficient(M.shape, f, M.scale * s))]
    return [M]


def width(M: Coefficient | None) -> int:
    """The number of columns in the factors that `as_low_rank` gives."""
    return sum(_narrowest(part)[0].shape[1] for part in addends(M)) if M else 0


def as_low_rank(M: Coefficient) -> LowRank:
    """M in two factors, with each product split at its smallest inner dimension.

    The numerical rank is not computed, and may be lower.
    """
    halves = map(_narrowest, addends(M))
    return joined([LowRank(left.dense(), right.H.dense()) for left, right in halves])


def _narrowest(M: Coefficient) -> tuple[Coefficient, Coefficient]:
    """Split a product where it is narrowest. A sparse factor's zero rows and columns drop out."""
    (rows, columns), factors = M.shape, M.factors
    if not M.scale:
        return Coefficient.of(np.zeros((rows, 0))), Coefficient.of(np.zeros((0, columns)))
    splits = []
    for k, size in enumerate([rows, *(factor.shape[1] for factor in factors)]):
        before, after = factors[:k], factors[k:]
        splits.append((size, before, after))
        for beside in [*(factor.T for factor in before[-1:]), *after[:1]]:
            if sp.issparse(beside) and len(used := np.unique(beside.nonzero()[0])) < size:
                (pick,) = Coefficient.rows_of_identity(size, used).factors
                splits.append((len(used), (*before, pick.T), (pick, *after)))
    size, before, after = min(splits, key=lambda split: split[0])
    return Coefficient((rows, size), before, M.scale), Coefficient((size, columns), after)


def explicit(M: Coefficient) -> Explicit | None:
    """A square coefficient in a form that can be factored; None if it has no entries to read."""
    n, bases, updates = M.shape[0], [], []
    for part in addends(M):
        if not part.is_explicit:
            return None
        is_sparse = all(map(sp.issparse, part.factors))
        if len(part.factors) > 1 and width(part) <= min(WIDEST, n // 4):
            updates.append(as_low_rank(part))
        elif is_sparse:
            start = sp.eye_array(n, format="csr")
            bases.append(part.scale * reduce(operator.matmul, part.factors or [start]))
        else:
            bases.append(part.dense())
    base = sum(bases[1:], bases[0]) if bases else sp.csr_array((n, n))
    return Explicit(base, joined(updates) if updates else None)


def is_factored(point: Sequence[Any]) -> bool:
    """Whether any of the values is a LowRank."""
    return any(isinstance(X, LowRank) for X in point)


def stays_factored(block: Affine, point: Sequence[Any]) -> bool:
    """Whether the block's value at the point can be had in thin factors."""
    return width(block.constant) <= WIDEST and all(
        term.product and isinstance(point[term.unknown], LowRank) for term in block.terms
    )


def factored_terms(block: Affine, point: Sequence[Any]) -> list[LowRank]:
    """The constant and each term, as written, of a block that `stays_factored`."""
    nothing = LowRank(*(np.zeros((size, 0)) for size in block.shape))
    parts = [as_low_rank(block.constant) if block.constant else nothing]
    for term in block.terms:
        X: Any = term.flip(point[term.unknown])
        stage = term.chain.first
        left = stage.left.scaled(term.scale).times(X.left) if X.rank else nothing.left
        parts.append(LowRank(left, stage.right.H.times(X.right) if X.rank else nothing.right))
    return parts


def value_norm(block: Affine, point: Sequence[Any]) -> float:
    """The Frobenius norm of a block at a point whose values may be LowRank."""
    if is_factored(point) and stays_factored(block, point):
        return norm_of_sum(factored_terms(block, point))
    return norm(block.value(densified(point)))
