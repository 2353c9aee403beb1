"""A method's estimated cost for a model, or the reason why it declines the model."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..ir.riccati_equation import Model
from ..ir.system import System
from ..methods import registry
from ..methods.protocol import PRODUCT_RATE, Method, Settings, working_memory
from ..reductions.conic_form import ConicForm
from ..reductions.homogenisation import Homogenisation
from ..reductions.reduction import Composition, Reduction
from ..reductions.relaxation import Relaxation
from ..text.formats import bytes_text


@dataclass(frozen=True)
class Candidate:
    """A method that accepts the model, with its estimated seconds and bytes of memory."""

    method: str
    route: str
    seconds: float
    memory: float
    remark: str
    _method: Method = field(repr=False, compare=False)
    _stated: Any = field(repr=False, compare=False)
    #: The reduction that lets the method take the stated model: a `Relaxation`, a `Homogenisation`
    #: or a `ConicForm`.
    _reduction: Reduction | None = field(default=None, repr=False, compare=False)

    @property
    def _model(self) -> Any:
        """The model that the method solves."""
        return self._reduction.model if self._reduction else self._stated

    @property
    def _is_presolved(self) -> bool:
        """Whether presolve reduces `_model`, so that the solver factors a smaller model."""
        return bool(Composition.of(self._model, self._method.presolve).steps)


class Declined(NamedTuple):
    """Why a method declines, and the bytes that it needs if memory is the only reason."""

    reason: str
    memory: float | None = None


def considered(method: Method, model: Model, settings: Settings) -> Candidate | Declined:
    """The method as a candidate for the model, or why it declines. `method=` is not consulted."""
    if not (kind := registry.kind_of(model)).has(method):
        return Declined(kind.why_not_others)
    reduction = reduction_for(method, model) if isinstance(model, System) else None
    if isinstance(reduction, str):
        return Declined(reduction)
    taken: Any = reduction.model if reduction else model
    presolved = Composition.of(taken, method.presolve).model if method.presolve else taken
    if isinstance(estimate := method.estimate(presolved, settings), str):
        return Declined(estimate)
    if foreign := [option for option in settings.options if option not in method.options]:
        return Declined(f"it takes no option {foreign[0]}=")
    seconds, memory = max(estimate.seconds, method.least_seconds), estimate.memory
    if not method.is_factored and isinstance(model, System):
        seconds, memory = seconds + _factoring_seconds(model), memory + working_memory(model)
    if memory > settings.memory_limit:
        return Declined(f"it needs {bytes_text(memory)} of memory", memory)
    remark = estimate.remark + "; inequalities checked after" * isinstance(reduction, Relaxation)
    return Candidate(method.name, method.route, seconds, memory, remark, method, model, reduction)


def reduction_for(method: Method, system: System) -> Reduction | str | None:
    """The reduction that a method needs for this model, None if none, or why it declines."""
    if system.is_linear:
        return None
    if system.has_functions:
        if method.takes_functions == "as cones":
            return ConicForm.apply(system) or "the norms are too large to be written as cones"
        return None if method.takes_functions else "there are norms"
    homogenisation = Homogenisation.apply(system)
    if method.takes_inequalities(homogenisation.model if homogenisation else system):
        return homogenisation
    in_cone = [f"{space.name} is constrained to a cone" for space in system.spaces if space.psd]
    return Relaxation.apply(system) or [*in_cone, "there are inequalities"][0]


def _factoring_seconds(system: System) -> float:
    """What a dense method must add to its time, for the SVD of each low_rank unknown's value."""
    work = sum(10 * space.size * min(space.shape) for space in system.spaces if space.low_rank)
    return (1 + 3 * system.is_complex) * work / PRODUCT_RATE
