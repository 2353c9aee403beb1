"""Estimates of a matrix's outermost eigenvalues, from a few products with vectors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .dense import Array, norm, probe


def ritz_values(apply: Callable[[Array], Array], size: int, steps: int) -> Array:
    """Arnoldi's estimates of the outermost eigenvalues. With `size` steps they are exact."""
    steps = min(steps, size)
    vector = probe((size, 1))
    vector = vector / (norm(vector) or 1.0)
    image = apply(vector)
    basis, H = np.zeros((steps, size), image.dtype), np.zeros((steps, steps), image.dtype)
    for k in range(steps):
        basis[k] = vector[:, 0]
        image = apply(vector) if k else image
        before = norm(image)
        for _ in range(2):
            components = basis[: k + 1].conj() @ image
            image = image - basis[: k + 1].T @ components
            H[: k + 1, k] += components[:, 0]
        if k + 1 == steps or not (length := norm(image)) > 1e-12 * before:
            return np.linalg.eigvals(H[: k + 1, : k + 1])
        H[k + 1, k], vector = length, image / length
    return np.zeros(0)


def growth_rate(M: Array, steps: int = 6) -> float:
    """The factor by which the last of a few powers of M grows: roughly its spectral radius."""
    vector, rate = probe(M.shape[1:]), 0.0
    for _ in range(steps):
        vector = M @ (vector / (norm(vector) or 1.0))
        rate = norm(vector)
    return rate
