"""Checking the arguments of a solve, and converting them for the planner."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from ..errors import ModelError
from ..ir.riccati_equation import Model
from ..language.inputs import checked, checked_array
from ..language.layout import Layout
from ..linalg.dense import Array
from ..methods.monitor import Controls
from ..methods.protocol import Settings
from ..planner.memory_limit import default_memory_limit
from .solution import Solution

Data = Mapping[Any, Any]


class Limits(NamedTuple):
    """The arguments that say how a method is to run."""

    max_iter: Any
    x0: Data | Solution | None
    callback: Any
    progress: bool | None
    time_limit: Any

    def controls(self, system: Model, layout: Layout, began: float) -> Controls:
        """These arguments, checked, as the driver's `Controls`."""
        callback = self.callback
        return Controls(
            start=None if self.x0 is None else start_point(system, layout, self.x0),
            max_iter=None if self.max_iter is None else step_count(self.max_iter),
            deadline=began + (positive(self.time_limit, "time_limit") or math.inf),
            callback=None if callback is None else lambda k, X: callback(k, layout.dictionary(X)),
            progress=self.progress,
        )


def checked_settings(
    tol: float | None = None,
    memory_limit: float | None = None,
    options: Data | None = None,
    is_repeated: bool = False,
) -> Settings:
    if (positive(tol, "tol") or 0) >= 1:
        raise ModelError(f"tol={tol!r} would accept any answer. It is relative; give one below 1.")
    limit = positive(memory_limit, "memory_limit") or default_memory_limit()
    given = {name: value for name, value in (options or {}).items() if value is not None}
    if not isinstance(given.get("G", ""), str):  # The one option that may be a matrix.
        given["G"] = checked(given["G"], "G")
    return Settings(positive(tol, "tol"), limit, given, is_repeated)


def as_key(options: Data) -> object:
    """A key for comparing options. If one is an array, which may change, the key is unique."""
    is_plain = all(isinstance(value, numbers.Number | str | None) for value in options.values())
    return dict(options) if is_plain else object()


def positive(value: Any, name: str) -> float | None:
    if value is not None and not (isinstance(value, numbers.Real) and float(value) > 0):
        raise ModelError(f"{name} must be a positive number, not {value!r}.")
    return None if value is None else float(value)


def step_count(value: Any) -> int:
    if (positive(value, "max_iter") or 0) % 1:
        raise ModelError(f"max_iter must be a whole number, not {value!r}.")
    return int(value)


def start_point(system: Model, layout: Layout, x0: Data | Solution) -> list[Array]:
    given = layout.point(x0._values() if isinstance(x0, Solution) else x0, "x0")
    pairs = zip(system.spaces, given, strict=True)
    return [layout.start(space, X) for space, X in pairs]


def whole_point(layout: Layout, candidate: Data | Solution) -> list[Array]:
    values = candidate._values() if isinstance(candidate, Solution) else candidate
    point = layout.point(values, "the candidate", partial(checked_array, finite=False))
    if isinstance(candidate, Solution):
        layout.require_same_labels(candidate._layout)
    if missing := [name for name, X in zip(layout.names, point, strict=True) if X is None]:
        raise ModelError(
            f"The candidate has no value for {', '.join(missing)}. Give every unknown."
        )
    return [X for X in point if X is not None]


def check_callback(callback: Any) -> None:
    """Refuse a callback that cannot be called."""
    if callback is not None and not callable(callback):
        raise ModelError(f"callback must be a function of (k, values), not {callback!r}.")
