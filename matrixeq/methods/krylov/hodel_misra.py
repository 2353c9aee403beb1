"""min ‖A X Bᴴ + C X Dᴴ - F‖ for tall coefficients, by the conjugate gradients of Hodel and Misra.

QR factorisations of [C A] and [B D] leave three blocks of the unknown's own size (Lemma 3.1). The
first is a square generalized Sylvester operator L, and LᴴL is the preconditioner of Algorithm 3.
For a Krylov basis the other two have low rank, so that few steps are needed.
"""

from __future__ import annotations

from functools import partial

from ...ir.forms import matrix_equation
from ...ir.products import real_unknown_among_complex_data
from ...ir.system import System
from ..protocol import PRODUCT_RATE, Estimate, Method, Settings, Solver
from .iteration_costs import START_SECONDS


def _estimate(is_preconditioned: bool, system: System, settings: Settings) -> Estimate | str:
    if isinstance(equation := matrix_equation(system.normalised), str):
        return equation
    (m, n), first = equation.space.shape, equation.products[0]
    rows, columns = first.left.matrix.shape[0], first.right.matrix.shape[1]
    if len(equation.products) != 2 or rows < m or columns < n or not m * n:
        return "the model is not A X B + C X D with tall A and C, and wide B and D"
    if reason := real_unknown_among_complex_data(system):
        return reason
    cubes = m * n * (m + n)
    work = 20.0 * (rows * m * m + columns * n * n) + 4 * rows * columns * min(m, n)
    if is_preconditioned:
        work += 800 * (m**3 + n**3) + (20 + m + n) * (150 * cubes + 1e5)
    else:
        work += (50 + 2 * m * n) * (10 * cubes + 1e5)
    entries = 6 * (rows * m + columns * n) + 40 * (m * m + n * n)
    remark = "QR reduction, then conjugate gradients"
    seconds = START_SECONDS + (1 + 3 * system.is_complex) * work / PRODUCT_RATE
    return Estimate(seconds, 8 * (1 + system.is_complex) * entries, remark)


def _method(name: str, is_preconditioned: bool) -> Method:
    def prepare(system: System, settings: Settings) -> Solver:
        from .hodel_misra_solver import ReducedSolver  # It imports numba.

        return ReducedSolver(system, settings, is_preconditioned)

    solves = "A X B + C X D = E with tall A and C, and wide B and D"
    estimate = partial(_estimate, is_preconditioned)
    return Method(name, "iterative", solves, estimate, prepare, is_on_request=True)


HODEL_MISRA_CG = _method("hodel-misra-cg", is_preconditioned=False)
HODEL_MISRA_PCG = _method("hodel-misra-pcg", is_preconditioned=True)
