"""Whether a small block may replace a large one: both must have the same normal equations."""

from __future__ import annotations

import math

import numpy as np

from ..ir.affine import Affine
from ..ir.coefficient import Coefficient, LazySum
from ..linalg.dense import Array, norm, probe


def distortion(stated: Affine, small: Affine) -> float:
    """The largest relative change in the inner product of a term with a term or the constant.

    Each term is given a random matrix of rank one. Its image has rank one too, so that nothing of
    the stated block's size is formed.
    """
    stages = [term.chain.last for term in stated.terms]
    units = [(_size(stage.left) or 1.0, _size(stage.right) or 1.0) for stage in stages]
    scales = [term.scale or 1.0 for term in stated.terms]
    constant_unit = (_size(stated.constant) if stated.constant else 0.0) or 1.0

    def inner_products(block: Affine) -> Array:
        columns, rows = [], []
        for k, (term, (left, right)) in enumerate(zip(block.terms, units, strict=True)):
            stage = term.chain.last
            u, v = (
                probe((stage.source[0], 1), seed=2 * k),
                probe((stage.source[1], 1), seed=2 * k + 1),
            )
            columns.append(stage.left.times(u) * (term.scale / scales[k] / left))
            rows.append(stage.right.T.times(v) / right)
        U, V = np.hstack(columns), np.hstack(rows)
        image = block.constant.times(V.conj()) / constant_unit if block.constant else 0 * U
        return np.vstack([(U.conj().T @ U) * (V.conj().T @ V), np.sum(U.conj() * image, axis=0)])

    return float(np.abs(inner_products(stated) - inner_products(small)).max())


def triangle_distortion(parts: list[Array], R: Array) -> tuple[Array, float]:
    """The column norms of M = [parts], and the largest entry of Mᴴ M - Rᴴ R in those units."""
    peaks = np.abs(R).max(axis=0)
    units = np.where(peaks > 0, peaks, 1.0)
    gram = np.zeros_like(R)
    for start in range(0, len(parts[0]), 2048):
        band = np.hstack([part[start : start + 2048] for part in parts]) / units
        gram += band.conj().T @ band
    lengths = np.sqrt(gram.diagonal().real)
    change = np.abs(gram - (R / units).conj().T @ (R / units))
    divisors = np.where(lengths > 0, lengths, 1.0)
    return lengths * units, float((change / divisors / divisors[:, None]).max())


def _size(M: Coefficient) -> float:
    """The product of the factors' norms, to which rounding errors in M x are relative."""

    def of_factor(factor: object) -> float:
        if isinstance(factor, LazySum):
            return sum(map(_size, factor.parts))
        return norm(factor) if isinstance(factor, np.ndarray) else Coefficient.of(factor).norm

    return abs(M.scale) * math.prod(map(of_factor, M.factors))
