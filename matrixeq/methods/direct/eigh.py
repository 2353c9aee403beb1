"""A X B + C X D = E for Hermitian coefficients, by eigendecompositions.

In the bases of eigenvectors the equation holds entry by entry, so it may be singular to any degree.
Where a side has two matrices, one of them must be definite.

The semidefinite X nearest D, and the one that best fits A X Aᴴ = D, are one eigendecomposition too.
"""

from __future__ import annotations

from dataclasses import replace

from ...ir.forms import matrix_equation
from ...ir.system import System
from ...linalg.schur import diagonalised
from ..conic.liao_bai.liao_bai import projection_estimate
from ..conic.liao_bai.liao_bai_solver import SemidefiniteSolver
from ..protocol import Estimate, Settings, Solver
from .direct_solver import Recipe, closed_form
from .triangular_forms import triangular_form


def _recognise(model: System) -> Recipe | str:
    if isinstance(equation := matrix_equation(model), str):
        return equation
    if isinstance(form := triangular_form(model), str):
        return form
    if not all(s.scalar is not None or s.is_hermitian for pencil in form.pencils for s in pencil):
        return "the coefficients are not Hermitian"
    pairs = zip(form.orders, form.generalized, strict=True)
    work = 3e6 + sum((7 if is_full else 3) * n**3 + 1500 * n**2 for n, is_full in pairs)
    work += 2 * equation.space.size * sum(equation.space.shape)
    entries = 4 * sum(n * n for n in form.orders) + 3 * equation.space.size
    remark = "eigenvectors make the equation entrywise"
    return Recipe(work, entries, remark, lambda: form.inverses(diagonalised))


_LINEAR = closed_form(
    "eigh",
    "Sylvester, Stein and Lyapunov equations with Hermitian coefficients; "
    "X ≈ D and A X Aᴴ ≈ D over semidefinite X",
    _recognise,
)


def _estimate(system: System, settings: Settings) -> Estimate | str:
    return projection_estimate(system) or _LINEAR.estimate(system, settings)


def _prepare(system: System, settings: Settings) -> Solver:
    if system.is_linear:
        return _LINEAR.prepare(system, settings)
    return SemidefiniteSolver(system, settings, is_closed_form=True)


EIGH = replace(
    _LINEAR,
    estimate=_estimate,
    prepare=_prepare,
    takes_inequalities=lambda system: projection_estimate(system) is not None,
)
