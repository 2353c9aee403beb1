"""The scales against which errors at a point are measured."""

from __future__ import annotations

import math

import numpy as np

from ..ir.affine import Affine, Point
from ..ir.magnitudes import capped_sizes, data_size
from ..ir.system import System
from ..linalg.dense import norm, power_of_two, ratio
from ..linalg.tolerances import CONIC_LOOSENING, MAX_EXCUSED_RESIDUAL, MAX_EXCUSING_NOISE
from .certificate import Check


class Scales:
    """A point and its normalised model, in units that bring the larger of point and data near 1."""

    def __init__(self, system: System, point: Point, tol: float, is_regular: bool = False) -> None:
        self._is_regular = is_regular
        normalised = system.normalised
        natural = capped_sizes(normalised)
        sizes = list(map(max, map(norm, point), natural))
        wanted = data_size(normalised)
        self.unit = power_of_two(max(*sizes, wanted))
        if 1e-30 < self.unit < 1e30:
            self.unit = 1.0  # Nothing can overflow, so spare the copies.
        self.system = normalised if self.unit == 1 else normalised.in_units_of(self.unit)
        self.point = point if self.unit == 1 else [X / self.unit for X in point]
        self.sizes = [size / self.unit for size in sizes]
        self.natural_sizes = [size / self.unit for size in natural]
        self.data_size = wanted / self.unit
        self.tol = tol
        self.rounding = system.rounding
        self.share_of_data = min(
            math.sqrt(tol), math.inf if system.is_linear else CONIC_LOOSENING * tol
        )

    def magnitude(self, block: Affine) -> float:
        """Σ ‖term‖ ‖X‖ + ‖constant‖: what a backward error is relative to."""
        terms = block.image_bound(self.sizes)
        # A loose bound must not relax the check.
        constant = min(block.offset_norm, terms + self.data_size)
        if constant < block.offset_norm and block in self.system.cones:
            # But unless the constant is diagonal, its rounding errors affect the small eigenvalues.
            noise = self.rounding * norm(np.triu(block.offset(), 1))
            constant = min(block.offset_norm, max(constant, noise / self.tol))
        return terms + constant

    def check(self, name: str, size: float, magnitude: float, other_data: float = 0.0) -> Check:
        """The backward error size / magnitude, unless the point is too large for that to count.

        A singular equation "solved" by entries of 1e15 has a tiny backward error. So `size` must
        also be small relative to the data: at most `share_of_data` of it, or within rounding errors
        up to MAX_EXCUSED_RESIDUAL of it. There is no allowance for rounding errors that exceed the
        data, since only inverting a singular value that counts as zero gives so large a point. An
        equation that is known to be nonsingular is exempt, as its true solution may be that large.
        """
        data = self.data_size + other_data
        noise = self.rounding * magnitude
        excused = (
            min(noise, MAX_EXCUSED_RESIDUAL * data) if noise <= MAX_EXCUSING_NOISE * data else 0.0
        )
        if data and not self._is_regular and size > max(self.share_of_data * data, excused):
            magnitude = min(magnitude, data)
        return Check(name, ratio(size, magnitude), self.tol)
