"""The adjoint problem of a linear model, by the factors that solved the model itself."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...ir.affine import Point
from ...ir.answer import Answer
from ...ir.rounding_errors import accurate_adjoint
from ...ir.system import System
from ...linalg.dense import Array, joint_norm
from ...linalg.factorisation import Factorisation
from ...linalg.tolerances import EPS
from ..protocol import Solver
from .direct_solver import DirectSolver, without_distance_fits
from .refinement import RefiningSolver, is_worth_refining

#: Each step of refinement must halve the error, and most gain several digits.
_MOST_STEPS = 20


def adjoint_answer(solver: Solver | None, model: System) -> Answer | None:
    """The answer to a normalised model with a cost and no constants; None without factors.

    For fits L and equations C, it is the u and the multipliers y with 2 Lᴴ L u + Cᴴ y = -cost and
    C u = 0. The adjoint of the solver's inverse takes -cost to 2 L u and y.
    """
    if isinstance(solver, DirectSolver):
        inverse, solved = solver.inverse, without_distance_fits(replace(model, cost=()))
    elif isinstance(solver, RefiningSolver) and solver.refinement:
        inverse, solved = solver.refinement.inverse, model
    else:
        return None
    target, count = [-C for C in model.cost], len(solved.fits)
    images = inverse.adjoint(target)
    if is_worth_refining(solved, solver.condition or 1.0) or not inverse.is_stable:
        images = _refined(solved, inverse, target, images)
    point = model.zeros()
    if count:
        zeros = [np.zeros(block.shape) for block in solved.equations]
        point = model.project(inverse.solve([*(Y / 2 for Y in images[:count]), *zeros]))
    return Answer(point, images[count:])


def _refined(
    model: System, inverse: Factorisation, target: Point, images: list[Array]
) -> list[Array]:
    """Iterative refinement, with residuals in extra precision."""
    last = math.inf
    for _ in range(_MOST_STEPS):
        pairs = zip(target, accurate_adjoint(model, images), strict=True)
        step = inverse.adjoint([W - found for W, found in pairs])
        if not (size := joint_norm(step)) < last / 2:
            break
        images, last = [Y + D for Y, D in zip(images, step, strict=True)], size
        if size <= math.sqrt(EPS) * joint_norm(images):
            break
    return images
