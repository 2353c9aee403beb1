"""Rewrite the tables and charts of the manual from the recorded runs.

A page asks for a table between ``<!-- table NAME: selector; selector -->`` and ``<!-- end -->``.
A selector is a topic, or ``topic/pattern`` for its rows whose task matches. ``chart`` in the place
of ``table`` also draws docs/figures/NAME.svg, and ``headline`` keeps only the ratios. The selector
``losses`` gives every row in which a peer was faster.
"""

import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from . import records
from .harness import HEADER

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "docs" / "benchmarks.md", ROOT / "README.md"]

_BLOCK = re.compile(r"(<!-- (table|chart|headline) ([\w-]+): (.*?) -->\n).*?(<!-- end -->)", re.S)

#: A figure is compared with its unit, so that 900 ms comes before 1.1 s.
_UNITS = {"ms": 1e-3, "s": 1, "min": 60, "kB": 1e3, "MB": 1e6, "GB": 1e9}
_FIGURE = re.compile(rf"(\d+(?:\.\d+)?(?:e[-+]\d+)?(?: (?:{'|'.join(_UNITS)})\b)?)")


class Line(NamedTuple):
    """A row over all runs: its cells, and the gain of each run that has one."""

    topic: str
    cells: list[str]
    gains: list[float]


def ranged(texts: Sequence[str]) -> str:
    """One cell from that of each run, with a range for each figure that moved."""
    pieces = [_FIGURE.split(text) for text in texts]
    if len({tuple(parts[::2]) for parts in pieces}) > 1:
        return "; or ".join(dict.fromkeys(texts))
    columns = zip(*pieces, strict=True)
    return "".join(_span(column) if k % 2 else column[0] for k, column in enumerate(columns))


def _span(figures: Sequence[str]) -> str:
    parsed = [(*figure.partition(" ")[::2], figure) for figure in figures]
    parsed.sort(key=lambda figure: float(figure[0]) * _UNITS.get(figure[1], 1))
    (number, unit, least), (_, last_unit, most) = parsed[0], parsed[-1]
    if least == most:
        return least
    return f"{number}–{most}" if unit == last_unit and "e" not in number else f"{least} to {most}"


def merged(topics: dict[str, Any]) -> list[Line]:
    """Rows of different runs belong together if they have one task and one peer."""
    found: dict[tuple[str, str, str], list[list[Any]]] = {}
    for topic, record in topics.items():
        for run in record["runs"]:
            for row in run:
                found.setdefault((topic, row[0], _FIGURE.sub("", row[2])), []).append(row)
    return [
        Line(
            key[0],
            [ranged([row[k] for row in rows]) for k in range(4)],
            [r[4] for r in rows if r[4]],
        )
        for key, rows in found.items()
    ]


def selected(lines: Sequence[Line], selectors: str) -> list[Line]:
    if selectors == "losses":
        return [line for line in lines if line.gains and min(line.gains) < 1]
    parts = [selector.strip().partition("/") for selector in selectors.split(";")]
    return [
        line
        for topic, _, pattern in parts
        for line in lines
        if line.topic == topic and re.search(pattern, line.cells[0])
    ]


def _peer(line: Line) -> str:
    """The name in the first entry of "Beside", which is the peer that the gain speaks of."""
    return re.split(r" [\d.–]+ (?:ms|s|min)\b", line.cells[2])[0]


def draw(lines: Sequence[Line], path: Path) -> None:
    """A bar from 1 to each least gain, and a whisker from there to the greatest."""
    import matplotlib
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 0.9 + 0.25 * len(lines)), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.15)  # A browser's font may be a little wider.
    ax = figure.subplots()
    for k, line in enumerate(lines):
        least, most = min(line.gains), max(line.gains)
        ax.barh(k, least - 1, 0.6, left=1, color="#3b7dd8" if least >= 1 else "#e0483e")
        ax.plot([least, most], [k, k], color="black", linewidth=1)
        gain = ranged([f"{float(f'{gain:.2g}'):g}" for gain in (least, most)])
        beside = {"xytext": (4, 0), "textcoords": "offset points", "va": "center", "fontsize": 8}
        ax.annotate(f"{gain}× {_peer(line)}", (max(most, 1), k), **beside)
    ax.set_yticks(range(len(lines)), [line.cells[0].replace("`", "") for line in lines], fontsize=8)
    gains = [1, *(gain for line in lines for gain in line.gains)]
    ax.set(xscale="log", ylim=(len(lines) - 0.4, -0.6), xlabel="times as fast as the peer")
    ax.set_xlim(min(gains) / 1.2, max(gains) * max(max(gains) / min(gains), 4) ** 0.5)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    ax.axvline(1, color="black", linewidth=0.8)
    ax.spines[["top", "right"]].set_visible(False)
    with matplotlib.rc_context({"svg.hashsalt": "", "svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None})


def block(kind: str, name: str, lines: Sequence[Line], with_charts: bool) -> str:
    if not lines:
        return "No run is recorded."
    if kind == "headline":
        ratios = [(line.cells[0], line.cells[3].split(";")[0], _peer(line)) for line in lines]
        rows = [f"| {task} | {ratio} | {peer} |" for task, ratio, peer in ratios]
        return "\n".join(["| Task | matrixeq is | Peer |\n|---|---|---|", *rows])
    text = "\n".join([HEADER, *(f"| {' | '.join(line.cells)} |" for line in lines)])
    if kind == "chart" and (compared := [line for line in lines if line.gains]):
        if with_charts:
            draw(compared, ROOT / "docs" / "figures" / f"{name}.svg")
        text = f"![Speed beside the peers, from the table below](figures/{name}.svg)\n\n{text}"
    return text


def machines(topics: dict[str, Any]) -> str:
    """Where each topic was measured, and how often."""
    groups: dict[str, list[str]] = {}
    for topic, record in topics.items():
        groups.setdefault(record["machine"], []).append(f"`{topic}` ({len(record['runs'])})")
    rows = [f"| {machine} | {', '.join(names)} |" for machine, names in groups.items()]
    return "\n".join(["| Machine and versions | Topics (runs) |\n|---|---|", *rows])


def rewritten(page: str, topics: dict[str, Any], with_charts: bool = False) -> str:
    lines = merged(topics)

    def fill(match: re.Match[str]) -> str:
        opening, kind, name, selectors, closing = match.groups()
        if selectors == "machines":
            return f"{opening}\n{machines(topics)}\n\n{closing}"
        return (
            f"{opening}\n{block(kind, name, selected(lines, selectors), with_charts)}\n\n{closing}"
        )

    return _BLOCK.sub(fill, page)


def main() -> None:
    topics = records.load()
    for page in PAGES:
        text = rewritten(page.read_text(encoding="utf-8"), topics, with_charts=True)
        page.write_text(text, encoding="utf-8")
    lines, blocks = merged(topics), _BLOCK.findall(PAGES[0].read_text(encoding="utf-8"))
    shown = [line for b in blocks if b[3] != "losses" for line in selected(lines, b[3])]
    if missing := sorted({line.topic for line in lines if line not in shown}):
        sys.exit(f"No table of {PAGES[0].name} shows the rows of: {', '.join(missing)}.")


if __name__ == "__main__":
    main()
