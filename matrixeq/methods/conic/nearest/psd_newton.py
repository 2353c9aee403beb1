"""The nearest correlation matrix and its relatives, by Newton's method on the dual.

The method is Qi and Sun's (2006), with the preconditioner and the care for rounding errors of
Borsdorf and Higham (2010). It converges quadratically, at one eigendecomposition a step.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from ....ir.answer import Answer
from ....ir.system import System
from ....linalg.conjugate_gradients import conjugate_gradients
from ....linalg.dense import Array, inner, norm
from ....linalg.tolerances import EPS
from ....reductions.scalar_constraints import Gathering
from ...monitor import Monitor
from ...protocol import Estimate, Method, Settings, Solver
from ..admm.step_costs import eigh_seconds
from .dual_function import Dual, DualPoint
from .dual_model import DualReduction
from .nearness_form import Nearness, nearness, whitening

#: Well-posed problems take under 20 steps, and those with data far from the cone some dozens.
_MOST_STEPS = 200
#: Conjugate gradients may stop early, since each of their iterates is a descent direction.
_MOST_INNER_STEPS = 200
#: Each at least halves the step, so the last is below 1/2000 of Newton's.
_MOST_BACKTRACKS = 12

#: From this order on, a step takes long enough to be worth saving.
_LARGE = 100

#: The ridge on the Hessian, relative to the error. It falls after each full step.
_FIRST_DAMPING = 1e-2

#: The limits of the relative residual to which a Newton step is computed.
_ROUGHEST_SOLVE = 1e-2
_FINEST_SOLVE = 1e-7

#: Armijo's constant: the share of the predicted decrease that a step must achieve.
_ARMIJO = 1e-4

#: Multipliers this many times larger than the matrices are diverging, and are close to a Farkas
#: certificate.
_DIVERGED = 1e9


class DualNewton(Solver):
    """The objective is strictly convex, so there is never more than one solution."""

    unique = True

    def __init__(self, system: System, settings: Settings) -> None:
        form = nearness(system.normalised)
        assert isinstance(form, Nearness)
        self._equations, self._tol = form.equations, settings.tol or system.default_tol
        self._T = whitening(system.normalised, form.squared_metric)
        if (squares := form.squared_metric).ndim == 1:
            self.condition = float(squares.max() / squares.min()) ** 0.5
        else:
            self.condition = float(np.linalg.cond(self._T.dense())) ** 2

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        problem = DualReduction(system.normalised, self._equations, self._T)
        dual = problem.dual
        here = DualPoint(dual, dual.cold_start())
        if monitor.start is not None:
            warm = DualPoint(dual, dual.start_near(problem.excess_of(monitor.start[0])))
            here = warm if warm.value < here.value else here
        # Other fixed entries are exact only at full accuracy, but scaling makes a diagonal exact.
        is_worth_saving = self._equations.is_diagonal and len(dual.G) >= _LARGE
        damping, aim = _FIRST_DAMPING, self._tol / 100 if is_worth_saving else self._tol**2
        while True:
            error, noise = problem.error(here)
            if error <= max(aim, noise):
                yield from problem.answers(here)
                if error <= noise:
                    return
                aim = 0.0
            if norm(np.sqrt(dual.curvatures) * here.y) > _DIVERGED * (here.size + norm(dual.G)):
                yield from problem.farkas_answers(here)
                return
            if not monitor.may_go_on or monitor.iterations >= (monitor.max_iter or _MOST_STEPS):
                break
            # As accurate as quadratic convergence needs, and no more than the aim does.
            accuracy = min(max(error, aim / error / 10, _FINEST_SOLVE), _ROUGHEST_SOLVE)
            direction = _direction(dual, here, damping * min(error, 1.0), accuracy)
            if (found := _line_search(dual, here, direction)) is None:
                break
            here, length = found
            damping = damping / 10 if length == 1 else min(damping / length, 1.0)
            monitor.record(np.array([problem.residual(here)]), partial(problem.point, here))
        yield from problem.answers(here)
        yield from problem.farkas_answers(here)


def _direction(dual: Dual, here: DualPoint, damping: float, accuracy: float) -> Array:
    """The Newton step, damped as the Hessian is singular far from the solution."""
    ridge = max(damping, 10 * EPS) * dual.curvatures
    diagonal = here.hessian_diagonal() + ridge
    return conjugate_gradients(
        lambda h: here.hessian_times(h) + ridge * h,
        lambda residual: residual / diagonal,
        -here.gradient,
        accuracy,
        _MOST_INNER_STEPS,
    )[0]


def _line_search(dual: Dual, here: DualPoint, direction: Array) -> tuple[DualPoint, float] | None:
    """A better point and the length of the step to it; None if rounding hides all progress."""
    slope, length = inner(here.gradient, direction), 1.0
    for _ in range(_MOST_BACKTRACKS if slope < 0 else 0):
        there = DualPoint(dual, here.y + length * direction)
        change = there.value - here.value
        if max(abs(change), -length * slope) <= here.noise:
            # θ no longer shows whether a step is good, but its gradient still does.
            if norm(there.gradient) <= (1 - length / 10) * norm(here.gradient):
                return there, length
            if length < 0.1:
                return None
            length /= 4
        elif change <= _ARMIJO * length * slope:
            return there, length
        else:  # To the minimum of the parabola through what is known, within limits.
            length *= min(max(-length * slope / (2 * (change - length * slope)), 0.1), 0.5)
    return None


def _estimate(system: System, settings: Settings) -> Estimate | str:
    if isinstance(form := nearness(system.normalised), str):
        return form
    space, equations = system.spaces[0], form.equations
    steps = 2 + 8 * bool(system.equations) + 8 * bool((equations.i != equations.j).any())
    seconds = 1e-3 + steps * (4e-4 + eigh_seconds(space.shape[0], space.is_complex))
    # Long chains of equal entries, as in a Toeplitz matrix, make each Newton system
    # ill-conditioned.
    ties = int(np.count_nonzero(np.diff(equations.matrix.indptr) == 2))
    seconds *= 1 + ties / space.shape[0]
    memory = 8 * 8.0 * (1 + space.is_complex) * (space.size + len(equations.i))
    return Estimate(seconds, memory, "Newton's method on the dual")


PSD_NEWTON = Method(
    "psd-newton",
    "iterative",
    "nearest correlation matrix, also weighted, with fixed entries, a trace or a floor",
    _estimate,
    DualNewton,
    presolve=(Gathering,),
    takes_inequalities=lambda system: True,
)
