"""The parts of a model that are met through their proximal maps: functions, sets and bounds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....ir.affine import Affine
from ....ir.functions.atoms import Atom, Bound
from ....ir.functions.indicators import Origin
from ....linalg.dense import Array, joint_norm
from ....linalg.tolerances import EPS
from ...protocol import MethodFailed

#: A bound's multiplier this many times the size of the matrices would shrink them all to zero.
_LARGEST_MULTIPLIER = 1e30


@dataclass(frozen=True)
class ProximalTerm:
    """One atom, or all those under one bound."""

    atoms: tuple[Atom, ...]
    #: For a bound: its limit, divided by `gain` so that it has the size of the matrices.
    limit: Affine | None = None
    gain: float = 1.0

    factor_count = 1

    @staticmethod
    def of_bound(bound: Bound, gain: float) -> ProximalTerm:
        """`gain` is about the slope of the bound's left side."""
        return ProximalTerm(bound.atoms, bound.limit.scaled(1 / gain), gain)

    @property
    def blocks(self) -> list[Affine]:
        """The atoms' arguments, and the limit if it holds unknowns."""
        limits = [self.limit] if self.limit and self.limit.terms else []
        return [*(atom.block for atom in self.atoms), *limits]

    @property
    def is_equation(self) -> bool:
        """Whether its set is a single point."""
        return isinstance(self.atoms[0].function, Origin)

    def scaling(self, factors: Array) -> Array:
        """All its entries have one weight."""
        return factors

    def squares(self, v: Array) -> Array:
        """The sum of squares, as an array of one; zero for an equation."""
        return np.array([0.0 if self.is_equation else v @ v])

    def excess(self, values: Sequence[Array], step: float) -> tuple[list[Array], float]:
        """The values minus their proximal point, and the t for which that is the prox of t · f.

        For a penalty t is `step`. For a bound it is the multiplier of the projection on the bound.
        """
        if self.limit is None:
            return [self.atoms[0].function.excess(values[0], step * self.atoms[0].weight)], step
        parts = [a.function.decomposed(V) for a, V in zip(self.atoms, values, strict=False)]
        pairs = list(zip(self.atoms, parts, strict=True))
        is_movable = bool(self.limit.terms)
        level = (values[-1] if is_movable else self.limit.offset()).real.item()

        def overshoot(y: float) -> float:
            """By how much the bound is exceeded, if its multiplier is y."""
            total = 0.0
            for atom, (s, _) in pairs:
                shrunk = s - atom.function.shrinkage(s, y * atom.weight) if y else s
                total += atom.weight * atom.function.of_values(shrunk)
            return total / self.gain - level - is_movable * y * self.gain

        if not overshoot(0.0) > 0:
            return [np.zeros_like(V) for V in values], 0.0
        from scipy.optimize import brentq  # It takes long to import.

        high = size = max(joint_norm(values), abs(level)) / self.gain
        while overshoot(high) > 0:
            if (high := 100 * high) > _LARGEST_MULTIPLIER * size:
                raise MethodFailed(f"nothing satisfies {self.limit.label} strictly")
        y = brentq(overshoot, 0.0, high, xtol=1e-300, rtol=4 * EPS, maxiter=300, disp=False)
        excess = [p.matrix(a.function.shrinkage(p.values, y * a.weight)) for a, p in pairs]
        return excess + [np.full((1, 1), -y * self.gain)] * is_movable, y
