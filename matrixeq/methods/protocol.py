"""What a method is: it estimates or declines, prepares a solver, and the solver offers answers.

A method never judges its own answers. The driver certifies each, and asks for another until one
passes or the solver has no more.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from ..ir.affine import Point
from ..ir.answer import Answer
from ..ir.memo import once_per_system
from ..ir.system import System
from ..linalg.tolerances import RANK_GAP
from ..reductions.correction import Correction
from ..reductions.reduction import Reduction
from .monitor import Monitor

Route = Literal["closed-form", "iterative", "convex"]

#: Multiplications a second in a large matrix product. Estimates only rank methods, so one figure
#: serves for all machines.
PRODUCT_RATE = 2.5e10

#: The seconds that one pass of numpy spends on one number.
ENTRY_SECONDS = 2e-9

#: More passes of refinement than this gain nothing that the first ones did not.
_REFINEMENTS = 2


@dataclass(frozen=True)
class Estimate:
    """What a method expects to cost on a model, and in a few words how it would go about it."""

    seconds: float
    memory: float
    remark: str


@dataclass(frozen=True)
class Settings:
    """What the user asked of a method."""

    tol: float | None = None
    memory_limit: float = float("inf")
    options: Mapping[str, Any] = field(default_factory=dict)
    #: Whether more right sides are likely to follow, which makes factors worth more.
    is_repeated: bool = False


class MethodFailed(Exception):
    """A method accepted a model and then found that it cannot solve it."""

    def __init__(self, reason: str, singular: bool = False) -> None:
        super().__init__(reason)
        #: Whether it found the operator singular, which the next method may not be able to see.
        self.singular = singular


class Unstable(MethodFailed):
    """A method that needs a stable matrix found an eigenvalue that is not."""

    def __init__(self, reason: str, multipliers: Sequence[Any] = ()) -> None:
        super().__init__(reason)
        #: Multipliers, in thin factors, that may prove that no semidefinite X is a solution.
        self.multipliers = multipliers


class Solver(ABC):
    """A method's factors for one operator."""

    #: Whether the model has only one solution; None if the solver cannot tell.
    unique: bool | None = None
    #: A cheap estimate of the operator's condition number, on the complement of its null space.
    condition: float | None = None
    #: Whether its errors grow with the square of that, as those of normal equations do.
    squares_condition = False
    #: Whether it may be kept for other right sides, and shared by threads.
    is_reusable = False
    #: Whether it multiplies the data out into one matrix, whose entries are then rounded.
    assembles = False
    #: Why the operator's true rank may differ from the rank that the solver uses; else None.
    unclear_rank: str | None = None

    @abstractmethod
    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        """Successively better answers to a model with the operator that was factored."""

    def condition_at(self, point: Point) -> float | None:
        """The factor by which this answer's relative error may exceed its backward error."""
        return self.condition

    def sharp_condition(self) -> float | None:
        """The best estimate of the condition number, which may take further solves."""
        return self.condition

    def has_rank_gap(self, cutoff: float) -> bool:
        """Whether the singular values that it keeps lie well above those that it would drop."""
        return (self.condition or 1.0) * cutoff * RANK_GAP < 1


class LinearSolver(Solver):
    """A solver for models without inequalities. It inherits iterative refinement and warm starts.

    Both are a solve for the correction to a point, with the residuals as the right side.
    """

    #: Whether a start near the solution saves this solver work.
    uses_start = False

    @abstractmethod
    def solve(self, system: System, monitor: Monitor) -> Answer:
        """The least-norm minimiser among the points that best satisfy the normalised equations."""

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        # A start's component in the null space would stay, and spoil the least norm.
        point = monitor.start if self.uses_start and self.unique is not False else None
        for passes in range(1 + _REFINEMENTS):
            monitor.begin_pass(point, is_refinement=passes > 0)
            if point is None:
                answer = self.solve(system, monitor)
                answer = replace(answer, point=system.project(answer.point))
            else:
                correction = Correction.of(system, point)
                step = self.solve(correction.model, monitor)
                step = replace(step, point=system.project(step.point))
                if passes and not step.farkas:
                    # A residual that refinement cannot reduce is orthogonal to the range.
                    equations = correction.model.normalised.equations
                    step = replace(step, farkas=[block.value(step.point) for block in equations])
                answer = correction.invert(step)
            yield answer
            point = answer.point
            if not answer.converged:
                return


@dataclass(frozen=True)
class Method:
    """One line of the registry.

    Attributes
    ----------
    solves
        The models that it takes, in words.
    estimate
        Its cost on a model, or the reason why it declines. It must factor nothing.
    prepare
        Factors the operator. May raise MethodFailed.
    options
        The keywords that it takes.
    takes_inequalities
        Whether it enforces those of a model. If not, it is shown the equations alone, and the
        driver checks the inequalities afterwards.
    takes_functions
        How it takes a model with norms, if at all: as it is, or in its `ConicForm`.
    presolve
        The rewrites of a model that come before its estimate, since they change the cost.
    reductions
        The further rewrites that the driver applies before the solver sees a model.
    if_regular
        Returns a solver if the operator has full rank, and else None, within the estimated cost.
    is_factored
        Whether its answers are LowRank, so that no dense unknown needs room.
    is_on_request
        Whether it runs only when it, or one of its options, is named.
    outlasts_iterations
        If this method fails on ill-conditioning, the other iterations are skipped too.
    least_seconds
        A lower bound on its estimates. It is not asked for one while a quicker method is left.
    """

    name: str
    route: Route
    solves: str
    estimate: Callable[[Any, Settings], Estimate | str]
    prepare: Callable[[Any, Settings], Solver]
    options: tuple[str, ...] = ()
    takes_inequalities: Callable[[System], bool] = lambda system: False
    takes_functions: Literal["directly", "as cones"] | None = None
    presolve: tuple[type[Reduction], ...] = ()
    reductions: tuple[type[Reduction], ...] = ()
    if_regular: Callable[[System], Solver | None] | None = None
    is_factored: bool = False
    is_on_request: bool = False
    outlasts_iterations: bool = False
    least_seconds: float = 0.0


@once_per_system
def working_memory(system: System) -> float:
    """The bytes that any method needs: for the data, the answer, residuals and the certificate."""
    entries = 5 * sum(space.size for space in system.spaces)
    for block in system.blocks + system.function_blocks:
        stages = [stage for term in block.terms for stage in term.chain.products]
        entries += 3 * max([block.size] + [stage.target[0] * stage.target[1] for stage in stages])
        entries += sum(stage.left.entries + stage.right.entries for stage in stages)
    return 8.0 * (1 + system.is_complex) * entries
