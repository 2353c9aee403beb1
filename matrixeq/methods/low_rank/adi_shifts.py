"""Choosing the shifts of ADI adaptively, from the present residual.

Ritz values on the span of the residual and the latest columns show the eigenvalues that still
matter, and how much (after Benner, Kürschner and Saak, 2014). A step with shifts p and q
multiplies the residual's left factor by (λ - q̄) / (λ + p) at the eigenvalue λ, and its right factor
by (μ - p̄) / (μ + q). Shifts are chosen greedily, by the fall in log ‖residual‖ for each second of
work. A shift that is already factored is cheap, so a few shifts often serve a whole solve.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...linalg.dense import Array
from ...linalg.low_rank import column_norms
from ...linalg.tolerances import EPS
from .pencil import Pencil

#: A new shift is expected to serve about this many steps.
_USES = 6.0

#: The cap on one step's predicted fall in log ‖residual‖. A shift at a Ritz value is predicted to
#: remove that component entirely, but the Ritz value is inexact.
_MOST_GAIN = math.log(1e4)

#: A conjugate pair that is nearer the real axis than this gains nothing over a real shift, and
#: its real form would divide by a small number.
_NEARLY_REAL = 0.05

#: Only the Ritz values with the largest weights are tried as shifts.
_MOST_CANDIDATES = 40


@dataclass
class Spectrum:
    """Ritz values of one pencil, and the squared share of the residual's factor at each."""

    pencil: Pencil
    values: Array
    weights: Array

    @staticmethod
    def of(pencil: Pencil, directions: Array, residual: Array) -> Spectrum:
        """The Ritz values on the span of `directions`, which should hold most of the residual."""
        modes = pencil.modes(directions)
        images = modes.mass @ modes.coordinates
        images = images / np.maximum(column_norms(images), EPS**2)
        parts = np.linalg.lstsq(images, modes.basis.conj().T @ residual, rcond=1e-8)[0]
        sizes = column_norms(parts.T)
        weights = (sizes / (sizes.max(initial=0.0) or 1.0)) ** 2 + EPS**2
        return Spectrum(pencil, modes.values, weights / weights.sum())

    def merged(self, other: Spectrum) -> Spectrum:
        """The union of two spectra, for shifts that both sides will use."""
        weights = np.r_[self.weights, other.weights] / 2
        return Spectrum(self.pencil, np.r_[self.values, other.values], weights)

    def reflected(self, side: float, damping: float) -> Spectrum:
        """With side · Re λ ≤ -damping · |λ|, which a stable matrix's Ritz values need not have."""
        depths = np.maximum(np.abs(self.values.real), damping * np.abs(self.values) + EPS)
        return Spectrum(self.pencil, -side * depths + 1j * self.values.imag, self.weights)

    def candidates(self, is_real: bool) -> Array:
        """The shifts for the other side that would annihilate one of these modes."""
        values = self.values[np.argsort(-self.weights)[:_MOST_CANDIDATES]].conj()
        if not is_real:
            return values
        on_axis = np.copysign(np.abs(values), values.real)
        return np.unique(np.r_[on_axis, values[values.imag > _NEARLY_REAL * np.abs(values)]])


class _Choices:
    """The shifts that one pencil could be solved with, and what each would cost."""

    def __init__(self, own: Spectrum, other: Spectrum, columns: int, is_real: bool) -> None:
        pencil, self.weights = own.pencil, own.weights
        known = [
            p for p in pencil.factors if not (is_real and 0 < abs(p.imag) <= _NEARLY_REAL * abs(p))
        ]
        self.shifts = np.r_[known, other.candidates(is_real)].astype(complex)
        self.is_new = np.arange(len(self.shifts)) >= len(known)
        # For real data a step is a conjugate pair, for one complex solve, or two real solves.
        self._solve = (1 + is_real) * columns * (pencil.cost.solve + 3e-8 * pencil.size)
        self._factor = pencil.cost.factor * np.where(self.shifts.imag == 0, 1.0, 1.8)
        self.poles = _distances(own.values, -self.shifts, is_real)
        self.zeros = _distances(other.values, self.shifts.conj(), is_real)

    def costs(self, uses: Array | float) -> Array:
        return self._solve + self._factor * self.is_new / uses


def _distances(values: Array, points: Array, is_real: bool) -> Array:
    """Squared distances from each point to each value; for real data, times its conjugate's."""
    squares = np.abs(values - points[:, None]) ** 2
    return squares * np.abs(values - points.conj()[:, None]) ** 2 if is_real else squares


def planned(
    left: Spectrum, right: Spectrum, columns: int, is_real: bool, wanted: float, count: int
) -> list[tuple[complex, complex]]:
    """Up to `count` pairs of shifts, toward a residual that is smaller by the factor `wanted`.

    For real data, each pair stands for two steps, of which the second has the conjugates.
    """
    is_shared = left.pencil is right.pencil
    first = _Choices(left, right, columns, is_real)
    second = first if is_shared else _Choices(right, left, columns, is_real)
    plan: list[tuple[complex, complex]] = []
    needed, allowance = max(-math.log(wanted), 1.0), max(1, count // 4)
    while len(plan) < count and needed > 0:
        if is_shared:
            gains = -np.log((first.zeros / first.poles) @ first.weights)
        else:
            shrunk = (first.weights / first.poles) @ second.zeros.T
            gains = -np.log(shrunk * (first.zeros @ (second.weights / second.poles).T)) / 2
        gains = np.minimum(np.nan_to_num(gains, nan=-np.inf), _MOST_GAIN)
        index = _best(first, second, np.minimum(gains, needed), needed)
        i, j = index[0], index[-1]
        is_new = first.is_new[i] or second.is_new[j]
        if plan and (gains[index] <= 0 or (is_new and not allowance)):
            break
        allowance -= bool(is_new)
        plan.append((first.shifts[i].item(), second.shifts[j].item()))
        first.is_new[i] = second.is_new[j] = False
        needed -= gains[index]
        for side, factors in {
            first: second.zeros[j] / first.poles[i],
            second: first.zeros[i] / second.poles[j],
        }.items():
            weights = side.weights * np.maximum(factors, math.exp(-_MOST_GAIN))
            side.weights = weights / weights.sum()
    return plan


def _best(first: _Choices, second: _Choices, gains: Array, needed: float) -> tuple[int, ...]:
    """The index of the largest ratio of gain to cost."""
    uses = float(np.clip(needed / max(gains.max(), 1e-3), 1.0, _USES))
    costs = first.costs(uses)
    if first is not second:
        costs = costs[:, None] + second.costs(uses)
    scores = gains / costs if gains.max() > 0 else gains
    return tuple(map(int, np.unravel_index(np.argmax(scores), scores.shape)))
