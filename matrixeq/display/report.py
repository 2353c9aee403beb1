"""One layout for a terminal and a notebook: a title, a table and notes."""

from __future__ import annotations

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Literal, NamedTuple

from ..text.encoding import printable
from ..text.formats import table

Tone = Literal["plain", "good", "bad", "faint"]

#: Mid tones, which can be read on a light theme and on a dark one.
COLOURS: dict[Tone, str] = {
    "plain": "#3b7dd8",
    "good": "#2e9e5b",
    "bad": "#e0483e",
    "faint": "#8a8a8a",
}


class Line(NamedTuple):
    """A row of a table. The tone colours its first cell, and only repeats what the words say."""

    cells: Sequence[str]
    tone: Tone = "plain"


@dataclass(frozen=True)
class Report:
    """A title, a table and notes. All are escaped in HTML, since they may hold users' names."""

    title: str
    lines: Sequence[Line] = ()
    header: Sequence[str] = ()
    notes: Sequence[str] = ()

    def text(self) -> str:
        """For a terminal."""
        rows = [self.header] if self.header and self.lines else []
        rows += [line.cells for line in self.lines]
        body = textwrap.indent(table(rows), "  ")
        return printable("\n".join(filter(None, [self.title, body, *self.notes])))

    def html(self) -> str:
        """For a notebook. Styles are inline, as some front ends strip style sheets."""
        rows = [_html_row("th", Line(self.header))] if self.header and self.lines else []
        rows += [_html_row("td", line) for line in self.lines]
        notes = "".join(f"<div>{_html_text(note)}</div>" for note in self.notes)
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<div><strong>{_html_text(self.title)}</strong></div>"
            f'<table style="margin: 0.4em 0">{"".join(rows)}</table>{notes}</div>'
        )


class Reported(ABC):
    """An object that prints and renders as its report."""

    @abstractmethod
    def _report(self) -> Report:
        """The object's title, table and notes."""

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def _html_row(tag: str, line: Line) -> str:
    styles = ["text-align: left; padding: 0.15em 1.2em 0.15em 0.3em"] * len(line.cells)
    if line.tone != "plain":
        styles[0] += f"; color: {COLOURS[line.tone]}; font-weight: bold"
    cells = zip(styles, map(_html_text, line.cells), strict=True)
    return "<tr>" + "".join(f'<{tag} style="{s}">{text}</{tag}>' for s, text in cells) + "</tr>"


def _html_text(text: str) -> str:
    # MathJax pairs dollar signs only within one element.
    return escape(text).replace("$", "<span>$</span>")
