"""Whether two lowered models differ only in their constants, so that factors serve both."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .affine import Affine
from .coefficient import Coefficient, LazySum
from .operator import Operator
from .system import System
from .term import Stage, Term


def same_operator(first: System, second: System) -> bool:
    """Whether the linear parts and the costs of two models are equal, bit for bit."""
    kinds = [(s.fits, s.equations, s.inequalities, s.cones) for s in (first, second)]
    return (
        (first.spaces, first.is_complex) == (second.spaces, second.is_complex)
        and _all(same_values, first.cost, second.cost)
        and all(_all(_same_linear_part, *pair) for pair in zip(*kinds, strict=True))
    )


def same_values(first: Any, second: Any) -> bool:
    """Whether two factors are equal. A LinearOperator never is, since it may have changed."""
    if type(first) is np.ndarray is type(second) and first.size < 1000:  # The quickest way.
        return same_kind(first, second) and first.tobytes() == second.tobytes()
    if type(first) is not type(second) or first is None:
        return first is second
    if isinstance(first, LazySum):
        return _all(_same_coefficient, first.parts, second.parts)
    if not (isinstance(first, np.ndarray) or sp.issparse(first)):
        return False
    if first is second:
        return True
    if not same_kind(first, second):
        return False
    return (
        bool((first == second).all())
        if isinstance(first, np.ndarray)
        else not (first != second).nnz
    )


def same_kind(first: Any, second: Any) -> bool:
    """Whether two matrices have one format, shape and type of entry."""
    return type(first) is type(second) and (first.shape, first.dtype) == (
        second.shape,
        second.dtype,
    )


def _all(same: Callable[[Any, Any], bool], first: Sequence[Any], second: Sequence[Any]) -> bool:
    return len(first) == len(second) and all(map(same, first, second))


def _same_linear_part(first: Affine, second: Affine) -> bool:
    return first.shape == second.shape and _all(same_term, first.terms, second.terms)


def same_term(first: Term, second: Term) -> bool:
    """Whether two terms have the same unknown and flip, and equal scales and coefficients."""
    heads = [(t.unknown, t.scale, t.transposed, t.conjugated) for t in (first, second)]
    return heads[0] == heads[1] and _all(_same_stage, first.chain.stages, second.chain.stages)


def _same_stage(first: Operator, second: Operator) -> bool:
    if not (isinstance(first, Stage) and isinstance(second, Stage)):
        return first == second
    sides = [(stage.left, stage.right) for stage in (first, second)]
    return _all(_same_coefficient, *sides) and same_values(first.weight, second.weight)


def _same_coefficient(first: Coefficient, second: Coefficient) -> bool:
    is_alike = (first.shape, first.scale) == (second.shape, second.scale)
    return is_alike and _all(same_values, first.factors, second.factors)
