"""Scaling rows and columns in turn, to means of 1 (Sinkhorn and Knopp, 1967)."""

from __future__ import annotations

import numpy as np

from .dense import Array

#: The scaling uses means of |coefficient| ** POWER. They are close to geometric means, but are
#: hardly affected by tiny entries.
POWER = 0.25


def means(sums: Array, counts: Array) -> Array:
    """The mean of each row's nonzero entries. An empty row needs no scaling, so it has 1."""
    return np.divide(sums, counts, out=np.ones(len(sums)), where=sums > 0)


def exact_factors(factors: Array) -> Array:
    """From scale factors for |coefficient| ** POWER, powers of two for the coefficients."""
    return np.exp2(np.round(np.log2(factors) / POWER))
