"""A compiled problem as a JAX function, which solves on the host through callbacks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .differentiable import Differentiable


class JaxFunction(Differentiable):
    """Works under ``jit``, ``grad``, ``vjp`` and ``vmap``."""

    def __call__(self, *values: Any) -> Any:
        arrays = self._with_all_axes(list(map(jnp.asarray, values)))
        common = jnp.result_type(*arrays, float)  # Python's numbers take the arrays' precision.
        self._batch([array.shape for array in arrays])  # It refuses a wrong shape.
        # vmap puts its axis in front, so all values must have equally many axes before their own.
        counts = [a.ndim - len(shape) for a, shape in zip(arrays, self._shapes, strict=True)]
        arrays = [
            a.astype(common if a.dtype.kind == "c" else jnp.finfo(common).dtype)[
                (None,) * (max(counts) - count)
            ]
            for a, count in zip(arrays, counts, strict=True)
        ]
        answers = self._function(*arrays)
        return answers[0] if self._compiled._is_single else tuple(answers)

    @cached_property
    def _function(self) -> Any:
        function = jax.custom_vjp(lambda *values: self._answers_to(values, False))
        function.defvjp(lambda *values: (self._answers_to(values, True), values), self._cotangents)
        return function

    def _answers_to(self, values: Sequence[Any], keeps_factors: bool) -> list[Any]:
        common = jnp.result_type(*values, float)
        real = jnp.finfo(common).dtype
        kinds = [
            jax.ShapeDtypeStruct(shape, jnp.result_type(real, 1j) if is_complex else real)
            for shape, is_complex in self._outputs([v.shape for v in values], common.kind == "c")
        ]
        return _on_host(lambda *arrays: self._forward(arrays, keeps_factors), kinds, values)

    def _cotangents(self, values: Sequence[Any], weights: Sequence[Any]) -> tuple[Any, ...]:
        count, batch = len(values), self._batch([value.shape for value in values])

        def transposed(*arrays: Any) -> list[Any]:
            """JAX's cotangents are the conjugates of gradients."""
            found = self._backward(arrays[:count], [W.conj() for W in arrays[count:]])
            return [G.conj() for G in found]

        pairs = list(zip(values, self._shapes, strict=True))
        kinds = [jax.ShapeDtypeStruct((*batch, *shape), value.dtype) for value, shape in pairs]
        found = _on_host(transposed, kinds, [*values, *weights])
        shared = [[k for k in range(len(batch)) if value.shape[k] == 1] for value in values]
        return tuple(G.sum(axes, keepdims=True) for G, axes in zip(found, shared, strict=True))


def _on_host(function: Any, kinds: Sequence[Any], arguments: Sequence[Any]) -> list[Any]:
    """Call a numpy function on the host, with results of the shapes and types in `kinds`.

    Outside a JAX transformation the call is direct, so that its errors keep their own types.
    """

    def converted(*arrays: Any) -> list[Any]:
        results = function(*map(np.asarray, arrays))
        return [np.asarray(M, kind.dtype) for M, kind in zip(results, kinds, strict=True)]

    if any(isinstance(argument, jax.core.Tracer) for argument in arguments):
        return list(jax.pure_callback(converted, kinds, *arguments, vmap_method="expand_dims"))
    placed = (device for a in arguments if getattr(a, "committed", False) for device in a.devices())
    return list(jax.device_put(converted(*arguments), next(placed, None)))
