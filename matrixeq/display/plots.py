"""Convergence and agreement, drawn on matplotlib axes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import MissingExtraError, ModelError
from ..linalg.tolerances import EPS
from .report import COLOURS, Tone

#: Distances are clipped to this range, since a logarithmic axis cannot show zero or infinity.
_LEAST, _MOST = EPS / 10, 1e4

#: More markers than this on a curve would only thicken it.
_MOST_MARKERS = 16

#: Curves on one axes take these in turn, so that they can be told apart in black and white.
_DASHES, _MARKERS = ["-", "--", "-.", ":"], "os^Dv"


class Mark(NamedTuple):
    """A method's row: its distance, if it has one, and the largest that counts as agreement."""

    label: str
    tone: Tone
    remark: str
    distance: float | None
    allowed: float | None


def convergence(
    ax: Any,
    quantity: str,
    label: str,
    steps: Sequence[int],
    curve: ArrayLike,
    style: Mapping[str, Any],
) -> Any:
    """Add one run to the axes, which may hold other runs of the same quantity."""
    ax = _axes(ax, height=3.8)
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    if (shown := getattr(ax, "_matrixeq_quantity", quantity)) != quantity and ax.lines:
        raise ModelError(
            f"These axes show the {shown}, and this curve is the {quantity}. Give every curve the "
            "same quantity=, or use other axes."
        )
    values = np.asarray(curve, dtype=float)
    if not values.all():  # Zero has no place on the axis, so it is drawn below all the rest.
        positive = values[(values > 0) & np.isfinite(values)]
        label += ", reaches 0"
        values = np.where(values == 0, positive.min() / 10 if positive.size else _LEAST, values)
    turn = len(ax.lines)
    default = {
        "linestyle": _DASHES[turn % len(_DASHES)],
        "marker": _MARKERS[turn % len(_MARKERS)],
        "markersize": 4 if len(steps) > 1 else 8,
        "markevery": -(-len(steps) // _MOST_MARKERS),
    }
    ax.plot(steps, values, label=_plain(label), **default | normalize_kwargs(dict(style), Line2D))
    ax._matrixeq_quantity = quantity
    ax.set(yscale="log", xlabel="step", ylabel=quantity)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
    return ax


def agreement(ax: Any, title: str, marks: Sequence[Mark]) -> Any:
    """A row for each method: a dot at its distance, over a bar that shows the allowed distance."""
    ax = _axes(ax, height=1.5 + 0.32 * len(marks))
    ax.set_xscale("log")
    largest = _LEAST
    for row, mark in enumerate(marks):
        if mark.allowed is not None:
            largest = max(largest, allowed := min(mark.allowed, _MOST))
            ax.barh(row, allowed - _LEAST, 0.6, _LEAST, color=COLOURS["faint"], alpha=0.2)
        if mark.distance is not None:
            distance = float(np.clip(np.nan_to_num(mark.distance, nan=_MOST), _LEAST, _MOST))
            largest, marker = max(largest, distance), "X" if mark.tone == "bad" else "o"
            ax.plot(distance, row, marker, color=COLOURS[mark.tone], markersize=8, clip_on=False)
    rows = range(len(marks))
    ax.set_yticks(rows, [_plain(mark.label) for mark in marks])
    remarks = ax.secondary_yaxis("right")
    remarks.set_yticks(rows, [_plain(mark.remark) for mark in marks])
    remarks.tick_params(length=0)
    for text, mark in zip(remarks.get_yticklabels(), marks, strict=True):
        text.set_color(COLOURS[mark.tone])
    ax.set(xlim=(_LEAST, max(100 * largest, 1e-4)), ylim=(max(len(marks), 1) - 0.4, -0.6))
    ax.set(xlabel="relative distance from the reference (shaded: allowed)", title=_plain(title))
    ax.grid(axis="x", alpha=0.25)
    return ax


def _axes(ax: Any, height: float) -> Any:
    if ax is not None:
        if not hasattr(ax, "set_yscale"):
            raise ModelError(f"plot takes one matplotlib Axes, not {type(ax).__name__}.")
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise MissingExtraError(
            "Plotting needs matplotlib. Install it with: pip install matplotlib"
        ) from error
    return pyplot.subplots(figsize=(7, height), layout="constrained")[1]


def _plain(text: str) -> str:
    """Text that matplotlib will not take for mathematics."""
    return text.replace("$", r"\$")
