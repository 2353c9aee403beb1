"""Tests for a numerical rank that the singular values alone leave unclear."""

from __future__ import annotations

import math

import numpy as np

from .dense import Array, powers_of_two
from .tolerances import EPS, LEAST_NOISE, RANK_GAP


def possible_noise(sizes: Array, rounding: float) -> Array:
    """Which of these absolute values may be zeros that were computed with rounding errors.

    Such entries are about EPS times the others, with no entries of intermediate size. A graded
    matrix either has entries of intermediate size, or has its small ones far below EPS.
    """
    largest = sizes.max(initial=0.0)
    is_tiny, others = (0 < sizes) & (sizes <= rounding * largest), sizes[sizes > rounding * largest]
    is_noise = (
        is_tiny.any()
        and others.min() > math.sqrt(EPS) * largest
        and sizes[is_tiny].max() > LEAST_NOISE * np.median(others)
    )
    return is_tiny & is_noise


def equilibrating_units(M: Array) -> tuple[Array, Array]:
    """Powers of two to divide rows and columns by, so that each has a largest entry near 1."""
    sizes = np.abs(M)
    rows = powers_of_two(sizes.max(axis=1, keepdims=True, initial=0.0))
    return rows, powers_of_two((sizes / rows).max(axis=0, keepdims=True, initial=0.0))


def is_graded(rows: Array, columns: Array) -> bool:
    """Whether scaling by these units could move a singular value well above the rank cutoff."""
    return math.prod(float(units.max() / units.min()) for units in (rows, columns)) >= RANK_GAP


def has_no_gap(values: Array, cutoff: float) -> bool:
    """Whether some singular values are at or below the cutoff, and others not far above it."""
    kept = values[values > cutoff]
    return 0 < len(kept) < len(values) and bool(kept.min() < RANK_GAP * cutoff)


def scaling_reveals_rank(M: Array, rank: int, rows: Array, columns: Array, rcond: float) -> bool:
    """Whether M, with its rows and columns divided by these units, clearly has a higher rank."""
    if rank == min(M.shape):
        return False
    values = np.linalg.svd(M / rows / columns, compute_uv=False)
    return bool(values[rank] > RANK_GAP * rcond * max(values[0], 1.0))
