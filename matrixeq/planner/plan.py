"""The plan that a user reads: the model's form, every candidate, and why the others decline."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..display.plan_table import plan_html
from ..ir.form_names import described, spaces_text
from ..ir.riccati_equation import Model
from ..ir.space import Space
from ..ir.system import System
from ..methods.protocol import Settings
from ..text.encoding import printable
from ..text.formats import bytes_text, grouped, seconds_text, table
from .candidate import Candidate
from .method_names import methods_named
from .ranking import Ranking


@dataclass(frozen=True, repr=False)
class Plan:
    """What was recognised, what will run, and why.

    Attributes
    ----------
    form
        The name of the model's form, such as ``"Sylvester equation"``.
    candidates
        The methods that accept the model and fit in memory, fastest first. Each is the fallback
        of the one before. Each has `method`, `route`, estimated `seconds` and `memory` in bytes,
        and a `remark`.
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

    @property
    def method(self) -> str:
        """The method that will run first."""
        return self.candidates[0].method

    @property
    def route(self) -> str:
        """That method's route."""
        return self.candidates[0].route

    def _with_notes(self, notes: Sequence[str]) -> Plan:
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


def make_plan(model: Model, settings: Settings, wanted: str | None = None) -> Plan:
    """The whole ranking, or that of the method or route that is `wanted`."""
    ranking = Ranking(model, settings, wanted)
    declined = {name: offer.reason for name, offer in ranking.declined.items()}
    declined.update(dict.fromkeys(ranking.unasked, f"method={wanted!r} was asked for"))
    form, subject = described(model)
    return Plan(form, tuple(ranking), declined, subject)


def exact_plan(stated: Any, spaces: Sequence[Space], has_symbols: bool) -> Plan:
    """The plan for exact arithmetic, in which no lowered model takes part."""
    (method,), model = methods_named("exact"), System(tuple(spaces))
    # A rough figure, for display only: no other method competes with this one.
    seconds, memory = 0.02 + 2e-4 * model.dimension**2, 1e3 * model.dimension**2
    remark = "elimination over fractions"
    candidate = Candidate(method.name, method.route, seconds, memory, remark, method, stated)
    reason = "there are free symbols" if has_symbols else "method='exact' was asked for"
    declined = {other.name: reason for other in methods_named(None) if other is not method}
    return Plan("linear model with exact data", (candidate,), declined, spaces_text(spaces))
