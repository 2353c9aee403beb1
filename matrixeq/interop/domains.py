"""Parts of a cvxpy problem that add nothing to its value, and yet restrict its variables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm

from .cvxpy_nodes import unreadable
from .function_atoms import SPECTRAL


def require_whole_domain(roots: Iterable[Any]) -> None:
    """Raise unless every node is convex or concave, and defined for all values of the variables.

    To cvxpy, whatever is empty or raised to the power 0 is constant, and zero times anything is
    affine. The reader never looks inside such a part, but cvxpy still enforces its domains.
    """
    stack, seen = list(roots), set()
    while stack:
        node = stack.pop()
        if id(node) in seen or isinstance(node, cp.Variable | cp.Parameter | cp.Constant):
            continue
        seen.add(id(node))
        if not _is_defined_everywhere(node) and node.variables():
            raise unreadable(node, "it may restrict its variables, even where its value is unused")
        if not node.is_dcp():
            raise unreadable(node, "it does not follow the DCP rules")
        stack += node.args


def _is_defined_everywhere(node: Any) -> bool:
    """Whether the atom is one that can be read, and has no restriction on its domain."""
    if isinstance(node, Power):
        return bool(node.p.value == 2)
    if isinstance(node, Pnorm):
        return bool(node.p == 2)
    if isinstance(node, cp.quad_over_lin):
        return not node.args[1].variables()
    return isinstance(
        node, (AffAtom, cp.abs, cp.max, cp.norm1, cp.norm_inf, cp.huber, QuadForm, *SPECTRAL)
    )
