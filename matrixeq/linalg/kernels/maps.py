"""Linear maps between real vectors, in the one form that every recurrence calls.

A map is a C function and its context. So a recurrence is compiled once, whether its maps are
compiled too or call back into Python for a LinearOperator. Complex entries are pairs of reals.
"""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable, Generator, Sequence
from typing import Any

import numpy as np

from ..dense import Array
from .jit import address_of, call, helper, map_routine, pointer_at

_Routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)

#: An exception cannot cross compiled code, so it waits here until the kernel has returned.
_pending = threading.local()


class LinearMap:
    """A map from `columns` reals to `rows`. It has scratch space, so it serves one thread.

    `context` is what a kernel is given: the routine's address and then `operands`, which are
    integers and the addresses of arrays and other maps. That array keeps them alive, along with
    whatever else is `held`, so a kernel's state may outlive the map.
    """

    def __init__(
        self, routine: int, operands: Sequence[Any], shape: tuple[int, int], held: Any = None
    ) -> None:
        self.rows, self.columns = shape
        memory: Any = (ctypes.c_int64 * (1 + len(operands)))(routine, *map(_as_integer, operands))
        memory.held = operands, held
        self.context = np.frombuffer(memory, np.int64)
        self._routine, self._address = _Routine(routine), ctypes.addressof(memory)

    def __call__(self, source: Array) -> Array:
        source, target = np.ascontiguousarray(source, dtype=float), np.empty(self.rows)
        if source.size != self.columns:  # Compiled code would read past the end.
            raise ValueError(f"a map of {self.columns} numbers was given {source.size}")
        self._routine(self._address, source.ctypes.data, target.ctypes.data)
        raise_pending()
        return target

    def then(self, other: LinearMap) -> LinearMap:
        """This map, followed by another."""
        operands = [self.context, other.context, np.empty(self.rows)]
        return LinearMap(map_routine(_both, False).address, operands, (other.rows, self.columns))


def python_map(function: Callable[[Array], Array], shape: tuple[int, int]) -> LinearMap:
    """A function as a map. If it raises, its image is NaN, on which every recurrence stops."""
    addresses = np.zeros(2, np.int64)
    server = _serve(function, addresses, shape)
    next(server)
    callback = _Callback(server.send)
    operands = [ctypes.cast(callback, ctypes.c_void_p).value, addresses]
    return LinearMap(map_routine(_call_back, False).address, operands, shape, callback)


def _serve(
    function: Callable[[Array], Array], addresses: Array, shape: tuple[int, int]
) -> Generator[None, Any, None]:
    """Each time that it is resumed, apply the function from one address to the other.

    This is a generator so that Ctrl-C is not lost. ctypes discards whatever a callback raises, and
    an interrupt during compiled code is raised on entry to the callback, before a function would
    reach its `try`. A generator resumes inside its `try`.
    """
    while True:
        try:
            while True:
                yield
                source, target = addresses.tolist()
                _vector_at(target, shape[0])[:] = function(_vector_at(source, shape[1]))
        except GeneratorExit:
            return
        except BaseException as error:
            _pending.__dict__.setdefault("error", error)  # Later ones may come from the NaN.
            if addresses[1]:
                _vector_at(int(addresses[1]), shape[0])[:] = np.nan


def raise_pending() -> None:
    """Raise what a Python map raised during the last kernel call, if anything."""
    if error := _pending.__dict__.pop("error", None):
        raise error


@helper
def apply_map(context: Any, source: Any, target: Any) -> None:
    """target ← map(source), for the map with this context."""
    call(context[0], (address_of(context), address_of(source), address_of(target)))


def _both(context: Any, source: Any, target: Any) -> None:
    middle = pointer_at(context[3], 0.0)
    apply_map(pointer_at(context[1], context), source, middle)
    apply_map(pointer_at(context[2], context), middle, target)


def _call_back(context: Any, source: Any, target: Any) -> None:
    addresses = pointer_at(context[2], context)
    addresses[0], addresses[1] = address_of(source), address_of(target)
    call(context[1], (context[2],))


def _as_integer(operand: Any) -> int:
    return int(operand.ctypes.data if isinstance(operand, np.ndarray) else operand)


def _vector_at(address: int, size: int) -> Array:
    numbers = (ctypes.c_double * size).from_address(address)
    return np.frombuffer(memoryview(numbers)) if size else np.zeros(0)
