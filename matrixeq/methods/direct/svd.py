"""A X B = C, for A and B of any shape and rank, by their singular value decompositions.

The least-squares solution of least norm is X = A⁺ C B⁺. It solves the equation exactly when the
columns of C lie in the range of A and its rows in the row space of B. Fits that share a side, as
in ridge regression, are one such equation. X may also be diagonal.
"""

from __future__ import annotations

import math

import numpy as np

from ...ir.products import real_unknown_among_complex_data
from ...ir.stacked_products import stacks
from ...ir.system import System
from ...linalg.dense import matrix_norm, ratio
from ...linalg.factorisation import Factorisation
from ...linalg.product import DiagonalProductFactorisation, ProductFactorisation
from .direct_solver import Recipe, closed_form
from .stacked_factorisation import Unstacked, svd_work


def _recognise(model: System) -> Recipe | str:
    if isinstance(found := stacks(model), str):
        return found
    if len(found[0]) > 1:
        return "there are two different products"
    (stack,), flips = found
    space, shapes = model.spaces[0], stack.shapes
    # With no matrix on either side, the fit is a projection, whatever the structure.
    is_projection = shapes == [None, None]
    is_diagonal = space.diagonal and not space.skew and not is_projection
    if not (is_projection or is_diagonal):
        if space.structure:
            return f"{space.name} is {space.structure}"
        if reason := real_unknown_among_complex_data(model):
            return reason

    def inverses() -> list[Factorisation]:
        A, B = stack.values()
        inverse: Factorisation
        scale = math.hypot(*(block.norm for block in model.blocks))
        if is_diagonal:
            A, B = (M if np.ndim(M) else M * np.eye(space.shape[0]) for M in (A, B))
            is_real = space.hermitian or not space.is_complex
            # Terms that cancelled as they were merged leave noise on the scale that they had.
            rcond = model.cutoff * max(1.0, ratio(scale, matrix_norm(A) * matrix_norm(B)))
            inverse = DiagonalProductFactorisation(A * (rcond < 1), B, is_real, min(rcond, 1.0))
        else:
            inverse = ProductFactorisation(A, B, space.shape, model.cutoff, scale)
        return [Unstacked(inverse, [stack], flips)]

    size = max(space.size, sum(block.size for block in model.blocks))
    sides = [shape for shape in shapes if shape] + [space.shape] * is_diagonal
    work = sum(svd_work(shape) + 2 * size * min(shape) for shape in sides)
    entries = sum(3 * math.prod(shape) + 5 * min(shape) ** 2 for shape in sides)
    remark = "normal equations for the diagonal, refined" if is_diagonal else "X = A⁺ C B⁺"
    return Recipe(work, entries, remark, inverses, ranks_coefficients=True)


SVD = closed_form("svd", "A X B = C, of any shape and rank, for general or diagonal X", _recognise)
