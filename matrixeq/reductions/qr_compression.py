"""A tall block as a small one that has the same norm at every point (Hodel and Misra, Lemma 3.1).

In Σ Lᵢ Xᵢ Rᵢ + F, let Q span the columns of every Lᵢ and P those of every Rᵢᵀ. Only Qᴴ F P̄ can be
fitted. The rest of F adds a constant to the squared norm, and is kept as one entry in an extra row
and column that no term reaches. Objectives and residuals are therefore those of the full data.
"""

from __future__ import annotations

import math
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..ir.affine import Affine
from ..ir.coefficient import Coefficient, total
from ..ir.products import Side
from ..ir.term import Term
from ..ir.thin_constants import thin_factors
from ..linalg.dense import Array, norm
from ..linalg.tall import spans, split_rows, triangle
from ..linalg.threads import one_blas_thread

#: On a block with fewer entries, the reduction costs more than any method would gain.
_WORTH_REDUCING = 1000

#: A QR factorisation may take this many times the multiplications of one application of the terms.
#: An iteration needs some hundred applications, and they run at a fraction of its speed.
_WORTH_APPLICATIONS = 1000

#: Each coefficient is compared with only this many earlier ones, so a long sum takes linear time.
_REMEMBERED = 8

#: A dense constant is projected in bands of about this many entries.
_BAND_ENTRIES = 1_000_000

#: On a narrower slab, BLAS threads spend more time waiting for each other than they save.
_WORTH_THREADS = 512


@dataclass(frozen=True)
class _Columns:
    """The distinct coefficients on one side, and each term's as a multiple of one of them."""

    distinct: list[Side]
    picks: list[tuple[int, complex]]

    @staticmethod
    def of(coefficients: list[Coefficient], known: list[Side]) -> _Columns | None:
        """None unless the coefficients, side by side, are at least twice as tall as wide."""
        distinct, picks = list(known), []
        room = coefficients[0].shape[0] // 2 - sum(side.matrix.shape[1] for side in known)
        for side in map(Side, coefficients):
            for index in range(len(distinct))[-_REMEMBERED:]:
                if (multiple := side.multiple_of(distinct[index])) is not None:
                    picks.append((index, multiple))
                    break
            else:
                if (room := room - side.matrix.shape[1]) < 0:
                    return None
                picks.append((len(distinct), 1.0))
                distinct.append(side)
        return _Columns(distinct, picks)

    @property
    def width(self) -> int:
        return sum(side.matrix.shape[1] for side in self.distinct)

    def arrays(self) -> list[Any]:
        return [_sliceable(side.matrix) for side in self.distinct]

    def small(self, R: Array) -> list[Coefficient]:
        """Each term's coefficient as columns of the QR factor R, with a row of zeros appended."""
        bordered = np.pad(R[: self.width, : self.width], [(0, 1), (0, 0)])
        ends = np.cumsum([side.matrix.shape[1] for side in self.distinct])
        parts = [Coefficient.of(M.copy()) for M in np.split(bordered, ends[:-1], axis=1)]
        return [parts[index].scaled(multiple) for index, multiple in self.picks]


def reduced(block: Affine, memory_limit: float = math.inf) -> Affine | None:
    """The small block; None if this one is not tall, or would gain too little."""
    stages = [term.chain.last for term in block.terms]
    if block.size < _WORTH_REDUCING or not stages or any(s.weight is not None for s in stages):
        return None
    lefts, rights = [s.left for s in stages], [s.right.T for s in stages]
    budget = _WORTH_APPLICATIONS * sum(stage.multiplications for stage in stages)
    left, right = (_worth_compressing(side, budget) for side in (lefts, rights))
    if left and right:
        right = _in_left_basis(left, rights) or right
    if right:
        return _reduced(block, left, right, memory_limit)
    small = left and _reduced(block.transpose(), None, left, memory_limit)
    return small.transpose() if small else None


def _worth_compressing(coefficients: list[Coefficient], budget: float) -> _Columns | None:
    if not all(0 < 2 * M.shape[1] <= M.shape[0] for M in coefficients):
        return None
    columns = _Columns.of(coefficients, [])
    return columns if columns and coefficients[0].shape[0] * columns.width**2 <= budget else None


def _in_left_basis(left: _Columns, rights: list[Coefficient]) -> _Columns | None:
    """The right coefficients in the left's basis or its conjugate, which preserves symmetry."""
    if rights[0].shape[0] == left.distinct[0].matrix.shape[0]:
        for known in ([Side(side.matrix.conj()) for side in left.distinct], left.distinct):
            if (right := _Columns.of(rights, known)) and len(right.distinct) == len(known):
                return right
    return None


def _reduced(
    block: Affine, left: _Columns | None, right: _Columns, memory_limit: float
) -> Affine | None:
    m, n = block.shape
    p, q = left.width if left else m, right.width
    Us, Ws, rest = _thin_and_rest(block, q, is_one_sided=left is None)
    rank = sum(U.shape[1] for U in Us)
    held = 3 * (m + n) * (q + rank + (p if left else 0)) if rest else (p + rank) * (q + rank)
    if 8 * (1 + block.is_complex) * held > memory_limit:
        return None
    # The bases span the constant's thin factors too, so that part of F suffers no cancellation.
    P, T = _factored([*right.arrays(), *Ws], wants_basis=rest is not None)
    if left:
        Q, R = _factored([*left.arrays(), *Us], wants_basis=rest is not None)
        G = R[:, p:] @ T[:, q:].T
    else:
        Q, G = None, np.hstack([np.zeros((m, 0)), *Us]) @ T[:, q:].T
    outside = 0.0
    if rest and P is not None:
        projected, outside = _projected(rest, Q, P)
        G = G + projected
    F = np.pad(G[:p, :q], [(0, int(left is not None)), (0, 1)])
    F[-1, -1] = math.hypot(outside, norm(G[p:]), norm(G[:p, q:]))
    lefts = left.small(R) if left else [term.chain.last.left for term in block.terms]
    terms = map(Term.between, block.terms, lefts, [M.T for M in right.small(T)])
    return Affine(F.shape, tuple(terms), block.constant and Coefficient.of(F), block.label)


def _thin_and_rest(
    block: Affine, width: int, is_one_sided: bool
) -> tuple[list[Array], list[Any], Coefficient | None]:
    """The constant as Σ U Wᵀ, plus a rest that has no thin factors."""
    Us, Ws, others = [], [], []
    for part in block.constant.addends if block.constant else []:
        if (factors := thin_factors(part)) and 4 * factors[0].shape[1] <= min(block.shape):
            Us.append(factors[0])
            Ws.append(factors[1].conj())
        else:
            others.append(part)
    rest = total(others) if others else None
    # A few more columns in a QR factorisation cost less than forming its Q.
    if block.constant and rest and is_one_sided and block.shape[0] <= 64 + 6 * width:
        return [np.eye(block.shape[0])], [_sliceable(block.constant.T)], None
    return Us, Ws, rest


def _sliceable(M: Coefficient) -> Any:
    """The entries, dense or CSR."""
    return M.dense() if (sparse := M.sparse()) is None else sparse


def _factored(parts: list[Any], wants_basis: bool) -> tuple[Array | None, Array]:
    if not wants_basis:
        rows, width = parts[0].shape[0], sum(part.shape[1] for part in parts)
        is_many_small_steps = rows * width > _BAND_ENTRIES and width < _WORTH_THREADS
        with one_blas_thread() if is_many_small_steps else nullcontext():
            return None, triangle(parts)
    joined = np.hstack([part.toarray() if sp.issparse(part) else part for part in parts])
    Q, R = scipy.linalg.qr(joined, mode="economic", overwrite_a=True, check_finite=False)
    return Q, R


def _projected(F: Coefficient, Q: Array | None, P: Array) -> tuple[Array, float]:
    """G = Qᴴ F P̄ and ‖F - Q G Pᵀ‖, where a Q of None is the identity."""
    if (sparse := F.sparse()) is not None:
        H, outside = split_rows(sparse, P)
    elif Q is not None and F.shape[0] > F.shape[1]:
        G, outside = _projected(F.T, P, Q)  # An operator is applied once for each row.
        return G.T, outside
    else:
        bands = spans(F.shape[0], max(16, _BAND_ENTRIES // max(F.shape)))
        pieces, distances = zip(*(split_rows(F.rows(span), P) for span in bands), strict=True)
        H, outside = np.vstack(pieces), math.hypot(*distances)
    if Q is None:
        return H, outside
    G, distance = split_rows(H.T, Q)
    return G.T, math.hypot(outside, distance)
