"""Sums and products of matrices to about 30 digits, in double precision arithmetic alone.

A value is held as an unevaluated sum of two arrays. Matrix products use the splitting of Ozaki,
Ogita, Oishi and Rump (2012): slices have so few bits that BLAS multiplies them without error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .dense import Array, powers_of_two


class DoubleDouble(NamedTuple):
    """The matrix high + low, where high is the nearest double."""

    high: Array
    low: Array

    @staticmethod
    def of(M: Array) -> DoubleDouble:
        """A matrix of doubles."""
        return DoubleDouble(M, np.zeros_like(M))

    def mapped(self, exact: Callable[[Array], Array]) -> DoubleDouble:
        """The image under a linear map that does not round, such as a transpose."""
        return DoubleDouble(exact(self.high), exact(self.low))


def accurate_sum(addends: Iterable[Array]) -> DoubleDouble:
    """The sum, with the rounding error of each addition kept (Knuth's two-sum)."""
    high, *rest = addends
    low = np.zeros_like(high)
    for addend in rest:
        high, error = _two_sum(high, addend)
        low = low + error
    return DoubleDouble(*_two_sum(high, low))


def accurate_product(A: Any, X: DoubleDouble) -> DoubleDouble:
    """A @ X, for a dense or sparse A."""
    # Slices are cut below the largest entry of a row or column, so graded rows of X are scaled.
    units = powers_of_two(np.abs(X.high).max(axis=1, initial=0.0))
    scaled_A, B = A * units, X.high / units[:, None]
    bits = (52 - math.ceil(math.log2(max(len(B), 1)))) // 2
    A1, A2, A3 = _row_slices(scaled_A, bits)
    B1, B2, B3 = _slices(B, bits, np.abs(B).max(axis=0, initial=0.0))
    rounded = A1 @ B3 + A2 @ (B2 + B3) + A3 @ B + A @ X.low
    return accurate_sum([A1 @ B1, A1 @ B2, A2 @ B1, rounded])


def accurate_entrywise_product(W: Array, X: DoubleDouble) -> DoubleDouble:
    """W * X, by Dekker's product of halves."""
    parts = [(1, W.real), (1j, W.imag)] if np.iscomplexobj(W) else [(1, W)]
    halves = _halves(X.high)
    exact = [unit * (w * x) for unit, part in parts for w in _halves(part) for x in halves]
    return accurate_sum([*exact, W * X.low])


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    total = a + b
    b_share = total - a
    return total, (a - (total - b_share)) + (b - b_share)


def _halves(M: Array) -> tuple[Array, Array]:
    """Two arrays with 26 bits in each entry, which add up to M (Veltkamp's splitting)."""
    stretched = (2.0**27 + 1) * M
    upper = stretched - (stretched - M)
    return upper, M - upper


def _row_slices(M: Any, bits: int) -> Sequence[Any]:
    if not sp.issparse(M):
        return _slices(M, bits, np.abs(M).max(axis=1, keepdims=True, initial=0.0))
    M, largest = M.tocoo(), np.zeros(M.shape[0])
    np.maximum.at(largest, M.row, np.abs(M.data))
    slices = _slices(M.data, bits, largest[M.row])
    return [sp.csr_array((data, (M.row, M.col)), shape=M.shape) for data in slices]


def _slices(M: Array, bits: int, largest: Array) -> tuple[Array, Array, Array]:
    """The leading `bits` below the largest entry of each line, the next as many, and the rest."""
    unit = np.ldexp(1.0, np.frexp(np.maximum(largest, 2.0**-900))[1] - bits)
    first = np.rint(M / unit) * unit
    rest, unit = M - first, unit * 2.0**-bits
    second = np.rint(rest / unit) * unit
    return first, second, rest - second
