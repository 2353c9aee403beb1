"""The warning for a model without a constant, which zero satisfies whatever its data."""

from __future__ import annotations

import numpy as np
import sympy

from ..errors import TrivialAndNotUniqueWarning, TrivialSolutionWarning
from ..ir.affine import Point
from ..ir.conic_models import own_cones
from ..ir.system import System
from ..linalg.cones import least_eigenvalue
from ..linalg.dense import norm
from ..linalg.low_rank import LowRank, densified
from ..linalg.tolerances import CONIC_TOL
from .statement import Statement
from .tree import PRODUCTS, Node, fold, is_symbol


def triviality(system: System, point: Point) -> str | None:
    """What makes an answer trivial if the model has no constant; None if nothing does.

    Zero satisfies P >> 0 and A.T @ P + P @ A << 0 for every A. A singular P proves no more than
    zero does, and which of the two is found depends on the method.
    """
    if not any(X.rank if isinstance(X, LowRank) else X.any() for X in point):
        return "zero" if system.dimension else None
    if system.has_objective or system.strict or not system.cones:
        return None
    if any(block.offset_norm for block in system.constraints):
        return None
    point = densified(point)
    sizes = list(map(norm, point))
    for cone in own_cones(system) or system.cones:
        if least_eigenvalue(cone.value(point)) <= CONIC_TOL * cone.image_bound(sizes):
            return "zero in some direction"
    return None


def trivial_warning(
    statement: Statement, answer: str, has_others: bool
) -> TrivialSolutionWarning | None:
    """The warning for an answer of this `triviality`, unless data or the user asked for it.

    `has_others` says that the model is one of equations, and has other solutions.
    """
    if not _is_homogeneous(statement) or _asks_for_zero(statement):
        return None
    if any("low_rank" in statement.leaves[symbol].flags for symbol in statement.unknowns):
        return None  # Rank 0 is plain to see, and each remedy would make the unknown dense.
    name, leaf = statement.names[0], statement.leaves[statement.unknowns[0]]
    first = ", ".join(["0", "1" if "skew" in leaf.flags else "0"][: len(leaf.shape)])
    scale = f"{name}[{first}] == 1" if first else f"{name} == 1"
    relations = {constraint._relation for constraint in statement.constraints}
    has_cones = bool(relations & {">>", "<<"})
    if len(leaf.shape) == 2 and leaf.shape[0] == leaf.shape[1] and "skew" not in leaf.flags:
        scale = f"mq.trace({name}) == 1" if has_cones or "psd" in leaf.flags else scale
    remedy = ""
    if has_cones and statement.objective is None:
        remedy = " If the inequalities are meant strictly, write mq.definite(E) for E >> 0, and "
        remedy += "mq.definite(-E) for E << 0."
    if answer == "zero" and not (relations - {"==", "symmetric"} or "psd" in leaf.flags):
        remedy += " For all directions that are free, call sol.null_space()."
        scale = f"mq.norm({name}) == 1"
    if answer == "zero" and (statement.objective is not None or relations - {"==", "symmetric"}):
        remedy += f" For a nonzero answer, add a constraint that fixes the scale, such as {scale}."
    elif answer == "zero":
        remedy += f" For a nonzero answer, fix the scale: mq.lstsq(..., subject_to={scale})."
    kind = TrivialAndNotUniqueWarning if has_others else TrivialSolutionWarning
    return kind(
        f"The answer for {', '.join(statement.names[:6])} is {answer}. The model has no constant, "
        f"so zero satisfies it whatever the data.{' It has other solutions.' * has_others}{remedy}"
    )


def _is_homogeneous(statement: Statement) -> bool:
    """Whether the model has no constant term.

    An array on the right side of an equation or a fit counts as a constant even if it is zero,
    since a zero answer to it is no surprise. In an inequality, an array of zeros is only a way to
    write 0.
    """
    objective = statement.objective
    squares = [E._node for _, _, E in objective._terms()] if objective is not None else []
    if squares and objective is not None and objective._linear is not None:
        return False  # Beside squares, a linear term is a right side.
    roots = [(node, False) for node in squares]
    roots += [(root, c._relation != "==") for c in statement.constraints for root in c._roots()]
    return not any(_has_constant(root, statement, is_inequality) for root, is_inequality in roots)


def _asks_for_zero(statement: Statement) -> bool:
    """Whether every unknown stands alone in a constraint X == 0."""
    alone = [c._left for c in statement.constraints if c._relation == "=="]
    handles = [statement.leaves[symbol].handle for symbol in statement.unknowns]
    return all(getattr(handle, "_node", handle) in alone for handle in handles)


def _has_constant(root: Node, statement: Statement, is_inequality: bool) -> bool:
    def visit(node: Node, parts: list[bool]) -> bool:
        if is_symbol(node):
            value = statement.leaves[node].value if node in statement.leaves else None
            is_zero = is_inequality and isinstance(value, np.ndarray) and not value.any()
            return statement.role(node) != "unknown" and not is_zero
        if not parts:
            return not (isinstance(node, sympy.ZeroMatrix) or (node.is_Number and node.is_zero))
        return all(parts) if isinstance(node, PRODUCTS) else any(parts)

    return fold(root, visit)
