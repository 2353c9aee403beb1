"""From the optimal core to a whole semidefinite matrix, if there is one (Theorem 2.2).

The blocks Y₂₁ and Y₂₃ that match D can stand beside the core Y₂₂ in a semidefinite matrix only if
their columns lie in its range. If they do not, Y₂₂ + ε I admits them for every ε > 0, with Y₁₁ and
Y₃₃ of order 1/ε: the infimum is approached, and not attained.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....linalg.dense import Array, joint_norm, norm, svd, truncated
from ....linalg.tolerances import CONIC_TOL, rounding
from .core import Iterate
from .diagonalising_basis import Basis, ReducedData

#: A coupling (Y₂₁ or Y₂₃) counts as in the core's range if its distance from that is below this
#: share of ‖D‖. That is above the errors of an ill-conditioned basis, and below what the
#: certificate would notice.
_IN_RANGE = CONIC_TOL / 10

#: A completion counts as a minimiser only if its trace is at most this many times that of the one
#: that drops the couplings outside the core's range.
_MODERATE = 100.0


@dataclass(frozen=True)
class Completion:
    """Y = F Fᴴ + [[G₁, 0, C], [0, 0, 0], [Cᴴ, 0, Cᴴ G₁⁺ C + G₂]], with G₁ and G₂ still free.

    Attributes
    ----------
    F
        Gives Y₂₂ and the couplings their values, with the least Y₁₁ and Y₃₃ that they allow.
    C
        Y₁₃ minus the same block of F Fᴴ.
    missed
        Of each coupling, the part that was left out because it lies outside the core's range.
    """

    basis: Basis
    F: Array
    C: Array
    missed: tuple[Array, Array]

    @cached_property
    def corner_factors(self) -> tuple[Array, Array]:
        """P and Q with P Qᴴ = C, for which G₁ = P Pᴴ gives the X of least trace."""
        if not self.C.size:
            return self.C[:, :0], self.C.T[:, :0]
        basis = self.basis
        R1, R3 = (np.linalg.qr(basis.W[:, block])[1] for block in (basis.first, basis.third))
        U, values, Vh = truncated(svd(R1 @ self.C @ R3.conj().T), 0.0)
        roots = np.sqrt(values)
        return np.linalg.solve(R1, U * roots), np.linalg.solve(R3, Vh.conj().T * roots)

    def factor_of_y(self, P: Array, Q: Array) -> Array:
        """The factor of Y whose free blocks are G₁ = P Pᴴ and Cᴴ G₁⁺ C + G₂ = Q Qᴴ."""
        return np.hstack([self.F, np.vstack([P, np.zeros((len(self.basis.a), P.shape[1])), Q])])

    @cached_property
    def factor(self) -> Array:
        """The factor of the X of least trace."""
        return self.basis.lifted(self.factor_of_y(*self.corner_factors))

    @property
    def trace(self) -> float:
        """The trace of that X."""
        return norm(self.factor) ** 2


class Completer:
    """The completions of one core iterate."""

    def __init__(self, reduction: ReducedData, iterate: Iterate) -> None:
        self._reduction, self._iterate = reduction, iterate
        self._basis, self._order = reduction.basis, reduction.core.order
        #: How far an eigenvalue of the core may be from that of the optimum.
        self._error_bound = iterate.error + rounding(self._order) * reduction.size

    @cached_property
    def within_range(self) -> Completion:
        """The completion that keeps the core, and drops what it must of the couplings."""
        basis, iterate = self._basis, self._iterate
        L = iterate.factor()
        is_sure = iterate.values[iterate.values > 0] > self._error_bound
        rows, missed = [], []
        for weights, E in zip((basis.b, basis.a), self._reduction.couplings, strict=True):
            K = np.zeros((L.shape[1], E.shape[1]), E.dtype)
            if K[is_sure].size:
                Q, R = np.linalg.qr(weights[:, None] * L[:, is_sure])
                K[is_sure] = np.linalg.solve(R, Q.conj().T @ E)
            rows.append(K.conj().T)
            missed.append(weights[:, None] * (L @ K) - E)
        return self._assembled(rows[0], L, rows[1], (missed[0], missed[1]))

    def shifted(self, shift: float) -> Completion:
        """The completion that matches the couplings, beside the core plus shift · I."""
        basis, iterate, couplings = self._basis, self._iterate, self._reduction.couplings
        inverse = iterate.vectors / np.sqrt(iterate.values + shift)
        first, third = (
            (E / weights[:, None]).conj().T @ inverse
            for weights, E in zip((basis.b, basis.a), couplings, strict=True)
        )
        missed = np.zeros_like(couplings[0]), np.zeros_like(couplings[1])
        return self._assembled(first, iterate.factor(shift), third, missed)

    def shift_costing(self, excess: float) -> float:
        """The shift that raises the objective by `excess`: it costs 2 ε tr Λ + n ε²."""
        slope = float(self._iterate.multiplier.trace().real)
        return excess / (slope + math.sqrt(slope**2 + self._order * excess))

    def minimiser(self) -> Completion | None:
        """The test of existence: a completion that attains the infimum, or None if none does."""
        kept = self.within_range
        if joint_norm(kept.missed) <= max(_IN_RANGE * self._reduction.size, 10 * self._error_bound):
            return kept
        # An eigenvalue λ that is below the error still admits a coupling as large as √λ.
        raised = self.shifted(self.shift_costing(self._order * self._error_bound**2))
        return raised if raised.trace <= _MODERATE * kept.trace else None

    def _assembled(
        self, first: Array, L: Array, third: Array, missed: tuple[Array, Array]
    ) -> Completion:
        C = self._reduction.corner - first @ third.conj().T
        return Completion(self._basis, np.vstack([first, L, third]), C, missed)
