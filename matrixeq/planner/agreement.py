"""What a cross-check found."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Any

from ..certify.certificate import Certificate
from ..display import plots
from ..display.report import Line, Report, Reported, Tone
from ..text.formats import grouped, seconds_text

_TONES: dict[str, Tone] = {"reference": "plain", "agrees": "good", "disagrees": "bad"}


@dataclass(frozen=True)
class Row:
    """One method's result.

    Attributes
    ----------
    distance
        From the reference, relatively: between the answers where there is only one, and else
        between their fitted values.
    allowed
        The largest distance that the tolerance and the conditioning explain.
    verdict
        ``"reference"``, ``"agrees"``, ``"disagrees"``, ``"no solution"``, ``"failed"`` or
        ``"skipped"``. `note` says why.
    """

    method: str
    route: str
    verdict: str
    objective: float | None = None
    distance: float | None = None
    seconds: float | None = None
    note: str = ""
    allowed: float | None = None

    @property
    def _tone(self) -> Tone:
        return _TONES.get(self.verdict, "faint")


@dataclass(frozen=True, repr=False)
class CrossCheck(Reported):
    """Each method's result, and whether they `agree`: None if fewer than two could be compared.

    `certificate` is the candidate's, if there was one.
    """

    rows: tuple[Row, ...]
    agree: bool | None
    certificate: Certificate | None = None

    def plot(self, ax: Any = None) -> Any:
        """Draw each method's distance from the reference, and return the matplotlib axes."""
        marks = []
        for row in self.rows:
            remark = row.verdict + (f", {seconds_text(row.seconds)}" if row.seconds else "")
            marks.append(plots.Mark(row.method, row._tone, remark, row.distance, row.allowed))
        return plots.agreement(ax, textwrap.fill(self._summary(), 56), marks)

    def _named(self, verdict: str) -> str:
        return ", ".join(row.method for row in self.rows if row.verdict == verdict)

    def _summary(self) -> str:
        if self.agree is None and self._named("no solution"):
            return f"there is no solution, as proved by {self._named('no solution')}"
        if self.agree is None:
            return "fewer than two answers to compare"
        if self.agree:
            return f"{self._named('reference')} is confirmed by {self._named('agrees')}"
        against = self._named("reference") or self._named("no solution") or "the model"
        return f"{against} is contradicted by {self._named('disagrees')}"

    def _report(self) -> Report:
        header = ["method", "route", "objective", "distance", "time", "verdict"]
        table = [
            [
                row.method,
                row.route,
                "" if row.objective is None else f"{row.objective:.10g}",
                "" if row.distance is None else f"{row.distance:.0e}".replace("0e+00", "0"),
                "" if row.seconds is None else seconds_text(row.seconds),
                row.verdict,
            ]
            for row in self.rows
        ]
        if not any(row.objective for row in self.rows):  # Equations alone have none to show.
            for cells in [header, *table]:
                del cells[2]
        lines = [Line(cells, row._tone) for cells, row in zip(table, self.rows, strict=True)]
        notes = []
        for verdict in dict.fromkeys(row.verdict for row in self.rows):
            reasons = {r.method: r.note for r in self.rows if r.note and r.verdict == verdict}
            notes += [f"{verdict.capitalize()}: {reason}" for reason in grouped(reasons)]
        return Report(f"Cross-check: {self._summary()}", lines, header, notes)
