"""The Lyapunov operator of a pencil, for a pencil that may or may not be stable."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .dense import ADJOINT, Array, Flip, matrix_norm, mirrored_product, norm
from .schur import NotReducible, Pencil, balancing, qz, standardised
from .tolerances import EPS
from .triangular import TriangularEquation

#: From this order on, a few dozen products take less time than a Schur form.
_WORTH_SQUARING = 64

#: A pencil that needs more squarings than this is not clearly stable.
_MOST_SQUARINGS = 10

#: Limits the condition number of a matrix that the Cayley transform inverts, and the norm of one
#: that is squared. Rounding errors grow by about this factor.
_MOST_GROWTH = 1e4


class _Series(NamedTuple):
    """Y = C + P C Pᴴ + P² C P²ᴴ + ⋯, summed by the `powers` P, P², P⁴, … (Smith, 1968)."""

    powers: list[Array]
    #: A lower bound on how far inside the stable region the pencil's eigenvalues lie.
    margin: float

    def solve(self, C: Array, mirror: Flip) -> Array:
        for P in self.powers:
            C = C + mirrored_product(P @ C, P.conj().T, mirror)
        return -C

    def solve_adjoint(self, C: Array, mirror: Flip) -> Array:
        return self._replace(powers=[P.conj().T for P in self.powers]).solve(C, mirror)


class LyapunovOperator:
    """Y ↦ Aᴴ Y E + Eᴴ Y A, or Y ↦ Aᴴ Y A - Eᴴ Y E, where an E of None is the identity.

    A large, clearly stable pencil is solved by the squared Smith iteration. Any other is brought to
    Schur form. Both work on the balanced pencil.
    """

    def __init__(self, A: Array, E: Array | None, is_discrete: bool) -> None:
        if not np.isfinite(A).all():
            raise np.linalg.LinAlgError("the closed loop overflowed")
        self.A, self._is_discrete = A, is_discrete
        self._units = balancing(A if E is None else np.abs(A) / (norm(A) or 1.0) + np.abs(E))
        self._M = self.balanced(A).conj().T
        self._N = None if E is None else self.balanced(E).conj().T
        self._mass = 1.0 if self._N is None else matrix_norm(self._N)
        by_squaring = self._by_squaring() if len(A) >= _WORTH_SQUARING else None
        parts: tuple[Any, Any, Any] = by_squaring or self._by_schur_form()
        self._left, self._core, self._right = parts

    def balanced(self, M: Array) -> Array:
        """M under the similarity that balances A."""
        return M * np.outer(1 / self._units, self._units)

    def size(self, M: Array) -> float:
        """The norm of a change in A, in the units of the eigenvalues."""
        return matrix_norm(self.balanced(M)) / self._mass

    @property
    def proven_margin(self) -> float:
        """A lower bound on the margin of stability, if one is known without eigenvalues; else 0."""
        return self._core.margin if isinstance(self._core, _Series) else 0.0

    @cached_property
    def eigenvalues(self) -> Array:
        """The eigenvalues of the pencil (A, E)."""
        S, T = self._pencil.dense_forms()
        values = (S.diagonal() / T.diagonal()).astype(complex)
        pairs = np.flatnonzero(S.diagonal(-1))[:, None] + np.arange(2)
        blocks = pairs[:, :, None], pairs[:, None, :]
        values[pairs] = np.linalg.eigvals(np.linalg.solve(T[blocks], S[blocks]))
        return values.conj()

    def solve(self, C: Array) -> Array:
        """The Y whose image is the Hermitian matrix C."""
        units = np.outer(self._units, self._units)
        Y = self._core.solve(_congruence(self._left, C * units), ADJOINT)
        return _congruence(self._right, Y) / units

    def solve_adjoint(self, W: Array) -> Array:
        """The adjoint of `solve`, for a Hermitian W."""
        units = np.outer(self._units, self._units)
        Y = self._core.solve_adjoint(_congruence(self._right, W / units, True), ADJOINT)
        return _congruence(self._left, Y, True) * units

    @cached_property
    def _pencil(self) -> Pencil:
        pair = self._M, 1.0 if self._N is None else self._N
        try:
            return standardised(*pair)
        except NotReducible:
            return qz(*pair)

    def _by_schur_form(self) -> tuple[Array, TriangularEquation, Array]:
        (S, T), left, right = self._pencil.forms, self._pencil.left, self._pencil.right
        if not self._is_discrete:
            return left, TriangularEquation([S, T], [T, S]), right
        if np.ndim(T) or (inverse := _safe_inverse(S + np.eye(len(S)))) is None:
            return left, TriangularEquation([S, T], [S, -T]), right
        # A Cayley transform gives a continuous equation, for which LAPACK's trsyl is much faster.
        S = np.eye(len(S)) - 2 * inverse
        return math.sqrt(2) * inverse @ left, TriangularEquation([S, T], [T, S]), right

    def _by_squaring(self) -> tuple[Array | None, _Series, None] | None:
        M, N, left, shift = self._M, self._N, None, 0.0
        if not self._is_discrete:
            logarithm = np.linalg.slogdet(M)[1] - (0 if N is None else np.linalg.slogdet(N)[1])
            shift = float(np.exp(logarithm / len(M)))
            moved = shift * (np.eye(len(M)) if N is None else N)
            M, N = M + moved, M - moved
        if N is not None:
            if (inverse := _safe_inverse(N)) is None:
                return None
            M, left = inverse @ M, inverse * (1.0 if self._is_discrete else math.sqrt(2 * shift))
        powers = [M]
        while (size := norm(powers[-1])) > math.sqrt(EPS):
            if not (size <= _MOST_GROWTH and len(powers) <= _MOST_SQUARINGS):
                return None
            powers.append(powers[-1] @ powers[-1])
        # The last power, P to the 2ᵏ, has a norm well below 0.01 even with its rounding errors.
        # That bounds the spectral radius of P.
        radius = 0.01 ** (2.0 ** (1 - len(powers)))
        margin = 1 - radius if self._is_discrete else shift * (1 - radius) / (1 + radius)
        return (left, _Series(powers[:-1], margin), None) if math.isfinite(size) else None


def _congruence(T: Array | None, C: Array, is_adjoint: bool = False) -> Array:
    """T C Tᴴ, or Tᴴ C T."""
    if T is None:
        return C
    T = T.conj().T if is_adjoint else T
    return mirrored_product(T @ C, T.conj().T, ADJOINT)


def _safe_inverse(M: Array) -> Array | None:
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(M)
        if matrix_norm(inverse) * matrix_norm(M) <= _MOST_GROWTH:
            return inverse
    return None
