"""Checking proofs that a model has no solution: Farkas certificates and recession directions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..ir.affine import Point
from ..ir.conic_models import admissible, between, directions, own_cones, with_explicit_cones
from ..ir.magnitudes import data_size
from ..ir.system import System
from ..linalg.cones import hermitian_part, is_semidefinite
from ..linalg.dense import Array, inner, joint_norm, norm
from ..linalg.tolerances import (
    CONIC_PROOF_MARGIN,
    EPS,
    EXPOSING_SHARE,
    FACIAL_MARGIN,
    PROOF_RADIUS,
    PROOF_ROUNDINGS,
)
from .certify import certify
from .optimality import cone_multipliers


class Combination(NamedTuple):
    """The constraints, summed with multipliers of norm 1: ⟨slope, X⟩ + margin ≤ 0.

    The margin is relative to the data. `miss` is the dual residual: the norm of the part of the
    slope that could make ⟨slope, X⟩ negative for an X in the unknowns' own cones. A Farkas
    certificate has a positive margin and no dual residual.
    """

    margin: float
    miss: float
    slope: Point


def combination(model: System, multipliers: Sequence[Array]) -> Combination | None:
    """For a normalised model. None if the multipliers or the data are zero, or not finite."""
    size, wanted = joint_norm(multipliers), data_size(replace(model, fits=()))
    if not (0 < size < np.inf and 0 < wanted < np.inf):
        return None
    signed = admissible(model, [Y / size for Y in multipliers])
    if not (size := joint_norm(signed)):
        return None
    pairs = zip(model.constraints, signed, strict=True)
    margin = sum(inner(Y, block.offset() / wanted) for block, Y in pairs) / size
    # A cone's constant may be far larger than its negative part, and so may its rounding errors.
    pairs = zip(model.cones[::-1], signed[::-1], strict=False)
    noise = model.rounding * sum(cone.offset_norm / wanted * norm(Y) for cone, Y in pairs) / size
    margin = math.copysign(max(abs(margin) - noise, 0.0), margin)
    slope = [G / size for G in model.adjoint(model.constraints, signed)]
    miss = joint_norm(G - S for G, S in zip(slope, cone_multipliers(model, slope), strict=True))
    # A dual residual below the user's rank cutoff counts as zero.
    return Combination(margin, max(miss - model.truncation_error, 0.0), slope)


def proves_infeasible(system: System, multipliers: Sequence[Array]) -> bool:
    """Whether a combination of the constraints reads 0 ≥ something positive (Farkas's lemma)."""
    model = system.normalised
    found, allowed = combination(model, multipliers), PROOF_ROUNDINGS * model.rounding
    if found is None or not (found.miss <= allowed < found.margin > PROOF_RADIUS * found.miss):
        return False
    if not (model.cones or own_cones(model)):
        return True
    if not model.cones and all(_is_exactly_semidefinite(G, model.rounding) for G in found.slope):
        return True
    return found.margin**2 > CONIC_PROOF_MARGIN * max(found.miss, EPS)


def _is_exactly_semidefinite(G: Array, rounding: float) -> bool:
    """Whether it is square, and definite beyond rounding but for rows that are exactly zero."""
    used = G.any(axis=1)
    is_square = G.shape[0] == G.shape[1]
    return not used.any() or (is_square and is_semidefinite(G[np.ix_(used, used)], -rounding))


def facial_reduction(system: System, exposing: Sequence[Array]) -> System | None:
    """The normalised constraints, on the faces that these multipliers expose, if any.

    If a combination has zero margin and zero dual residual, every feasible point is complementary
    to its multipliers (Borwein and Wolkowicz, 1981).
    """
    model = replace(system.normalised, fits=(), cost=())
    found, allowed = combination(model, exposing), PROOF_ROUNDINGS * model.rounding
    if found is None or not (slack := max(found.miss, abs(found.margin), EPS)) <= allowed:
        return None
    # An eigenvalue λ of a multiplier forces its direction to zero only to within slack / λ. λ may
    # be far below 1, since the multipliers of dependent equations can be of any size.
    least = max(EXPOSING_SHARE, slack / allowed)
    size, first, second = joint_norm(exposing), len(model.equations), len(model.inequalities)
    cone_duals = [Y / size for Y in exposing[first:]]
    cone_duals += [G for space, G in zip(model.spaces, found.slope, strict=True) if space.psd]
    model, tight, cones = with_explicit_cones(model), [], []
    for block, N in zip(model.inequalities, cone_duals, strict=False):
        tight += [block.weighted(1.0 * (N.real > least))] if (N.real > least).any() else []
    for cone, S in zip(model.cones, cone_duals[second:], strict=True):
        values, vectors = np.linalg.eigh(hermitian_part(S))
        U, V = vectors[:, values > least], vectors[:, values <= least]
        tight += [between(U, cone, vectors)] if U.size else []
        cones += [between(V, cone, V)] if V.size else []
    equations = (*model.equations, *tight)
    return replace(model, equations=equations, cones=tuple(cones)) if tight else None


def proves_infeasible_on_faces(
    system: System, exposing: Sequence[Array], multipliers: Sequence[Array]
) -> bool:
    """Whether facial reduction and then a Farkas certificate prove weak infeasibility.

    The multipliers are those of ``facial_reduction(system, exposing)``.
    """
    faces = facial_reduction(system, exposing)
    if faces is None or (found := combination(faces, multipliers)) is None:
        return False
    return found.miss <= PROOF_ROUNDINGS * system.rounding and found.margin > FACIAL_MARGIN


def proves_unbounded(system: System, ray: Point) -> bool:
    """Whether `ray` is a recession direction that lowers the cost and changes no fit."""
    length, allowed = joint_norm(ray), PROOF_ROUNDINGS * system.rounding
    if not (system.cost and 0 < length < np.inf):
        return False
    # Components at the level of rounding are zeroed, or they would fail the relative checks.
    direction = [D / length * (norm(D) > allowed * length) for D in ray]
    slope = sum(map(inner, system.cost, direction)) / joint_norm(system.cost)
    certificate = certify(directions(system), direction, allowed + system.truncation_error)
    return certificate.ok and -slope > max(PROOF_RADIUS * certificate.error, allowed)
