"""cvxpy's norms and other convex atoms, as functions of affine expressions."""

from __future__ import annotations

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.pnorm import Pnorm

from ..ir.functions.euclidean_norm import ColumnNorms, EuclideanNorm
from ..ir.functions.function import Function
from ..ir.functions.huber import Huber
from ..ir.functions.lambda_max import LambdaMax
from ..ir.functions.max_abs import MaxAbs
from ..ir.functions.nuclear_norm import NuclearNorm
from ..ir.functions.spectral_norm import SpectralNorm
from ..ir.functions.sum_abs import SumAbs
from ..linalg.dense import Array
from .cvxpy_nodes import dense_value, spread, unreadable
from .masked_expressions import as_masked

SPECTRAL = {cp.normNuc: NuclearNorm(), cp.sigma_max: SpectralNorm(), cp.lambda_max: LambdaMax()}


class Penalty(NamedTuple):
    """weight · function(mask ∘ node), where a mask of None is all ones."""

    weight: float
    function: Function
    node: Any
    mask: Array | None = None


def penalty_of(node: Any, weight: Array) -> Penalty | None:
    """Σ weight ∘ node; None if the node is not such an atom."""
    kind, arg = type(node), node.args[0]
    if kind in SPECTRAL:
        found = Penalty(weight.item(), SPECTRAL[kind], arg)
    elif kind in (cp.abs, cp.norm1):
        found = _entrywise(SumAbs(), arg, weight if kind is cp.abs else spread(node, weight))
    elif kind is cp.huber:
        M, largest = dense_value(node.M).item(), weight.max()
        if not (M > 0 and np.isin(weight, [0, largest]).all()):
            raise unreadable(node, "its M is zero, or its entries have unequal weights")
        found = _entrywise(Huber(M), arg, weight)
    elif node.size == 1 and (kind is cp.norm_inf or (kind is cp.max and _has_moduli(arg))):
        found = _entrywise(MaxAbs(), arg, np.full(arg.shape, weight.item()))
    elif isinstance(node, Pnorm) and node.p == 2 and node.size == 1:
        found = _entrywise(EuclideanNorm(), arg, np.full(arg.shape, weight.item()))
    elif isinstance(node, Pnorm) and node.p == 2 and arg.ndim == 2:
        arg = arg if node.axis in (0, -2) else arg.T
        found = _weighted(ColumnNorms(), arg, np.broadcast_to(weight.ravel(), arg.shape))
    else:
        return None
    if not found.node.is_affine():
        raise unreadable(node, "only the norms of affine expressions are read")
    return found


def _has_moduli(node: Any) -> bool:
    return type(node) in (cp.abs, cp.norm_inf)


def _entrywise(function: Function, node: Any, weight: Array) -> Penalty:
    """The penalty for a function of the entries' moduli that ignores their order.

    So abs, reshapes and transposes are stripped off, to expose the matrix that holds the entries.
    """
    while type(node) is cp.abs or (isinstance(function, MaxAbs) and _has_moduli(node)):
        node, weight = (
            node.args[0],
            np.broadcast_to(weight.max(), node.args[0].shape)
            if node.shape != node.args[0].shape
            else weight,
        )
    is_uniform = (weight == weight.max()).all()
    if is_uniform and type(node) in (cp.reshape, cp.transpose):
        return _entrywise(function, node.args[0], np.full(node.args[0].shape, weight.max()))
    if node.is_affine() and (found := as_masked(node)):
        return _weighted(function, found.whole, found.spread(weight))
    return _weighted(function, node, weight)


def _weighted(function: Function, node: Any, weight: Array) -> Penalty:
    largest = float(weight.max())
    return Penalty(largest, function, node, None if (weight == largest).all() else weight / largest)
