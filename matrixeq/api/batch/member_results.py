"""What is known of each member, in arrays that are cheap to send between processes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import MatrixEqWarning
from ...language.layout import Layout
from ...linalg.dense import Array
from ...linalg.low_rank import LowRank
from ..solution import Solution


class Results:
    """The outcomes of `count` members. Whatever is not recorded is NaN."""

    def __init__(self, count: int, shapes: Sequence[tuple[int, ...] | None]) -> None:
        """A shape of None is that of a low-rank unknown, whose members are LowRank objects."""
        self.values = [
            np.full(count, math.nan, object) if shape is None else np.full((count, *shape), np.nan)
            for shape in shapes
        ]
        self.figures: dict[str, Array] = {
            "ok": np.zeros(count, bool),
            "objective": np.full(count, np.nan),
            "residual": np.full(count, np.nan),
            "certificate_error": np.full(count, np.nan),
            "unique": np.empty(count, object),
            "method": np.empty(count, object),
        }
        self.errors: dict[int, Exception] = {}
        self.warnings: dict[int, list[MatrixEqWarning]] = {}

    def record(self, where: Any, values: Sequence[Any], **figures: Any) -> None:
        """Note the answers of the members that `where` indexes."""
        for unknown, value in enumerate(values):
            self.values[unknown] = _assigned(self.values[unknown], where, value)
        for name, figure in {"ok": True, **figures}.items():
            self.figures[name] = _assigned(self.figures[name], where, figure)

    def record_solution(self, index: int, layout: Layout, solution: Solution) -> None:
        """Note one member's answer."""
        values = [solution[leaf.handle] for leaf in layout.leaves]
        self.record(
            index,
            [
                X if isinstance(X, LowRank) else np.reshape(np.array(X), shape)[()]
                for X, shape in zip(values, layout.shapes, strict=True)
            ],
            objective=solution.objective,
            residual=solution.residual,
            certificate_error=solution.certificate.error,
            unique=solution.unique,
            method=solution.method,
        )

    def absorb(self, part: slice, other: Results) -> None:
        """Take in the outcomes of a run of members."""
        self.record(part, other.values, **other.figures)
        self.errors |= {part.start + index: error for index, error in other.errors.items()}
        self.warnings |= {part.start + index: given for index, given in other.warnings.items()}


def _assigned(array: Array, where: Any, value: Any) -> Array:
    """The array with the value in it, in a wider type if the value is complex or exact."""
    if array.dtype != object:
        array = array.astype(np.promote_types(array.dtype, np.asarray(value).dtype), copy=False)
    is_name = isinstance(value, str) and not isinstance(where, int)
    array[where] = np.array([value], object) if is_name else value  # One string serves them all.
    return array
