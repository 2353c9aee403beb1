"""Refining a solver's approximate proof of infeasibility or unboundedness to rounding level."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..ir.affine import Point
from ..ir.conic_models import recession_directions, with_explicit_cones
from ..ir.feasible_point import cone_kinds, dtype_of, refined_point
from ..ir.system import System
from ..linalg.cone_refinement import Kind, refined_in_cones
from ..linalg.cones import psd_factor
from ..linalg.dense import Array, inner, joint_norm
from ..linalg.tolerances import BETTER_PROOF, EPS, PROOF_ROUNDINGS
from ..reductions.equilibration import Equilibration
from .infeasibility import (
    combination,
    facial_reduction,
    proves_infeasible,
    proves_infeasible_on_faces,
    proves_unbounded,
)

#: Multipliers with a larger dual residual, or a more negative margin, are not worth refining.
_WORTH_REFINING = 1e-3

#: An eigenvalue below this share of a multiplier's largest is first taken for zero.
_RANK_CUTOFF = 1e-5

#: Evidence with a margin above this does not come from a weakly infeasible model.
_LARGE_MARGIN = 0.1

#: Thresholds, tried in turn, below which entries of unit multipliers are set to zero.
_DROP_TOLERANCES = (3e-2, 1e-4)

#: A perturbation of the multipliers can produce this margin with a residual below rounding.
_TRIAL_MARGIN = 1e-9


def farkas_certificate(system: System, evidence: Sequence[Array]) -> Sequence[Array] | None:
    """A checked Farkas certificate near these multipliers; None if none is found.

    For a weakly infeasible model, it returns the multipliers that expose the faces.
    """
    if rows := Equilibration.apply(system):
        return rows.invert_multipliers(
            farkas_certificate(rows.model, rows.forward_multipliers(evidence) or [])
        )
    if _is_proof(system, evidence):
        return evidence
    model = replace(system.normalised, fits=(), cost=())
    found = None if system.is_linear else combination(model, evidence)
    if found is None or not max(found.miss, -found.margin) <= _WORTH_REFINING:
        return None
    size, count = joint_norm(evidence), len(evidence)
    start = [Y / size for Y in evidence]
    start += [G for space, G in zip(model.spaces, found.slope, strict=True) if space.psd]
    explicit = with_explicit_cones(model)
    if found.margin > found.miss:
        # Eigenvalues that tend to zero slow the refinement, so they are first dropped. A dropped
        # one cannot come back, so the full multipliers are tried next.
        for guess in (list(map(_truncated, cone_kinds(explicit), start)), start):
            refined = _with_margin(explicit, guess, _margin(explicit, start))[:count]
            if _is_proof(system, refined):
                return refined
    if found.margin > _LARGE_MARGIN:  # Too large for a perturbation of a zero margin.
        return None
    for exposing in _exposing(system, explicit, start):
        if faces := facial_reduction(system, exposing[:count]):
            for share in (0.0, 1.0):  # On the faces, the equations alone usually conflict.
                refined = _with_margin(
                    faces, [share * D for D in _interior_multipliers(faces)], 1.0
                )
                if proves_infeasible_on_faces(system, exposing[:count], refined):
                    return exposing[:count]
    return None


def _is_proof(system: System, multipliers: Sequence[Array]) -> bool:
    """Whether the multipliers prove infeasibility even without any part of them that cancels.

    Dependent or opposite constraints have multipliers of any size that sum to 0 = 0. Relative to
    those, a true dual residual looks like rounding. So if the margin is small, new multipliers are
    computed from a neutral start. If they have a far larger margin, and about as good a ratio of
    residual to margin, they must pass the check too.
    """
    if not proves_infeasible(system, multipliers):
        return False
    if system.is_linear:  # Its multipliers are residuals, which have no such part.
        return True
    model = replace(system.normalised, fits=(), cost=())
    found = combination(model, multipliers)
    assert found is not None
    miss_per_margin = max(found.miss, EPS) / found.margin
    if miss_per_margin <= PROOF_ROUNDINGS * model.rounding:
        return True
    explicit = with_explicit_cones(model)
    fresh = _with_margin(explicit, _interior_multipliers(explicit), 1.0)[: len(multipliers)]
    other = combination(model, fresh)
    is_diluted = (
        other is not None
        and other.margin > BETTER_PROOF * found.margin
        and other.miss < BETTER_PROOF * miss_per_margin * other.margin
    )
    return not is_diluted or proves_infeasible(system, fresh)


def _exposing(system: System, model: System, start: list[Array]) -> Iterator[list[Array]]:
    """Multipliers near these that may have a margin of exactly zero.

    Perturbing a multiplier by η changes its margin by η, but its residual by only η². So a margin
    of -1e-9, which leaves room for a solution, could be mistaken for zero. Small entries are
    therefore dropped, and a margin is forced to zero only where it cannot be forced higher.
    """
    yield start
    interior, offsets, count = (
        _interior_multipliers(model),
        _unit_offsets(model),
        len(system.constraints),
    )
    for share in _DROP_TOLERANCES:
        kept = [
            _large_part(kind, Y, share) for kind, Y in zip(cone_kinds(model), start, strict=True)
        ]
        cut = [K * Y for K, Y in zip(kept, start, strict=True)]
        held = (interior, sum(map(inner, interior, cut)))
        yield (cut := _dual_feasible(model, cut, [held], kept))
        higher = _dual_feasible(model, cut, [held, (offsets, _TRIAL_MARGIN)], kept)
        found = combination(system.normalised, higher[:count])
        if found and (found.margin < _TRIAL_MARGIN / 2 or found.miss > _TRIAL_MARGIN / 1000):
            yield _dual_feasible(model, cut, [held, (offsets, 0.0)], kept)


def _truncated(kind: Kind, Y: Array) -> Array:
    if kind != "psd":
        return Y
    L = psd_factor(Y, _RANK_CUTOFF)
    return L @ L.conj().T


def _large_part(kind: Kind, Y: Array, share: float) -> Array:
    """A mask of the entries above this size; of a cone's, in the rows and columns that have one."""
    if kind == "psd":
        return np.outer(*2 * [Y.diagonal().real > share])
    return np.abs(Y) > share


def recession_direction(system: System, evidence: Point) -> Point | None:
    """A checked recession direction near this one that lowers the objective, or None."""
    if proves_unbounded(system, evidence):
        return evidence
    if system.is_linear or not system.cost:
        return None
    rows = Equilibration.apply(system)
    model = (rows.model if rows else system).normalised
    fall = -sum(map(inner, model.cost, evidence)) / joint_norm(model.cost)
    if not fall > 0:
        return None
    ray = refined_point(recession_directions(model), [D / fall for D in evidence])
    return ray if proves_unbounded(system, ray) else None


def _with_margin(model: System, start: list[Array], margin: float) -> list[Array]:
    """Multipliers near `start` with no dual residual and with this margin."""
    return _dual_feasible(model, start, [(_unit_offsets(model), margin)])


def _margin(model: System, multipliers: list[Array]) -> float:
    return sum(map(inner, _unit_offsets(model), multipliers))


def _dual_feasible(
    model: System,
    start: list[Array],
    normalisations: list[tuple[list[Array], float]],
    kept: list[Array] | None = None,
) -> list[Array]:
    """Multipliers Y with no dual residual, and ⟨W, Y⟩ = c for each (W, c) in `normalisations`.

    They are zero outside the masks that are `kept`.
    """
    blocks, signs, count = model.constraints, _signs(model), len(model.spaces)

    def masked(arrays: list[Array]) -> list[Array]:
        return [K * Y for K, Y in zip(kept, arrays, strict=True)] if kept else arrays

    def apply(multipliers: list[Array]) -> list[Array]:
        multipliers = masked(multipliers)
        signed = [sign * Y for sign, Y in zip(signs, multipliers, strict=True)]
        sums = [sum(map(inner, weights, multipliers)) for weights, _ in normalisations]
        return [*model.adjoint(blocks, signed), np.array([sums])]

    def adjoint(images: list[Array]) -> list[Array]:
        point, shares = model.project(images[:count]), images[count][0].real
        parts = [sign * block.apply(point) for sign, block in zip(signs, blocks, strict=True)]
        for share, (weights, _) in zip(shares, normalisations, strict=True):
            parts = [Y + share * W for Y, W in zip(parts, weights, strict=True)]
        return masked(parts)

    target = [*model.zeros(), np.array([[value for _, value in normalisations]], dtype_of(model))]
    return masked(refined_in_cones(start, cone_kinds(model), apply, adjoint, target))


def _unit_offsets(model: System) -> list[Array]:
    """The constants, signed and scaled: their inner product with multipliers is the margin."""
    size = joint_norm(block.offset() for block in model.constraints)
    pairs = zip(_signs(model), model.constraints, strict=True)
    return [sign * block.offset() / size for sign, block in pairs]


def _interior_multipliers(model: System) -> list[Array]:
    """A multiplier well inside its cone for each inequality, and zero for each equation."""
    zeros = [np.zeros(block.shape) for block in model.equations]
    ones = [np.ones(block.shape) / block.size**0.5 for block in model.inequalities]
    return zeros + ones + [np.eye(cone.shape[0]) / cone.shape[0] ** 0.5 for cone in model.cones]


def _signs(model: System) -> list[float]:
    return [1.0 if kind == "free" else -1.0 for kind in cone_kinds(model)]
