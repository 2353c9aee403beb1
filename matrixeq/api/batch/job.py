"""What the members of a batch have in common, and how a chunk of them is solved."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...errors import MatrixEqError, ModelError, collected_warnings
from ...language.binding import Binding
from ...language.dask_arrays import Deferred
from ...language.exact_evaluation import exact_array, free_symbols
from ...language.inputs import checked_rcond
from ...language.layout import Layout
from ...language.lowering import lower
from ...language.missing_entries import require_unused_gaps
from ...language.riccati_lowering import lower_riccati
from ...language.sphere_lowering import lower_sphere_fit
from ...linalg.dense import probe
from ...linalg.threads import in_threads
from ...planner.memory_limit import default_memory_limit
from ...planner.method_names import methods_named
from ..arguments import check_callback
from ..small.small_model import SmallModel, takes
from ..solution import Solution
from .member_results import Results
from .members import Members, Stack

#: A chunk holds about this many entries of the unknowns, and at least this many members: enough to
#: hide Python's overhead, and few enough to balance the load.
_RUN_ENTRIES = 20_000
_SHORTEST_RUN = 16

#: An error is blamed on the model if this many members, spread over the batch, all raise it.
_MEMBERS_SAMPLED = 16
#: A list of larger matrices may be sparse, and too large to make dense, so its sample is sparse.
_MOST_DENSE_ENTRIES = 1e4


class Job:
    """A problem with its shared data and options, which each worker receives once.

    The constructor raises any error that concerns the whole batch, so that it is not reported for
    each member.
    """

    def __init__(
        self, problem: Any, shared: Mapping[Any, Any], members: Members, options: Mapping[str, Any]
    ) -> None:
        self._problem, self._shared, self._options = problem, shared, options
        statement, method = problem._statement, options.get("method")
        methods_named(method)
        checked_rcond(options.get("rcond"))
        check_callback(options.get("callback"))
        data = {
            **shared,
            **{symbol: _generic_value(stack) for symbol, stack in members.stacks.items()},
        }
        free = free_symbols(statement, {**data, **members[0]} if len(members) else data)
        is_exact = bool(free) or method == "exact"
        binding = Binding(statement, data, exact_array, free) if is_exact else self._bound(data)
        self.layout = Layout(statement, binding)
        if not members.stacks:
            raise ModelError(
                "None of the data is a batch. Give a Parameter a stack of values, with one more "
                "axis in front, or use problem.solve(data)."
            )
        if (x0 := options.get("x0")) is not None and not isinstance(x0, Solution):
            self.layout.point(x0, "x0")
        # Lowering would take a whole pass over a Dask array.
        is_lazy = any(isinstance(value, Deferred) for value in binding.values.values())
        sample = None if is_exact or is_lazy else self._binding_that_lowers(binding, members)
        self._small: SmallModel | None = None
        #: The fewest members that are worth a task.
        self.run_length = 1
        if sample and len(members) and takes(options) and _is_read_as_given(sample, members):
            small = problem._reuse.for_batches(sample, list(members.stacks), options.get("tol"))
            types = [
                (sample.values[s].dtype == complex, M.is_complex) for s, M in members.stacks.items()
            ]
            if all(of_sample == of_stack for of_sample, of_stack in types) and small.program(0):
                entries = sum(math.prod(shape) for shape in self.layout.shapes)
                self._small, self.run_length = small, max(_RUN_ENTRIES // entries, _SHORTEST_RUN)

    def results(self, count: int) -> Results:
        """Empty results for `count` members."""
        pairs = zip(self.layout.leaves, self.layout.shapes, strict=True)
        return Results(count, [None if "low_rank" in leaf.flags else s for leaf, s in pairs])

    def run(
        self, members: Members, threads: int = 1, advance: Callable[[int], Any] = lambda count: None
    ) -> Results:
        """Solve some members. `advance(n)` is called whenever n more are done."""
        results = self.results(len(members))
        is_fit = self._problem._statement.objective is not None
        for part, certified in self._compiled_runs(members, threads):
            for where, method, (*point, residual, error) in certified:
                results.record(
                    part if isinstance(where, slice) else part.start + where,
                    point,
                    objective=self._problem._statement.sign * residual**2 if is_fit else 0.0,
                    residual=residual,
                    certificate_error=error,
                    unique=True,
                    method=method,
                )
                advance(len(residual))
        for index in np.flatnonzero(~results.figures["ok"]).tolist():
            self._solve_alone(members, index, results)
            advance(1)
        return results

    def _compiled_runs(self, members: Members, threads: int) -> Iterator[tuple[slice, list[Any]]]:
        """Each chunk's slice, and the answers in it that the compiled programs certify.

        It uses Python's threads, since numba's own abort if entered from two threads or after a
        fork.
        """
        if (small := self._small) is None:
            return

        def solve(part: slice) -> tuple[slice, list[Any]]:
            stacks = members.take(part).numbers()
            return part, list(small.solve_many([stacks[symbol] for symbol in small.varying]))

        parts = members.parts(self.run_length)
        if threads == 1 or len(parts) == 1:
            yield from map(solve, parts)
        else:
            yield from in_threads(solve, parts, threads)

    def _solve_alone(self, members: Members, index: int, results: Results) -> None:
        data = {**self._shared, **members[index]}
        with collected_warnings() as warnings:
            try:
                solution = self._problem.solve(data, progress=False, **self._options)
            except MatrixEqError as error:
                # A traceback holds a member's factors, which thousands of errors must not keep
                # alive.
                error.__cause__ = error.__context__ = None
                results.errors[index] = error.with_traceback(None)
            else:
                results.record_solution(index, self.layout, solution)
        if warnings:
            results.warnings[index] = warnings

    def _binding_that_lowers(self, generic: Binding, members: Members) -> Binding | None:
        """Generic or sampled data with which the model lowers, or None if there is none.

        If all of that data gives the same error, the model is at fault, and the error is raised.
        """
        if (fault := self._lowering_error(generic)) is None:
            return generic
        faults = {str(fault)}
        for part in members.parts(-(-len(members) // _MEMBERS_SAMPLED)):
            with suppress(ModelError):
                binding = self._bound({**self._shared, **members[part.start]})
                if (other := self._lowering_error(binding)) is None:
                    return binding
                faults.add(str(other))
        if len(faults) == 1:
            raise fault
        return None

    def _bound(self, data: Mapping[Any, Any]) -> Binding:
        return Binding(self._problem._statement, data)

    def _lowering_error(self, binding: Binding) -> ModelError | None:
        try:
            limit = self._options.get("memory_limit") or default_memory_limit()
            require_unused_gaps(self._problem._statement, binding)
            statement = self._problem._statement
            lowered = lower_sphere_fit if statement.is_on_sphere else lower
            (lower_riccati if statement.may_be_riccati else lowered)(statement, binding, limit)
        except ModelError as error:
            return error
        return None


def _is_read_as_given(binding: Binding, members: Members) -> bool:
    """Whether no member needs aligning, or its weights checked against missing entries."""
    stacks, frames = members.stacks, binding.frames
    if binding.gaps or any(stack.labels is None for stack in stacks.values()):
        return False
    return not frames or all(order is None for s in stacks for order in frames.orders(s))


def _generic_value(stack: Stack) -> Any:
    """A generic value with a member's shape and type."""
    dtype = complex if stack.is_complex else float
    is_list = isinstance(stack.members, list)
    if (
        is_list
        and not stack.labels
        and len(stack.shape) == 2
        and stack.shape[0] * stack.shape[1] > _MOST_DENSE_ENTRIES
    ):
        return sp.eye_array(*stack.shape, dtype=dtype, format="csr")
    return stack.labelled(2 + probe((1, *stack.shape), stack.is_complex)[0] / 4)
