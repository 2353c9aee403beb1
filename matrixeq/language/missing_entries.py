"""Missing entries: NaN in the data is accepted where the model does not depend on it."""

from __future__ import annotations

import copy
from bisect import bisect_left

import numpy as np

from ..errors import ModelError
from ..linalg.dense import Array, probe
from .binding import Binding
from .dask_arrays import Deferred
from .evaluation import Evaluator
from .inputs import not_finite
from .leaf import matrix_shape
from .lowering import evaluated
from .statement import Statement


def require_unused_gaps(statement: Statement, binding: Binding) -> None:
    """Refuse the first missing entry whose value would change the model.

    The model is evaluated at a random point, with two sets of random numbers in the gaps. A zero
    weight, or an index that passes an entry over, makes the two results exactly equal.
    """
    if not binding.gaps:
        return
    if statement.may_be_riccati:
        raise gap_error(statement, binding)
    if any("low_rank" in leaf.flags for leaf in statement.leaves.values()) or any(
        isinstance(value, Deferred) for value in binding.values.values()
    ):
        raise gap_error(statement, binding)  # Such a model is too large to evaluate densely.
    shapes = [matrix_shape(binding.shape(symbol)) for symbol in statement.unknowns]
    point = [probe(shape, seed=k) for k, shape in enumerate(shapes)]
    total = sum(map(np.count_nonzero, binding.gaps.values()))

    def values_with(changed: int) -> list[Array]:
        """The blocks' values, with other numbers in the first `changed` gaps."""
        numbers = np.random.default_rng(0).uniform(1, 2, total)
        numbers[:changed] *= -2
        filled = copy.copy(binding)
        filled.values = dict(binding.values)
        for symbol, gaps in binding.gaps.items():
            value = filled.values[symbol] = binding.values[symbol].copy()
            own, numbers = np.split(numbers, [np.count_nonzero(gaps)])
            value[gaps] = own * (np.abs(value).max() or 1.0)
        blocks = evaluated(statement, Evaluator(statement, filled)).blocks
        with np.errstate(all="ignore"):
            # The constant and the terms are compared separately, so that rounding in their sum
            # cannot hide a change.
            return [M for b in blocks for M in (b.offset(), b.with_offset(None).value(point))]

    reference = values_with(0)

    def matters(changed: int) -> bool:
        return not all(map(np.array_equal, values_with(changed), reference))

    if matters(total):
        raise gap_error(statement, binding, bisect_left(range(1, total), True, key=matters))


def gap_error(statement: Statement, binding: Binding, number: int = 0) -> ModelError:
    """The error for one of the missing entries, counted through all operands."""
    for symbol, gaps in binding.gaps.items():
        if number < len(positions := np.argwhere(gaps)):
            name, labels = statement.printer.names[symbol], binding.labels(symbol)
            name = name if statement.role(symbol) == "constant" else f"The data for {name}"
            break
        number -= len(positions)
    return not_finite(name, np.nan, positions[number], labels)
