"""Remembering what a pure function of a model has returned."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

Model = TypeVar("Model")
Found = TypeVar("Found")


def once_per_system(function: Callable[[Model], Found]) -> Callable[[Model], Found]:
    """`functools.cached_property`, for a function that is defined outside the model's class.

    Models are immutable, and every method calls the same recognisers on them. Only the function
    itself writes its cache entry, so a model behaves the same whatever was called before.
    """
    key = f"{function.__module__}.{function.__qualname__}"

    @wraps(function)
    def remembering(model: Any) -> Found:
        results = vars(model)
        if key not in results:
            results[key] = function(model)
        found: Found = results[key]
        return found

    return remembering
