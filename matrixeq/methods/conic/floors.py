"""Cones of the form X ⪰ L on one bare unknown, and answers that lie in them exactly."""

from __future__ import annotations

import numpy as np

from ...ir.affine import Affine, Point
from ...ir.system import System
from ...linalg.cones import hermitian_part, is_semidefinite, least_eigenvalue, negative_part
from ...linalg.dense import Array, norm
from ...linalg.tolerances import rounding


def floor_of(system: System, cone: Affine) -> tuple[int, Array] | None:
    """The number of the unknown X and the matrix L, if the cone says X ⪰ L."""
    if len(cone.terms) != 1 or not (term := cone.terms[0]).is_bare:
        return None
    space = system.spaces[term.unknown]
    if term.scale.imag or term.scale.real < 0 or not (space.hermitian and space.can_clip):
        return None
    if np.iscomplexobj(cone.offset()) and not space.is_complex and cone.offset().imag.any():
        return None
    floor = hermitian_part(term.preimage(-cone.offset()))
    return term.unknown, floor if space.is_complex else floor.real


def implies_semidefinite(floor: Array) -> bool:
    """Whether X ⪰ floor makes X ⪰ 0 redundant."""
    diagonal = floor.diagonal().real
    if np.count_nonzero(floor) == np.count_nonzero(diagonal):
        return bool((diagonal >= 0).all())
    return is_semidefinite(floor, rounding(len(floor)) * norm(floor) / 10)


def with_fixed_entries(
    excess: Array, floor: Array | None, positions: tuple[Array, ...], values: Array
) -> Array:
    """floor + excess, with as many of the fixed entries exact as the cone allows.

    A congruence sets the diagonal and keeps `excess` semidefinite. Other entries are overwritten
    only once they are right to rounding.
    """
    i, j = positions
    on_diagonal = i == j
    k = i[on_diagonal]
    wanted = (values[on_diagonal] - (0.0 if floor is None else floor[k, k])).real
    present = excess[k, k].real
    stretch = np.ones(len(excess))
    stretch[k] = np.sqrt(np.maximum(wanted, 0.0) / np.where(present > 0, present, np.inf))
    X = excess * np.outer(stretch, stretch)
    if floor is not None:
        X += floor
    can_be_set = np.zeros(len(i), bool)
    can_be_set[on_diagonal] = wanted >= 0
    can_be_set |= norm(X[i, j] - values) <= rounding(len(X)) * norm(X) / 4
    i, j, values = i[can_be_set], j[can_be_set], values[can_be_set]
    X[i, j], X[j, i] = values, values.conj()
    X[k, k] = X[k, k].real
    return X


def inside_cones(system: System, point: Point) -> list[Array]:
    """The point, projected on each cone that constrains a bare unknown."""
    point = list(point)
    for cone in system.cones:
        if len(cone.terms) == 1 and (term := cone.terms[0]).is_bare:
            excess = negative_part(hermitian_part(cone.value(point)))
            point[term.unknown] = point[term.unknown] - term.preimage(excess)
    pairs = zip(system.spaces, system.project(point), strict=True)
    # Cholesky's test comes first: an eigendecomposition would lose the small entries of a graded X.
    return [
        s.clip(X) if s.psd and not is_semidefinite(X, 0.0) and least_eigenvalue(X) < 0 else X
        for s, X in pairs
    ]
