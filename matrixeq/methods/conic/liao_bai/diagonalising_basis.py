"""The basis in which min ‖A X B - D‖ over Hermitian X holds entry by entry.

With X = W Y Wᴴ, the GSVD gives A W = U diag(a) and Bᴴ W = V diag(b), so that the fit is that of
aᵢ Yᵢⱼ bⱼ to E = Uᴴ D V. The indices fall into three blocks: only A sees the first, both see the
second, and only B sees the third. Y₁₂, Y₁₃ and Y₂₃ can match E exactly, Y₁₁ and Y₃₃ cost
nothing, and Y₂₂ is the core problem.

The columns of W are scaled so that aᵢ bᵢ = 1 in the second block. That congruence keeps the cone,
and gives the core's diagonal equal weights, which is what makes a splitting method quick on it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ....linalg.cones import hermitian_part
from ....linalg.dense import Array, estimate_norm, joint_norm, norm, probe, svd, truncated
from ....linalg.product_pair import CoefficientPair
from .core import Core
from .semidefinite_fit_form import SemidefiniteFit


class Basis:
    """A X B = gain · U diag(a) Y diag(b) Vᴴ for X = W Y Wᴴ. It depends on A and B alone.

    Attributes
    ----------
    first, second, third
        The blocks, as slices. U has columns for the first two, and V for the last two.
    M
        The matrix with the range of W for which Mᴴ W = I, so that Y = Mᴴ X M.
    a, b
        The diagonals in the second block. Elsewhere they are 1 or 0.
    """

    U: Any
    V: Any
    W: Any
    M: Any

    def __init__(self, form: SemidefiniteFit, size: int, rcond: float) -> None:
        A, B = form.stack.values()
        self._qr: tuple[Array, Array] | None = None
        if (gain := form.gain) and np.any(A):
            only_left, only_right = self._by_svd(A, gain, size, rcond)
        else:
            only_left, only_right = self._by_gsvd(A, np.conj(B).T, size, rcond)
        rank = self.W.shape[1]
        self.first, self.third = slice(0, only_left), slice(rank - only_right, rank)
        self.second = slice(only_left, rank - only_right)
        #: Corollary 2.1: there is exactly one minimiser if and only if A and B have rank n.
        self.is_injective = len(self.a) == size
        self.has_couplings = len(self.a) < rank
        #: aᵢ bⱼ, and the mean of its square and that of aⱼ bᵢ.
        self.products = np.outer(self.a, self.b)
        self.weights = hermitian_part(self.products**2)

    def _by_svd(self, A: Any, gain: complex, size: int, rcond: float) -> tuple[int, int]:
        """For B = gain · Aᴴ (Dai and Lancaster, 1996)."""
        if np.ndim(A):
            factors = svd(A)
            largest = factors[1][0]
            P, values, Qh = truncated(factors, rcond * largest)
            self.U = self.V = P
            self.W, self.M = Qh.conj().T * (largest / values), Qh.conj().T * (values / largest)
        else:
            self.U = self.V = self.W = self.M = sp.eye_array(size, format="csr")
            largest = abs(A)
        self.gain: complex = gain * largest * largest
        self.a = self.b = np.ones(self.W.shape[1])
        return 0, 0

    def _by_gsvd(self, A: Any, Bh: Any, size: int, rcond: float) -> tuple[int, int]:
        pair = CoefficientPair(A, Bh, size, rcond)
        U, V, c, s, M, W = pair.factors
        blocks = [np.flatnonzero(mask) for mask in (s == 0, c * s > 0, c == 0)]
        order, shared = np.concatenate(blocks), blocks[1]
        lengths = np.where(c * s > 0, np.sqrt(c * s), 1.0)[order]
        self.U, self.V = U[:, np.concatenate(blocks[:2])], V[:, np.concatenate(blocks[1:])]
        self.W, self.M = W[:, order] / lengths, M[:, order] * lengths
        self._qr = np.linalg.qr(self.M)
        self.a = np.sqrt(c[shared] / s[shared])
        self.b = 1 / self.a
        self.gain = pair.norms[0] * pair.norms[1]
        return len(blocks[0]), len(blocks[2])

    def lifted(self, F: Array) -> Array:
        """W F. Where W is large, a product with it would cancel, but a solve with M is stable."""
        if self._qr is None or not F.size:
            return self.W @ F
        Q, R = self._qr
        # Reversed, Rᴴ is upper triangular, so that numpy's solver does not pivot.
        return Q @ np.linalg.solve(R.conj().T[::-1, ::-1], F[::-1])[::-1]

    def inverse_norm(self) -> float:
        """An estimate of how much a change in D can move the blocks of X that it determines."""
        order, rank = len(self.a), self.W.shape[1]
        weights = np.sqrt(hermitian_part(self._gains() ** 2))
        if not (order or weights.any()):
            return 0.0
        weights[weights == 0] = np.inf
        W, Wh = self.W, self.W.conj().T
        size = estimate_norm(
            lambda E: W @ (E / weights) @ Wh,
            lambda X: (Wh @ X @ W) / weights,
            hermitian_part(probe((rank, rank))),
            steps=3,
        )
        return size / abs(self.gain)

    def data_with_gradient(self, G: Array) -> Array:
        """The least D for which Aᴴ D Bᴴ has the Hermitian part G, in units where the gain is 1."""
        gains = self._gains()
        weights = hermitian_part(gains**2)
        E = gains * (self.W.conj().T @ G @ self.W) / np.where(weights > 0, weights, 1.0)
        return self.U @ E[: self.second.stop, self.second.start :] @ self.V.conj().T

    def _gains(self) -> Array:
        """aᵢ bⱼ over all three blocks."""
        left, right = np.zeros((2, self.W.shape[1]))
        left[self.first], right[self.third] = 1.0, 1.0
        left[self.second], right[self.second] = self.a, self.b
        return np.outer(left, right)


class ReducedData:
    """One right side D, in a basis and in units in which the gain is 1.

    Attributes
    ----------
    couplings
        E₁₂ᴴ and E₂₃, which diag(b) Y₂₁ and diag(a) Y₂₃ would match.
    corner
        E₁₃, which Y₁₃ matches.
    size
        The norm of D.
    """

    def __init__(self, basis: Basis, D: Array, is_complex: bool) -> None:
        self.basis, self.D, self.is_complex, self.size = basis, D, is_complex, norm(D)
        E = self._inside(D if is_complex else D.real)
        rest = D - self._outside(E)
        # Project twice, so that the rest is orthogonal to the ranges to working precision.
        self._outside_range = rest - self._outside(self._inside(rest if is_complex else rest.real))
        rows, order = basis.first.stop, len(basis.a)
        self.couplings = E[:rows, :order].conj().T, E[rows:, order:]
        self.corner, middle = E[:rows, order:], E[rows:, :order]
        # Entries (i, j) and (j, i) of E both fit Yᵢⱼ. The target is their least-squares solution.
        products, weights = basis.products, basis.weights
        target = hermitian_part(products * middle) / weights
        weighted = products.T * middle / weights
        self._conflict = products.T * (weighted.conj().T - weighted) / 2
        floor = joint_norm([self._outside_range, self._conflict])
        self.core = Core(weights, target, floor)

    def residual(self, multiplier: Array) -> Array:
        """The value of A X B - D whose gradient is twice the core's `multiplier`, in this basis."""
        basis = self.basis
        rows, order = basis.first.stop, len(basis.a)
        middle = basis.products * multiplier / basis.weights + self._conflict
        R = np.zeros((basis.U.shape[1], basis.V.shape[1]), middle.dtype)
        R[rows:, :order] = middle
        return self._outside(R) - self._outside_range

    def _inside(self, D: Array) -> Array:
        return self.basis.U.conj().T @ D @ self.basis.V

    def _outside(self, E: Array) -> Array:
        return self.basis.U @ E @ self.basis.V.conj().T
