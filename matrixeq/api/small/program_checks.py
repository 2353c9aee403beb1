"""The checks that a program makes on its own answer, against the model as it was stated.

They are those of the ordinary certificate, with every estimate replaced by a bound that is
stricter. An answer that fails one goes to the ordinary solve, which alone reports that a model is
singular, ill-conditioned or without a solution.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from ...linalg.programs.routines import require_definite
from ...linalg.programs.traced import Traced, combined, identity, joined, total
from ...linalg.tolerances import COMPILED_ERROR, COMPILED_RANGE, COMPILED_SHARE, EPS, rounding
from .traced_model import Block, Found, TracedModel, joint_norm


class Residual(NamedTuple):
    """A block's value and its norm, and the sum of the norms of what was added up."""

    value: Traced
    norm: Traced
    magnitude: Traced

    @staticmethod
    def of(block: Block, point: Sequence[Traced]) -> Residual:
        parts = [*block.images(point), (1.0, block.constant)]
        value = combined(parts)
        return Residual(value, value.norm(), combined([(abs(c), M.norm()) for c, M in parts]))


def require_in_range(*sizes: Traced) -> None:
    """Require sizes far from overflow and underflow. Zero fails, so the ordinary solve warns."""
    together = joined([sizes])
    together.require_at_least(COMPILED_RANGE[0])
    together.require_at_most(COMPILED_RANGE[1])


def require_accurate(error: Traced, tol: float, condition: Traced, change: Traced) -> None:
    """The backward error must be within the tolerance, and the forward error small.

    The forward error is `condition` times the larger of the relative `change` in the data and its
    rounding error.
    """
    error.require_at_most(COMPILED_SHARE * tol)
    noise = EPS * total([Traced.of(error.program, 1.0), *error.program.conditions])
    (condition * change.maximum(noise)).require_at_most(COMPILED_ERROR)


def require_semidefinite(X: Traced, size: Traced) -> None:
    """The ordinary solve would clip an eigenvalue that is negative beyond rounding."""
    margin = rounding(X.shape[0]) / 10 * size
    require_definite(combined([(1.0, X), (margin, identity(X.program, X.shape[0]))]))


def checked(
    model: TracedModel,
    point: Sequence[Traced],
    norm_bounds: Sequence[Traced],
    condition: Traced,
    tol: float,
) -> Found:
    """Certify the answer to equations alone, or to fits alone.

    `norm_bounds` bound the norms of the blocks' operators, and `condition` the condition number.
    """
    residuals = [Residual.of(block, point) for block in model.fits or model.equations]
    size, misfit = joint_norm(point), joint_norm([R.norm for R in residuals])
    if model.fits:
        norm_bound, magnitude = joint_norm(norm_bounds), total([R.magnitude for R in residuals])
        slope = joint_norm(model.gradient(model.fits, [R.value for R in residuals]))
        require_in_range(size, norm_bound, magnitude)
        error = slope / (norm_bound * magnitude)
        change = error
        # A fit is as sensitive as condition² where its residual is large (Wedin, 1973).
        condition = condition * (condition * misfit / (norm_bound * size) + 1.0)
    else:
        require_in_range(size, *norm_bounds, *(R.magnitude for R in residuals))
        error = reduce(Traced.maximum, [R.norm / R.magnitude for R in residuals])
        change = (
            joint_norm([R.norm / g for R, g in zip(residuals, norm_bounds, strict=True)]) / size
        )
    require_accurate(error, tol, condition, change)
    for space, X in zip(model.spaces, point, strict=True):
        if space.psd:
            require_semidefinite(X, X.norm())
    return Found(point, misfit, error)
