"""The pseudo-inverse of X ↦ A X B, on all matrices or on the diagonal ones."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .dense import Array, norm, probe, svd, truncated
from .factorisation import Factorisation, Matrices
from .full_rank import FullRankFactorisation
from .generalized_svd import full_row_rank
from .schur import Member
from .tall import triangle

#: The normal equations, with refinement, resolve eigenvalues down to this share of the largest.
_RESOLVED = 1e-10


class _PseudoInverse:
    """M⁺ for a matrix M, or for a number that stands for a multiple of the identity."""

    def __init__(self, M: Member, size: int) -> None:
        self._scalar = None if np.ndim(M) else M
        if self._scalar is None:
            self._U, self.values, self._Vh = svd(M)
        else:
            self.values = np.full(size, abs(M))
        self.norm = float(self.values.max(initial=0.0))

    def truncate(self, cutoff: float) -> None:
        if self._scalar is None:
            self._U, self.values, self._Vh = truncated((self._U, self.values, self._Vh), cutoff)
        else:
            self.values = self.values[self.values > cutoff]

    def times(self, C: Array, adjoint: bool) -> Array:
        if self._scalar is not None:
            divisor = np.conj(self._scalar) if adjoint else self._scalar
            return C / divisor if self.values.size else np.zeros_like(C)
        if adjoint:
            return self._U @ ((self._Vh @ C) / self.values[:, None])
        return self._Vh.conj().T @ ((self._U.conj().T @ C) / self.values[:, None])


class ProductFactorisation(Factorisation):
    """X = A⁺ C B⁺ (Penrose, 1956).

    `scale` is the norm of the terms before they were merged into one product. If they cancelled,
    the rounding errors are relative to it, and so is the rank cutoff.
    """

    def __init__(
        self, A: Member, B: Member, shape: tuple[int, int], rcond: float, scale: float
    ) -> None:
        self._sides = A, np.transpose(B)
        left = self._left = _PseudoInverse(A, shape[0])
        right = self._right = _PseudoInverse(np.transpose(B), shape[1])
        cutoff = rcond * max(scale, left.norm * right.norm)
        left.truncate(cutoff / right.norm if right.norm else math.inf)
        right.truncate(cutoff / left.norm if left.norm else math.inf)
        self.is_injective = left.values.size * right.values.size == math.prod(shape)

    def solve(self, images: Matrices) -> list[Array]:
        return [self._right.times(self._left.times(images[0], False).T, False).T]

    def adjoint(self, point: Matrices) -> list[Array]:
        return [self._right.times(self._left.times(point[0], True).T, True).T]

    def norm_bound(self) -> float | None:
        least = [side.values.min(initial=math.inf) for side in (self._left, self._right)]
        return float(1 / least[0] / least[1])

    def untruncated(self) -> Factorisation | None:
        is_wide = any(np.ndim(M) and M.shape[0] < M.shape[1] for M in self._sides)
        return None if is_wide or not all(map(np.any, self._sides)) else _FullRank(*self._sides)


class _FullRank(Factorisation):
    """X = A⁺ C B⁺ by LU or QR, where A and Bᵀ are taken to have full column rank."""

    is_injective = True

    def __init__(self, A: Member, Bt: Member) -> None:
        self._sides = [
            FullRankFactorisation(M, equilibrate=True) if np.ndim(M) else M for M in (A, Bt)
        ]

    def solve(self, images: Matrices) -> list[Array]:
        X = images[0]
        for side in self._sides:
            X = (side.solve(X) if isinstance(side, FullRankFactorisation) else X / side).T
        return [X]

    def adjoint(self, point: Matrices) -> list[Array]:
        C = point[0]
        for side in self._sides:
            C = (
                side.adjoint(C) if isinstance(side, FullRankFactorisation) else C / np.conj(side)
            ).T
        return [C]


class DiagonalProductFactorisation(Factorisation):
    """The diagonal x that best fits A diag(x) B = C, real if `is_real`.

    The operator's Gram matrix is (AᴴA) ∘ conj(B Bᴴ), which costs O(n³). Where that has eigenvalues
    too small to resolve, a QR factorisation of the operator itself, a slab at a time, replaces it.
    """

    is_stable = False

    def __init__(self, A: Array, B: Array, is_real: bool, rcond: float) -> None:
        self._A, self._B, self._is_real = A, B, is_real
        gram = (A.conj().T @ A) * (B.conj() @ B.T)
        gram = gram.real if is_real else gram
        root = _regular_root(gram, rcond)
        root = self._root_beside_null_space(gram, rcond) if root is None else root
        #: The pseudo-inverse of the Gram matrix is root · rootᴴ.
        self._root = self._stable_root(rcond) if root is None else root
        self.is_injective = self._root.shape[1] == len(gram)

    def solve(self, images: Matrices) -> list[Array]:
        slope = np.sum((self._A.conj().T @ images[0]) * self._B.conj(), axis=1)
        return [np.diag(self._gram_solve(slope))]

    def adjoint(self, point: Matrices) -> list[Array]:
        return [(self._A * self._gram_solve(point[0].diagonal())) @ self._B]

    def _gram_solve(self, x: Array) -> Array:
        return self._root @ (self._root.conj().T @ (x.real if self._is_real else x))

    def _root_beside_null_space(self, gram: Array, rcond: float) -> Array | None:
        values, vectors = np.linalg.eigh(gram)
        largest = values.max(initial=0.0)
        kept = values > max(_RESOLVED, rcond**2) * largest
        x = vectors[:, ~kept] @ probe((int(np.count_nonzero(~kept)),))
        is_null = norm((self._A * x) @ self._B) <= rcond * math.sqrt(largest) * norm(x)
        return vectors[:, kept] / np.sqrt(values[kept]) if is_null else None

    def _stable_root(self, rcond: float) -> Array:
        A, Bt = (full_row_rank(M, rcond)[1] for M in (self._A, self._B.T))
        R: Any = np.zeros((0, A.shape[1]))
        for start in range(0, len(A), 8):
            slab = (A[start : start + 8, None] * Bt).reshape(-1, A.shape[1])
            R = triangle([np.vstack([R, slab.real, slab.imag] if self._is_real else [R, slab])])
        factors = svd(R)
        _, values, Vh = truncated(factors, rcond * factors[1].max(initial=0.0))
        return Vh.conj().T / values


def _regular_root(gram: Array, rcond: float) -> Array | None:
    """A root of the Gram matrix's inverse, or None unless it is well conditioned once scaled.

    Scaling to a unit diagonal removes the ill-conditioning that is due only to units.
    """
    lengths = np.sqrt(gram.diagonal().real)
    # A column near the rank cutoff may be noise, which scaling would magnify.
    if not (lengths > 1e3 * rcond * lengths.max(initial=0.0)).all():
        return None
    values, vectors = np.linalg.eigh(gram / lengths / lengths[:, None])
    if not (values > _RESOLVED * values.max(initial=0.0)).all():
        return None
    return vectors / np.sqrt(values) / lengths[:, None]
