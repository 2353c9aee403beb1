"""The labels of a frame's or an unknown's axes. Only `as_frame` imports pandas."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..errors import MissingExtraError, ModelError
from ..linalg.dense import Array

#: For each axis a pandas Index, a tuple of labels, or None.
Labels = tuple[Any, ...]

#: The structures that give an unknown's rows and columns the same labels.
MIRRORED = frozenset({"symmetric", "hermitian", "skew", "diagonal", "psd"})

#: How many labels a message lists.
_LISTED = 8


def labels_of(value: Any) -> Labels | None:
    """The axes of a DataFrame or Series; None for anything else."""
    if type(value) is np.ndarray or not hasattr(type(value), "reindex"):
        return None
    pandas = sys.modules.get("pandas")
    is_frame = pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)
    return tuple(value.axes) if is_frame else None


def checked_labels(given: Any, shape: tuple[int, ...], is_mirrored: bool, who: str) -> Labels:
    """``labels=`` of an unknown, for each axis. If `is_mirrored`, rows and columns share labels."""
    if not shape:
        raise ModelError(f"{who} is a scalar, which has no axis to label. Leave labels= out.")
    if getattr(given, "ndim", 1) == 2 and (axes := labels_of(given)):
        given = axes
    is_pair = len(shape) == 2 and isinstance(given, tuple | list) and len(given) == 2
    if is_pair:  # A list of two tuples is two labels, as of a MultiIndex.
        kinds = (str, bytes, tuple) if isinstance(given, list) else (str, bytes)
        is_pair = all(
            x is None or (hasattr(x, "__len__") and not isinstance(x, kinds)) for x in given
        )
    axes = tuple(map(_index, given)) if is_pair else (_index(given),) * len(shape)
    for index, size, word in zip(axes, shape, axis_words(len(shape)), strict=True):
        if index is not None and len(index) != size:
            pair = ", as labels=(rows, columns)" * (len(shape) == 2)
            raise ModelError(
                f"{who} has {size} {word} and {len(index)} labels. Give one for each{pair}."
            )
        if index is not None and len(set(keys(index))) < size:
            raise ModelError(
                f"The labels of {who.removeprefix('An ')} repeat, in {listed(index)}, so nothing "
                "can be aligned to them. Make them unique, or leave labels= out."
            )
    if not is_mirrored:
        return axes
    known = [index for index in axes if index is not None] or [None]
    if len(known) == 2 and keys(known[0]) != keys(known[1]):
        raise ModelError(
            f"{who} has a structure that ties its rows to its columns, but their labels are "
            f"{listed(known[0])} and {listed(known[1])}. Give one index for both."
        )
    return known[0], known[-1]


def _index(given: Any) -> Any:
    if given is None:
        return None
    is_ordered = hasattr(given, "__iter__") and not isinstance(given, str | bytes | set | frozenset)
    if is_ordered and getattr(given, "ndim", 1) == 1:
        items = given if hasattr(given, "ndim") else list(given)
        if all(isinstance(label, Hashable) for label in items):
            if pandas := sys.modules.get("pandas"):
                return items if isinstance(items, pandas.Index) else pandas.Index(items)
            return tuple(items)
    raise ModelError(
        f"labels= takes an index or a list of labels, or a pair (rows, columns) of them, but this "
        f"{type(given).__name__} is neither. Give one label for each row, such as frame.index."
    )


def axis_words(count: int) -> tuple[str, ...]:
    """What the positions along each axis are called."""
    return ("rows", "columns") if count == 2 else ("entries",)


def keys(index: Any) -> list[Hashable]:
    """The labels as dictionary keys. NaN, which is unequal to itself, becomes None."""
    items = index if isinstance(index, tuple | list) else index.tolist()
    return [None if isinstance(x, float) and x != x else x for x in items]


def taken(index: Any, positions: Any) -> Any:
    """The labels at some positions."""
    return tuple(index[k] for k in positions) if isinstance(index, tuple) else index.take(positions)


def permuted(value: Any, orders: Sequence[Array | None]) -> Any:
    """A dense or sparse array with each axis in the given order."""
    for axis, order in enumerate(orders):
        if order is not None:
            value = value[order] if axis == 0 else value[:, order]
    return np.ascontiguousarray(value) if isinstance(value, np.ndarray) else value


def label_text(label: Any) -> str:
    """A label as one would type it."""
    if isinstance(label, tuple):
        return f"({', '.join(map(label_text, label))})"
    return repr(str(label)) if isinstance(label, str) else str(label).removesuffix(" 00:00:00")


def listed(index: Any) -> str:
    """Such as ``['a', 'b']``."""
    return f"[{', '.join(map(label_text, index[:_LISTED]))}{', …' * (len(index) > _LISTED)}]"


def entry_text(position: Sequence[int], labels: Labels | None = None) -> str:
    """``['a', 'b']``, or ``[0, 1]`` where there are no labels."""
    pairs = zip(position, [*(labels or ()), *[None] * len(position)], strict=False)
    return listed([k if index is None else index[k] for k, index in pairs])


def candidate_orders(
    given: Labels, wanted: Labels, declared: Labels | None, is_mirrored: bool, who: str
) -> list[Array | None]:
    """How to reorder a frame that is an unknown's value. Only `declared` labels are aligned to."""
    if is_mirrored and all(index is None for index in wanted):
        wanted = (given[0], given[0])
    orders: list[Array | None] = [None] * len(given)
    remedies = []
    for k, (index, target) in enumerate(zip(given, wanted, strict=False)):
        if index is None or target is None or (ours := keys(index)) == (theirs := keys(target)):
            continue
        is_declared, is_same = declared and declared[k] is not None, set(ours) == set(theirs)
        if is_declared and is_same:
            places = {label: place for place, label in enumerate(ours)}
            orders[k] = np.array([places[label] for label in theirs])
        elif is_same or (is_declared and set(ours) & set(theirs) and not is_default(index)):
            remedies.append(f"{('index', 'columns')[k]}={listed(target)}")
    if remedies:
        shown = " by ".join(listed(index) for index in given if index is not None)
        raise ModelError(
            f"{who} has the labels {shown}, which are not in the "
            f"unknown's order. Give it with .reindex({', '.join(remedies)}), or with .to_numpy() "
            "to have it read by position."
        )
    return orders


def is_default(index: Any) -> bool:
    """Whether the labels are the 0, 1, 2, ... that pandas gives a frame that has none."""
    return type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)


def as_frame(values: Array, labels: Labels, name: str) -> Any:
    """A copy of a matrix as a DataFrame, or of a vector as a Series."""
    try:
        import pandas
    except ImportError as error:
        raise MissingExtraError(
            "A frame needs pandas. Install it with: pip install pandas"
        ) from error
    axes = [pandas.Index(list(x)) if isinstance(x, tuple) else x for x in (*labels, None, None)]
    if values.ndim == 1:
        return pandas.Series(values.copy(), axes[0], name=name)
    return pandas.DataFrame(values.copy(), *axes[:2])
