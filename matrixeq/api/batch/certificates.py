"""The certificates of many members at once, from the model as stated and the answers alone.

These are the measures of `verify`. A member that misses one is not refused but solved again by
itself, so where a scale is cheaper to bound than to find, they lean to the strict side.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...ir.space import Space
from ...linalg.dense import Array
from ...linalg.tolerances import rounding
from .stacked_terms import StackedAffine

Gains = dict[int, Array]


def norms(stack: Array) -> Any:
    """The Frobenius norm of each matrix, without the overflow and underflow of summing squares."""
    flat = np.ascontiguousarray(stack).reshape(-1, stack.shape[-2] * stack.shape[-1]).view(float)
    sizes = np.sqrt(np.einsum("ij,ij->i", flat, flat))
    if (is_unsafe := ~((sizes > 1e-140) & (sizes < 1e140))).any():
        rest = flat[is_unsafe]
        peaks = np.abs(rest).max(axis=1, keepdims=True)
        sizes[is_unsafe] = peaks[:, 0] * np.linalg.norm(_ratios(rest, peaks), axis=1)
    return sizes


def gains(block: StackedAffine, spaces: Sequence[Space]) -> Gains:
    """For each unknown in a block, how much its terms magnify it before any cancellation."""
    totals: dict[int, Any] = {}
    for term in block.terms:
        space = spaces[term.unknown]
        even = np.full(space.shape, 1 / math.sqrt(space.size))
        gain = norms(term.with_factors(np.abs).apply(even))
        totals[term.unknown] = totals.get(term.unknown, 0.0) + gain
    return totals


class Measures(NamedTuple):
    """For each member: its largest relative error, and the norm of its residuals."""

    errors: Array
    residuals: Array


def measure(
    spaces: Sequence[Space],
    blocks: Sequence[StackedAffine],
    all_gains: Sequence[Gains],
    is_fit: bool,
    point: Sequence[Array],
    tol: float,
) -> Measures:
    """Check a point against equations or, if `is_fit`, against a sum of squares."""
    sizes = list(map(norms, point))
    values = [block.value(point) for block in blocks]
    misfits = list(map(norms, values))
    offsets = [norms(block.constant) for block in blocks]
    magnitudes = [
        sum((gain * sizes[unknown] for unknown, gain in by_unknown.items()), offset)
        for by_unknown, offset in zip(all_gains, offsets, strict=True)
    ]
    scales: list[Any] = [sum(by_unknown.values()) for by_unknown in all_gains]
    if is_fit:
        scale = joint(scales)
        slope = _gradient_norms(spaces, blocks, [R / scale[:, None, None] for R in values])
        checks = [(slope / scale, sum(magnitudes) / scale)]
        demand = joint(offsets) / scale
    else:
        checks = [(r / s, m / s) for r, m, s in zip(misfits, magnitudes, scales, strict=True)]
        demand = joint([offset / scale for offset, scale in zip(offsets, scales, strict=True)])
    # Huge entries make any backward error small, so what is left must be small beside the data.
    errors = [
        _ratios(size, np.where(size > math.sqrt(tol) * demand, np.minimum(whole, demand), whole))
        for size, whole in checks
    ]
    errors += map(_structure_errors, spaces, point, sizes)
    is_finite = np.isfinite(sum(sizes) + sum(whole for _, whole in checks))
    return Measures(np.where(is_finite, reduce(np.maximum, errors), np.inf), joint(misfits))


def joint(sizes: Sequence[Any]) -> Any:
    """The norm of several things taken together, in each member."""
    return reduce(np.hypot, sizes)


def _ratios(sizes: Array, scales: Array) -> Array:
    return np.where(sizes == 0, 0.0, sizes / scales)


def _gradient_norms(
    spaces: Sequence[Space], fits: Sequence[StackedAffine], residuals: Sequence[Array]
) -> Any:
    gradient = [space.zeros() for space in spaces]
    for fit, R in zip(fits, residuals, strict=True):
        for term in fit.terms:
            gradient[term.unknown] = gradient[term.unknown] + term.adjoint(R)
    return joint([norms(space.project(G)) for space, G in zip(spaces, gradient, strict=True)])


def _structure_errors(space: Space, X: Array, sizes: Array) -> Any:
    if not space.structure:
        return 0.0
    errors = _ratios(norms(X - space.project(X)), sizes)
    if space.psd:
        unit = np.nan_to_num(X / sizes[:, None, None], nan=0.0, posinf=0.0, neginf=0.0)
        # The ordinary solve would clip an eigenvalue that is negative beyond rounding.
        is_inside = np.linalg.eigvalsh(unit)[:, 0] >= -rounding(len(X[0])) / 10
        errors = np.where(is_inside, errors, np.inf)
    return errors
