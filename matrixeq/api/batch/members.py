"""Separating the data that differs between members from the data that they share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, ValuesView
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...errors import ModelError
from ...language.inputs import checked, checked_array
from ...language.labels import Labels, as_frame, labels_of
from ...language.leaf import takes_numbers
from ...language.statement import Statement, position
from ...language.tree import Node, is_matrix
from ...linalg.dense import Array
from ...text.formats import shape_text


@dataclass(frozen=True)
class Stack:
    """One parameter's value in each member."""

    #: A numeric array, perhaps masked, or a list of values in whatever form the user holds them.
    members: Any
    #: The shape of one member.
    shape: tuple[int, ...]
    is_complex: bool
    #: The labels that all members have: () if they have none, and None if they differ.
    labels: Labels | None = ()

    def member(self, index: int) -> Any:
        """One member. A row of a frame is a Series."""
        is_row = self.labels and not isinstance(self.members, list)
        return self.labelled(self.members[index]) if is_row else self.members[index]

    def labelled(self, value: Any) -> Any:
        """An array of a member's shape, with the members' labels."""
        return as_frame(value, self.labels, "") if self.labels else value

    def take(self, part: slice) -> Stack:
        """Some of the members."""
        return replace(self, members=self.members[part])

    def numbers(self) -> Array:
        """The members as one array in double precision, with NaN for what is not a number."""
        dtype = complex if self.is_complex else float
        if not isinstance(self.members, list):
            return np.asarray(np.ma.filled(self.members.astype(dtype, copy=False), np.nan))
        numbers = np.full((len(self.members), *self.shape), np.nan, dtype)
        for index, member in enumerate(self.members):
            with suppress(ModelError):
                numbers[index] = checked_array(member, "a member")
        return numbers


@dataclass(frozen=True)
class Members:
    """The data that differs between members: a stack for each such symbol, all of one length."""

    stacks: Mapping[Node, Stack]

    def __len__(self) -> int:
        return next((len(stack.members) for stack in self.stacks.values()), 0)

    def __getitem__(self, index: int) -> dict[Node, Any]:
        return {symbol: stack.member(index) for symbol, stack in self.stacks.items()}

    def take(self, part: slice) -> Members:
        """Some of the members."""
        return Members({symbol: stack.take(part) for symbol, stack in self.stacks.items()})

    def numbers(self) -> dict[Node, Array]:
        """Each stack as one array."""
        return {symbol: stack.numbers() for symbol, stack in self.stacks.items()}

    def parts(self, length: int) -> list[slice]:
        """Consecutive runs of at most `length` members, as equal as can be."""
        count = -(-len(self) // max(length, 1))
        return [slice(len(self) * k // count, len(self) * (k + 1) // count) for k in range(count)]


def split(statement: Statement, data: Any) -> tuple[dict[Any, Any], Members]:
    """The shared data, and the data that varies. Errors in the former are left to `Binding`."""
    if not isinstance(data, Mapping):
        raise ModelError(f"solve_many takes a dictionary, {{A: stack}}, not {type(data).__name__}.")
    parameters, names, _ = statement.parameters
    shared, stacks, seen = {}, {}, set()
    for key, value in data.items():
        try:
            index = position(key, parameters, names, "parameter")
        except ModelError:
            shared[key] = value
            continue
        symbol, name = parameters[index], names[index]
        if symbol in seen:
            raise ModelError(f"The data gives {name} twice, by name and as an object. Keep one.")
        seen.add(symbol)
        value = list(value) if isinstance(value, Iterator | range | ValuesView) else value
        value = _if_empty(statement, symbol, value)
        if _is_stack(statement, symbol, _shape(value), name):
            stacks[symbol] = _labelled(_stack(value, name), value)
        else:
            shared[symbol] = value
    if len({len(stack.members) for stack in stacks.values()}) > 1:
        lengths = [f"{statement.printer.names[s]} has {len(v.members)}" for s, v in stacks.items()]
        raise ModelError(
            f"The stacks differ in length: {', '.join(lengths)}. Give each one value for every "
            "member, or drop the leading axis of a value that all members share."
        )
    return shared, Members(stacks)


def is_batch(statement: Statement, symbol: Node, value: Any) -> bool:
    """Whether the value is a stack of values for the symbol. A misshapen one is not."""
    try:
        return _is_stack(statement, symbol, _shape(value), "")
    except ModelError:
        return False


def _shape(value: Any) -> tuple[int, ...]:
    """The shape, taking the first item of a list to stand for all."""
    is_boxed = isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1
    if isinstance(value, list | tuple) or is_boxed:
        return (len(value), *(_shape(value[0]) if len(value) else ()))
    return tuple(getattr(value, "shape", ()))


def _if_empty(statement: Statement, symbol: Node, value: Any) -> Any:
    """An empty list is a batch without members, whose shape only the model can tell."""
    shape = statement.leaves[symbol].shape if symbol in statement.leaves else (0,)
    is_empty = isinstance(value, list | tuple) and not value and all(shape)
    return np.zeros((0, *shape)) if is_empty else value


def _is_stack(statement: Statement, symbol: Node, shape: tuple[int, ...], name: str) -> bool:
    is_plain = symbol not in statement.leaves and is_matrix(symbol)
    if symbol in statement.leaves:
        declared = statement.leaves[symbol].shape
    else:
        declared = symbol.shape if is_plain else ()
    if len(shape) > len(declared) + 1:
        raise ModelError(
            f"The data for {name} is {shape_text(shape)}, but {name} is {shape_text(declared)} in "
            "the model, and a batch has only one more axis, in front. Flatten the leading axes."
        )
    if len(shape) > len(declared) and symbol in statement.leaves and shape[1:] != declared:
        raise ModelError(
            f"The data for {name} is {shape_text(shape)}, so each member's is "
            f"{shape_text(shape[1:])}, but {name} is {shape_text(declared)} in the model. Put the "
            "axis of the batch first, or change the model."
        )
    if is_plain and declared[1] == 1 and len(shape) < 3:
        # sympy has no vectors or scalar matrices, so its columns accept flat data.
        are_vectors = len(shape) == 2 and (shape[1] != 1 or declared[0] == 1 != shape[0])
        return are_vectors or (len(shape) == 1 and declared[0] == 1 != shape[0])
    return bool(shape) if takes_numbers(declared, shape) else len(shape) > len(declared)


def _stack(value: Any, name: str) -> Stack:
    if sp.issparse(value):
        value = value.toarray() if value.ndim != 2 else list(value.toarray())
    if not isinstance(value, list | tuple | np.ma.MaskedArray):
        value = np.asarray(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return Stack(value, value.shape[1:], value.dtype.kind == "c")
    members = list(value)
    shape = _shape(members[0]) if members else _shape(value)[1:]
    for index, member in enumerate(members):
        if _shape(member) != shape:
            raise ModelError(
                f"The members of {name} differ in shape: member 0 is {shape_text(shape)} and "
                f"member {index} is {shape_text(_shape(member))}. Make a batch for each shape."
            )
    if members and _is_plain(members):
        with suppress(TypeError, ValueError):
            if (array := np.asarray(members)).dtype.kind in "biufc":
                return _stack(array, name)
    return Stack(members, shape, any(map(_is_complex, members)))


def _labelled(stack: Stack, value: Any) -> Stack:
    if axes := labels_of(value):
        members = np.array(stack.members) if isinstance(stack.members, list) else stack.members
        return replace(stack, members=members, labels=axes[1:]) if axes[1:] else stack
    found = list(map(labels_of, stack.members)) if isinstance(stack.members, list) else []
    if not any(found):
        return stack
    first = found[0] or ()
    is_shared = all(
        axes and all(a.equals(b) for a, b in zip(axes, first, strict=False)) for axes in found
    )
    return replace(stack, labels=first if is_shared else None)


def _is_plain(value: Any) -> bool:
    """Whether np.asarray loses nothing of it. It would drop the masks of arrays in a list."""
    if type(value) in (list, tuple):
        return set(map(type, value)) <= {float, int} or all(map(_is_plain, value))
    return type(value) is np.ndarray or np.isscalar(value)


def _is_complex(member: Any) -> bool:
    try:
        return bool(checked(member, "a member").dtype.kind == "c")
    except ModelError:  # The member's own solve will say so.
        return False
