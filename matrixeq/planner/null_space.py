"""The null space of a model without inequalities."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import MethodError
from ..ir.affine import Point
from ..ir.system import System
from ..ir.uniqueness import is_complex_linear
from ..linalg.dense import Array, flattened, joint_norm, norm, unflattened
from ..linalg.tolerances import FEW_DIGITS
from ..methods.monitor import Controls
from ..methods.protocol import Settings
from .attempt import Attempt
from .driver import execute, run
from .ranking import Ranking

#: A shorter projection of a Gaussian vector counts as zero. On a nonzero subspace, so short a
#: projection occurs about once in a million draws.
_ZERO_LENGTH = 1e-6

#: Normalising a shorter projection would magnify the error of the solve, so another is drawn.
_SHORT = 0.1
#: A projection is that short with probability at most 0.08, so ten in a row are not chance.
_MOST_REDRAWS = 10


def null_space(system: System, settings: Settings) -> list[list[Array]]:
    """An orthonormal basis: over ℂ if the model is linear over ℂ, and otherwise over ℝ.

    For a random G, the solution of least norm of L X = L G is the part of G that is orthogonal to
    the null space. So whichever method suits the model finds it, under its own rank rule.
    """
    spaces = tuple(replace(space, low_rank=False) for space in system.spaces)
    model = replace(system, spaces=spaces, cost=()).normalised
    shapes, is_over_c = [space.shape for space in spaces], is_complex_linear(spaces, model.blocks)
    basis = np.zeros(
        (0, sum(space.size for space in spaces)), complex if model.is_complex else float
    )

    def orthogonalised(x: Array) -> Array:
        for _ in range(2):
            parts = (basis @ x.conj()).conj()
            x = x - (parts if is_over_c else parts.real) @ basis
        return x

    last, seed, redraws = None, 0, 0
    while redraws < _MOST_REDRAWS:
        seed += len(spaces)
        g = orthogonalised(flattened(space.random(seed + k) for k, space in enumerate(spaces)))
        if norm(g) < _ZERO_LENGTH:
            break
        last, visible = _least_norm(model, model.project(unflattened(g, shapes)), settings, last)
        if (length := norm(free := orthogonalised(g - flattened(visible)))) < _ZERO_LENGTH:
            break
        redraws = redraws + 1 if length < _SHORT else 0
        if not redraws:
            basis = np.vstack([basis, free / length])
    directions = [model.project(unflattened(x, shapes)) for x in basis]
    for point in directions:
        miss = joint_norm(block.apply(point) for block in model.blocks)
        if not miss <= max(FEW_DIGITS, 4 * model.cutoff):
            raise _undecided()
    return directions


def _least_norm(
    model: System, point: Point, settings: Settings, last: Attempt | None
) -> tuple[Attempt | None, Point]:
    """The point of least norm at which the blocks' linear parts have the same values."""
    if not model.blocks:
        return None, model.zeros()
    model = model.with_blocks(lambda block: block.with_offset(-block.apply(point)))
    found = None
    if last:
        solver = last.solver if last.solver and last.solver.is_reusable else None
        found = run(replace(last.candidate, _stated=model), settings, Controls(), solver)
    if not (found and found.is_certified):
        found = execute(Ranking(model, settings), settings, Controls()).best
    if not (found and found.answer and found.is_certified) or found.unclear_rank:
        raise _undecided()
    return found, found.answer.point


def _undecided() -> MethodError:
    return MethodError(
        "Double precision cannot tell which directions are free: the model is too ill-conditioned. "
        "Rescale it, or solve it with rcond= to say which singular values count as zero."
    )
