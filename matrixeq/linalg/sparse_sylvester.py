"""The inverse of X ↦ A X B + C X D, for large sparse A and C and small B and D."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .dense import Array
from .factorisation import Factorisation, Matrices
from .schur import Member, Pencil, qz, without_blocks
from .sparse_lu import LU, Explicit, Singular
from .tolerances import EPS

#: The bytes of LU factors that are cached between solves. Any others are recomputed.
ROOM = 3e9


@dataclass(eq=False)
class SparseSylvesterFactorisation(Factorisation):
    """With S = Q B Z and T = Q D Z triangular, Y = X Qᴴ solves A Y S + C Y T = E Z by columns.

    Attributes
    ----------
    conjugates
        The columns whose matrix is a multiple of the conjugate of the one before, as the second of
        a real equation's complex pair is.
    perturbation
        A rounding error by which every eigenvalue is moved.
    """

    A: Explicit
    C: Explicit
    small: Pencil
    conjugates: frozenset[int]
    is_real: bool
    perturbation: float = 0.0
    _factors: dict[tuple[complex, complex], LU] = field(default_factory=dict, init=False)

    is_stable = False  # Sparse elimination trades some stability for less fill.

    @staticmethod
    def of(
        A: Explicit, C: Explicit, B: Member, D: Member, order: int
    ) -> SparseSylvesterFactorisation:
        """The inverse, where B or D may be a number for a multiple of the identity."""
        dtype = np.result_type(float, B, D)
        B = B if np.ndim(B) or np.ndim(D) else B * np.eye(order)
        small = qz(*(M.astype(dtype) if np.ndim(M) else M for M in (B, D)))
        S, T = small.dense_forms()
        conjugates = 1 + np.flatnonzero(np.abs(S.diagonal(-1)) + np.abs(T.diagonal(-1)))
        small = without_blocks(small) if len(conjugates) else replace(small, forms=(S, T))
        has_complex = any(M.is_complex for M in (A, C))
        pairs = frozenset(() if has_complex else conjugates.tolist())
        return SparseSylvesterFactorisation(
            A, C, small, pairs, not has_complex and dtype.kind != "c"
        )

    def solve(self, images: Matrices) -> list[Array]:
        S, T = self.small.forms
        Y = self._working_copy(images[0] @ self.small.right)
        for j in range(len(S)):
            known = Y[:, :j] @ np.column_stack([S[:j, j], T[:j, j]])
            rest = Y[:, j : j + 1] - self.A @ known[:, :1] - self.C @ known[:, 1:]
            Y[:, j : j + 1] = self._solve_column(j, rest, False)
        return [self._like(images[0], Y @ self.small.left)]

    def adjoint(self, point: Matrices) -> list[Array]:
        (S, T), A, C = (M.conj() for M in self.small.forms), self.A.adjoint(), self.C.adjoint()
        Y = self._working_copy(point[0] @ self.small.left.conj().T)
        for j in reversed(range(len(S))):
            known = Y[:, j + 1 :] @ np.column_stack([S[j, j + 1 :], T[j, j + 1 :]])
            rest = Y[:, j : j + 1] - A @ known[:, :1] - C @ known[:, 1:]
            Y[:, j : j + 1] = self._solve_column(j, rest, True)
        return [self._like(point[0], Y @ self.small.right.conj().T)]

    def perturbed(self) -> Factorisation:
        return replace(self, perturbation=1.7 * self.perturbation + 2 * EPS)

    def _working_copy(self, Y: Array) -> Array:
        return np.asarray(Y, Y.dtype if self.is_real else complex, order="F")

    def _like(self, given: Array, result: Array) -> Array:
        return result.real if self.is_real and not np.iscomplexobj(given) else result

    def _solve_column(self, j: int, rest: Array, adjoint: bool) -> Array:
        S, T = self.small.forms
        own, is_conjugate = np.array([S[j, j], T[j, j]]), j in self.conjugates
        # Dividing by the larger of the two keeps a real eigenvalue's matrix real.
        weights = np.array([S[j - 1, j - 1], T[j - 1, j - 1]]) if is_conjugate else own
        larger = np.argmax(np.abs(weights))
        s, t = (weights / weights[larger]).tolist() if weights.any() else (0.0, 0.0)
        scale = own[larger] if own.any() else 1.0
        try:
            lu = self._factored(s, t)
        except Singular:
            return np.full_like(rest, np.inf)
        y = lu.solve(rest.conj(), adjoint).conj() if is_conjugate else lu.solve(rest, adjoint)
        return y / (np.conj(scale) if adjoint else scale)

    def _factored(self, s: complex, t: complex) -> LU:
        if (lu := self._factors.get((s, t))) is None:
            terms = [(s, self.A), (t, self.C)]
            if self.perturbation:
                size = abs(s) * abs(self.A.base).max() + abs(t) * abs(self.C.base).max()
                terms.append((self.perturbation * (size or 1.0), self.A.identity()))
            # The earliest are kept and only the latest is replaced, as the sweeps are cyclic.
            if sum(kept.memory for kept in list(self._factors.values())) > ROOM:
                self._factors.popitem()
            lu = self._factors[s, t] = LU(Explicit.combination(terms))
        return lu
