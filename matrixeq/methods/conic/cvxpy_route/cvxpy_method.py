"""Any model that can be stated, as a conic programme for cvxpy (Diamond and Boyd, 2016)."""

from __future__ import annotations

from ....ir.system import System
from ....reductions.equilibration import Equilibration
from ....reductions.presolve import PRESOLVE
from ...protocol import Estimate, Method, Settings, Solver
from .solver_costs import IMPORT_SECONDS, solver_estimates


def _estimate(system: System, settings: Settings) -> Estimate | str:
    named = settings.options.get("solver")
    if named is not None:
        from .backend import installed_solvers  # It imports cvxpy.

        if str(named).upper() not in installed_solvers():
            return f"cvxpy has no solver {named!r}; it has {', '.join(installed_solvers())}"
    return next(iter(solver_estimates(system, settings).values()))


def _prepare(system: System, settings: Settings) -> Solver:
    from .cvxpy_solvers import ConicSolver, QuadraticSolver  # They import cvxpy.

    return (QuadraticSolver if system.is_linear else ConicSolver)(system, settings)


CVXPY = Method(
    "cvxpy",
    "convex",
    "any model, with cones, inequalities and linear objectives",
    _estimate,
    _prepare,
    options=("solver",),
    least_seconds=IMPORT_SECONDS,
    takes_functions="as cones",
    presolve=PRESOLVE,
    reductions=(Equilibration,),
    takes_inequalities=lambda system: True,
)
