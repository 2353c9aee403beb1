"""What a program requires of its own answer, from the model as it was stated.

Only a clear success counts. These are the ordinary certificate's measures, with every scale
bounded on its strict side. Whatever misses one goes to the ordinary solve, which alone says that a
model is singular, ill-conditioned or without a solution.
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
    """Zero is not, so an answer of zero and its warning are left to the ordinary solve."""
    together = joined([sizes])
    together.require_at_least(COMPILED_RANGE[0])
    together.require_at_most(COMPILED_RANGE[1])


def require_accurate(error: Traced, tol: float, condition: Traced, change: Traced) -> None:
    """The backward error must be within the tolerance, and the forward error small.

    That is the condition number times a relative `change` in the data, or times its rounding.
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
    gains: Sequence[Traced],
    condition: Traced,
    tol: float,
) -> Found:
    """Certify the answer to equations alone, or to fits alone.

    `gains` are the blocks' own, and `condition` bounds the norm of the inverse times the gain.
    """
    residuals = [Residual.of(block, point) for block in model.fits or model.equations]
    size, misfit = joint_norm(point), joint_norm([R.norm for R in residuals])
    if model.fits:
        gain, magnitude = joint_norm(gains), total([R.magnitude for R in residuals])
        slope = joint_norm(model.gradient(model.fits, [R.value for R in residuals]))
        require_in_range(size, gain, magnitude)
        error = slope / (gain * magnitude)
        change = error
        # A fit is as sensitive as condition² where its residual is large (Wedin, 1973).
        condition = condition * (condition * misfit / (gain * size) + 1.0)
    else:
        require_in_range(size, *gains, *(R.magnitude for R in residuals))
        error = reduce(Traced.maximum, [R.norm / R.magnitude for R in residuals])
        change = joint_norm([R.norm / g for R, g in zip(residuals, gains, strict=True)]) / size
    require_accurate(error, tol, condition, change)
    for space, X in zip(model.spaces, point, strict=True):
        if space.psd:
            require_semidefinite(X, X.norm())
    return Found(point, misfit, error)
