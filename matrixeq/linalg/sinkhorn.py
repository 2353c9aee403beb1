"""Scaling rows and columns in turn, to means of 1 (Sinkhorn and Knopp, 1967)."""

from __future__ import annotations

import numpy as np

from .dense import Array

#: Means of this power of the coefficients are near geometric ones, but barely notice tiny entries.
POWER = 0.25


def means(sums: Array, counts: Array) -> Array:
    """The mean of each row's nonzero entries. An empty row needs no scaling, so it has 1."""
    return np.divide(sums, counts, out=np.ones(len(sums)), where=sums > 0)


def exact_factors(factors: Array) -> Array:
    """From factors for the powers of the coefficients, powers of two for the coefficients."""
    return np.exp2(np.round(np.log2(factors) / POWER))
