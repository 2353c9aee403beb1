"""A continuous Riccati equation with few inputs and outputs, at an X in thin factors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linalg.cones import hermitian_part
from ..linalg.dense import Array, norm, ratio
from ..linalg.low_rank import LowRank, from_signs, gross_norm, signed_form
from ..linalg.riccati_matrices import solved
from ..linalg.tall import triangle
from ..linalg.tolerances import EPS
from .answer import Accuracy
from .coefficient import Coefficient
from .low_rank_points import WIDEST, as_low_rank, width
from .memo import once_per_system
from .riccati_equation import RiccatiEquation
from .thin_constants import semidefinite_root


@dataclass(frozen=True, eq=False)
class ThinRiccati:
    """Aᴴ X E + Eᴴ X A - (Eᴴ X B + S) W (Bᴴ X E + Sᴴ) + Q = 0, for its stabilising solution."""

    A: Coefficient
    E: Coefficient
    B: Array
    S: Array
    W: Array
    Q: LowRank

    @property
    def is_complex(self) -> bool:
        """Whether the equation, and so X, is complex."""
        return np.iscomplexobj(self.B)

    def start(self, point: Sequence[Any] | None) -> LowRank:
        """The Hermitian part of the user's start, or zero."""
        if point is None:
            return LowRank(none := self.B[:, :0], none)
        X = point[0] if isinstance(point[0], LowRank) else LowRank(point[0], np.eye(len(self.B)))
        return from_signs(*signed_form(X, 1e-16))

    def coupling(self, X: LowRank) -> Array:
        """Eᴴ X B + S."""
        return self.E.H.times(X @ self.B) + self.S

    def feedback(self, X: LowRank) -> Array:
        """The adjoint of the gain K."""
        return self.coupling(X) @ self.W

    def residual_terms(self, X: LowRank) -> list[LowRank]:
        """The terms of the left side."""
        coupling = self.coupling(X)
        terms = [self.Q, LowRank(-coupling @ self.W, coupling)] if coupling.any() else [self.Q]
        return terms + self.lyapunov_terms(X)

    def size_of_source(self, X: LowRank) -> float:
        """The larger norm of the two terms that drive the closed loop: Q and the quadratic one."""
        return max(self.Q.norm(), LowRank(self.feedback(X), self.coupling(X)).norm())

    def estimated_accuracy(self, X: LowRank, gramian: LowRank, residual: float) -> Accuracy:
        """First-order error estimates for X, from the closed loop's Gramian for a random vector.

        The Gramian's expected value is the Lyapunov solution for the right side I, whose norm is
        that of the Lyapunov operator's inverse (Hewer and Kenney, 1988).
        """
        size, growth = X.norm(), gramian.norm()
        terms = 2 * self.A.norm * self.E.norm * size + gross_norm(self.Q)
        return Accuracy(ratio(growth * residual, size), ratio(growth * EPS * terms, size))

    def residual_norm(self, X: LowRank) -> float:
        """The Frobenius norm of the left side."""
        return norm_with_shared_factors(self.residual_terms(X))

    def lyapunov_terms(self, Y: LowRank, feedback: Array | None = None) -> list[LowRank]:
        """Aᴴ Y E and Eᴴ Y A, where A is the open loop or the one closed by a feedback."""

        def images(Z: Array) -> tuple[Array, Array]:
            AZ = self.A.H.times(Z)
            return AZ if feedback is None else AZ - feedback @ (
                self.B.conj().T @ Z
            ), self.E.H.times(Z)

        if not Y.rank:
            return []
        left = images(Y.left)
        right = left if Y.left is Y.right else images(Y.right)
        return [LowRank(left[0], right[1]), LowRank(left[1], right[0])]


def norm_with_shared_factors(terms: Sequence[LowRank]) -> float:
    """‖Σ terms‖, by one QR factorisation of all the distinct factors."""
    factors = {id(M): M for term in terms for M in (term.left, term.right)}
    ends = np.cumsum([M.shape[1] for M in factors.values()])
    small = dict(zip(factors, np.hsplit(triangle(list(factors.values())), ends[:-1]), strict=True))
    return norm(np.sum([small[id(t.left)] @ small[id(t.right)].conj().T for t in terms], axis=0))


@once_per_system
def thin_form(equation: RiccatiEquation) -> ThinRiccati | str:
    """The equation in thin factors, or why it has none."""
    if equation.is_discrete:
        return "the equation is in discrete time"
    equation = equation.negated() if equation.is_antistabilising else equation
    if equation.B.shape[1] > WIDEST:
        return "the quadratic term is not in thin factors, such as X @ B @ B.T @ X"
    if width(equation.Q) <= WIDEST:
        Q = as_low_rank(equation.Q)
    else:
        is_dense = equation.Q.entries >= len(equation.Q.factors) * equation.Q.shape[0] ** 2 > 0
        root = semidefinite_root(equation.Q) if is_dense else None
        if root is None or root.shape[1] > WIDEST:
            return "the constant term is not in thin factors, such as mq.constant(C).T @ C"
        Q = LowRank(root, root)
    B, S, W = map(equation.entries, (equation.B, equation.S, equation.weight))
    W = W if equation.is_inverted else solved(W, np.eye(len(W)))
    return ThinRiccati(equation.A, equation.E, B, S, hermitian_part(W), Q)
