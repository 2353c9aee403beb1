"""ADMM for a model with norms: when to offer a point."""

from __future__ import annotations

from collections.abc import Iterator

from ....ir.answer import Answer
from ....ir.system import System
from ....ir.uniqueness import has_injective_fit
from ...monitor import Monitor
from ...protocol import MethodFailed, Settings, Solver
from ..divergence import FAR, UNSETTLED
from .proximal_run import ProximalRun

#: The run aims this far inside the tolerance, and as far again each time that is not enough.
_MARGIN = 0.05


class ProximalSolver(Solver):
    """It finds no Farkas certificates: a model without a solution goes on to the next method."""

    def __init__(self, system: System, settings: Settings) -> None:
        self._tol = settings.tol or system.default_tol
        self.unique = has_injective_fit(system) or None

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        run, floor = ProximalRun(system, monitor), system.rounding
        may_diverge = (system.cones or any(s.psd for s in system.spaces)) and not self.unique

        def offers(converged: bool) -> Iterator[Answer]:
            if may_diverge and run.growth > FAR:
                raise MethodFailed(UNSETTLED)
            return (run.answer(is_exact, converged) for is_exact in (True, False))

        aim = max(_MARGIN * self._tol, floor)
        for _ in run.measurements(aim):
            if run.error <= aim:
                yield from offers(True)
                if (aim := run.error * 4 * _MARGIN) < floor:
                    return
        yield from offers(False)
