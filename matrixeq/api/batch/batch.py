"""What `solve_many` returns."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import MatrixEqWarning, MissingUnknownError, warn
from ...language.layout import Layout
from ...linalg.dense import Array
from ...linalg.low_rank import LowRank
from ...text.formats import seconds_text, table
from .member_results import Results

#: How many indices a message lists.
_LISTED = 5


class Batch:
    """The answers to one model for many sets of data. ``batch[X][k]`` is X in member k.

    ``batch[X]`` is an array with one more axis than X, and is NaN where a member failed. For a
    ``low_rank`` unknown it is a vector of `LowRank` objects.

    Attributes
    ----------
    ok : ndarray of bool
        Which members have a certified answer.
    errors : dict
        For the index of each other member, the exception that `Problem.solve` raises for it.
    warnings : dict
        For the index of each member that has any, a list of its warnings.
    objective, residual, certificate_error : ndarray
        For each member, as in a `Solution` and its certificate; NaN where it failed.
    unique, method : ndarray of objects
        Likewise; None where it failed. Those of compiled code begin with ``"batched-"``.
    seconds : float
        The time of the whole call.

    Examples
    --------
    >>> import matrixeq as mq
    >>> a, x = mq.Parameter(()), mq.Unknown(())
    >>> batch = mq.Problem(subject_to=a * x == 1).solve_many({a: [2, 0, 4]}, method="closed-form")
    >>> batch[x], list(batch.errors)
    (array([0.5 ,  nan, 0.25]), [1])
    """

    def __init__(self, layout: Layout, results: Results, seconds: float) -> None:
        self.ok: Array = results.figures["ok"]
        self.errors = dict(sorted(results.errors.items()))
        self.warnings = dict(sorted(results.warnings.items()))
        self.objective: Array = results.figures["objective"]
        self.residual: Array = results.figures["residual"]
        self.certificate_error: Array = results.figures["certificate_error"]
        self.unique: Array = results.figures["unique"]
        self.method: Array = results.figures["method"]
        self.seconds = seconds
        self._layout, self._values = layout, results.values
        for leaf, shape, stack in zip(layout.leaves, layout.shapes, self._values, strict=True):
            if "low_rank" in leaf.flags:
                stack[~self.ok] = LowRank(*(np.full((size, 1), np.nan) for size in shape))

    def __getitem__(self, unknown: Any) -> Array:
        if isinstance(unknown, numbers.Integral | slice):
            raise MissingUnknownError(
                f"A batch is indexed by an unknown first: batch[{self._layout.names[0]}][k]."
            )
        return self._values[self._layout.index(unknown)]

    __iter__ = None

    def __len__(self) -> int:
        return len(self.ok)

    def __repr__(self) -> str:
        methods = Counter(self.method[self.ok]).most_common()
        rows = [["  methods", ", ".join(f"{name} ({count})" for name, count in methods)]]
        rows = rows if methods else []
        failed: dict[type, list[int]] = {}
        for index, error in self.errors.items():
            failed.setdefault(type(error), []).append(index)
        for kind, indices in (failed | _by_kind(self.warnings)).items():
            rows.append([f"  {kind.__name__}", _members_text(indices)])
        headline = f"Solved {self.ok.sum()} of {len(self)} members in {seconds_text(self.seconds)}"
        return f"{headline}\n{table(rows)}".rstrip()


def warn_once_a_kind(batch: Batch) -> None:
    """Give one warning for each kind that members have, naming those members."""
    for kind, indices in _by_kind(batch.warnings).items():
        first = next(given for given in batch.warnings[indices[0]] if type(given) is kind)
        others = f" Likewise {_members_text(indices[1:])}; see batch.warnings."
        warn(kind(f"Member {indices[0]}: {first}{others if indices[1:] else ''}"))


def _by_kind(warnings: dict[int, list[MatrixEqWarning]]) -> dict[type, list[int]]:
    kinds: dict[type, list[int]] = {}
    for index, given in warnings.items():
        for kind in dict.fromkeys(map(type, given)):
            kinds.setdefault(kind, []).append(index)
    return kinds


def _members_text(indices: Sequence[int]) -> str:
    more = f" and {len(indices) - _LISTED} more" if len(indices) > _LISTED else ""
    return f"member{'s' * (len(indices) > 1)} {', '.join(map(str, indices[:_LISTED]))}{more}"
