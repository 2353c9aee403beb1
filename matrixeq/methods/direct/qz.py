"""A X B + C X D = E and its relatives, by generalized Schur forms. Nothing is inverted.

There is exactly one solution when the pencils (A, C) and (D, B) are regular and no eigenvalue of
the first is the negative of one of the second (Chu, 1987). Any of the four may be singular.
"""

from __future__ import annotations

from ...ir.system import System
from ...linalg.schur import qz
from .direct_solver import Recipe, closed_form
from .triangular_forms import triangular_form


def _recognise(model: System) -> Recipe | str:
    if isinstance(form := triangular_form(model), str):
        return form
    pairs = zip(form.orders, form.generalized, strict=True)
    work = sum((250 if is_full else 13) * n**3 + 5000 * n**2 for n, is_full in pairs)
    entries = 5 * sum(n * n for n in form.orders) + 3 * model.dimension
    remark = "QZ iteration and a blocked triangular solve"
    return Recipe(6e6 + work + 3 * form.solve_work, entries, remark, lambda: form.inverses(qz))


QZ = closed_form(
    "qz",
    "A X B + C X D = E, generalized Lyapunov equations, coupled pairs and A X + Xᵀ B = C",
    _recognise,
)
