"""The lowered form of an algebraic Riccati equation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..linalg.cones import hermitian_part
from ..linalg.dense import Array
from ..linalg.riccati_matrices import RiccatiMatrices
from ..linalg.tolerances import LINEAR_TOL
from ..text.formats import number_text
from .affine import Point
from .coefficient import Coefficient
from .reported_objective import Reporting
from .space import Space
from .sphere_fit import SphereFit
from .system import System


@dataclass(frozen=True, eq=False)
class RiccatiEquation:
    """One of these, for the Hermitian X that makes the closed loop (A - B K, E) stable::

        Aᴴ X E + Eᴴ X A - (Eᴴ X B + S) K + Q = 0,   R K = Bᴴ X E + Sᴴ
        Aᴴ X A - Eᴴ X E - (Aᴴ X B + S) K + Q = 0,   (R + Bᴴ X B) K = Bᴴ X A + Sᴴ

    `weight` is R, or R⁻¹ if `is_inverted`. An E without factors is the identity.
    """

    space: Space
    label: str
    A: Coefficient
    B: Coefficient
    Q: Coefficient
    S: Coefficient
    E: Coefficient
    weight: Coefficient
    is_inverted: bool
    is_discrete: bool
    #: Whether the closed loop is to have all its eigenvalues outside the stable region.
    is_antistabilising: bool = False
    #: The stated left side minus the right is this multiple of the left side above.
    scale: float = 1.0
    #: Why the equation was given this sign, where its form leaves the choice.
    reason: str = ""

    # Attributes that the driver reads from every model.
    reporting = Reporting()
    has_objective, is_linear, compression, default_tol = False, False, None, LINEAR_TOL

    @property
    def spaces(self) -> tuple[Space, ...]:
        """The one unknown's space."""
        return (self.space,)

    def objective(self, point: Point) -> float:
        """Zero, since an equation has no objective."""
        return 0.0

    @property
    def name(self) -> str:
        """What a textbook would call it."""
        time = "discrete" if self.is_discrete else "continuous"
        return "generalized " * bool(self.E.factors) + f"{time} Riccati equation"

    @property
    def wanted(self) -> str:
        """The adjective for the solution that is asked for."""
        return "anti" * self.is_antistabilising + "stabilising"

    @property
    def reading(self) -> str:
        """A sentence that says which sign the equation was given, and so which A it has."""
        n = self.A.shape[0]
        for column in range(min(n, 8)):
            if (entries := self.A.times(np.eye(n, 1, -column))[:, 0]).any():
                break
        row = int(np.argmax(np.abs(entries)))
        sides = "left side minus the right" if self.scale > 0 else "right side minus the left"
        return (
            f"Read as AᴴX + XA - XGX + Q = 0 from the {sides}, since {self.reason}. "
            f"So A[{row}, {column}] = {number_text(complex(entries[row]))}."
        )

    def negated(self) -> RiccatiEquation:
        """The continuous equation times -1. Its stabilising solution is the antistabilising one."""
        A, Q, weight = (M.scaled(-1.0) for M in (self.A, self.Q, self.weight))
        return replace(self, A=A, Q=Q, weight=weight, scale=-self.scale)

    def entries(self, M: Coefficient) -> Array:
        """One of the matrices as an array of the unknown's type, which must not be changed."""
        return M.dense().astype(self.space.dtype, copy=False)

    @cached_property
    def matrices(self) -> RiccatiMatrices:
        """The dense matrices, of one type."""
        parts = self.A, self.B, self.Q, self.S, self.weight, self.E
        A, B, Q, S, weight, E = map(self.entries, parts)
        flags = self.is_inverted, self.is_discrete, self.is_antistabilising
        mass = E if self.E.factors else None
        return RiccatiMatrices(A, B, hermitian_part(Q), S, hermitian_part(weight), mass, *flags)

    @cached_property
    def balanced(self) -> RiccatiMatrices:
        """The same in the units in which it is solved and certified."""
        return self.matrices.balanced()


#: What the planner takes.
Model = System | RiccatiEquation | SphereFit
