"""The pseudo-inverse of X ↦ (A₁ X B₁ᴴ, A₂ X B₂ᴴ), for any shapes and ranks.

Its adjoint is the pseudo-inverse of (X, Y) ↦ A₁ᴴ X B₁ + A₂ᴴ Y B₂, the problem of Shim and Chen.
GSVDs of (A₁, A₂) and (B₁, B₂) diagonalise both maps. The GSVD's bases are ill-conditioned where row
spaces nearly coincide, and principal angles between those spaces are then used instead.
"""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np

from .dense import Array, Flip, matrix_norm, svd
from .factorisation import Factorisation, Matrices
from .generalized_svd import Factors, full_row_rank, thin_gsvd
from .principal_angles import Angles, TensorSum
from .schur import Member

#: GSVD bases that magnify rounding errors by less than this are used without refinement.
_SAFE_GROWTH = 1e3


class CoefficientPair:
    """The two coefficients on one side of X. Either may be a number, for a multiple of I.

    Attributes
    ----------
    factors
        Their GSVD, after each is scaled by its entry of `norms` and cut to its entry of `ranks`.
    """

    def __init__(self, first: Member, second: Member, size: int, rcond: float) -> None:
        pair = (first, second)
        self.norms = [(matrix_norm(M) if np.ndim(M) else abs(M)) or 1.0 for M in pair]
        self.heights = [len(M) if np.ndim(M) else size for M in pair]
        scaled = [M / norm for M, norm in zip(pair, self.norms, strict=True)]
        self.size = size
        if not np.ndim(second) and second:
            self.factors = self._beside_identity(scaled[0], scaled[1], rcond)
        elif not np.ndim(first) and first:
            self.factors = self._beside_identity(scaled[1], scaled[0], rcond).swapped()
        else:
            (P1, R1), (P2, R2) = (full_row_rank(self._dense(M), rcond) for M in scaled)
            thin = thin_gsvd(R1, R2, rcond)
            U, V = (Q if P is None else P @ Q for P, Q in [(P1, thin.U), (P2, thin.V)])
            self.factors = thin._replace(U=U, V=V)
        self.ranks = [int(np.count_nonzero(values)) for values in (self.factors.c, self.factors.s)]
        self.rank = len(self.factors.c)
        #: The dimension of the row space that the two have in common.
        self.shared = sum(self.ranks) - self.rank
        #: The norm of the stacked pair's pseudo-inverse.
        self.inverse_norm = matrix_norm(self.factors.dual)

    def mirrored(self, conjugated: bool) -> CoefficientPair:
        """The pair with the same coefficients, or their conjugates, in the other order."""
        other = copy.copy(self)
        other.norms, other.heights, other.ranks = (
            self.norms[::-1],
            self.heights[::-1],
            self.ranks[::-1],
        )
        other.factors = self.factors.swapped().conj() if conjugated else self.factors.swapped()
        return other

    def null_angles(self, reverse: bool) -> Angles:
        """The angles between the two null spaces, within the joint row space."""
        f = self.factors
        first, second = (np.linalg.qr(f.dual[:, values == 0])[0] for values in (f.c, f.s))
        return Angles(second, first) if reverse else Angles(first, second)

    def row_spaces(self) -> tuple[list[Array], list[Array]]:
        """For each coefficient M, an orthonormal basis Q of its row space, and (M Q)⁺ᴴ."""
        f, bases, inverses = self.factors, [], []
        for P, values, norm in zip((f.U, f.V), (f.c, f.s), self.norms, strict=True):
            kept = values > 0
            Q, R = np.linalg.qr(f.X[:, kept] * (values[kept] * norm))
            bases.append(Q)
            inverses.append(P[:, kept] @ np.linalg.inv(R))
        return bases, inverses

    def _dense(self, M: Member) -> Array:
        return M if np.ndim(M) else M * np.eye(self.size)

    def _beside_identity(self, M: Member, phase: complex, rcond: float) -> Factors:
        M, n = self._dense(M), self.size
        P, values, Wh = svd(M, full_matrices=len(M) < n)
        rank = int(np.count_nonzero(values > rcond * values.max(initial=0.0)))
        U, tangents, W = np.zeros((len(M), n), P.dtype), np.zeros(n), Wh.conj().T
        U[:, :rank], tangents[:rank] = P[:, :rank], values[:rank]
        length = np.hypot(tangents, 1)
        return Factors(U, W * phase, tangents / length, 1 / length, W * length, W / length)


class ProductPairFactorisation(Factorisation):
    """With `first_is_exact`, the second product is fitted only where the first leaves X free.

    With a `mirror`, the second product is the mirror image of the first, and X in the GSVD's bases
    equals its own mirror image. That symmetry is enforced, since the bases would magnify the
    rounding errors that break it.
    """

    def __init__(
        self,
        left: CoefficientPair,
        right: CoefficientPair,
        first_is_exact: bool = False,
        mirror: Flip | None = None,
    ) -> None:
        self._left, self._right, self._mirror = left, right, mirror
        a, b = left.factors, right.factors
        self._bases = [(a.U, b.U), (a.V, b.V)]
        w1 = np.outer(a.c * left.norms[0], b.c * right.norms[0])
        w2 = np.outer(a.s * left.norms[1], b.s * right.norms[1])
        if first_is_exact:
            w2[w1 > 0] = 0
        length = np.hypot(w1, w2)
        self._has_null_blocks = not length.all()
        length[length == 0] = np.inf
        self._directions = w1 / length, w2 / length
        self._reciprocals = 1 / length
        is_full = left.rank * right.rank == left.size * right.size
        self.is_injective = is_full and not self._has_null_blocks
        #: Whether each product, taken alone, reaches every matrix of its shape.
        self.each_is_surjective = all(
            left.ranks[k] * right.ranks[k] == left.heights[k] * right.heights[k] for k in (0, 1)
        )
        self.is_stable = left.inverse_norm * right.inverse_norm < _SAFE_GROWTH
        self._by_angles = None if self.is_stable or first_is_exact else self._angles_if_better()

    def solve(self, images: Matrices) -> list[Array]:
        if self._by_angles:
            tensor_sum, inverses = self._by_angles
            pairs = zip(inverses, self._consistent(images), strict=True)
            return [tensor_sum.adjoint(*(P.conj().T @ E @ Q for (P, Q), E in pairs))]
        Z = self._reciprocals * self._combined(images)
        return [self._least_norm(self._left.factors.dual @ Z @ self._right.factors.dual.conj().T)]

    def adjoint(self, point: Matrices) -> list[Array]:
        if self._by_angles:
            tensor_sum, inverses = self._by_angles
            pairs = zip(inverses, tensor_sum.coefficients(point[0]), strict=True)
            return self._consistent([P @ Z @ Q.conj().T for (P, Q), Z in pairs])
        Z = self._left.factors.dual.conj().T @ self._least_norm(point[0]) @ self._right.factors.dual
        return self._to_images(self._reciprocals * self._symmetrised(Z))

    def norm_bound(self) -> float | None:
        largest = float(self._reciprocals.max(initial=0.0))
        return 2 * self._left.inverse_norm * self._right.inverse_norm * largest

    def _combined(self, images: Matrices) -> Array:
        triples = zip(self._directions, self._bases, images, strict=True)
        first, second = (W * (P.conj().T @ E @ Q) for W, (P, Q), E in triples)
        return self._symmetrised(first + second)

    def _symmetrised(self, Z: Array) -> Array:
        return Z if self._mirror is None else self._mirror.fixed_part(Z)

    def _to_images(self, Z: Array) -> list[Array]:
        pairs = zip(self._directions, self._bases, strict=True)
        return [P @ (W * Z) @ Q.conj().T for W, (P, Q) in pairs]

    def _consistent(self, images: Matrices) -> list[Array]:
        """The orthogonal projection of the right sides on the operator's range."""
        if not (self._left.shared and self._right.shared):
            return list(images)
        return self._to_images(self._combined(images))

    def _least_norm(self, X: Array) -> Array:
        """X without its components in null(A₁) ⊗ null(B₂) and null(A₂) ⊗ null(B₁)."""
        return self._null_blocks.without(X) if self._has_null_blocks else X

    @cached_property
    def _null_blocks(self) -> TensorSum:
        return TensorSum(self._left.null_angles(False), self._right.null_angles(True))

    def _angles_if_better(self) -> tuple[TensorSum, list[tuple[Array, Array]]] | None:
        """The factors by principal angles, or None unless they lose fewer digits than the GSVD.

        Their error grows with each coefficient's condition number, and the GSVD's with each pair's.
        """
        left, right = self._left, self._right
        (left_bases, lefts), (right_bases, rights) = left.row_spaces(), right.row_spaces()
        loss = max(
            matrix_norm(lefts[k]) * left.norms[k] * matrix_norm(rights[k]) * right.norms[k]
            for k in (0, 1)
        )
        if loss >= left.inverse_norm * right.inverse_norm:
            return None
        angles = (
            Angles(Q[0], Q[1], side.shared)
            for Q, side in [(left_bases, left), (right_bases, right)]
        )
        return TensorSum(*angles), list(zip(lefts, rights, strict=True))


class MirroredProductFactorisation(Factorisation):
    """The pseudo-inverse of X ↦ A X Bᴴ on the matrices that a `mirror` leaves as they are.

    For those, fitting A X Bᴴ to C is the same as fitting its mirror image to that of C. The pair
    of fits has a solution of least norm that is its own mirror image, with no constraint.
    """

    def __init__(self, A: Member, B: Member, size: int, mirror: Flip, rcond: float) -> None:
        is_plain = not mirror.conjugated
        side = CoefficientPair(A, np.conj(B) if is_plain else B, size, rcond)
        self._pair = ProductPairFactorisation(
            side, side.mirrored(conjugated=is_plain), mirror=mirror
        )
        self._mirror = mirror
        self.is_injective, self.is_stable = self._pair.is_injective, self._pair.is_stable
        if mirror.negated:  # The null blocks are diagonal ones, and a 1×1 skew block is zero.
            self.is_injective = side.rank == size and min(side.ranks) >= size - 1
        # Where the row spaces intersect, A X Bᴴ inherits the symmetry of X. That restricts the
        # range, unless the intersection has dimension 1 and the symmetry is X = Xᵀ.
        is_free = side.shared == 1 and not mirror.negated and is_plain
        self.is_surjective = self._pair.each_is_surjective and (not side.shared or is_free)

    def solve(self, images: Matrices) -> list[Array]:
        (X,) = self._pair.solve([images[0], self._mirror(images[0])])
        return [self._mirror.fixed_part(X)]

    def adjoint(self, point: Matrices) -> list[Array]:
        return [2 * self._pair.adjoint([self._mirror.fixed_part(point[0])])[0]]

    def norm_bound(self) -> float | None:
        return 2 * (self._pair.norm_bound() or 0.0)
