"""Any model without inequalities, by LSQR (Paige and Saunders, 1982), matrix-free.

Started from zero, it converges to the least-squares solution of least norm. Equations beside a
fit are met first, and the fit then moves only within their null space. Where plain steps prove
slow, it goes on with a preconditioner that leaves the answer as it is.
"""

from __future__ import annotations

from ...ir.system import System
from ...reductions.presolve import PRESOLVE
from ..protocol import PRODUCT_RATE, Estimate, Method, Settings, Solver
from .iteration_costs import START_SECONDS, likely_steps, step_work, stored_entries, vector_entries
from .iteration_options import preconditioner_of


def _estimate(system: System, settings: Settings) -> Estimate | str:
    preconditioner_of(settings)
    steps = likely_steps(system, system.rows)
    if system.fits and system.equations:
        steps *= likely_steps(system, sum(block.size for block in system.equations)) / 4
    return Estimate(
        START_SECONDS + 2 * steps * step_work(system) / PRODUCT_RATE,
        8 * (1 + system.is_complex) * (5 * stored_entries(system) + 12 * vector_entries(system)),
        "matrix-free; the time depends on the conditioning",
    )


def _prepare(system: System, settings: Settings) -> Solver:
    from .lsqr_solver import LsqrSolver  # It imports numba.

    return LsqrSolver(system, settings)


LSQR = Method(
    "lsqr",
    "iterative",
    "any model without inequalities",
    _estimate,
    _prepare,
    options=("preconditioner",),
    least_seconds=START_SECONDS,
    presolve=PRESOLVE,
    outlasts_iterations=True,
)
