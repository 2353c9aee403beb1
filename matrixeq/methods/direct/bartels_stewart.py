"""A X + X B = C and its relatives, by Schur forms (Bartels and Stewart, 1972).

There is exactly one solution when no eigenvalue of A is the negative of one of B. An equation
with further matrices is first brought to standard form by inverting a well-conditioned one, and
its answer is then refined.
"""

from __future__ import annotations

from ...ir.system import System
from ...linalg.schur import either_standardised
from .direct_solver import Recipe, closed_form
from .kronecker_power import kronecker_recipe
from .triangular_forms import triangular_form


def _recognise(model: System) -> Recipe | str:
    if recipe := kronecker_recipe(model):
        return recipe
    if isinstance(form := triangular_form(model), str):
        return form
    work = 5e6 + 2 * form.solve_work + sum(13 * n**3 + 4000 * n**2 for n in form.orders)
    remark = "one Schur form" if len(form.orders) == 1 else "two Schur forms"
    if any(form.generalized):
        work += sum(8 * n**3 for n in form.orders)
        remark = f"reduction to standard form, {remark}"
    entries = 4 * sum(n * n for n in form.orders) + 3 * model.dimension
    remark += " and a blocked triangular solve"
    return Recipe(work, entries, remark, lambda: form.inverses(either_standardised))


SCHUR = closed_form(
    "schur",
    "Sylvester, Stein and Lyapunov equations, and the forms of qz with a well-conditioned matrix",
    _recognise,
)
