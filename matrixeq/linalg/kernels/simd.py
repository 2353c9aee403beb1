"""A vector of numbers, one for each of several members, as a type for compiled code.

LLVM does not vectorise short loops over rows of one array, which might overlap. With this type,
arithmetic on SIMD_WIDTH members is a few vector instructions on any processor.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .instructions import SIMD_WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), SIMD_WIDTH)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="SimdVector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_SIMD = _VectorType()


def _place(context: Any, builder: Any, kind: Any, work: Any, register: Any) -> Any:
    data = context.make_array(kind)(context, builder, work).data
    start = builder.bitcast(data, _VECTOR.as_pointer()) if kind.ndim == 2 else data
    return builder.gep(start, [register], inbounds=True)


def _register_of(work: Any) -> Any:
    return _SIMD if work.ndim == 2 else types.float64


@intrinsic
def load(_: Any, work: Any, register: Any) -> Any:
    """work[register], of a contiguous vector or of an array with SIMD_WIDTH columns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_place(context, builder, work, *values), align=8)

    return _register_of(work)(work, types.intp), generate


@intrinsic
def store(_: Any, work: Any, register: Any, value: Any) -> Any:
    """work[register] = value."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _place(context, builder, work, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.void(work, types.intp, _register_of(work)), generate


@intrinsic
def signed_root(_: Any, square: Any, sign: Any) -> Any:
    """The square root of `square`, with the sign of `sign`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def call(name: str, *arguments: Any) -> Any:
            kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(arguments))
            name = f"llvm.{name}.v{SIMD_WIDTH}f64"
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, name), arguments
            )

        return call("copysign", call("sqrt", values[0]), values[1])

    return _SIMD(_SIMD, _SIMD), generate


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """Define an operator as one instruction. A numba overload would be slow to compile."""

    @type_callable(operation)
    def result_type(_: Any) -> Any:
        return lambda first, second: _SIMD if first == second == _SIMD else None

    @lower_builtin(operation, _VectorType, _VectorType)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
