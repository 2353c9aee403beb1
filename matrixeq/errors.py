"""The errors and warnings that a user can meet."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from types import FrameType
from typing import Any

from numpy.linalg import LinAlgError

from .text.encoding import printable


class MatrixEqError(Exception):
    """Base class of every error that matrixeq raises."""

    def __str__(self) -> str:
        return printable(Exception.__str__(self))  # A KeyError's would be in quotes.


class ModelError(MatrixEqError, ValueError):
    """The model or its data is malformed: bad shapes, NaN, unbound data, or not linear."""


class NoSolutionError(MatrixEqError, LinAlgError):
    """The constraints cannot all hold, or the objective is unbounded."""

    #: For a Riccati equation: a solution with eigenvalues on the boundary, if there is one.
    solution: Any = None


class MethodError(MatrixEqError):
    """The named method does not apply, or no method fits in memory."""


class NotConvergedError(MatrixEqError):
    """No method reached the tolerance. ``solution`` holds the best iterate and its history."""

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


class GradientError(MethodError):
    """The answer has no derivative at this data, or its kind of model has no gradient here."""


class OptionError(MethodError, TypeError):
    """No method takes this keyword; a TypeError as well, like any unexpected keyword."""


class AsymmetryError(NoSolutionError, ModelError):
    """Data that must be symmetric is not, so it is malformed and nothing satisfies the model."""


class MissingUnknownError(ModelError, KeyError):
    """A lookup names nothing in the model; a KeyError as well, like any failed lookup."""


class MissingExtraError(MatrixEqError, ImportError):
    """An optional package is not installed; an ImportError as well."""


class MatrixEqWarning(UserWarning):
    """Base class of every warning that matrixeq gives."""

    def __str__(self) -> str:
        return printable(super().__str__())


class NotUniqueWarning(MatrixEqWarning):
    """The equations have many solutions, and the one of least norm was returned."""


class TrivialSolutionWarning(MatrixEqWarning):
    """The answer is zero, or singular in a matrix inequality, because the model has no constant."""


class TrivialAndNotUniqueWarning(TrivialSolutionWarning, NotUniqueWarning):
    """The answer is trivial and not unique. A filter for either warning silences this one."""


class NotAttainedWarning(MatrixEqWarning):
    """The objective has an infimum that no feasible point reaches."""


class IllConditionedWarning(MatrixEqWarning):
    """The answer satisfies the model, but few of its digits are determined by the data."""


class CrossCheckWarning(MatrixEqWarning):
    """Two methods gave answers that differ by more than their accuracy explains."""


class FallbackWarning(MatrixEqWarning):
    """A cvxpy problem was left to cvxpy's own solve."""


_collected: ContextVar[list[MatrixEqWarning] | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[MatrixEqWarning]]:
    """List this thread's warnings instead of giving them; catch_warnings is not thread-safe."""
    collected: list[MatrixEqWarning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def warn(warning: MatrixEqWarning) -> None:
    """Give a warning that points at the user's line, however deep in the package it arises."""
    if (collected := _collected.get()) is not None:
        collected.append(warning)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and _is_library(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def _is_library(frame: FrameType) -> bool:
    """Whether the frame is ours, or cvxpy's on its way to the plugin."""
    is_ours = frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep)
    return is_ours or frame.f_globals.get("__name__", "").startswith("cvxpy.")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or nothing if none is near."""
    near = get_close_matches(word.lower(), list(choices), n=1)
    return f" Did you mean {near[0]!r}?" if near else ""
