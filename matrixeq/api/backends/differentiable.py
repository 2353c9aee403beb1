"""A compiled problem and its gradient as functions of numpy arrays, for a framework to call."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import MatrixEqError, ModelError, collected_warnings
from ...language.leaf import takes_numbers
from ...linalg.dense import Array
from ...text.formats import shape_text
from ..small.small_model import SmallModel
from ..solution import Solution

if TYPE_CHECKING:
    from ..compiled import CompiledProblem


class Differentiable:
    """The base of the JAX and PyTorch functions. Values may have batch axes, which broadcast."""

    def __init__(self, compiled: CompiledProblem) -> None:
        self._compiled, statement = compiled, compiled._problem._statement
        leaves = [statement.leaves[symbol] for symbol in statement.unknowns]
        if statement.has_symbolic_sizes or any("low_rank" in leaf.flags for leaf in leaves):
            raise ModelError(
                "A backend other than numpy needs arrays of known shapes. Write the model with "
                "mq.Parameter and mq.Unknown, and without low_rank=True."
            )
        self._names = [statement.printer.names[symbol] for symbol in compiled._parameters]
        self._shapes = [statement.leaves[symbol].shape for symbol in compiled._parameters]
        self._answers = [statement.leaves[symbol] for symbol in compiled._unknowns]
        #: The values of the last single call, and its solution. Its gradient usually comes next.
        self._last: tuple[list[Array], Solution] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._compiled,)

    def __repr__(self) -> str:
        return repr(self._compiled)

    def _with_all_axes(self, values: Sequence[Any]) -> list[Any]:
        """The framework's arrays, with any number for a one-entry parameter given that shape."""
        self._compiled._data(tuple(values))  # It refuses too many or too few.
        return [
            value.reshape((*value.shape, *shape)) if takes_numbers(shape, value.shape) else value
            for value, shape in zip(values, self._shapes, strict=True)
        ]

    def _outputs(
        self, shapes: Sequence[tuple[int, ...]], is_complex: bool
    ) -> list[tuple[tuple[int, ...], bool]]:
        """The shape of each answer, and whether it is complex, for values of these shapes."""
        batch, is_complex = self._batch(shapes), is_complex or self._compiled._has_complex_data
        return [
            ((*batch, *leaf.shape), is_complex if leaf.is_complex is None else leaf.is_complex)
            for leaf in self._answers
        ]

    def _forward(self, values: Sequence[Array], keeps_factors: bool = False) -> list[Array]:
        """The answers. With `keeps_factors`, a single solve is kept for the next `_backward`."""
        batch = self._batch([value.shape for value in values])
        if keeps_factors and not batch and not self._gradient_programs(values):
            solution = self._solution(values)
            return [np.array(solution[symbol]) for symbol in self._compiled._unknowns]
        if batch:
            values = [
                value.reshape(shape)
                if value.size == np.prod(shape) and np.prod(batch) != 1
                else np.broadcast_to(value, (*batch, *shape)).reshape(-1, *shape)
                for value, shape in zip(values, self._shapes, strict=True)
            ]
        answers = self._compiled(*values)
        answers = [answers] if self._compiled._is_single else answers
        pairs = zip(answers, self._answers, strict=True)
        return [np.reshape(X, (*batch, *leaf.shape)) for X, leaf in pairs]

    def _backward(self, values: Sequence[Array], weights: Sequence[Array]) -> list[Array]:
        """For each member, the gradients of Σ Re⟨weight, answer⟩."""
        pairs = list(zip(weights, self._answers, strict=True))
        batch = self._batch([value.shape for value in values])
        batch = np.broadcast_shapes(batch, *(W.shape[: W.ndim - len(a.shape)] for W, a in pairs))
        shapes = [(*batch, *shape) for shape in self._shapes]
        values = list(map(np.broadcast_to, values, shapes))
        gradients = [np.empty(v.shape, np.result_type(v, float)) for v in values]
        seeds, waiting = self._summed(weights, batch), np.ones(batch, bool)
        first: Any = (*[0] * len(batch), ...)
        if waiting.size and (small := self._gradient_programs([v[first] for v in values])):
            stacks = [M.reshape(-1, *M.shape[len(batch) :]) for M in (*values, *seeds.values())]
            for where, _, found in small.solve_many(stacks):
                waiting.reshape(-1)[where] = False
                for G, part in zip(gradients, found, strict=True):
                    G.reshape(-1, *G.shape[len(batch) :])[where] = part
        for index in map(tuple, np.argwhere(waiting).tolist()):
            with _member_in_errors(index), collected_warnings():  # The forward pass has warned.
                solution = self._solution([value[index] for value in values])
                gradient = solution.gradient({X: W[index] for X, W in seeds.items()})
            for G, symbol in zip(gradients, self._compiled._parameters, strict=True):
                G[index] = gradient[symbol]
        return gradients

    def _summed(self, weights: Sequence[Array], batch: tuple[int, ...]) -> dict[Any, Array]:
        """A stack of weights for each of the model's unknowns, whether it is returned or not."""
        statement = self._compiled._problem._statement
        totals = {X: np.zeros((*batch, *statement.leaves[X].shape)) for X in statement.unknowns}
        for X, W in zip(self._compiled._unknowns, weights, strict=True):
            totals[X] = totals[X] + W
        return totals

    def _gradient_programs(self, values: Sequence[Array]) -> SmallModel | None:
        small = self._compiled._programs_for(values)
        return small.adjoint if small and small.adjoint.program(0) else None

    def _solution(self, values: Sequence[Array]) -> Solution:
        last = self._last
        if last is None or not all(map(_is_same, last[0], values)):
            copies, compiled = [np.array(value) for value in values], self._compiled
            solution = compiled._problem.solve(compiled._data(tuple(copies)), **compiled._options)
            last = self._last = copies, solution
        return last[1]

    def _batch(self, shapes: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
        leading = []
        for name, declared, shape in zip(self._names, self._shapes, shapes, strict=True):
            leading.append(tuple(shape[: max(len(shape) - len(declared), 0)]))
            if (*leading[-1], *declared) != tuple(shape):
                raise ModelError(
                    f"The data for {name} is {shape_text(tuple(shape))}, but {name} is "
                    f"{shape_text(declared)} in the model. The axes of a batch go in front."
                )
        try:
            return np.broadcast_shapes(*leading)
        except ValueError:
            sizes = ", ".join(f"{n} has {s}" for n, s in zip(self._names, leading, strict=True))
            raise ModelError(
                f"The batches do not broadcast: {sizes}. Make them one size."
            ) from None


def _is_same(first: Array, second: Array) -> bool:
    return first.dtype == second.dtype and np.array_equal(first, second)


@contextmanager
def _member_in_errors(index: tuple[int, ...]) -> Iterator[None]:
    """Put a member's index into its error."""
    try:
        yield
    except MatrixEqError as error:
        if index:
            error.args = (f"Member {', '.join(map(str, index))}: {error.args[0]}", *error.args[1:])
        raise
