"""A homogeneous fit on a sphere: minimise ‖A(X)‖ subject to C(X) = 0 and ‖B(X)‖ = c."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..linalg.dense import Array, joint_norm, power_of_two, ratio, svd
from .affine import Affine, Point
from .explicit import Coordinates
from .reported_objective import Reporting
from .space import Space
from .system import Compression, System


class Spectrum(NamedTuple):
    """The stationary values of ‖A(X)‖ / ‖B(X)‖, for the normalised A, from the least up."""

    values: Array
    #: The coordinates of the X that has the least one, with ‖B(X)‖ = 1.
    direction: Array
    #: A change in the values below this counts as zero.
    noise: float
    #: Whether some direction changes none of A(X), B(X) and C(X).
    has_free_direction: bool


@dataclass(frozen=True, eq=False)
class SphereFit:
    """`system` has the fits A and the equations C, and `measure` is B. All three are linear."""

    system: System
    measure: Affine
    radius: float

    name = "homogeneous fit on a sphere"
    is_linear = False

    @property
    def spaces(self) -> tuple[Space, ...]:
        """The unknowns' spaces."""
        return self.system.spaces

    @property
    def compression(self) -> Compression | None:
        """The QR compression of tall fits, if there was one."""
        return self.system.compression

    @property
    def reporting(self) -> Reporting:
        """The map from the minimised objective to the user's."""
        return self.system.reporting

    @property
    def has_objective(self) -> bool:
        """Whether there is a fit."""
        return self.system.has_objective

    @property
    def default_tol(self) -> float:
        """The tolerance where the user gives none."""
        return self.system.default_tol

    def objective(self, point: Point) -> float:
        """‖A(X)‖²."""
        return self.system.objective(point)

    def residual(self, point: Point) -> float:
        """‖A(X)‖, or without a fit ‖C(X)‖."""
        return self.system.residual(point)

    def excess(self, point: Point) -> float:
        """|‖A(X)‖ - σ ‖B(X)‖| / ‖X‖, where σ is the least value of `spectrum` and ‖A‖ ≈ 1."""
        if not (self.system.fits and self.spectrum.values.size):
            return 0.0
        least = self.spectrum.values[0] * joint_norm([self.measure.apply(point)])
        return ratio(abs(self.system.normalised.residual(point) - least), joint_norm(point))

    @cached_property
    def coordinates(self) -> Coordinates:
        """The coordinates in which `spectrum` gives its direction."""
        return Coordinates(self.system)

    @cached_property
    def spectrum(self) -> Spectrum:
        """By singular value decompositions of the explicit matrices. Empty if B(X) must vanish."""
        model, unit = self.system.normalised, power_of_two(self.measure.norm)
        A, measure = self.coordinates.matrix(model.fits), self.measure.scaled(1 / unit)
        B = Coordinates(System(self.spaces, (measure,))).matrix([measure])
        N = np.eye(model.dimension)
        if model.equations:
            s, Vh = _right_factors(self.coordinates.matrix(model.equations))
            N = Vh[s <= model.cutoff * s.max(initial=1.0)].T
        # With x = M w + F u, ‖B x‖ = ‖w‖. The best u is linear in w.
        if len(measure.terms) == len(self.spaces) == 1 and measure.terms[0].is_bare:
            M, F = N / abs(measure.terms[0].scale), N[:, :0]
        else:
            s, Vh = _right_factors(B @ N)
            is_measured = s > model.cutoff * s.max(initial=1.0)
            M, F = N @ Vh[is_measured].T / s[is_measured], N @ Vh[~is_measured].T
        U, s, Vh = svd(A @ F)
        is_fitted = s > model.cutoff * s.max(initial=1.0)
        M = M - F @ (Vh[is_fitted].T / s[is_fitted]) @ (U[:, is_fitted].T @ A @ M)
        s, Vh = _right_factors(A @ M)
        direction = M @ Vh[-1] / unit if len(s) else np.zeros(0)
        noise = model.cutoff * max(s.max(initial=0.0), np.abs(M).max(initial=0.0)) / unit
        return Spectrum(s[::-1] / unit, direction, noise, bool(is_fitted.sum() < F.shape[1]))


def _right_factors(M: Array) -> tuple[Array, Array]:
    """A singular value and a right singular vector for each column, with zeros if M is wide."""
    rows, columns = M.shape
    if rows > columns:
        return svd(np.asarray(np.linalg.qr(M, mode="r")))[1:]
    return svd(np.pad(M, [(0, columns - rows), (0, 0)]))[1:]
