"""A plan in a notebook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..text.formats import bytes_text, grouped, seconds_text
from .report import Line, Report


def plan_html(title: str, candidates: Sequence[Any], declined: Mapping[str, str]) -> str:
    """The ranked candidates, and each reason for declining with the methods that gave it."""
    lines = []
    for rank, c in enumerate(candidates):
        cells = [c.route, seconds_text(c.seconds), bytes_text(c.memory), c.remark]
        lines.append(Line([c.method, *cells]) if rank else Line([f"→ {c.method}", *cells], "good"))
    notes = [f"Declined: {reason}" for reason in grouped(declined)]
    return Report(title, lines, ["method", "route", "time", "memory", ""], notes).html()
