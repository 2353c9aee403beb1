"""One side of a large equation: a pair (A, M), its shifted factorisations and its eigenvalues."""

from __future__ import annotations

import copy
import math
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...ir.coefficient import Coefficient
from ...ir.low_rank_points import explicit
from ...linalg.dense import Array, norm, probe
from ...linalg.low_rank import column_norms
from ...linalg.sparse_lu import LU, Cost, Explicit, Singular, elimination_cost
from ...linalg.tall import triangle
from ...linalg.tolerances import EPS, SAME_VALUE

#: The Gram matrix of a basis resolves directions down to this share of its largest eigenvalue.
_RESOLVED = 1e-12

#: Shift and invert finds an eigenvalue that stands apart to a few digits in this many steps.
_SHIFT_INVERT_STEPS = 8

#: A Ritz value with a relative residual below this is accurate enough to estimate its modulus.
_CONVERGED_RESIDUAL = 0.2

#: Rayleigh quotient iteration converges in three or four steps, if it does at all.
_MOST_REFINEMENTS = 8


class Modes(NamedTuple):
    """Ritz pairs A v ≈ value · M v, with v = basis @ coordinates of length 1."""

    values: Array
    basis: Array
    coordinates: Array
    #: The projection of M on the basis.
    mass: Array


class Measured(NamedTuple):
    """Ritz values, with ‖M v‖ and ‖A v - value · M v‖ for each."""

    values: Array
    masses: Array
    residuals: Array


class Eigenpair(NamedTuple):
    """An eigenvalue, how far rounding may have moved it, and its left eigenvector if known."""

    value: complex
    error_bound: float
    left: Array | None


@dataclass(eq=False)
class Pencil:
    """A and M, both of a norm near 1 or below.

    Attributes
    ----------
    powers
        For a discrete equation, the pair of which this is the Cayley transform.
    """

    A: Coefficient
    M: Coefficient
    powers: tuple[Coefficient, Coefficient] | None = None
    #: The factorisations of A + shift · M that are kept, the most recently used last.
    factors: dict[complex, LU] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The order of the matrices."""
        return self.A.shape[0]

    @property
    def is_complex(self) -> bool:
        """Whether either matrix has a complex type."""
        return self.A.is_complex or self.M.is_complex

    @cached_property
    def entries(self) -> tuple[Explicit, Explicit] | None:
        """A and M in a form that can be factored; None if either is matrix-free."""
        A, M = explicit(self.A), explicit(self.M)
        return (A, M) if A and M else None

    @cached_property
    def cost(self) -> Cost:
        """The cost of factoring and solving for one shift; infinite if A or M is matrix-free."""
        return elimination_cost(*self.entries) if self.entries else Cost(*[math.inf] * 3)

    @cached_property
    def dominant_side(self) -> float:
        """The sign of the diagonal if M is the identity and A is diagonally dominant; else 0.

        Gershgorin's discs then touch the imaginary axis at the origin or nowhere, and the
        exponential of A or -A is a contraction in the 1-norm or the ∞-norm.
        """
        if self.M.factors or not self.M.scale or not self.entries or self.entries[0].update:
            return 0.0
        A = self.entries[0].base
        centres = A.diagonal()
        depths, sizes = np.abs(centres.real) - np.abs(centres.imag), abs(A)
        rooms = (depths + np.abs(centres)) * (1 + SAME_VALUE)
        if not any((sizes.sum(axis=axis) <= rooms).all() for axis in (0, 1)):
            return 0.0
        return float((centres.real >= 0).all()) - float((centres.real <= 0).all())

    def copy(self) -> Pencil:
        """The same pencil, with its own copy of the dictionary of factorisations."""
        other = copy.copy(self)
        other.factors = dict(self.factors)
        return other

    def adjoint(self) -> Pencil:
        """(Aᴴ, Mᴴ), which the factorisations at hand serve too."""
        factors = {shift.conjugate(): lu.adjoint() for shift, lu in self.factors.items()}
        powers = self.powers and (self.powers[0].H, self.powers[1].H)
        other = Pencil(self.A.H, self.M.H, powers, factors)
        other.cost = self.cost
        return other

    def shifted(self, shift: complex, room: float = math.inf) -> LU:
        """The factors of A + shift · M. Older ones are dropped to stay within `room` bytes."""
        assert self.entries is not None
        kept = self.factors
        if shift not in kept:
            self.keep_within(room - max((lu.memory for lu in kept.values()), default=0))
            kept[shift] = self._factored(shift)
        kept[shift] = kept.pop(shift)
        return kept[shift]

    def keep_within(self, room: float) -> None:
        """Drop the factorisations used longest ago, until the rest fit in `room` bytes."""
        while self.factors and sum(lu.memory for lu in self.factors.values()) > room:
            del self.factors[next(iter(self.factors))]

    def modes(self, directions: Array) -> Modes:
        """The finite Ritz pairs in the span of some columns."""
        Q = _orthonormal(directions)
        H = Q.conj().T @ self.A.times(Q)
        mass = Q.conj().T @ self.M.times(Q)
        if self.M.factors or not self.M.scale:
            values, Y = scipy.linalg.eig(H, mass, check_finite=False)
        else:
            values, Y = np.linalg.eig(np.linalg.solve(mass, H))
        finite = np.isfinite(values)
        return Modes(values[finite].astype(complex), Q, (Y / column_norms(Y))[:, finite], mass)

    def measured(self, modes: Modes) -> Measured:
        """How near each Ritz pair is to being an eigenpair."""
        T = triangle([self.A.times(modes.basis), self.M.times(modes.basis)])
        images, masses = (half @ modes.coordinates for half in np.hsplit(T, 2))
        rest = images - masses * modes.values
        return Measured(modes.values, column_norms(masses), column_norms(rest))

    def slow_modes(self) -> Measured | None:
        """Ritz pairs that include the one nearest the origin, if any factors are at hand."""
        if not self.factors:
            return None
        shift = min(self.factors, key=abs)
        found = self.measured(self.modes(self._inverse_powers(self.factors[shift])))
        if shift and len(found.values):
            k = np.argmin(np.abs(found.values))
            # With a distant shift, an eigenvalue near 0 is not resolved from its neighbours.
            if (
                not found.residuals[k]
                <= _CONVERGED_RESIDUAL * abs(found.values[k]) * found.masses[k]
            ):
                with suppress(Singular):
                    return self.measured(self.modes(self._inverse_powers(self._factored(EPS))))
        return found

    def eigenpair(self, value: complex, vector: Array) -> Eigenpair | None:
        """The eigenvalue to which Rayleigh quotient iteration leads from a Ritz pair, if any."""
        left = vector
        for _ in range(_MOST_REFINEMENTS):
            try:
                lu = self._factored(-value - 4 * EPS * (1 + abs(value)))
            except Singular:
                return None
            for _ in range(2):
                vector = lu.solve(self.M.times(vector / norm(vector)))
                left = lu.solve(self.M.H.times(left / norm(left)), adjoint=True)
            vector, left = vector / norm(vector), left / norm(left)
            image, mass = self.A.times(vector), self.M.times(vector)
            value = (np.vdot(mass, image) / norm(mass) ** 2).item()
            if not np.isfinite(value):
                return None
            if norm(image - value * mass) <= (noise := 64 * EPS * (1 + abs(value))):
                return Eigenpair(value, noise / norm(mass), left)
        return None

    def _inverse_powers(self, lu: LU) -> Array:
        steps = min(_SHIFT_INVERT_STEPS, self.size)
        vector = lu.solve(probe((self.size, 1)))
        V = np.empty((self.size, steps), vector.dtype, order="F")
        for k in range(steps):
            vector = lu.solve(self.M.times(V[:, k - 1 : k])) if k else vector
            for _ in range(2):
                vector = vector - V[:, :k] @ (V[:, :k].conj().T @ vector)
            V[:, k : k + 1] = vector / (norm(vector) or 1.0)
        return V

    def _factored(self, shift: complex) -> LU:
        assert self.entries is not None
        return LU(Explicit.combination([(1.0, self.entries[0]), (shift, self.entries[1])]))


def _orthonormal(S: Array) -> Array:
    """A basis of what is well determined in the span, orthonormal to a few digits or more."""
    lengths = column_norms(S)
    usable = (lengths > 0) & np.isfinite(lengths)
    S = S / lengths if usable.all() else S[:, usable] / lengths[usable]
    values, vectors = np.linalg.eigh(S.conj().T @ S)
    kept = values > _RESOLVED * values.max(initial=0.0)
    return S @ (vectors[:, kept] / np.sqrt(values[kept]))
