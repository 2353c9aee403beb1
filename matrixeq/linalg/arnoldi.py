"""Estimates of a matrix's outermost eigenvalues, from a few products with vectors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .dense import Array, norm, probe


def ritz_values(apply: Callable[[Array], Array], size: int, steps: int) -> Array:
    """Arnoldi's estimates of the outermost eigenvalues. With `size` steps they are exact."""
    steps = min(steps, size)
    vector = probe((size,))
    vector = vector / (norm(vector) or 1.0)
    image = apply(vector)
    basis, H = np.empty((steps, size), image.dtype), np.zeros((steps, steps), image.dtype)
    for k in range(steps):
        basis[k], image = vector, apply(vector) if k else image
        V, before = basis[: k + 1], norm(image)
        components = V.conj().dot(image)
        image = image - components.dot(V)
        # Gram-Schmidt is repeated only where much has cancelled (Daniel et al., 1976).
        if (length := norm(image)) < before / 4:
            rest = V.conj().dot(image)
            components, image = components + rest, image - rest.dot(V)
            length = norm(image)
        H[: k + 1, k] = components
        # If nothing but rounding errors is left, the Krylov subspace is invariant.
        if k + 1 == steps or not length > 1e-12 * before:
            return np.linalg.eigvals(H[: k + 1, : k + 1])
        H[k + 1, k], vector = length, image / length
    return np.zeros(0)


def growth_rate(M: Array, steps: int = 6) -> float:
    """A rough estimate of the spectral radius, by a few steps of the power method."""
    vector, rate = probe(M.shape[1:]), 0.0
    for _ in range(steps):
        vector = M @ (vector / (norm(vector) or 1.0))
        rate = norm(vector)
    return rate
