"""Recognising A X + B X (C ⊗ ⋯ ⊗ C) = D, as in higher-order perturbations of economic models."""

from __future__ import annotations

import itertools

import numpy as np

from ...ir.coefficient import Coefficient
from ...ir.forms import matrix_equation
from ...ir.kronecker_product import factors_of
from ...ir.memo import once_per_system
from ...ir.products import Side, real_unknown_among_complex_data
from ...ir.system import System
from ...linalg.dense import Array, Flip
from ...linalg.factorisation import Relabelled
from ...linalg.kronecker_sylvester import KroneckerSylvester, kronecker_factors
from .direct_solver import Recipe

#: Up to this order, the Schur form of the whole product is quick enough.
_WORTH_FACTORING = 100


@once_per_system
def kronecker_recipe(model: System) -> Recipe | None:
    """For that equation or its transpose. The factors may differ, or have been multiplied out."""
    equation = matrix_equation(model)
    if isinstance(equation, str) or not equation.pencils or equation.space.structure:
        return None
    if real_unknown_among_complex_data(model) or max(equation.space.shape) <= _WORTH_FACTORING:
        return None
    pencils = [[side.matrix for side in pencil] for pencil in equation.pencils]
    for flip, k in itertools.product([Flip(), Flip(transposed=True)], (0, 1)):
        lefts, rights = [[M.T for M in p] for p in pencils[::-1]] if flip.transposed else pencils
        if (scalar := Side(rights[1 - k]).scalar) and len(factors := _factors(rights[k])) > 1:
            A, B = lefts[1 - k].scaled(scalar), lefts[k]
            break
    else:
        return None
    n, columns, orders = A.shape[0], rights[0].shape[0], [len(C) for C in factors]
    work = 1e7 + 500 * n**3 + sum(100 * m**3 for m in orders)
    work += columns * (1e6 + 100 * n * (n + sum(orders)))
    image_flip = equation.flip._replace(transposed=equation.flip.transposed != flip.transposed)

    def inverses() -> list[Relabelled]:
        inverse = KroneckerSylvester(A.dense(), Side(B).value(), factors)
        return [Relabelled(inverse, [image_flip], [flip])]

    remark = f"a Schur form of each of {len(factors)} Kronecker factors"
    return Recipe(work, 10 * n * (n + columns), remark, inverses)


def _factors(M: Coefficient) -> list[Array]:
    if len(parts := factors_of(M)) > 1:
        is_square = all(part.shape[0] == part.shape[1] for part in parts)
        return [part.dense() for part in parts] if is_square else []
    is_formed = len(M.factors) == 1 and isinstance(M.factors[0], np.ndarray)
    if not is_formed or M.shape[0] <= _WORTH_FACTORING:
        return []
    first, *rest = kronecker_factors(M.factors[0])
    return [M.scale * first, *rest] if rest else []
