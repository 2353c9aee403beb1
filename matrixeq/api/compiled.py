"""A problem as a plain function of its parameters' values."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np
import sympy

from ..errors import MatrixEqError, MissingExtraError, ModelError, suggestion
from ..language.exact_evaluation import free_symbols
from ..language.inputs import checked_with_gaps
from ..language.lowering import written
from ..language.statement import position, unnested
from ..language.tree import fold
from ..linalg.dense import Array
from .batch.members import is_batch
from .small.small_model import SmallModel, takes

BACKENDS = ["numpy", "jax", "torch"]

#: Programs are cached for this many combinations of the arguments' shapes and types. A loop uses
#: only a few, and the limit bounds the memory if the sizes keep changing.
_MOST_KINDS = 32


class CompiledProblem:
    """What `Problem.compile` returns: call it with the parameters' values, in order."""

    def __init__(
        self, problem: Any, parameters: Any, unknowns: Any, options: Mapping[str, Any]
    ) -> None:
        statement = problem._statement
        symbols, names, _ = statement.parameters
        places = [position(key, symbols, names, "parameter") for key in unnested(parameters)]
        if repeated := [names[k] for k in places if places.count(k) > 1]:
            raise ModelError(f"compile lists the parameter {repeated[0]} twice. List it once.")
        self._problem = problem
        #: The symbols whose values a call takes, and those whose values it returns.
        self._parameters = [symbols[k] for k in places]
        self._unknowns = [
            statement.unknowns[position(key, statement.unknowns, statement.names, "unknown")]
            for key in unnested(unknowns)
        ]
        #: Whether a call returns one array, and not a tuple.
        self._is_single = next(unnested(unknowns), None) is unknowns
        self._options = {name: value for name, value in options.items() if name != "data"}
        self._names = [names[k] for k in places]
        self._shared = _checked_shared(statement, options.get("data"), places)
        self._wanted = [statement.unknowns.index(symbol) for symbol in self._unknowns]
        #: The programs for arguments of each shape and type; None where there can be none.
        self._small: dict[tuple[Any, ...], SmallModel | None] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_small": {}}

    def __call__(self, *values: Any) -> Any:
        kinds = tuple(
            [(v.shape, v.dtype) if type(v) is np.ndarray else type(v) for v in values]  # noqa: C409
        )
        try:
            small = self._small[kinds]
        except KeyError:
            small = self._new_programs(kinds, values)
        if small and (answers := small.solve(values, self._wanted)) is not None:
            return answers[0] if self._is_single else tuple(answers)
        return self._by_the_driver(values)

    def _programs_for(self, values: Sequence[Array]) -> SmallModel | None:
        """The programs for single arrays like these, if there can be any."""
        kinds = tuple((value.shape, value.dtype) for value in values)
        return self._small[kinds] if kinds in self._small else self._new_programs(kinds, (*values,))

    def _new_programs(self, kinds: tuple[Any, ...], values: tuple[Any, ...]) -> SmallModel | None:
        """Write and cache the programs for arguments of these shapes and types, or return None.

        Programs take only plain arrays and numbers. If these particular values are invalid, nothing
        is cached, since other values of the same kinds may be valid.
        """
        statement, data, small = self._problem._statement, self._data(values), None
        is_plain = all(map(_is_plain, values)) and values and takes(self._options)
        if is_plain and not free_symbols(statement, data):
            try:
                binding = self._problem._bound(data)[0]
                if not statement.may_be_riccati:
                    written(statement, binding)
            except MatrixEqError:
                return None
            is_size = any(isinstance(v, int) for v in values) and statement.has_symbolic_sizes
            if not (binding.gaps or is_size):
                tol = self._options.get("tol")
                small = SmallModel(statement, binding, self._parameters, tol, is_batch=False)
            elif any(symbol in binding.gaps for symbol in self._parameters):
                return None
        if len(self._small) >= _MOST_KINDS:
            self._small.clear()
        self._small[kinds] = small
        return small

    def _by_the_driver(self, values: tuple[Any, ...]) -> Any:
        data = self._data(values)
        pairs = zip(self._parameters, values, strict=True)
        if any(is_batch(self._problem._statement, symbol, value) for symbol, value in pairs):
            found = self._problem.solve_many(data, **self._options)
            for index, error in found.errors.items():
                error.args = (f"Member {index}: {error.args[0]}", *error.args[1:])
                raise error
        else:
            found = self._problem.solve(data, **self._options)
        answers = tuple(found[symbol] for symbol in self._unknowns)
        return answers[0] if self._is_single else answers

    @cached_property
    def _has_complex_data(self) -> bool:
        """Whether anything but the arguments of a call can make an unknown complex."""
        statement = self._problem._statement
        values = [leaf.value for leaf in statement.leaves.values() if leaf.role == "constant"]
        values += [checked_with_gaps(value, "data=")[0] for value in self._shared.values()]
        has_unit = any(
            fold(root, lambda node, below: node is sympy.I or any(below))
            for root in statement.roots
        )
        return has_unit or any(value.dtype.kind == "c" for value in values)

    def _data(self, values: tuple[Any, ...]) -> dict[Any, Any]:
        """The arguments of a call, as `Problem.solve` takes them."""
        if len(values) != len(self._parameters):
            raise ModelError(
                f"The compiled problem takes a value for each of ({', '.join(self._names)}), "
                f"in that order, but it was given {len(values)}."
            )
        return {**self._shared, **dict(zip(self._parameters, values, strict=True))}

    def __repr__(self) -> str:
        names = self._problem._statement.printer.names
        answers = ", ".join(names[symbol] for symbol in self._unknowns)
        return f"Compiled ({', '.join(self._names)}) -> {answers}\n{self._problem!r}"


def compile_problem(
    problem: Any, parameters: Any, unknowns: Any, backend: str, options: Mapping[str, Any]
) -> Any:
    """`Problem.compile`, once the options have been checked."""
    if backend not in BACKENDS:
        hint = suggestion(str(backend), BACKENDS)
        raise ModelError(f"backend={backend!r} is not one of {', '.join(BACKENDS)}.{hint}")
    compiled = CompiledProblem(problem, parameters, unknowns, options)
    if backend == "numpy":
        return compiled
    if find_spec(backend) is None:
        raise MissingExtraError(
            f"backend={backend!r} needs that package. Install it with: pip install {backend}"
        )
    if backend == "jax":
        from .backends.jax_function import JaxFunction

        return JaxFunction(compiled)
    from .backends.torch_function import TorchFunction

    return TorchFunction(compiled)


def _is_plain(value: Any) -> bool:
    """Whether assigning it to an array in double precision reads it as the ordinary solve does."""
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return value.dtype.kind in "biufc" and value.dtype.itemsize <= 8 << (
            value.dtype.kind == "c"
        )
    return type(value) in (float, int, complex)


def _checked_shared(statement: Any, data: Any, places: list[int]) -> dict[Any, Any]:
    """A copy of the data for the parameters that a call does not give."""
    if not isinstance(data, Mapping | None):
        raise ModelError(f"data= takes a dictionary, {{A: array}}, not {type(data).__name__}.")
    symbols, names, _ = statement.parameters
    if statement.has_symbolic_sizes:  # Then data may hold sizes, and symbols may stay free.
        return {key: copy.copy(value) for key, value in (data or {}).items()}
    shared = {position(key, symbols, names, "parameter"): v for key, v in (data or {}).items()}
    for place, name in enumerate(names):
        if place in shared and place in places:
            raise ModelError(f"{name} is both in compile's parameters and in data=. Keep one.")
        if place not in shared and place not in places:
            raise ModelError(
                f"No data for {name}. List it in compile's parameters, or give it one value for "
                f"all calls: data={{{name}: value}}."
            )
    return {symbols[place]: copy.copy(value) for place, value in shared.items()}
