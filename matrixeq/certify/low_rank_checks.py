"""Certificates for values in thin factors. They evaluate the model term by term, as stated."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..ir.affine import Affine
from ..ir.low_rank_points import as_low_rank, stays_factored, value_norm
from ..ir.space import Space
from ..ir.system import System
from ..linalg.dense import norm, probe, ratio
from ..linalg.low_rank import LowRank, column_norms, gross_norm, joined, signed_form
from ..linalg.tolerances import FACTORED_ROUNDING, LINEAR_TOL, MAX_EXCUSED_RESIDUAL
from .certificate import Check


class RelativeResidual(Check):
    """‖residual‖ / ‖right side‖. This is stricter than the backward error."""


def backward_error(checks: Sequence[Check]) -> float:
    """The largest error of the checks, leaving out relative residuals."""
    return max((c.error for c in checks if not isinstance(c, RelativeResidual)), default=0.0)


def relative_residual(
    label: str, residual: float, data: float, noise: float, tol: float
) -> RelativeResidual:
    """Check ‖residual‖ / ‖right side‖ ≤ tol, or else that rounding X explains the residual.

    For a stiff operator ‖A‖ ‖X‖ is far larger than the right side, and a backward error alone would
    pass an answer with few correct digits. The allowance for rounding, `noise`, applies only while
    it is well below the right side.
    """
    if tol * data < residual <= noise <= MAX_EXCUSED_RESIDUAL * data:
        name = f"the relative residual, {residual / data:.0e}, being only rounding in {label}"
        return RelativeResidual(name, tol * (residual / noise), tol)
    return RelativeResidual(f"the relative residual of {label}", ratio(residual, data), tol)


def can_check_factors(system: System, point: Sequence[Any]) -> bool:
    """Whether `factored_checks` covers the model. It certifies a fit only if that is exact."""
    return (
        all(isinstance(X, LowRank) for X in point)
        and not (system.inequalities or system.cones or system.cost)
        and not any(space.subspaces for space in system.spaces)
        and all(stays_factored(block, point) for block in system.blocks)
    )


def factored_checks(system: System, point: Sequence[Any], tol: float) -> Iterator[Check]:
    """The declared structure, and each equation and fit."""
    for space, X in zip(system.spaces, point, strict=True):
        if not (np.isfinite(X.left).all() and np.isfinite(X.right).all()):
            yield Check(f"finiteness of {space.name}", math.inf, tol)
            return
    sizes = [X.norm() for X in point]
    for space, X, size in zip(system.spaces, point, sizes, strict=True):
        yield from structure_checks(space, X, size, tol)
    for stated, block in zip(system.blocks, system.normalised.blocks, strict=True):
        residual, (data, parts) = value_norm(block, point), _constant_norms(block)
        magnitude = parts + block.image_bound(sizes)
        error = ratio(residual, magnitude) if math.isfinite(magnitude + data) else math.inf
        yield Check(block.label, error, tol, residual * ratio(stated.norm, block.norm))
        if data > FACTORED_ROUNDING * parts:
            yield relative_residual(block.label, residual, data, FACTORED_ROUNDING * magnitude, tol)


def _constant_norms(block: Affine) -> tuple[float, float]:
    """The constant's norm, and its size before columns cancel.

    Solvers use the same factors, so an error in them would go unseen. They are therefore tested
    against the constant, and the norm is NaN if they differ.
    """
    if block.constant is None:
        return 0.0, 0.0
    C, vector = as_low_rank(block.constant), probe((block.shape[1], 1))
    parts = gross_norm(C)
    is_same = norm(C @ vector - block.constant.times(vector)) <= LINEAR_TOL * parts * norm(vector)
    return C.norm() if is_same else math.nan, parts


def structure_checks(space: Space, X: LowRank, size: float, tol: float) -> Iterator[Check]:
    """That X, whose norm is `size`, lies in its space."""
    if space.structure or X.dtype != space.dtype:
        nearest = space.project_factors(X)
        error = 0.0 if nearest is X else ratio((X - nearest).norm(), size)
        yield Check(f"{space.name} being {space.structure or 'real'}", error, tol)
    if space.psd:
        deficit = 0.0 if X.left is X.right else max(0.0, -eigenvalue_range(X)[0])
        yield Check(f"{space.name} being semidefinite", ratio(deficit, size), tol)


def eigenvalue_range(X: LowRank) -> tuple[float, float]:
    """The least and the greatest eigenvalue of the Hermitian part, with 0 counted among them."""
    Z, signs = signed_form(X)
    values = signs * column_norms(Z) ** 2
    return float(values.min(initial=0.0)), float(values.max(initial=0.0))


def proves_not_semidefinite(system: System, Y: LowRank) -> bool:
    """Whether Y is a Farkas certificate: ⟨Y, equation(X)⟩ has one strict sign for all X ⪰ 0."""
    (block,), (space,) = system.normalised.blocks, system.spaces
    if not (space.psd and system.equations and block.constant):
        return False
    parts = []
    for term in block.terms:
        stage = term.chain.first
        G = LowRank(stage.left.scaled(term.scale).H.times(Y.left), stage.right.times(Y.right))
        G = G.T if term.transposed else G
        parts.append(G.conj() if term.conjugated else G)
    least, greatest = eigenvalue_range(space.project_factors(joined(parts)))
    offset = float(np.vdot(Y.left, block.constant.times(Y.right)).real)
    against = -least if offset > 0 else greatest
    size, rounding = Y.norm(), FACTORED_ROUNDING
    is_clear = abs(offset) > math.sqrt(rounding) * size * block.constant.norm
    return is_clear and against <= 4 * rounding * block.norm * size
