"""A compiled problem as a PyTorch autograd function, which solves on the host."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import torch

from ...errors import GradientError
from ...linalg.dense import Array
from .differentiable import Differentiable


class TorchFunction(Differentiable):
    """Takes tensors, with any leading axes for a batch, and returns tensors."""

    def __call__(self, *values: Any) -> Any:
        given = [value for value in values if isinstance(value, torch.Tensor)]
        tensors = [v if isinstance(v, torch.Tensor) else torch.tensor(np.array(v)) for v in values]
        tensors = self._with_all_axes(tensors)
        is_complex = any(tensor.is_complex() for tensor in tensors)
        outputs = self._outputs([tuple(tensor.shape) for tensor in tensors], is_complex)
        common = reduce(torch.promote_types, (t.dtype for t in given or tensors), torch.bool)
        is_inexact = common.is_floating_point or common.is_complex
        real = common.to_real() if is_inexact else torch.get_default_dtype()
        complex_type = torch.promote_types(real, torch.complex64)
        types = [complex_type if is_complex else real for _, is_complex in outputs]
        device = given[0].device if given else None
        is_recorded = torch.is_grad_enabled() and any(t.requires_grad for t in tensors)
        answers = _Solve.apply((self, types, device, is_recorded), *tensors)
        return answers[0] if self._compiled._is_single else answers


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, call: Any, *tensors: Any) -> tuple[Any, ...]:
        context.function, types, device, is_recorded = call
        context.save_for_backward(*tensors)
        answers = context.function._forward(list(map(_array, tensors)), is_recorded)
        pairs = zip(answers, types, strict=True)
        return tuple(torch.tensor(X).to(device, dtype) for X, dtype in pairs)

    @staticmethod
    def backward(context: Any, *weights: Any) -> tuple[Any, ...]:
        tensors = context.saved_tensors
        found = _Gradient.apply(context.function, len(tensors), *tensors, *weights)
        pairs = zip(found, context.needs_input_grad[1:], strict=True)
        return None, *(G if is_needed else None for G, is_needed in pairs)


class _Gradient(torch.autograd.Function):
    """A function of its own, so that a second derivative is an error and not a silent zero."""

    @staticmethod
    def forward(context: Any, function: Any, count: int, *tensors: Any) -> tuple[Any, ...]:
        arrays = list(map(_array, tensors))
        pairs = zip(function._backward(arrays[:count], arrays[count:]), tensors, strict=False)
        return tuple(torch.from_numpy(G).sum_to_size(like.shape).to(like) for G, like in pairs)

    @staticmethod
    def backward(context: Any, *weights: Any) -> Any:
        raise GradientError("A compiled problem has first derivatives only.")


def _array(tensor: Any) -> Array:
    wide = torch.complex128 if tensor.is_complex() else torch.float64
    return np.asarray(tensor.detach().cpu().to(wide).numpy(force=True))
