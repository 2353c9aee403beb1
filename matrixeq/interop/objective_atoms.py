"""A cvxpy objective taken apart into weighted squares, linear terms and at most one norm.

The walk goes from the root down, carrying a weight for each entry of the node in hand. A linear
atom passes its weights on by its adjoint, so every way to spell a weighted sum is one case.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm

from ..linalg.dense import Array
from .cvxpy_nodes import REARRANGING, STACKING, dense_value, positions, reduced_axes, unreadable
from .lifting import lifted, scatters

#: A node, and a weight for each of its entries.
Weighted = tuple[Any, Array]


@dataclass
class Goal:
    """Σ weight ∘ |square|² + Σ weight ∘ linear + offset, over affine cvxpy expressions."""

    squares: list[Weighted] = field(default_factory=list)
    linear: list[Weighted] = field(default_factory=list)
    offset: float = 0.0
    #: Set where what cvxpy minimises is this multiple of the goal's square root.
    root_weight: float | None = None


def goal_of(objective: Any) -> Goal:
    """What to minimise in order to reach the optimum of a DCP objective."""
    sign = -1.0 if isinstance(objective, cp.Maximize) else 1.0
    goal, norms = Goal(), list[Weighted]()
    _add(goal, norms, objective.expr, np.full(objective.expr.shape, sign))
    if not norms:
        return goal
    node, weight = norms[0]
    if goal.squares or goal.linear or any(other is not node for other, _ in norms) or node.size > 1:
        raise unreadable(node, "a norm added to other terms is not a sum of squares")
    goal = Goal(root_weight=sum(weight.item() for _, weight in norms))
    _add_squares(goal, node, np.ones(node.shape))
    return goal


def _add(goal: Goal, norms: list[Weighted], node: Any, weight: Array) -> None:
    """Add Σ weight ∘ node."""
    if node.is_constant():
        goal.offset += float(np.sum(weight * dense_value(node)).real)
    elif node.is_affine() and not (type(node) is cp.multiply and node.is_zero()):
        # To cvxpy, zero times anything is affine.
        goal.linear += [(node, weight)] if weight.any() else []
    elif isinstance(node, Power) and node.p.value == 2:
        _add_squares(goal, node.args[0], weight)
    elif isinstance(node, cp.quad_over_lin):
        divisor = node.args[1]
        if not (divisor.is_constant() and dense_value(divisor).item() > 0):
            raise unreadable(node, "its divisor is not a positive constant")
        _add_squares(goal, node.args[0], _spread(node, weight) / dense_value(divisor).item())
    elif _is_euclidean_norm(node):
        _add_squares(Goal(), node, np.ones(node.shape))  # It must be readable at any weight.
        norms += [(node, weight)] if weight.any() else []
    else:
        for arg, share in _shares(node, weight):
            _add(goal, norms, arg, share)


def _add_squares(goal: Goal, node: Any, weight: Array) -> None:
    """Add Σ weight ∘ |node|²."""
    kind, is_affine = type(node), node.is_affine()
    if node.is_constant():
        goal.offset += float(np.sum(weight * np.abs(dense_value(node)) ** 2))
    elif _is_euclidean_norm(node):
        _add_squares(goal, node.args[0], _spread(node, weight))
    elif kind in (cp.abs, NegExpression):
        _add_squares(goal, node.args[0], weight)
    elif kind in STACKING or (kind in REARRANGING and (scatters(node) or not is_affine)):
        # The order of entries does not matter to a sum, and would hide the matrix they came from.
        for arg, share in _shares(node, weight):
            _add_squares(goal, arg, share)
    elif is_affine and (found := lifted(node)):
        _add_squares(goal, found.whole, found.spread(weight))
    elif is_affine:
        goal.squares += [(node, weight)] if weight.any() else []
    elif kind in (cp.multiply, DivExpression):
        arg, factor = _scaled(node)
        _add_squares(goal, arg, _summed_to(weight * np.abs(factor) ** 2, arg.shape))
    else:
        raise unreadable(node, "only the squares of affine expressions and norms are read")


def _is_euclidean_norm(node: Any) -> bool:
    if isinstance(node, cp.sigma_max):  # The spectral norm, which agrees only on a vector.
        return 1 in node.args[0].shape
    return isinstance(node, Pnorm) and node.p == 2


def _shares(node: Any, weight: Array) -> list[Weighted]:
    """Weights for a linear atom's arguments under which they have the same weighted sum."""
    kind = type(node)
    if kind is AddExpression:
        return [(arg, _summed_to(weight, arg.shape)) for arg in node.args]
    if kind is NegExpression:
        return [(node.args[0], -weight)]
    if kind is cp.Sum:
        return [(node.args[0], _spread(node, weight))]
    if kind in (cp.multiply, DivExpression):
        arg, factor = _scaled(node)
        return [(arg, _summed_to(weight * factor, arg.shape))]
    if kind is MulExpression and max(arg.ndim for arg in node.args) <= 2:
        left, right = node.args
        inner = right.shape[0]
        W = weight.reshape(left.size // inner, right.size // inner)
        if left.is_constant():
            return [(right, (dense_value(left).reshape(-1, inner).T @ W).reshape(right.shape))]
        return [(left, (W @ dense_value(right).reshape(inner, -1).T).reshape(left.shape))]
    if kind in REARRANGING or kind in STACKING:
        ends = np.cumsum([arg.size for arg in node.args])
        totals = np.bincount(positions(node).ravel(), weight.ravel(), ends[-1])
        parts = zip(node.args, np.split(totals, ends[:-1]), strict=True)
        return [(arg, part.reshape(arg.shape)) for arg, part in parts]
    raise unreadable(node)


def _scaled(node: Any) -> tuple[Any, Array]:
    """The argument of an entrywise product or quotient, and the constant that multiplies it."""
    known, other = node.args if node.args[0].is_constant() else node.args[::-1]
    factor = dense_value(known)
    if type(node) is DivExpression:
        if not factor.all():
            raise unreadable(node, "it divides by zero")
        factor = 1 / factor
    return other, factor


def _spread(node: Any, weight: Array) -> Array:
    """The weight of each result of a sum or a norm, on every entry that goes into it."""
    shape, axes = node.args[0].shape, reduced_axes(node)
    kept = [1 if axis in axes else size for axis, size in enumerate(shape)]
    return np.broadcast_to(weight.reshape(kept), shape)


def _summed_to(weight: Array, shape: tuple[int, ...]) -> Array:
    """The adjoint of broadcasting from `shape`."""
    weight = np.asarray(weight)
    if weight.shape == shape:
        return weight
    padded = (1,) * (weight.ndim - len(shape)) + shape
    axes = tuple(axis for axis in range(weight.ndim) if padded[axis] == 1)
    return np.reshape(weight.sum(axis=axes), shape)
