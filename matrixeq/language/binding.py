"""Giving a statement its data: a value for each parameter, and a number for each size."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy

from ..errors import ModelError
from ..linalg.dense import Array
from ..text.formats import shape_text
from .expression import Expression
from .frames import Frames
from .inputs import checked, checked_with_gaps
from .labels import Labels, labels_of, permuted
from .leaf import Shape, matrix_shape, takes_numbers
from .statement import Statement, position, symbol_of
from .tree import Node, UniqueName, is_matrix


class Binding:
    """The values of a statement's symbols, each checked by `convert`. `free` ones stay symbolic."""

    def __init__(
        self,
        statement: Statement,
        data: Mapping[Any, Any] | None,
        convert: Callable[[Any, str], Any] = checked,
        free: Sequence[Node] = (),
    ) -> None:
        if not isinstance(data, Mapping | None):
            raise ModelError(f"data= takes a dictionary, {{A: array}}, not {type(data).__name__}.")
        self._statement, self._convert = statement, convert
        self._sizes: dict[Node, int] = {}
        self._read_from: dict[Node, str] = {}
        self.values: dict[Node, Any] = {
            symbol: leaf.value
            for symbol, leaf in statement.leaves.items()
            if leaf.role == "constant"
        }
        leaves = statement.leaves.items()
        #: For each operand with missing entries, a mask of them. Its value is zero there.
        self.gaps: dict[Node, Array] = {s: leaf.gaps for s, leaf in leaves if leaf.gaps is not None}
        self._labels = {symbol: leaf.labels for symbol, leaf in leaves if leaf.labels}
        parameters, names, self._places = statement.parameters
        for key, value in (data or {}).items():
            self._bind(key, value, parameters, names)
        if statement.has_symbolic_sizes:
            self._infer_sizes([s for s in parameters if s in self.values])
        for symbol, name in zip(parameters, names, strict=True):
            if symbol in self._sizes or symbol in free:
                self.values.setdefault(symbol, convert(self._sizes.get(symbol, symbol), name))
        missing = [name for s, name in zip(parameters, names, strict=True) if s not in self.values]
        if missing:
            listed = ", ".join(missing[:10]) + ", …" * (len(missing) > 10)
            raise ModelError(
                f"No data for {listed}. Pass data={{{missing[0]}: value}}, or if it is "
                "a sympy symbol to solve for, list it in unknowns=."
            )
        for symbol, name in zip(parameters, names, strict=True):
            self._check_shape(symbol, name)
        #: None for a model without labels.
        self.frames = Frames(statement, self, self._labels) if self._labels else None
        for symbol in self._labels:
            if self.frames and symbol in self.values:
                orders = self.frames.orders(symbol)
                self.values[symbol] = permuted(self.values[symbol], orders)
                if symbol in self.gaps:
                    self.gaps[symbol] = permuted(self.gaps[symbol], orders)

    def labels(self, symbol: Node) -> Labels:
        """The labels of an operand's axes, in the order that its value has here."""
        return self.frames.labels(symbol) if self.frames else ()

    def size(self, size: Any) -> int:
        """A size or an index, which may be symbolic, as a number."""
        number = size if isinstance(size, int) or size.is_Integer else size.subs(self._sizes)
        if not (isinstance(number, int) or number.is_Integer):
            raise ModelError(
                f"The size {size} cannot be read from the data. Give it too: data={{{size}: 3}}."
            )
        return int(number)

    def shape(self, symbol: Node) -> tuple[int, ...]:
        """A symbol's shape, as numpy would give it."""
        declared = self._declared_shape(symbol)
        is_known = symbol in self._statement.leaves and not self._statement.has_symbolic_sizes
        return declared if is_known else tuple(map(self.size, declared))

    def _declared_shape(self, symbol: Node) -> Shape:
        if symbol in self._statement.leaves:
            return self._statement.leaves[symbol].shape
        return symbol.shape if is_matrix(symbol) else ()

    def _bind(self, key: Any, value: Any, parameters: list[Node], names: list[str]) -> None:
        symbol = symbol_of(key)
        if symbol is not None and self._statement.role(symbol) == "unknown":
            raise ModelError(f"data= has a value for the unknown {key}. For a start, use x0=.")
        if isinstance(symbol, sympy.Symbol) and isinstance(value, int):
            self._sizes[symbol] = value
        is_plain = symbol is not None and not (
            symbol.args and isinstance(symbol.args[0], UniqueName)
        )
        if is_plain and symbol not in self._places and symbol.name not in names:  # type: ignore[union-attr]
            return  # sympy may have simplified it out of the model.
        index = self._places.get(key if isinstance(key, str) else symbol)
        index = position(key, parameters, names, "parameter") if index is None else index
        if parameters[index] in self.values:
            raise ModelError(
                f"data= gives {names[index]} twice, by name and as an object. Keep one."
            )
        if isinstance(value, Expression):
            raise ModelError(
                f"The data for {names[index]} is the expression {value}. Give the array itself, "
                "or for a factored matrix mq.LowRank(left, right)."
            )
        symbol, operand = parameters[index], f"The data for {names[index]}"
        if labels := labels_of(value):
            self._labels[symbol] = labels
        if self._convert is not checked:
            self.values[symbol] = self._convert(value, operand)
            return
        self.values[symbol], gaps = checked_with_gaps(value, operand)
        if gaps is not None:
            self.gaps[symbol] = gaps

    def _infer_sizes(self, bound: list[Node]) -> None:
        equations = [
            (symbol, declared, actual)
            for symbol in bound
            for declared, actual in zip(
                self._declared_shape(symbol), matrix_shape(self.values[symbol].shape), strict=False
            )
            if not isinstance(declared, int) and declared.free_symbols
        ]
        for symbol, declared, actual in equations:
            if declared.is_Symbol and declared not in self._sizes:
                self._sizes[declared], self._read_from[declared] = actual, symbol.name
        rest = [
            d.subs(self._sizes) - n for _, d, n in equations if d.free_symbols - self._sizes.keys()
        ]
        for solution in sympy.solve(rest, dict=True)[:1] if rest else []:
            self._sizes.update({size: int(n) for size, n in solution.items() if n.is_Integer})

    def _check_shape(self, symbol: Node, name: str) -> None:
        declared, actual = self.shape(symbol), self.values[symbol].shape
        # sympy has no vectors, so its columns and 1×1 matrices accept flat data.
        is_plain = symbol not in self._statement.leaves
        is_flat = is_plain and matrix_shape(actual) == declared
        is_number = not actual and takes_numbers(declared, actual)
        if not (actual == declared or is_flat or is_number):
            sources = "".join(
                f", where {size} = {self._sizes[size]} by the data for {source}"
                for size, source in self._read_from.items()
                if source != name and sympy.Tuple(*self._declared_shape(symbol)).has(size)
            )
            raise ModelError(
                f"The data for {name} is {shape_text(actual)}, but {name} is "
                f"{shape_text(declared)} in the model{sources}. Reshape it, or change the model."
            )
