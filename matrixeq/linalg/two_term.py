"""The inverse of X ↦ A₁ X B₁ᴴ + A₂ X B₂ᴴ, from triangular forms of (A₁, A₂) and (B₁, B₂)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .dense import Array, Flip, mirrored_product, norm, probe
from .factorisation import Factorisation, Matrices, power_steps
from .schur import Member, Pencil
from .tolerances import SAME_VALUE
from .triangular import TriangularEquation


class Units(NamedTuple):
    """X = diag(rows) Y diag(columns) for the balanced unknown Y.

    `gain` is the factor by which balancing reduces the operator's norm.
    """

    rows: Array
    columns: Array
    gain: float


@dataclass(eq=False)
class TwoTermFactorisation(Factorisation):
    """Change bases, solve the triangular equation, and change back (Gardiner et al., 1992).

    Attributes
    ----------
    cutoff
        Where the forms are diagonal and the bases unitary, divisors up to this count as zero.
    mirror
        A flip with which `phase` times the operator commutes.
    is_structured
        Whether X must equal its mirror image.
    units
        Set if the bases are unitary apart from a balancing. Norms then refer to the balanced form.
    """

    left: Pencil
    right: Pencil
    cutoff: float
    mirror: Flip | None = None
    phase: complex = 1.0
    is_structured: bool = False
    units: Units | None = None

    def __post_init__(self) -> None:
        self.is_stable = self.left.is_unitary and self.right.is_unitary
        self._reciprocals: Array | None = None
        diagonals = [self._diagonal(M) for M in (*self.left.forms, *self.right.forms)]
        if all(diagonal is not None for diagonal in diagonals):
            rows, columns = len(self.left.left), len(self.right.left)
            s, t = _columns(diagonals[:2], rows), _columns(diagonals[2:], columns)
            divisors = s @ t.conj().T
            kept = np.abs(divisors) > (self.cutoff if self.is_stable else 0.0)
            fill = np.full_like(divisors, 0.0 if self.is_stable else np.inf)
            self._reciprocals = np.divide(1, divisors, out=fill, where=kept)
            if self.is_structured and self.mirror and self.mirror.negated:
                np.fill_diagonal(kept, True)  # A skew matrix has a zero diagonal.
            self.is_injective = bool(kept.all()) if self.is_stable else None

    def solve(self, images: Matrices) -> list[Array]:
        C = images[0] if self.phase == 1 else self.phase * images[0]
        C, mirror = self._with_mirror(C)
        C = mirrored_product(self.left.left @ C, self.right.left.conj().T, mirror)
        C = self.left.right @ self._solve(C, mirror)
        return [mirrored_product(C, self.right.right.conj().T, mirror)]

    def adjoint(self, point: Matrices) -> list[Array]:
        X, mirror = self._with_mirror(point[0])
        Y = mirrored_product(self.left.right.conj().T @ X, self.right.right, mirror)
        C = self._solve_adjoint(Y, mirror)
        return [np.conj(self.phase) * (self.left.left.conj().T @ C @ self.right.left)]

    def norm_bound(self) -> float | None:
        if self._reciprocals is None or not self.is_stable:
            return None
        return float(np.abs(self._reciprocals).max(initial=0.0))

    def estimate_norm(self, start: Matrices, steps: int, harmless: float = 0.0) -> float:
        if not (self.is_stable or self.units):
            if self.mirror and harmless:
                half = [self.mirror.fixed_part(start[0]) / self.phase]
                if (size := super().estimate_norm(half, 1)) < harmless:
                    return size
            return super().estimate_norm(start, steps, harmless)
        gain = self._gain

        def estimate(mirror: Flip | None, count: int) -> float:
            size = power_steps(
                lambda C: [self._solve(C[0], mirror)],
                lambda Y: [self._solve_adjoint(Y[0], mirror)],
                [mirror.fixed_part(start[0])] if mirror else start,
                count,
                harmless * gain,
            )
            return size / gain

        if self.is_structured:
            return estimate(self.mirror, steps)
        # A nontrivial null space contains a matrix that equals its mirror image, so the cheaper
        # mirrored solve is enough to detect singularity.
        if self.mirror and harmless and (size := estimate(self.mirror, 1)) < harmless:
            return size
        return estimate(None, steps)

    def magnification(self, point: Matrices) -> float:
        if self.units is None or not (size := norm(point[0])):
            return 1.0
        rows, columns = (d / d.max() for d in self.units[:2])
        return norm(point[0] / size / rows[:, None] / columns)

    @property
    def _gain(self) -> float:
        return self.units.gain if self.units else 1.0

    def untruncated(self) -> Factorisation | None:
        return self if self._reciprocals is None else replace(self, cutoff=0.0)

    def perturbed(self) -> Factorisation:
        left, right = self.left.perturbed(), self.right.perturbed()
        return replace(self, left=left, right=right, cutoff=0.0, units=None)

    def _diagonal(self, M: Member) -> Member | None:
        if np.ndim(M) < 2:
            return M
        diagonal, vector = M.diagonal(), probe((len(M),))
        is_diagonal = norm(M @ vector - diagonal * vector) < self.cutoff / 2 / self._gain
        return diagonal if is_diagonal else None

    def _with_mirror(self, C: Array) -> tuple[Array, Flip | None]:
        """C, and the mirror if it may be used."""
        if self.mirror is None:
            return C, None
        vector = probe((len(C), 2))
        image = C @ vector
        if norm(image - self.mirror(C) @ vector) <= SAME_VALUE * norm(image):
            return C, self.mirror
        return (self.mirror.fixed_part(C), self.mirror) if self.is_structured else (C, None)

    @cached_property
    def _equation(self) -> TriangularEquation:
        return TriangularEquation(self.left.forms, self.right.forms)

    def _solve(self, C: Array, mirror: Flip | None) -> Array:
        if self._reciprocals is not None:
            return C * self._reciprocals
        return self._equation.solve(C, mirror)

    def _solve_adjoint(self, Y: Array, mirror: Flip | None) -> Array:
        if self._reciprocals is not None:
            return Y * self._reciprocals.conj()
        return self._equation.solve_adjoint(Y, mirror)


def _columns(diagonals: list[Member], size: int) -> Array:
    return np.column_stack([np.broadcast_to(diagonal, size) for diagonal in diagonals])
