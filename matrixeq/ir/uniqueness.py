"""Whether a model has only one solution, for the methods that cannot tell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..linalg.cones import least_eigenvalue
from ..linalg.dense import joint_norm
from ..linalg.tolerances import INACTIVE_SLACK, SAME_VALUE
from .affine import Affine, Point
from .explicit import Coordinates, explicit_entries
from .space import Space
from .system import System


@dataclass(frozen=True)
class Injectivity:
    """Whether the fits and equations are injective, and their condition; None if unknown."""

    injective: bool | None = None
    condition: float | None = None


def is_complex_linear(spaces: Sequence[Space], blocks: Sequence[Affine]) -> bool:
    """Whether multiplying the unknowns by i keeps their structure, and commutes with the blocks."""
    point = [space.random(k) for k, space in enumerate(spaces)]
    turned, noise = [1j * X for X in point], SAME_VALUE * joint_norm(point)
    misses = [T - space.project(T) for space, T in zip(spaces, turned, strict=True)]
    misses += [(b.apply(turned) - 1j * b.apply(point)) / b.norm for b in blocks if b.norm]
    return joint_norm(misses) <= noise


def injectivity(system: System, most_unknowns: int) -> Injectivity:
    """Decided by singular values if the model is small, and otherwise by counting equations."""
    normalised = system.normalised
    blocks = normalised.fits + normalised.equations
    if system.dimension <= most_unknowns and explicit_entries(system) <= 16 * most_unknowns**2:
        rank, condition = _rank_and_condition(normalised)
        if system.fits and system.equations:
            # Equations hold exactly, so no fit can make up for their ill-conditioning.
            condition = max(condition, _rank_and_condition(replace(normalised, fits=()))[1])
        return Injectivity(rank == system.dimension, condition)
    present = {term.unknown for block in blocks for term in block.terms}
    if system.rows < system.dimension or len(present) < len(system.spaces):
        return Injectivity(False)
    alone = {b.terms[0].unknown for b in blocks if len(b.terms) == 1 and b.terms[0].is_bare}
    return Injectivity(True if len(alone) == len(system.spaces) else None)


def _rank_and_condition(model: System) -> tuple[int, float]:
    matrix = Coordinates(model).matrix(model.fits + model.equations)
    values = np.linalg.svd(matrix, compute_uv=False)
    scale = max([model.fit_norm] + [equation.norm for equation in model.equations])
    kept = values[values > model.rounding * scale]
    return kept.size, float(max(scale, kept[0]) / kept[-1]) if kept.size else 1.0


def conic_uniqueness(system: System, injective: bool | None, point: Point) -> bool | None:
    """Whether a conic model has only one optimum; None if that is not known.

    It has if the operator is injective. It has many if the operator has a null space and no
    inequality is active at the point.
    """
    if injective is not False:
        return injective
    normalised = system.normalised
    cones = [X for space, X in zip(system.spaces, point, strict=True) if space.psd]
    slack = [least_eigenvalue(M) for M in cones + [cone.value(point) for cone in normalised.cones]]
    slack += [block.value(point).real.min(initial=np.inf) for block in normalised.inequalities]
    size = max(joint_norm(point), *normalised.natural_sizes())
    return False if min(slack) > INACTIVE_SLACK * size else None


def has_injective_fit(system: System) -> bool:
    """Whether the squares and equations alone determine the unknowns, as far as is cheaply seen."""
    plain = system.without_functions()
    # An SVD with 150 columns takes milliseconds.
    return bool(plain.fits or plain.equations) and bool(injectivity(plain, 150).injective)
