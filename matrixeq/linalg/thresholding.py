"""Thresholding a matrix's moduli, column norms, singular values or eigenvalues."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .cones import hermitian_part
from .dense import Array, norm, power_of_two, svd

#: The Gram matrix gives a singular value above this fraction of the largest, σ₁, with an error
#: below 1e-12 σ₁.
_GRAM_FLOOR = 1e-3


class Decomposition(NamedTuple):
    """Real values, and a function that rebuilds the matrix with other values in their place."""

    values: Array
    matrix: Callable[[Array], Array]


def by_moduli(V: Array) -> Decomposition:
    """The entries' moduli."""
    return _by_lengths(V, np.abs(V))


def by_lengths(V: Array, axis: int | None) -> Decomposition:
    """The Euclidean norms along an axis, or the norm of the whole."""
    if axis is None:
        return _by_lengths(V, np.full((1, 1), norm(V)))
    unit = power_of_two(norm(V))
    return _by_lengths(V, unit * np.linalg.norm(V / unit, axis=axis, keepdims=True))


def _by_lengths(V: Array, lengths: Array) -> Decomposition:
    def matrix(values: Array) -> Array:
        directions = V / np.where(lengths > 0, lengths, 1.0)
        directions *= values.reshape(lengths.shape)
        return directions

    return Decomposition(lengths.ravel(), matrix)


def by_singular_values(V: Array) -> Decomposition:
    """The singular values."""
    U, s, Vh = svd(V)
    return Decomposition(s, lambda values: _product(U, values, Vh))


def by_eigenvalues(V: Array) -> Decomposition:
    """The eigenvalues of the Hermitian part."""
    s, U = np.linalg.eigh(hermitian_part(V))
    return Decomposition(s, lambda values: hermitian_part(_product(U, values, U.conj().T)))


def _product(U: Array, values: Array, Vh: Array) -> Array:
    kept = values != 0
    return (U[:, kept] * values[kept]) @ Vh[kept]


def singular_values_above(V: Array, level: float) -> Array:
    """U max(Σ - level, 0) Vᴴ (Cai, Candès and Shen, 2010).

    Where the level is high enough, the smaller Gram matrix serves, at a third of an SVD's cost.
    """
    if V.shape[0] < V.shape[1]:
        return singular_values_above(V.T, level).T
    if 1e-100 < level < 1e100 and level > _GRAM_FLOOR * norm(V) / V.shape[1] ** 0.5:
        squares, Q = np.linalg.eigh(V.conj().T @ V)
        if level**2 > _GRAM_FLOOR**2 * squares[-1]:
            kept = squares > level**2
            Q = Q[:, kept]
            return (V @ Q * (1 - level / np.sqrt(squares[kept]))) @ Q.conj().T
    parts = by_singular_values(V)
    return parts.matrix(np.maximum(parts.values - level, 0.0))


def on_simplex(s: Array, total: float) -> Array:
    """The nearest vector that is not negative and has this sum (Held, Wolfe and Crowder, 1974)."""
    below = s - s.max()  # The shift keeps a small total accurate beside large values.
    ordered = -np.sort(-below[below >= -total])
    level = np.max((np.cumsum(ordered) - total) / np.arange(1, len(ordered) + 1))
    return np.maximum(below - level, 0.0)


def in_l1_ball(s: Array, radius: float) -> Array:
    """The nearest vector to s ≥ 0 whose sum is at most `radius`."""
    return s if s.sum() <= radius else on_simplex(s, radius)
