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
        The relative distance from the reference answer. If the solution is not unique, it is the
        distance between their fitted values.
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
    """The answers of several methods, side by side. `Problem.cross_check` makes one.

    Attributes
    ----------
    rows : tuple
        One for each method, and one named ``"candidate"`` for your own answer. Each has `method`,
        `route`, `verdict`, `objective`, `distance`, `allowed`, `seconds` and `note`.
    agree : bool or None
        None if fewer than two answers could be compared.
    certificate : Certificate or None
        That of your own answer, if you gave one.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> A, X = np.diag([1.0, 2]), mq.Unknown((2, 2))
    >>> check = mq.Problem(subject_to=A @ X + X @ A == 1).cross_check(methods=["schur", "qz"])
    >>> [(row.method, row.verdict) for row in check.rows]
    [('schur', 'reference'), ('qz', 'agrees')]
    """

    rows: tuple[Row, ...]
    agree: bool | None
    certificate: Certificate | None = None

    def plot(self, ax: Any = None) -> Any:
        """Draw each method's distance from the reference, beside the distance that is allowed.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ModelError
            If `ax` is not one matplotlib Axes.
        ImportError
            If matplotlib is not installed.

        Examples
        --------
        >>> import matrixeq as mq
        >>> from matplotlib.figure import Figure
        >>> check = mq.Problem(subject_to=2 * mq.Unknown(2) == 1).cross_check(methods="closed-form")
        >>> check.plot(Figure().subplots()).get_xscale()
        'log'
        """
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
        wrong = [row for row in self.rows if row.verdict == "disagrees"]
        return "; ".join(map(self._fault, wrong))

    def _fault(self, row: Row) -> str:
        """Whose answer is wrong, and by how much."""
        whose = "your answer" if row.method == "candidate" else f"{row.method}'s answer"
        if proved_by := self._named("no solution"):
            return f"{whose} cannot be right: {proved_by} proves that there is no solution"
        certified = f"{self._named('reference')}'s certified one"
        if row.distance is None:
            return f"{row.method} finds no solution, but there is {certified}"
        if row.allowed is None:
            whose += " fails its certificate, and"
        return f"{whose} differs from {certified} by {row.distance:.0e}"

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
