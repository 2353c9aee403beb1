"""The dual of a nearness problem, with its generalised Hessian.

With X = L + T Y Tᴴ the problem is min ½ ‖Y - G‖² over Y ⪰ 0 with A(T Y Tᴴ) = b. Its dual is
the unconstrained minimum of θ(y) = ½ ‖(G + Tᴴ A*(y) T)₊‖² - ⟨b, y⟩, which is convex and
differentiable (Malick, 2004).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ....ir.coefficient import Coefficient
from ....linalg.cones import hermitian_part
from ....linalg.conjugate_gradients import conjugate_gradients
from ....linalg.dense import Array, inner, norm
from ....linalg.tolerances import EPS
from .nearness_form import EntryEquations

#: With up to this many prescribed entries a row, computing them one by one beats a product.
_FEW_ENTRIES = 3

#: A start need not be exact, as Newton's method goes on from it.
_START_STEPS = 100


class Dual:
    """The data of θ, and the maps between multipliers and matrices."""

    def __init__(
        self, equations: EntryEquations, T: Coefficient, G: Array, b: Array, face: Array | None
    ) -> None:
        self.equations, self.T, self.G, self._shape = equations, T, G, G.shape
        if face is not None:  # Y keeps to the range of these orthonormal columns.
            self.T, self.G = Coefficient.of(T.times(face)), face.conj().T @ G @ face
        self.b = b.astype(np.result_type(b, G, equations.matrix.dtype))
        self.is_entrywise = not any(isinstance(factor, np.ndarray) for factor in self.T.factors)
        self._starts = np.searchsorted(equations.i, np.arange(len(G) + 1))
        stretch = np.sum(np.abs(T.dense()) ** 2, axis=1) if T.factors else T.scale.real**2
        stretch = np.broadcast_to(stretch, len(G))
        #: What Z ↦ T Tᴴ Z T Tᴴ does to each prescribed entry; exactly so if T is diagonal.
        self.gains = stretch[equations.i] * stretch[equations.j]
        self._squares = (
            abs(equations.matrix).power(2).multiply(np.where(equations.i == equations.j, 1, 0.5))
        )
        #: The diagonal that the Hessian has where no eigenvalue is clipped, and never exceeds.
        self.curvatures = self.row_sums(self.gains)
        self.curvatures[self.curvatures == 0] = 1.0

    def row_sums(self, gains: Array) -> Array:
        """The diagonal of A ∘ (Z ↦ gains ∘ Z) ∘ A*."""
        return np.atleast_1d(self._squares @ gains)

    def matrix(self, y: Array) -> sp.csr_array:
        """A*(y)."""
        return sp.csr_array(
            (self.equations.spread(y), self.equations.j, self._starts), shape=self._shape
        )

    def times(self, y: Array, P: Array) -> Array:
        """A*(y) P."""
        if self.equations.is_diagonal:
            return self.equations.spread(y)[:, None] * P
        H = self.matrix(y)
        return (H.toarray() if 10 * H.nnz > len(P) ** 2 else H) @ P

    def entries(self, left: Array, right: Array) -> Array:
        """The prescribed entries of left @ rightᴴ."""
        i, j = self.equations.i, self.equations.j
        if len(i) > _FEW_ENTRIES * len(left):
            return (left @ right.conj().T)[i, j]
        if not self.equations.is_diagonal:
            left, right = left[i], right[j]
        return np.einsum("ek,ek->e", left, right.conj())

    def doubled_entries(self, left: Array, right: Array) -> Array:
        """The prescribed entries of Z + Zᴴ, for Z = left @ rightᴴ."""
        half = self.entries(left, right)
        return half + half[self.equations.mirror].conj()

    def cold_start(self) -> Array:
        """The multipliers that would be right without the cone, if the rows are orthogonal."""
        equations, T = self.equations, self.T
        missing = self.b - equations.matrix @ T.times(T.H.after(self.G))[equations.i, equations.j]
        y = missing / self.curvatures
        length = norm(T.H.times(T.after(self.matrix(y).toarray())))
        return y * min(inner(y, missing) / length / length, 1.0) if length else y

    def start_near(self, excess: Array) -> Array:
        """The multipliers that best explain X = L + excess: the solution has S Y = 0."""
        T, equations = self.T.dense(), self.equations
        inverse = np.linalg.pinv(T)
        Y, N = inverse @ excess @ inverse.conj().T, T @ T.conj().T
        wanted = equations.matrix @ self.doubled_entries(T @ (Y - self.G), T @ Y)
        return conjugate_gradients(
            lambda y: equations.matrix @ self.doubled_entries(N, excess @ self.matrix(y)),
            lambda residual: residual / self.curvatures,
            wanted.astype(self.b.dtype),
            EPS**0.75,
            _START_STEPS,
        )[0]


class DualPoint:
    """θ and its derivatives at one y, for the cost of one eigendecomposition."""

    def __init__(self, dual: Dual, y: Array) -> None:
        self._dual, self.y = dual, y
        T = dual.T
        shifted = T.H.times(T.after(dual.matrix(y).toarray()))
        shifted += dual.G
        self._values, vectors = np.linalg.eigh(shifted)
        self._vectors = T.times(vectors)
        self._clipped = int(np.searchsorted(self._values, 0.0, side="right"))
        kept = self._values[self._clipped :]
        self._factor = self._vectors[:, self._clipped :] * np.sqrt(kept)
        self.gradient = dual.equations.matrix @ dual.entries(self._factor, self._factor) - dual.b
        #: ‖Y‖, and the norm of the matrix that was clipped to get it.
        self.size, self.unclipped_size = norm(kept), norm(self._values)
        self.value = self.size**2 / 2 - inner(dual.b, y)
        #: The rounding error in the value.
        self.noise = 10 * EPS * (self.size * self.unclipped_size + norm(dual.b * y))

    def excess(self) -> Array:
        """X - L, exactly Hermitian and semidefinite to rounding."""
        return hermitian_part(self._factor @ self._factor.conj().T)

    @cached_property
    def _smaller_block(self) -> tuple[Array, Array, bool]:
        """Eigenvectors P and weights W, and whether they describe what is clipped, not kept.

        That part of the matrix has the derivative H ↦ Z + Zᴴ, with Z = Q (W ∘ (Qᴴ H P)) Pᴴ and Q
        all the eigenvectors. So a product costs n² times the number of columns of P.
        """
        values, count = self._values, self._clipped
        is_clipped = self._dual.is_entrywise and 2 * count < len(values)
        inside, outside = slice(count, None), slice(count)
        if is_clipped:
            inside, outside = outside, inside
        weights = np.full((len(values), len(values[inside])), 0.5)
        weights[outside] = values[inside] / (values[inside] - values[outside, None])
        return np.ascontiguousarray(self._vectors[:, inside]), weights, is_clipped

    def hessian_times(self, h: Array) -> Array:
        """The product with an element of the generalised Hessian (Qi and Sun, 2006)."""
        dual, Q = self._dual, self._vectors
        P, weights, is_clipped = self._smaller_block
        turned = (dual.times(h, P).conj().T @ Q).conj().T
        change = dual.doubled_entries(Q @ (weights * turned), P)
        if is_clipped:
            change = dual.gains * dual.equations.spread(h) - change
        return dual.equations.matrix @ change

    def hessian_diagonal(self) -> Array:
        """Exact for diagonal entries (Borsdorf and Higham, 2010), and close for the others."""
        P, weights, is_clipped = self._smaller_block
        gains = self._dual.doubled_entries(np.abs(self._vectors) ** 2 @ weights, np.abs(P) ** 2)
        return self._dual.row_sums(np.maximum(self._dual.gains - gains, 0) if is_clipped else gains)
