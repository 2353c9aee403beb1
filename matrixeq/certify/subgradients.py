"""What norms and other convex functions add to a certificate.

Each function is at least its linear minorant ⟨G, V⟩ - c, where c is its conjugate at G. With the
minorants in place of the functions the Lagrangian is quadratic, and is checked as usual. The excess
of each function over its minorant at the point is added to the duality gap (Fenchel's inequality).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..ir.affine import Affine, Point
from ..ir.functions.atoms import Atom
from ..ir.system import System
from ..linalg.dense import Array, inner, joint_norm, norm, ratio
from .certificate import Check
from .descent import hidden_decrease
from .scales import Scales

#: An answer's subgradients, and the multipliers of its bounds.
Slopes = tuple[Sequence[Array] | None, Sequence[float] | None]


class _Measured:
    """One atom at the point, without its weight."""

    def __init__(self, scales: Scales, atom: Atom) -> None:
        self.atom = atom
        V, f = atom.block.value(scales.point), atom.function
        self.value = f.value(V)
        self.slope = f.slope(V, self.value)
        #: The size of a change in its argument that counts as a relative change of 1.
        size = norm(V)
        image = atom.block.image_bound(scales.sizes)
        self.size = min(max(size, scales.data_size), image + scales.data_size)
        #: The slope at a matrix of the data's size. The slope at an exact fit may be zero.
        self.usual_slope = self.slope
        if f.degree > 1 and size < self.size:
            V = V * (self.size / size) if size else np.full(V.shape, self.size / V.size**0.5)
            self.usual_slope = f.slope(V, f.value(V))
        #: The change in its value that rounding errors in its argument can cause.
        self.noise = scales.rounding * self.slope * (image + atom.block.offset_norm)


class FunctionValues:
    """The model's functions at a point."""

    def __init__(self, scales: Scales) -> None:
        system, self._scales = scales.system, scales
        self.penalties = [_Measured(scales, atom) for atom in system.penalties]
        self.bounds = [[_Measured(scales, atom) for atom in b.atoms] for b in system.bounds]
        self.slacks = [
            bound.limit.value(scales.point).real.item() - sum(m.atom.weight * m.value for m in own)
            for bound, own in zip(system.bounds, self.bounds, strict=True)
        ]
        #: The change in the penalties that a relative change of 1 in the data would make.
        self.objective_scale = sum(m.atom.weight * m.slope * m.size for m in self.penalties)

    def bound_checks(self) -> Iterator[Check]:
        """Each bound's violation, relative to the effect of a relative change of 1 in the data."""
        scales = self._scales
        for bound, own, slack in zip(scales.system.bounds, self.bounds, self.slacks, strict=True):
            scale = bound.limit.image_bound(scales.sizes)
            for m in own:
                size = m.size or m.atom.block.image_bound(scales.sizes)
                scale += m.atom.weight * max(m.slope, scales.tol * m.usual_slope) * size
            yield Check(bound.limit.label, ratio(max(-slack, 0.0), scale), scales.tol)


class Minorants:
    """The functions' terms in the Lagrangian, from subgradients and the bounds' multipliers."""

    def __init__(self, scales: Scales, values: FunctionValues, slopes: Slopes | None) -> None:
        system, point, self.values = scales.system, scales.point, values
        subgradients, of_bounds = slopes or (None, None)
        of_bounds = [max(y / scales.unit, 0.0) for y in of_bounds or [0.0] * len(system.bounds)]
        weighted = [(m, m.atom.weight) for m in values.penalties]
        for y, own in zip(of_bounds, values.bounds, strict=True):
            weighted += [(m, y * m.atom.weight) for m in own]
        given = subgradients or [np.zeros(m.atom.block.shape) for m, _ in weighted]
        #: Linear maps, and the multiplier of each.
        self.blocks: list[Affine] = [bound.limit for bound in system.bounds]
        self.multipliers: list[Array] = [np.full((1, 1), -y) for y in of_bounds]
        self.gap = sum(abs(y * slack) for y, slack in zip(of_bounds, values.slacks, strict=True))
        #: The size of the penalties' gradient, before any of it cancels.
        self.slope = 0.0
        self._quadratic_models: list[Affine] = []
        for k, ((m, weight), G) in enumerate(zip(weighted, given, strict=True)):
            block = m.atom.block
            G = G if scales.unit == 1 else G / scales.unit
            if not (weight > 0 and np.isfinite(G).all() and math.isfinite(weight)):
                G, constant = np.zeros(G.shape), 0.0 if weight == 0 else math.inf
            else:
                G, constant = m.atom.function.minorant(G, weight)
            gap = weight * m.value + constant - inner(G, block.value(point))
            self.gap += max(gap - weight * m.noise, 0.0)
            self.blocks.append(block)
            self.multipliers.append(G)
            slope = max(weight * m.usual_slope, norm(G))
            self.slope += block.norm * slope * (k < len(values.penalties))
            if slope and m.size:
                self._quadratic_models.append(block.scaled(math.sqrt(slope / m.size)))

    @property
    def gradient_size(self) -> float:
        """The size of their terms in the gradient, to which its rounding errors are relative."""
        return sum(b.norm * norm(G) for b, G in zip(self.blocks, self.multipliers, strict=True))

    def hidden_decrease(
        self, system: System, gradient: Point, noise: float, enough: float
    ) -> float:
        """The decrease that a small gradient allows along the blocks' small singular vectors.

        Each function is modelled by the quadratic with the same slope at a matrix of the data's
        size.
        """
        fits = (*system.fits, *self._quadratic_models)
        gains = [0.0] * len(system.spaces)
        for term in (fit.terms[0] for fit in fits if len(fit.terms) == 1):
            gains[term.unknown] = max(gains[term.unknown], term.norm * term.is_bare)
        at_most = joint_norm(
            np.array(ratio(norm(G), 2 * g)) for G, g in zip(gradient, gains, strict=True)
        )
        if at_most * at_most <= enough / 10:
            return at_most * at_most
        if not (unit := max((fit.norm for fit in fits), default=0.0)):
            return 0.0
        model = replace(system.without_functions(), fits=tuple(f.scaled(1 / unit) for f in fits))
        return hidden_decrease(model, gradient, noise, enough * unit * unit) / unit / unit
