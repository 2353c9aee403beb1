"""Square models, by restarted GMRES (Saad and Schultz, 1986), matrix-free.

It applies the model once a step and does not square its condition number, so it beats LSQR where
a few terms dominate. It does not find the least norm, and so gives way on a singular model.
"""

from __future__ import annotations

from ...ir.system import System
from ..protocol import PRODUCT_RATE, Estimate, Method, Settings, Solver
from .dominant_terms import dominant_terms, why_not_square
from .iteration_costs import START_SECONDS, likely_steps, step_work, stored_entries, vector_entries
from .iteration_options import preconditioner_of

#: The size of the basis. Longer cycles spend more on orthogonalising than they save.
RESTART = 30


def _estimate(system: System, settings: Settings) -> Estimate | str:
    preconditioner_of(settings)
    if reason := why_not_square(system):
        return reason
    found, vectors = dominant_terms(system.normalised), vector_entries(system) / 2
    steps, remark = 3 * likely_steps(system, system.rows), "matrix-free; may stall"
    if found and found.rest < 1:
        steps, remark = steps / 3, "matrix-free, preconditioned by the dominant terms"
    work = steps * (step_work(system) + 100 * vectors)
    memory = 8 * (1 + system.is_complex) * (4 * stored_entries(system) + (RESTART + 10) * vectors)
    return Estimate(START_SECONDS + work / PRODUCT_RATE, memory, remark)


def _prepare(system: System, settings: Settings) -> Solver:
    from .gmres_solver import GmresSolver  # It imports numba.

    return GmresSolver(system, settings, RESTART)


GMRES = Method(
    "gmres",
    "iterative",
    "equations that pair off with unknowns of their own shape, and have one solution",
    _estimate,
    _prepare,
    options=("preconditioner",),
    least_seconds=START_SECONDS,
)
