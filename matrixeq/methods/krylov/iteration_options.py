"""The options that several iterations take, checked."""

from __future__ import annotations

import math
import numbers

from ...errors import ModelError
from ..protocol import Settings

_PRECONDITIONERS = ("auto", "none", "dominant", "blocks")


def preconditioner_of(settings: Settings) -> str:
    """The value of ``preconditioner=``."""
    name = settings.options.get("preconditioner", "auto")
    if not (isinstance(name, str) and name in _PRECONDITIONERS):
        choices = ", ".join(map(repr, _PRECONDITIONERS))
        raise ModelError(f"preconditioner must be one of {choices}, not {name!r}.")
    return name


def step_of(settings: Settings) -> float | str:
    """The value of ``step=``."""
    step = settings.options.get("step", "best")
    if isinstance(step, str) and step in ("best", "paper"):
        return step
    if not (isinstance(step, numbers.Real) and 0 < abs(float(step)) < math.inf):
        raise ModelError(f"step must be 'best', 'paper' or a number other than 0, not {step!r}.")
    return float(step)
