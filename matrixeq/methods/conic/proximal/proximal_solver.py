"""A run of ADMM with proximal maps: when to rebalance, to offer a point, and to give up."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ....ir.answer import Answer
from ....ir.magnitudes import demand
from ....ir.system import System
from ....ir.uniqueness import has_injective_fit
from ....linalg.dense import joint_norm, power_of_two
from ....linalg.threads import unstalled
from ...monitor import Monitor
from ...protocol import MethodFailed, Settings, Solver
from .proximal_costs import step_seconds
from .proximal_splitting import ProximalSplitting, Restart

#: The run aims this far inside the tolerance, and as far again each time that is not enough.
_MARGIN = 0.05

#: Penalties are reviewed ever more rarely, as convergence needs them to settle.
_REVIEW_GROWTH, _SHORTEST_WINDOW = 1.1, 6

#: No rate of convergence is trusted before the first number of steps.
_FEWEST_STEPS, _STUCK_STEPS, _MOST_STEPS = 100, 3000, 20_000

#: With cones, a point this many times larger than the data may be on its way to an infimum.
_FAR = 1e3


class ProximalSolver(Solver):
    """It finds no proofs. A model without a solution goes on to the interior-point method."""

    def __init__(self, system: System, settings: Settings) -> None:
        self._tol = settings.tol or system.default_tol
        self.unique = has_injective_fit(system) or None

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        model = system.normalised
        unit = power_of_two(max(*model.natural_sizes(), demand(model)) or joint_norm(model.cost))
        model, gain = model.in_units_of(unit), system.objective_unit
        start = [X / unit for X in monitor.start] if monitor.start else model.zeros()
        restart = monitor.restart if isinstance(monitor.restart, Restart) else None
        run = ProximalSplitting(model, start, restart and _scaled(restart, 1 / unit, 1 / gain))

        def offers(converged: bool) -> Iterator[Answer]:
            if (model.cones or any(s.psd for s in model.spaces)) and not self.unique:
                if run.size > _FAR * max(model.natural_sizes(max)) > 0:
                    raise MethodFailed(
                        "its iterates do not settle: the infimum may not be attained"
                    )
            for is_exact in (True, False):
                found = run.answer(is_exact)
                arrays = found.point, found.multipliers, found.subgradients
                point, Y, G = ([unit * M for M in kind or ()] for kind in arrays)
                prices = [unit * price for price in found.prices or ()]
                state = _scaled(run.restart(), unit, gain) if monitor.wants_restart else None
                del found, arrays
                yield Answer(point, Y, converged, subgradients=G, prices=prices, restart=state)

        aim, review, best = (
            max(_MARGIN * self._tol, model.rounding),
            _SHORTEST_WINDOW // 2,
            [math.inf],
        )
        seconds = step_seconds(model)
        while True:
            with unstalled(max(min(space.shape) for space in model.spaces)):
                run.step()
            if not math.isfinite(run.error):
                raise MethodFailed("its iterates overflowed")
            best.append(min(best[-1], run.error))
            monitor.record(np.array([run.error]), lambda: [unit * X for X in run.x])
            steps = len(best) - 1
            if run.error <= aim:
                yield from offers(True)
                if (aim := run.error * 4 * _MARGIN) < model.rounding:
                    return
            if not monitor.may_go_on or steps >= (monitor.max_iter or _MOST_STEPS):
                break
            if steps >= review:
                if _is_too_slow(best, aim, steps * seconds, monitor):
                    break
                run.adapt()
                review = max(steps + _SHORTEST_WINDOW, int(steps * _REVIEW_GROWTH))
        yield from offers(False)


def _is_too_slow(best: list[float], aim: float, spent: float, monitor: Monitor) -> bool:
    """Whether, at its present rate, the next method would finish first, or it never would."""
    if len(best) < _FEWEST_STEPS:
        return False
    gain, wanted = math.log(best[len(best) // 2] / best[-1]), math.log(best[-1] / aim)
    if spent > monitor.time_budget / 5 and spent / 2 * wanted > monitor.time_budget * gain:
        return True
    if monitor.should_give_way(monitor.seconds / 2 * wanted / gain if gain else math.inf):
        return True
    return monitor.max_iter is None and len(best) >= _STUCK_STEPS and gain < wanted / 10


def _scaled(state: Restart, unit: float, gain: float) -> Restart:
    """With the unknowns multiplied by `unit`, and the objective by `gain` · unit²."""
    z = [[unit * Z for Z in group] for group in state.z]
    return Restart(
        z, [[unit * gain * Y for Y in group] for group in state.y], gain * state.penalties
    )
