"""Whether the matrices that must be definite are so beyond their rounding errors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..ir.affine import Affine, Point
from ..ir.system import System
from ..linalg.cones import least_eigenvalue
from ..linalg.dense import Array, norm
from ..linalg.tolerances import COMPONENTWISE_CONDITION
from ..reductions.diagonal_scaling import absolute
from .certificate import Certificate, Check


def with_strictness(
    certificate: Certificate, system: System, point: Point, uncertainty: float = 0.0
) -> Certificate:
    """The certificate with a check of each strict cone. Its error is 0 or 1: no `tol` excuses it.

    `uncertainty` is the relative error of a point that stands for the exact solution of equations.
    """
    checks = []
    for cone in (system.cones[k] for k in system.strict):
        with np.errstate(all="ignore"):
            value = cone.value(point)
            least = least_eigenvalue(value) if np.isfinite(value).all() else -np.inf
            holds = least > -np.inf and _is_definite(cone, point, system.rounding)
            if holds and least <= uncertainty * cone.image_bound(list(map(norm, point))):
                # A graded matrix may have a small eigenvalue that is accurate all the same.
                noise = max(
                    system.rounding, COMPONENTWISE_CONDITION * _componentwise_error(system, point)
                )
                holds = _is_definite(cone, point, noise)
        detail = f"the least eigenvalue is {least:.3g}" + ", which may be rounding" * (least > 0)
        name, violation = f"strictness of {cone.label}", max(0.0, -least)
        checks.append(
            Check(name, float(not holds), certificate.tol, violation, detail * (not holds))
        )
    return replace(certificate, checks=(*certificate.checks, *checks))


def _is_definite(cone: Affine, point: Point, noise: float) -> bool:
    """Whether the cone's value stays definite under componentwise relative changes of `noise`.

    Scaling to a unit diagonal first makes the test independent of the units of the rows.
    """
    magnitudes = _magnitudes(cone, point)
    if not (scales := np.sqrt(magnitudes.diagonal())).all():
        return False
    value, bound = (M / scales / scales[:, None] for M in (cone.value(point), magnitudes))
    bound = (bound + bound.T).sum(axis=1).max(initial=0.0) / 2
    return bool(np.isfinite(bound) and (not cone.size or least_eigenvalue(value) > noise * bound))


def _componentwise_error(system: System, point: Point) -> float:
    """The equations' backward error in the sense of Oettli and Prager (1964)."""
    ratios = (np.abs(block.value(point)) / _magnitudes(block, point) for block in system.equations)
    return max((float(np.nan_to_num(R).max(initial=0.0)) for R in ratios), default=0.0)


def _magnitudes(block: Affine, point: Point) -> Array:
    """Σ |L| |X| |R| + |constant|, to which the rounding error in each entry is relative."""
    return absolute(block).apply([np.abs(X) for X in point]) + np.abs(block.offset())
