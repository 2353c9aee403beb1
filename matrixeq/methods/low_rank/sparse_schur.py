"""A X B + C X D = E with large sparse matrices on one side of X and small ones on the other.

There is exactly one solution when no eigenvalue of (A, C) is the negative of one of (D, B). The
small pair is made triangular, and each column of X is then one sparse solve (Sorensen and
Antoulas, 2002; Benner, Köhler and Saak, 2011). X is dense, but no large matrix becomes so.
"""

from __future__ import annotations

from collections.abc import Iterator

import scipy.sparse as sp

from ...ir.forms import matrix_equation
from ...ir.low_rank_points import explicit
from ...ir.memo import once_per_system
from ...ir.products import Side, real_unknown_among_complex_data
from ...ir.system import System
from ...linalg.dense import Flip
from ...linalg.factorisation import Factorisation, Relabelled
from ...linalg.sparse_lu import Explicit, elimination_cost
from ...linalg.sparse_sylvester import ROOM, SparseSylvesterFactorisation
from ..direct.direct_solver import Recipe, closed_form
from ..protocol import PRODUCT_RATE


def _is_sparse(M: Explicit | None) -> bool:
    return M is not None and sp.issparse(M.base)


@once_per_system
def _sparse_recipe(model: System) -> Recipe | str:
    if isinstance(equation := matrix_equation(model), str):
        return equation
    if reason := real_unknown_among_complex_data(model):
        return reason
    space = equation.space
    if not equation.pencils:
        return "the equation is not a sum of two products with square coefficients"
    (n, k), turn = sorted(space.shape, reverse=True), Flip(space.shape[0] < space.shape[1])
    large, small = (
        [side.matrix.T if turn.transposed else side.matrix for side in pair]
        for pair in equation.pencils[:: -1 if turn.transposed else 1]
    )
    has_sparse = any(sp.issparse(f) or not M.is_explicit for M in large for f in M.factors)
    A, C = map(explicit, large) if has_sparse and n > k > 0 else (None, None)
    if not (A and C and _is_sparse(A) and _is_sparse(C)):
        return "it needs sparse matrices on the longer side of an oblong unknown"

    def inverses() -> Iterator[Factorisation]:
        B, D = (Side(M).value() for M in small)
        image = Flip(equation.flip.transposed != turn.transposed, equation.flip.conjugated)
        yield Relabelled(SparseSylvesterFactorisation.of(A, C, B, D, k), [image], [turn])

    cost = elimination_cost(A, C)
    held = cost.memory * k
    seconds = k * (cost.factor * (1 if held <= ROOM else 3) + 6 * cost.solve + 3e-4)
    work = seconds * PRODUCT_RATE + 100 * k**3 + 50 * n * k * k
    entries = min(held, max(ROOM, held / k)) / 8 + 8 * n * k + 8 * k * k
    return Recipe(work, entries, "a small Schur form, and a sparse LU for each column", inverses)


SPARSE_SCHUR = closed_form(
    "sparse-schur",
    "Sylvester, Stein and two-term equations with one large sparse side and one small side",
    _sparse_recipe,
)
