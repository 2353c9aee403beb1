"""A X B ≈ D over semidefinite X, by the method of Liao and Bai, and its closed forms.

The paper's reduction, its tests of existence and uniqueness and its family of solutions are kept,
and extended to complex data. Its last step, a local search over triangular factors, is replaced
by convex methods whose answers come with a duality gap.
"""

from __future__ import annotations

import math

import numpy as np

from ....errors import MethodError, suggestion
from ....ir.system import System
from ...direct.stacked_factorisation import svd_work
from ...protocol import PRODUCT_RATE, Estimate, Method, Settings
from ..cvxpy_route.cvxpy_method import CVXPY
from .core_admm import step_seconds
from .core_interior_point import core_model, interior_cost
from .liao_bai_solver import SemidefiniteSolver
from .schedule import CORES
from .semidefinite_fit_form import SemidefiniteFit, semidefinite_fit

#: ADMM steps on data of ordinary conditioning.
_USUAL_STEPS = 30

#: Arrays of the core's size that it holds, most of them the accelerator's.
_HELD = 36


def _reduction_cost(system: System, form: SemidefiniteFit) -> tuple[float, float, int]:
    """The seconds and bytes of the decompositions, and the largest order that the core can have."""
    n, width = system.spaces[0].shape[0], 1 + system.is_complex
    shapes = [shape for shape in form.stack.shapes if shape]
    held = sum(block.size for block in system.blocks) + n * n
    work = sum(map(svd_work, shapes)) + 6 * n * held * bool(shapes)
    entries = 10 * held + 6 * sum(map(math.prod, shapes))
    return width**2 * work / PRODUCT_RATE, 8 * width * entries, min([n, *map(min, shapes)])


def _estimate(system: System, settings: Settings) -> Estimate | str:
    choice = settings.options.get("core", "auto")
    if not (isinstance(choice, str) and choice in CORES):
        hint = suggestion(str(choice), CORES)
        raise MethodError(f"There is no core={choice!r}.{hint} The cores are {', '.join(CORES)}.")
    if isinstance(form := semidefinite_fit(system), str):
        return form
    if "solver" in settings.options and choice != "cvxpy":
        return "it takes solver= only with core='cvxpy'"
    seconds, memory, order = _reduction_cost(system, form)
    is_complex = system.spaces[0].is_complex
    core: Estimate | str
    if choice == "interior-point":
        core = interior_cost(order, is_complex)
    elif choice == "cvxpy":
        zeros = np.zeros((order, order), complex if is_complex else float)
        core = CVXPY.estimate(core_model(np.ones(zeros.shape), zeros), settings)
    else:
        steps = _USUAL_STEPS * step_seconds(order, is_complex)
        core = Estimate(steps, 8 * (1 + is_complex) * _HELD * order**2, "ADMM")
    if isinstance(core, str):
        return core
    remark = f"GSVD makes the fit entrywise; {core.remark}"
    return Estimate(1e-3 + seconds + core.seconds, memory + core.memory, remark)


def projection_estimate(system: System) -> Estimate | None:
    """The cost of the closed form, if the model is A X Aᴴ ≈ D or X ≈ D over a semidefinite X."""
    if isinstance(form := semidefinite_fit(system), str) or not form.gain:
        return None
    seconds, memory, order = _reduction_cost(system, form)
    seconds = 5e-4 + seconds / 2 + step_seconds(order, system.is_complex)
    return Estimate(seconds, memory, "negative eigenvalues are set to zero")


LIAO_BAI = Method(
    "liao-bai",
    "iterative",
    "A X B = D, solved or fitted over semidefinite X, for any shapes and ranks",
    _estimate,
    SemidefiniteSolver,
    options=("core", "solver", "rcond"),
    takes_inequalities=lambda system: True,
)
