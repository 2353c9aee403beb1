"""How kernels are compiled, and how compiled code reaches memory and functions by address.

Kernels are built without numba's memory runtime, so one that allocates does not compile.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, wraps
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, register_jitable

from ..compilation import NotCompiled, Notice

#: Sums may be reordered, which lets them use vector instructions. NaN keeps its meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "_nrt": False}

#: Marks a function that only compiled code calls.
helper = register_jitable(**_OPTIONS)


def _digest_of_sources() -> str:
    """It changes with any file whose functions or constants may be compiled into a kernel."""
    package = Path(__file__).parents[2]
    patterns = ["linalg/tolerances.py", "linalg/kernels/*.py"]
    files = sorted(file for pattern in patterns for file in package.glob(pattern))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:12]


_SOURCES = _digest_of_sources()

_notice = Notice()

# A child that was forked during another thread's compilation would wait for this lock for ever.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


class _PassListener(event.Listener):
    """The compiler's passes run only if the code was not in the cache."""

    def on_start(self, _: Any) -> None:
        _notice.start()

    def on_end(self, _: Any) -> None:
        pass


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, to run without the GIL. Only Python can call the result."""
    compiled: dict[tuple[Any, ...], Any] = {}

    def specialised(*arguments: Any) -> Any:
        """The compiled function for arguments of these kinds, which a loop may call directly."""
        kinds = tuple(map(_kind, arguments))
        if kinds not in compiled:
            signature = tuple(map(numba.typeof, arguments))
            compiled[kinds] = _compile(partial(numba.njit, [signature], nogil=True), function)
        return compiled[kinds]

    @wraps(function)
    def run(*arguments: Any) -> Any:
        return specialised(*arguments)(*arguments)

    run.specialised = specialised  # type: ignore[attr-defined]
    return run


def _kind(value: Any) -> Any:
    """A key that determines a value's numba type, and is far quicker to compute."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


@cache
def map_routine(function: Callable[..., None], is_complex: bool) -> Any:
    """function(context, source, target) as a C function of three pointers."""
    numbers = types.CPointer(types.complex128 if is_complex else types.float64)
    signature = types.void(types.CPointer(types.int64), numbers, numbers)
    return _compile(partial(numba.cfunc, signature), function)


def _compile(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Use the code that is cached on disk, or make it, and cache it where that is possible."""
    if numba.config.DISABLE_JIT:
        raise NotCompiled("it needs numba's compiler, which NUMBA_DISABLE_JIT has switched off")
    # numba invalidates its cache only when the function's own file changes. It names cache files by
    # __qualname__, so a digest there invalidates them when any source changes.
    function.__qualname__ = f"{function.__name__}_{_SOURCES}"
    with global_compiler_lock, event.install_listener("numba:run_pass", _PassListener()):
        try:
            # There may be no folder for the cache, no room in it, or a file that was cut short.
            with suppress(RuntimeError, OSError, EOFError, UnpicklingError):
                return decorator(cache=True, **_OPTIONS)(function)
            return decorator(**_OPTIONS)(function)
        finally:
            _notice.stop()


@intrinsic
def call(_: Any, address: Any, pointers: Any) -> Any:
    """Call the C function at an address, with a tuple of addresses for its arguments."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = cgutils.unpack_tuple(builder, values[1])
        arguments = [builder.inttoptr(value, cgutils.voidptr_t) for value in arguments]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(arguments))
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)
        return context.get_dummy_value()

    return types.void(types.int64, types.UniTuple(types.int64, len(pointers))), generate


@intrinsic
def address_of(_: Any, data: Any) -> Any:
    """Where an array starts, or where a pointer points."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_array = isinstance(data, types.Array)
        start = (
            context.make_array(data)(context, builder, values[0]).data if is_array else values[0]
        )
        return builder.ptrtoint(start, ir.IntType(64))

    return types.int64(data), generate


@intrinsic
def pointer_at(_: Any, address: Any, like: Any) -> Any:
    """The address as a pointer to the type of `like`; or of its target, if it is a pointer."""
    kind = like if isinstance(like, types.CPointer) else types.CPointer(types.unliteral(like))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(kind))

    return kind(types.int64, like), generate
