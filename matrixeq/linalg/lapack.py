"""LAPACK routines, called through the pointers that SciPy publishes for compiled code.

SciPy's own wrappers hold the GIL, so two decompositions could not run side by side, and some
routines have no wrapper at all.
"""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from .dense import Array


def call(name: str, *arguments: Any) -> int:
    """Run a routine, and return the INFO that follows these arguments.

    Arrays must be in Fortran order and of the routine's type. Integers and bytes are converted,
    and None stands for an argument that the routine will not touch.
    """
    info = _integer_type()()
    _routine(name, len(arguments) + 1)(*map(_pointer, arguments), ctypes.byref(info))
    return int(info.value)


def _pointer(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    return ctypes.byref(_integer_type()(value)) if isinstance(value, int) else value


def call_with_workspace(name: str, dtype: Any, before: list[Any], after: list[Any]) -> int:
    """Run a routine after a workspace query. WORK and LWORK go between `before` and `after`."""
    size = np.zeros(1, dtype)
    call(name, *before, size, -1, *after)
    work = np.empty(max(int(size[0].real), 1), dtype)
    return call(name, *before, work, len(work), *after)


def integers(count: int, value: int = 0) -> Array:
    """An array of LAPACK's integer type."""
    return np.full(count, value, _integer_type())


@cache
def _integer_type() -> Any:
    # ilaver writes a small number. It overwrites all 64 bits only if LAPACK's integers have 64.
    version = np.full(3, -1, np.int64)
    _routine("ilaver", 3)(*(version[k:].ctypes.data for k in range(3)))
    return ctypes.c_int64 if 0 <= version[0] < 1000 else ctypes.c_int32


@cache
def blas_address(name: str) -> int:
    """Where a BLAS or LAPACK routine starts, for compiled code to call."""
    return _published(cython_blas.__pyx_capi__.get(name) or cython_lapack.__pyx_capi__[name])[0]


@cache
def _routine(name: str, count: int) -> Any:
    address, signature = _published(cython_lapack.__pyx_capi__[name])
    if signature.count(b",") + 1 != count:  # A wrong count would corrupt memory.
        raise TypeError(f"{name} was given {count} arguments for {signature.decode()}")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)


def _published(capsule: Any) -> tuple[int, bytes]:
    api = ctypes.pythonapi
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    signature = get_name(capsule)
    return get_pointer(capsule, signature), signature
