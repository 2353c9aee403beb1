"""Least squares over a sum of two spaces of matrices, by principal angles."""

from __future__ import annotations

import numpy as np

from .dense import Array
from .generalized_svd import cosine_sine


class Angles:
    """The principal angles between the ranges of two matrices with orthonormal columns.

    ``second @ W = along + across``, where `along` lies in the first range and `across` is
    orthogonal to it. Their columns are orthogonal, of lengths `cosines` and `sines`. The sines are
    computed directly, since a cosine cannot resolve an angle below 1e-8. The ranges are known to
    intersect in `shared` dimensions, so that many of the smallest sines are set to zero.
    """

    def __init__(self, first: Array, second: Array, shared: int = 0) -> None:
        self.first, self.second, k = first, second, first.shape[1]
        Q, R = np.linalg.qr(np.hstack([first, second]))
        U, V, self.cosines, self.sines, self.W = cosine_sine(R[:k, k:], R[k:, k:])
        self.sines[:shared] = 0
        self.along, self.across = Q[:, :k] @ U * self.cosines, Q[:, k:] @ V * self.sines


class TensorSum:
    """The matrices P₁ X Q₁ᴴ + P₂ Y Q₂ᴴ, given the angles of (P₁, P₂) and of (Q₁, Q₂).

    In bases of principal vectors, entry (i, j) of X is coupled only to entry (i, j) of Y, at an
    angle whose cosine is the product of two cosines (Shim and Chen). Where that angle is zero, the
    entry of Y is set to zero.
    """

    def __init__(self, left: Angles, right: Angles) -> None:
        self._left, self._right = left, right
        squares = left.sines[:, None] ** 2 + np.outer(left.cosines, right.sines) ** 2
        self._gains = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)

    def coefficients(self, E: Array) -> tuple[Array, Array]:
        """The X and Y of the member that is nearest E."""
        p, q = self._left, self._right
        new = p.along.conj().T @ E @ q.across + p.across.conj().T @ E @ (q.along + q.across)
        Y = p.W @ (self._gains * new) @ q.W.conj().T
        return p.first.conj().T @ (E - p.second @ Y @ q.second.conj().T) @ q.first, Y

    def adjoint(self, X: Array, Y: Array) -> Array:
        """The adjoint of `coefficients`."""
        p, q = self._left, self._right
        E = p.first @ X @ q.first.conj().T
        Z = self._gains * (p.W.conj().T @ (Y - p.second.conj().T @ E @ q.second) @ q.W)
        return E + p.along @ Z @ q.across.conj().T + p.across @ Z @ (q.along + q.across).conj().T

    def without(self, E: Array) -> Array:
        """The part of E that is orthogonal to every member."""
        (X, Y), p, q = self.coefficients(E), self._left, self._right
        return E - p.first @ X @ q.first.conj().T - p.second @ Y @ q.second.conj().T
