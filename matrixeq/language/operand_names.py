"""Names in messages for the operands that were given none.

An array takes the name of the user's variable, where the calling code has one for it. Any other is
``<array 1>``, which cannot clash with a variable. Unknowns and parameters get letters, by which
they can be looked up.
"""

from __future__ import annotations

import inspect
import itertools
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from types import FrameType
from typing import Any

import numpy as np
import scipy.sparse as sp

from .leaf import Leaf, Leaves, Origin
from .tree import Node

#: The modules that stand between the user's line and a new operand.
_LIBRARIES = ("matrixeq.", "pandas.", "scipy.", "sympy.", "numpy.")


def origin_of(value: Any) -> Origin:
    """How the user wrote an operand that is entering a model."""
    frame = sys._getframe(1)
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(_LIBRARIES):
        frame = frame.f_back
    variables = _variables(frame, type(value))
    variable = next((name for name, held in variables if held is value), None)
    if not isinstance(value, np.ndarray):
        return Origin(variable, (id(value), (), ()))
    if variable is None and value.ndim == 2 and value.base is not None:
        for name, held in [*variables, (None, value.base)]:
            is_transposed = isinstance(held, np.ndarray) and held.strides == value.strides[::-1]
            if is_transposed and (memory := _memory(held)) == _transposed(_memory(value)):
                return Origin(name, memory, is_transpose=True)
    return Origin(variable, _memory(value))


def _variables(frame: FrameType, kind: type) -> list[tuple[str, Any]]:
    """The variables of one type that the frame's code can mention."""
    code, scope = frame.f_code, frame.f_globals
    pairs = [(name, scope[name]) for name in code.co_names if type(scope.get(name)) is kind]
    if (local := frame.f_locals) is not scope:
        pairs[:0] = [pair for pair in list(local.items()) if type(pair[1]) is kind]
        # Before Python 3.13 a function keeps this copy of its variables, so that ``del`` would
        # free nothing. Three references mean that nobody else has asked for it.
        is_copy = type(local) is dict and code.co_flags & inspect.CO_OPTIMIZED
        if is_copy and sys.getrefcount(local) == 3:
            for name in code.co_varnames + code.co_cellvars + code.co_freevars:
                local.pop(name, None)
    return [(name, held) for name, held in pairs if name.isidentifier() and name.strip("_")]


def _memory(array: Any) -> tuple[Any, ...]:
    return array.__array_interface__["data"][0], array.shape, array.strides


def _transposed(memory: tuple[Any, ...]) -> tuple[Any, ...]:
    address, shape, strides = memory
    return address, shape[::-1], strides[::-1]


class Names:
    """A name for each symbol of a model."""

    def __init__(self, symbols: Sequence[Node], leaves: Leaves) -> None:
        self._leaves = leaves
        given = {s: leaves[s].name if s in leaves else s.name for s in symbols}
        self._names = {symbol: name for symbol, name in given.items() if name is not None}
        unnamed = [symbol for symbol, name in given.items() if name is None]
        if any(leaves[symbol].role != "constant" for symbol in unnamed):
            self._give_letters(unnamed)
        self._name_arrays([symbol for symbol in unnamed if leaves[symbol].role == "constant"])

    def __getitem__(self, symbol: Node) -> str:
        return self._names[symbol]

    def is_transpose(self, symbol: Node) -> bool:
        """Whether the symbol is the transpose of the array whose name it has."""
        return symbol in self._leaves and self._leaves[symbol].origin.is_transpose

    def _give_letters(self, symbols: list[Node]) -> None:
        """X, Y, Z for unknowns. A parameter's letter is its place among all the unnamed data."""
        taken = set(self._names.values())
        unknowns, data = _letters("XYZ", taken), _letters("ABCDEFGKLMNPQRS", taken)
        has_parameters = any(self._leaves[symbol].role == "parameter" for symbol in symbols)
        seen: dict[Any, Any] = {}
        for symbol in symbols:
            leaf = self._leaves[symbol]
            if leaf.role != "constant":
                self._names[symbol] = next(unknowns if leaf.role == "unknown" else data)
            elif has_parameters:
                memory, value = leaf.origin.memory, _untransposed(leaf)
                if not (memory[2] and _is_same(seen.get(memory), value)):
                    next(data)
                    if memory[2]:  # Repeated uses share a letter only for an ndarray.
                        seen[_transposed(memory)], seen[memory] = value.T, value

    def _name_arrays(self, symbols: list[Node]) -> None:
        taken = set(self._names.values())
        counts: Counter[str] = Counter()
        named: dict[Any, tuple[str, Any]] = {}
        for symbol in symbols:
            leaf = self._leaves[symbol]
            variable, key, value = leaf.origin.variable, leaf.origin[:2], _untransposed(leaf)
            if not (key in named and _is_same(named[key][1], value)):
                stem = f"<{'frame' if leaf.labels else 'array'} {{}}>"
                if variable is not None and variable not in taken:
                    stem = variable + "#{}"  # In a loop, one variable holds many arrays.
                counts[stem] += 1
                named[key] = stem.format(counts[stem]).removesuffix("#1"), value
            self._names[symbol] = named[key][0]


def _letters(alphabet: str, taken: set[str]) -> Iterator[str]:
    numbered = (f"{letter}{k}" for k in itertools.count(2) for letter in alphabet)
    return (name for name in itertools.chain(alphabet, numbered) if name not in taken)


def _untransposed(leaf: Leaf) -> Any:
    return leaf.value.T if leaf.origin.is_transpose else leaf.value


def _is_same(first: Any, second: Any) -> bool:
    """Whether two arrays have equal entries. Equal addresses may only be reused memory."""
    if type(first) is not type(second) or first.shape != second.shape:
        return False
    if sp.issparse(first):
        parts = ("indptr", "indices", "data")
        return all(np.array_equal(getattr(first, p), getattr(second, p)) for p in parts)
    return isinstance(first, np.ndarray) and bool((first == second).all())
