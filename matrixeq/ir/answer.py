"""A solver's candidate solution, with the evidence that comes with it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..linalg.dense import Array
from ..linalg.tolerances import MAX_EXCUSED_RESIDUAL
from .affine import Point


class Accuracy(NamedTuple):
    """Measured relative errors of a point. Both are infinite if refinement did not converge."""

    #: Its distance from the exact solution for the data as given.
    error: float
    #: How far that solution moves when the data changes in its last digit.
    sensitivity: float

    @property
    def has_converged(self) -> bool:
        """Whether refinement found at least the leading digits."""
        return self.error <= MAX_EXCUSED_RESIDUAL


@dataclass(frozen=True)
class Answer:
    """A point, with whatever the solver knows about it.

    The driver checks the evidence. Wrong evidence can fail a right point, but cannot pass a wrong
    one. Multipliers and residuals are always those of the normalised form of the model that is
    answered, since the model's own may overflow.

    Attributes
    ----------
    multipliers
        One for each constraint, in the Lagrangian f + ⟨Y, equation⟩ - ⟨N, inequality⟩ - ⟨S, cone⟩.
    converged
        False if the solver knows that it stopped short.
    farkas
        Multipliers that are near a Farkas certificate of infeasibility.
    ray
        An approximate recession direction, along which the objective is unbounded below.
    infimum
        Set where the point is only near an infimum that nothing attains.
    limit
        With `infimum`, a point that has that objective but need not lie in the cones.
    relaxed_optimum
        A relaxed model and its optimum, from which `limit` was found. That is certified first.
    caveat
        Called once the point has passed its certificate. It returns the reason, if there is one,
        why the point is still no solution: the iterates may be drifting towards an infimum.
    residuals
        The fits' values at the optimum, if the solver has them more accurately than the point does.
    family
        All the solutions, where the solver can describe them.
    stability
        For a Riccati equation, the closed loop, or a Gramian that shows it to be stable.
    accuracy
        Set where the point was refined in extra precision.
    hidden_error
        The solver's estimate of a relative error in the point, beyond what its residual shows.
    subgradients, bound_multipliers
        A subgradient for each of the model's `atoms`, and a multiplier for each of its bounds.
        A subgradient is multiplied by its function's weight and its bound's multiplier.
    restart
        The state from which the same method should start on the next data.
    factors
        For a nonlinear model, the factorisation of the equation's derivative at the point.
    """

    point: Point
    multipliers: Sequence[Array] | None = None
    converged: bool = True
    farkas: Sequence[Array] | None = None
    ray: Point | None = None
    infimum: float | None = None
    limit: Point | None = None
    caveat: Callable[[], str | None] | None = None
    residuals: Sequence[Array] | None = None
    family: Any = None
    stability: Any = None
    accuracy: Accuracy | None = None
    hidden_error: float = 0.0
    factors: Any = None
    subgradients: Sequence[Array] | None = None
    bound_multipliers: Sequence[float] | None = None
    restart: Any = None
    relaxed_optimum: tuple[Any, Answer] | None = None
