"""A cvxpy objective, split into weighted squares, linear terms and norms.

The tree is traversed from the root, with a weight for each entry of the current node. A linear atom
maps the weights to its arguments by its adjoint, which covers every way to write a weighted sum.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm

from ..linalg.cones import psd_factor
from ..linalg.dense import Array
from ..linalg.tolerances import EPS
from .cvxpy_nodes import REARRANGING, STACKING, dense_value, positions, spread, unreadable
from .function_atoms import Penalty, penalty_of
from .masked_expressions import as_masked, scatters

#: A node, and a weight for each of its entries.
Weighted = tuple[Any, Array]


@dataclass
class Goal:
    """Σ weight ∘ |square|² + Σ weight ∘ linear + penalties + offset, of affine expressions."""

    squares: list[Weighted] = field(default_factory=list)
    linear: list[Weighted] = field(default_factory=list)
    offset: float = 0.0
    #: If set, cvxpy's objective is root_weight · √goal.
    root_weight: float | None = None
    #: Euclidean norms. If the objective is just one of them, its square is minimised instead.
    norms: list[Weighted] = field(default_factory=list)
    #: The other convex functions.
    penalties: list[Penalty] = field(default_factory=list)

    def with_norms_as_penalties(self) -> Goal:
        """The same goal, with `norms` moved into `penalties`."""
        found = [penalty_of(node, weight) for node, weight in self.norms]
        if None in found:
            raise unreadable(self.norms[found.index(None)][0], "it has more than two axes")
        return replace(self, norms=[], penalties=[*self.penalties, *filter(None, found)])

    @property
    def nodes(self) -> list[Any]:
        """The affine expressions in it."""
        return [node for node, _ in self.squares + self.linear] + [p.node for p in self.penalties]


def goal_of(objective: Any) -> Goal:
    """What to minimise in order to reach the optimum of a DCP objective."""
    goal = convex_parts(objective.expr, -1.0 if isinstance(objective, cp.Maximize) else 1.0)
    if not goal.norms or goal.squares or goal.linear or goal.penalties:
        return goal.with_norms_as_penalties()
    node = goal.norms[0][0]
    if any(other is not node for other, _ in goal.norms) or node.size > 1:
        return goal.with_norms_as_penalties()
    squared = Goal(root_weight=sum(weight.item() for _, weight in goal.norms))
    _add_squares(squared, node, np.ones(node.shape))
    return squared


def convex_parts(node: Any, sign: float) -> Goal:
    """The squares, linear terms and norms of sign · node, which is a convex scalar."""
    goal = Goal()
    _add(goal, node, np.full(node.shape, sign))
    return goal


def _add(goal: Goal, node: Any, weight: Array) -> None:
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
        _add_squares(goal, node.args[0], spread(node, weight) / dense_value(divisor).item())
    elif _is_euclidean_norm(node):
        _add_squares(Goal(), node, np.ones(node.shape))  # It must be readable at any weight.
        goal.norms += [(node, weight)] if weight.any() else []
    elif isinstance(node, QuadForm):
        _add_quadratic_form(goal, node, weight.item())
    elif weight.any() and (penalty := penalty_of(node, weight)):
        goal.penalties.append(penalty)
    else:
        for arg, share in _shares(node, weight):
            _add(goal, arg, share)


def _add_quadratic_form(goal: Goal, node: Any, weight: float) -> None:
    """xᴴ P x is ‖Lᴴ x‖², where weight · P = L Lᴴ."""
    x, P = node.args
    if not (P.is_constant() and x.is_affine()):
        raise unreadable(node, "only a constant matrix between affine vectors is read")
    if (L := psd_factor(weight * dense_value(P).reshape(x.size, x.size), EPS)).size:
        image = L.conj().T @ (x if x.ndim else cp.reshape(x, (1,), order="C"))
        goal.squares.append((image, np.ones(image.shape)))


def _add_squares(goal: Goal, node: Any, weight: Array) -> None:
    """Add Σ weight ∘ |node|²."""
    kind, is_affine = type(node), node.is_affine()
    if node.is_constant():
        goal.offset += float(np.sum(weight * np.abs(dense_value(node)) ** 2))
    elif _is_euclidean_norm(node):
        _add_squares(goal, node.args[0], spread(node, weight))
    elif kind in (cp.abs, NegExpression):
        _add_squares(goal, node.args[0], weight)
    elif kind in STACKING or (kind in REARRANGING and (scatters(node) or not is_affine)):
        # The order of entries does not matter to a sum, and would hide the matrix they came from.
        for arg, share in _shares(node, weight):
            _add_squares(goal, arg, share)
    elif is_affine and (found := as_masked(node)):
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
        return [(node.args[0], spread(node, weight))]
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


def _summed_to(weight: Array, shape: tuple[int, ...]) -> Array:
    """The adjoint of broadcasting from `shape`."""
    weight = np.asarray(weight)
    if weight.shape == shape:
        return weight
    padded = (1,) * (weight.ndim - len(shape)) + shape
    axes = tuple(axis for axis in range(weight.ndim) if padded[axis] == 1)
    return np.reshape(weight.sum(axis=axes), shape)
