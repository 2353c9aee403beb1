"""The methods that accept a model, fastest first."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator
from functools import cached_property

from ..errors import MethodError
from ..ir.riccati_equation import Model
from ..methods import registry
from ..methods.protocol import Method, Settings
from ..text.formats import bytes_text, grouped
from .candidate import Candidate, Declined, considered
from .memory_limit import too_large
from .method_names import methods_named

ON_REQUEST = "run only when named"

#: A factorisation is reused for later right sides, but an iteration starts afresh. So where more
#: right sides are likely, an iteration's estimate is multiplied by this.
_REPEATED_ITERATION = 2.5


class Ranking:
    """Iterating over it gives the candidates among the method or route that is `wanted`, or all.

    A method is asked for its estimate only once its `least_seconds` could put it next. So a quick
    solve does not pay for the estimates of slow methods, and the order is the same either way.
    """

    def __init__(self, model: Model, settings: Settings, wanted: str | None = None) -> None:
        self.model, self._settings, self._wanted = model, settings, wanted
        self._chosen = methods_named(wanted, model)
        self._offers: dict[str, Candidate | Declined] = {}
        self._ranked: list[Candidate] = []
        #: A heap of each method's cost, or a lower bound on it, and its place in `_chosen`.
        self._waiting = sorted((m.least_seconds, k) for k, m in enumerate(self._chosen))
        if not self._rank_another():
            raise self._refusal()

    def __iter__(self) -> Iterator[Candidate]:
        for place in itertools.count():
            if place == len(self._ranked) and not self._rank_another():
                return
            yield self._ranked[place]

    @cached_property
    def declined(self) -> dict[str, Declined]:
        """The methods that do not accept the model, wanted or not."""
        offers = {m.name: self._offer(m) for m in methods_named(None, self.model)}
        return {name: offer for name, offer in offers.items() if isinstance(offer, Declined)}

    @cached_property
    def unasked(self) -> list[str]:
        """The methods that accept the model but are not wanted, fastest first."""
        chosen = {method.name for method in self._chosen}
        offers = [self._offer(m) for m in methods_named(None, self.model) if m.name not in chosen]
        others = [offer for offer in offers if isinstance(offer, Candidate)]
        return [candidate.method for candidate in sorted(others, key=self._cost)]

    def _rank_another(self) -> bool:
        while self._waiting:
            bound, place = heapq.heappop(self._waiting)
            if isinstance(offer := self._offer(self._chosen[place]), Declined):
                continue
            if (cost := self._cost(offer)) > bound:
                heapq.heappush(self._waiting, (cost, place))
            else:
                self._ranked.append(offer)
                return True
        return False

    def _cost(self, candidate: Candidate) -> float:
        starts_afresh = self._settings.is_repeated and candidate.route == "iterative"
        return candidate.seconds * (_REPEATED_ITERATION if starts_afresh else 1.0)

    def _offer(self, method: Method) -> Candidate | Declined:
        if method.name not in self._offers:
            self._offers[method.name] = (
                Declined(ON_REQUEST)
                if self._awaits_request(method)
                else considered(method, self.model, self._settings)
            )
        return self._offers[method.name]

    def _awaits_request(self, method: Method) -> bool:
        if not (method.is_on_request and registry.kind_of(self.model).has(method)):
            return False
        is_named = method.name == self._wanted or method.route == self._wanted == "convex"
        return not is_named and self._settings.options.keys().isdisjoint(method.options)

    def _refusal(self) -> MethodError:
        """Why there is no candidate."""
        declined, wanted = self.declined, self._wanted
        oversized = {name: memory for name, (_, memory) in declined.items() if memory is not None}
        if oversized and not self.unasked:
            needs = ", ".join(f"{name} needs {bytes_text(m)}" for name, m in oversized.items())
            thin = [m.name for m in registry.kind_of(self.model).methods if m.is_factored]
            is_low_rank = any(space.low_rank for space in self.model.spaces)
            if is_low_rank and thin and oversized.keys().isdisjoint(thin):
                needs += f"; and thin factors are ruled out, since {declined[thin[0]].reason}"
            return too_large(needs, self._settings.memory_limit)
        reasons = {method.name: declined[method.name].reason for method in self._chosen}
        why = reasons.get(wanted or "") or "; ".join(grouped(reasons))
        subject = "No method applies" if wanted is None else f"{wanted!r} does not apply"
        remedy = f" These methods do: {', '.join(self.unasked)}." if self.unasked else ""
        return MethodError(f"{subject} to this model: {why}.{remedy}")
