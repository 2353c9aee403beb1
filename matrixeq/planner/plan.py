"""Asking every method for its cost, and ranking those that accept and fit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..display.plan_table import plan_html
from ..errors import MethodError, OptionError, suggestion
from ..ir.describe import form_name, space_text
from ..ir.riccati_equation import Model, RiccatiEquation
from ..ir.space import Space
from ..ir.sphere_fit import SphereFit
from ..ir.system import System
from ..methods import registry
from ..methods.protocol import PRODUCT_RATE, Estimate, Method, Settings, working_memory
from ..reductions.conic_form import ConicForm
from ..reductions.homogenisation import Homogenisation
from ..reductions.reduction import Composition, Reduction
from ..reductions.relaxation import Relaxation
from ..text.encoding import printable
from ..text.formats import bytes_text, grouped, seconds_text, table
from .memory_limit import too_large

ON_REQUEST = "run only when named"


class MethodInfo(NamedTuple):
    """A method's name, its route, and the models that it solves."""

    name: str
    route: str
    solves: str


def list_methods() -> list[MethodInfo]:
    """Every method that ``method=`` can name.

    Returns
    -------
    list of named tuples
        Each has a method's name, its route, and a phrase for the models that it solves.

    Examples
    --------
    >>> import matrixeq as mq
    >>> sorted({method.route for method in mq.list_methods()})
    ['closed-form', 'convex', 'iterative']
    """
    solves: dict[tuple[str, str], list[str]] = {}
    for method in registry.METHODS + registry.RICCATI_METHODS:
        solves.setdefault((method.name, method.route), []).append(method.solves)
    return [MethodInfo(*key, printable("; ".join(texts))) for key, texts in solves.items()]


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
    #: What lets the method take the stated model: dropping inequalities, or homogenising them.
    _reduction: Reduction | None = field(default=None, repr=False, compare=False)

    @property
    def _model(self) -> Any:
        """The model that the method solves."""
        return self._reduction.model if self._reduction else self._stated

    @property
    def _is_presolved(self) -> bool:
        """Whether the solver's factors belong to a smaller model than that."""
        return bool(Composition.of(self._model, self._method.presolve).steps)


@dataclass(frozen=True, repr=False)
class Plan:
    """What was recognised, what will run, and why.

    Attributes
    ----------
    form
        The name of the model's form, such as ``"Sylvester equation"``.
    candidates
        The methods that accept the model and fit in memory, fastest first. Each is the fallback
        of the one before.
    declined
        For each other method, the reason.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> A, X = np.diag([1.0, 2]), mq.Unknown((2, 2))
    >>> mq.Problem(subject_to=A @ X + X @ A == 1).plan().form
    'Lyapunov equation'
    """

    form: str
    candidates: tuple[Candidate, ...]
    declined: Mapping[str, str]
    _subject: str = ""
    #: Of the declined, those that apply but were not asked for, and those that lack only memory.
    _unasked: tuple[str, ...] = ()
    _oversized: tuple[str, ...] = ()

    @property
    def method(self) -> str:
        """The method that will run first."""
        return self.candidates[0].method

    @property
    def route(self) -> str:
        """That method's route."""
        return self.candidates[0].route

    def noting(self, notes: Sequence[str]) -> Plan:
        """The plan, with remarks on how the model was read."""
        return replace(self, _subject="\nNote: ".join([self._subject, *notes]))

    def __repr__(self) -> str:
        rows = [["  method", "route", "time", "memory", ""]]
        for c in self.candidates:
            name = ("→ " if c is self.candidates[0] else "  ") + c.method
            rows.append([name, c.route, seconds_text(c.seconds), bytes_text(c.memory), c.remark])
        lines = [f"Form: {self.form}, {self._subject}", table(rows)]
        lines += [f"Declined: {group}" for group in grouped(self.declined)]
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        return plan_html(f"Form: {self.form}, {self._subject}", self.candidates, self.declined)


class Declined(NamedTuple):
    """Why a method is no candidate, and the bytes that it needs if that is all it lacks."""

    reason: str
    memory: float | None = None


def considered(method: Method, system: Model, settings: Settings) -> Candidate | Declined:
    """One method's offer, whether or not it was asked for."""
    if not any(method is own for own in methods_for(system)):
        if isinstance(system, SphereFit):
            return Declined("it cannot hold a norm fixed")
        is_riccati = isinstance(system, RiccatiEquation)
        return Declined(f"it solves only {'linear models' if is_riccati else 'Riccati equations'}")
    reduction = reduction_for(method, system) if isinstance(system, System) else None
    if isinstance(reduction, str):
        return Declined(reduction)
    model = reduction.model if reduction else system
    if isinstance(estimate := _estimate(method, model, settings), str):
        return Declined(estimate)
    if foreign := [option for option in settings.options if option not in method.options]:
        return Declined(f"it takes no option {foreign[0]}=")
    seconds, memory = estimate.seconds, estimate.memory
    if not method.is_factored and isinstance(system, System):
        seconds, memory = seconds + _factoring_seconds(system), memory + working_memory(system)
    if memory > settings.memory_limit:
        return Declined(f"it needs {bytes_text(memory)} of memory", memory)
    remark = estimate.remark + "; inequalities checked after" * isinstance(reduction, Relaxation)
    return Candidate(method.name, method.route, seconds, memory, remark, method, system, reduction)


def _estimate(method: Method, model: Model, settings: Settings) -> Estimate | str:
    """After the method's presolve, unless the equations are too few for that to matter."""
    if isinstance(model, System):
        rows = sum(block.size for block in model.equations)
        if model.is_linear or len(model.constraints) > 1 or 10 * rows > model.dimension:
            model = Composition.of(model, method.presolve).model
    return method.estimate(model, settings)


def reduction_for(method: Method, system: System) -> Reduction | str | None:
    """What lets a method take a model; None if it needs nothing, or the reason if nothing does."""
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


def make_plan(system: Model, settings: Settings, wanted: str | None = None) -> Plan:
    """Rank the methods, or only the method or route that is `wanted`."""
    chosen = {method.name for method in methods_named(wanted, system)}
    candidates, declined, oversized = [], {}, {}
    for method in methods_named(None, system):
        is_of_kind = any(method is own for own in methods_for(system))
        if is_of_kind and method.is_on_request and not _is_requested(method, settings, wanted):
            declined[method.name] = ON_REQUEST
        elif isinstance(offer := considered(method, system, settings), Candidate):
            candidates.append(offer)
        else:
            declined[method.name] = offer.reason
            if offer.memory is not None:
                oversized[method.name] = f"{method.name} needs {bytes_text(offer.memory)}"
    # Factors serve every later right side too, while an iteration starts afresh.
    again = {"iterative": 2.5} if settings.is_repeated else {}
    candidates.sort(key=lambda candidate: candidate.seconds * again.get(candidate.route, 1.0))
    others = [candidate.method for candidate in candidates if candidate.method not in chosen]
    if len(others) == len(candidates):
        if oversized and not others:
            needs = ", ".join(oversized.values())
            thin = [m.name for m in methods_for(system) if m.is_factored]
            if (
                any(space.low_rank for space in system.spaces)
                and thin
                and not oversized.keys() & thin
            ):
                needs += f"; and thin factors are ruled out, since {declined[thin[0]]}"
            raise too_large(needs, settings.memory_limit)
        raise _refusal(
            wanted, {name: declined[name] for name in declined if name in chosen}, others
        )
    declined.update(dict.fromkeys(others, f"method={wanted!r} was asked for"))
    subject = _subject(system.spaces)
    subject += f"\nReduced: {system.compression.summary}" if system.compression else ""
    ranked = tuple(candidate for candidate in candidates if candidate.method in chosen)
    if isinstance(system, RiccatiEquation):
        subject += f", the {system.wanted} solution"
        subject += f"\nNote: {system.reading}" if system.reason else ""
    form = form_name(system) if isinstance(system, System) else system.name
    return Plan(form, ranked, declined, subject, tuple(others), tuple(oversized))


def _is_requested(method: Method, settings: Settings, wanted: str | None) -> bool:
    is_named = method.name == wanted or method.route == wanted == "convex"
    return is_named or any(option in method.options for option in settings.options)


def exact_plan(stated: Any, spaces: Sequence[Space], has_symbols: bool) -> Plan:
    """The plan for exact arithmetic, in which no lowered model takes part."""
    (method,), model = methods_named("exact"), System(tuple(spaces))
    seconds, memory = 0.02 + 2e-4 * model.dimension**2, 1e3 * model.dimension**2
    remark = "elimination over fractions"
    candidate = Candidate(method.name, method.route, seconds, memory, remark, method, stated)
    reason = "there are free symbols" if has_symbols else "method='exact' was asked for"
    declined = {other.name: reason for other in methods_named(None) if other is not method}
    return Plan("linear model with exact data", (candidate,), declined, _subject(spaces))


def _subject(spaces: Sequence[Space]) -> str:
    return ", ".join(map(space_text, spaces[:4])) + ", …" * (len(spaces) > 4)


def methods_for(model: Model | None) -> list[Method]:
    """Those that take this kind of model."""
    if isinstance(model, SphereFit):
        return registry.SPHERE_METHODS
    return registry.RICCATI_METHODS if isinstance(model, RiccatiEquation) else registry.METHODS


def methods_named(name: str | None, model: Model | None = None) -> list[Method]:
    """All methods, or those that have this name or route, each in its version for the model."""
    every = {m.name: m for m in [*registry.METHODS, *registry.RICCATI_METHODS, *methods_for(model)]}
    found = [method for method in every.values() if name in (None, method.name, method.route)]
    if not found:
        names = list(every)
        routes = list(dict.fromkeys(method.route for method in registry.METHODS))
        raise MethodError(
            f"There is no method {name!r}.{suggestion(str(name), [*names, *routes])} "
            f"The methods are {', '.join(names)}, and the routes are {', '.join(routes)}."
        )
    return found


def check_option_names(options: Iterable[str], general: Iterable[str]) -> None:
    """Refuse a keyword that neither the solve nor any method takes."""
    specific = [option for method in registry.METHODS for option in method.options]
    specific.append("solution")
    for option in options:
        if option not in specific:
            known = list(dict.fromkeys([*general, *specific]))
            raise OptionError(
                f"There is no option {option!r}.{suggestion(option, known)} "
                f"The options are {', '.join(known)}."
            )


def _refusal(wanted: str | None, reasons: Mapping[str, str], others: list[str]) -> MethodError:
    why = reasons.get(wanted or "") or "; ".join(grouped(reasons))
    subject = "No method applies" if wanted is None else f"{wanted!r} does not apply"
    remedy = f" These methods do: {', '.join(others)}." if others else ""
    return MethodError(f"{subject} to this model: {why}.{remedy}")
