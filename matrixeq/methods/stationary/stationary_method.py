"""What the iterations x ← x + μ G (b - A x) share. Each of them only says what G is.

They run on the equations as they were written, since weights would change G. They are here to be
studied and compared, and so run only on request: a Krylov method with the same G is faster.
"""

from __future__ import annotations

from collections.abc import Callable

from ...ir.system import System
from ..krylov.flat_operator import StackedMap, unstructured
from ..krylov.iteration_costs import START_SECONDS, step_work, stored_entries, vector_entries
from ..krylov.iteration_options import step_of
from ..protocol import PRODUCT_RATE, Estimate, Method, Settings, Solver
from .step_size import Scheme


def stationary(
    name: str,
    solves: str,
    why_not: Callable[[System, Settings], str | None],
    scheme: Callable[[System, StackedMap, Settings], Scheme],
    keeps_structure: bool = False,
    keeps_least_norm: bool = False,
    options: tuple[str, ...] = (),
) -> Method:
    """The method that iterates with a `scheme`.

    Without `keeps_structure`, it iterates over all matrices, whatever the unknowns' structure.
    """

    def estimate(system: System, settings: Settings) -> Estimate | str:
        step_of(settings)
        if system.cost or (system.fits and system.equations) or not system.blocks:
            return "it takes only fits, or only equations"
        if system.fits and not keeps_structure and unstructured(system) is not system:
            return "it would fit without the unknowns' structure"
        if reason := why_not(system, settings):
            return reason
        seconds = START_SECONDS + 4000 * step_work(system) / PRODUCT_RATE
        entries = 5 * stored_entries(system) + 30 * vector_entries(system)
        return Estimate(seconds, 8 * (1 + system.is_complex) * entries, "a fixed step, repeated")

    def prepare(system: System, settings: Settings) -> Solver:
        from .stationary_solver import StationarySolver  # It imports numba.

        return StationarySolver(system, settings, scheme, keeps_structure, keeps_least_norm)

    options = ("step", *options)
    return Method(name, "iterative", solves, estimate, prepare, options, is_on_request=True)
