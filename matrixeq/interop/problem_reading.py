"""A whole cvxpy problem as a Problem, with cvxpy's meaning wherever ours differs."""

from __future__ import annotations

import math
from collections.abc import Sized
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import PSD, Equality, Inequality, NonNeg, NonPos, Zero

from ..api.problem import Problem
from ..errors import ModelError
from ..language.constraint import Constraint
from ..language.expression import Expression
from ..language.objective import Objective
from ..language.symbols import Unknown, constant
from ..linalg.dense import Array
from .affine_atoms import Reader, require_readable
from .cvxpy_nodes import unreadable, value_of
from .domains import require_whole_domain
from .masked_expressions import MaskedExpression, as_masked
from .objective_atoms import Goal, convex_parts, goal_of
from .rearranging import broadcast

_RELATIONS = {
    Equality: Expression.__eq__,
    Zero: Expression.__eq__,
    Inequality: Expression.__le__,
    NonPos: Expression.__le__,
    NonNeg: Expression.__ge__,
    PSD: Expression.__rshift__,
}

#: The attributes that are read. cvxpy's ``pos`` and ``neg`` allow zero in a convex problem.
_STRUCTURES = {"symmetric": "symmetric", "diag": "diagonal", "PSD": "psd", "NSD": "hermitian"}
SIGNS = {"nonneg": 1, "pos": 1, "nonpos": -1, "neg": -1}


class Reading(NamedTuple):
    """A translated problem. Its constraints are cvxpy's, in order, then those from attributes."""

    problem: Problem
    unknowns: dict[Any, Unknown]
    #: If set, cvxpy's objective is root_weight · √(the Problem's objective).
    root_weight: float | None
    #: For each of cvxpy's constraints, the `places` of its `MaskedExpression`, if it became one.
    places: list[Array | None]


def read(problem: Any) -> Reading:
    """Raises ModelError, naming the part, unless the problem can be stated exactly."""
    if not isinstance(problem, cp.Problem):
        raise ModelError(f"from_cvxpy takes a cvxpy.Problem, not {type(problem).__name__}.")
    if unset := [p.name() for p in problem.parameters() if p.value is None]:
        raise ModelError(f"The cvxpy Parameter {unset[0]} has no value. Set its .value first.")
    if not problem.is_dcp():
        raise ModelError("The cvxpy problem does not follow the DCP rules, so may not be convex.")
    try:
        return _read(problem)
    except RecursionError:
        raise ModelError("matrixeq cannot read an expression that is nested so deeply.") from None


def _read(problem: Any) -> Reading:
    # All the checks come before any expression is built, so that a fallback to cvxpy is quick.
    variables = problem.variables()
    goal = goal_of(problem.objective)
    for constraint in problem.constraints:
        if type(constraint) not in _RELATIONS:
            raise unreadable(constraint, "only ==, <=, >=, >> and << are read")
    bounds = {c.id: _excess(c) for c in problem.constraints if not c.expr.is_affine()}
    goals = [goal, *bounds.values()]
    sides = [arg for constraint in problem.constraints for arg in constraint.args]
    affine = [arg for c in problem.constraints if c.id not in bounds for arg in c.args]
    require_readable([*variables, *affine, *(node for g in goals for node in g.nodes)])
    require_whole_domain([problem.objective.expr, *sides])
    declarations = list(map(_declaration, variables))

    pairs = zip(variables, declarations, strict=True)
    unknowns = {v: Unknown(v.shape, v.name() or None, **flags) for v, flags in pairs}
    reader = Reader(unknowns)
    masks = [
        as_masked(c.expr) if type(c) in (Equality, Zero) else None for c in problem.constraints
    ]
    constraints = [
        _objective(reader, bounds[constraint.id]) <= 0
        if constraint.id in bounds
        else _constraint(reader, constraint)
        if masked is None
        else _masked(reader, masked)
        for constraint, masked in zip(problem.constraints, masks, strict=True)
    ]
    for variable, X in unknowns.items():
        signs = {sign for name, sign in SIGNS.items() if variable.attributes[name]}
        constraints += [X >= 0 if sign > 0 else X <= 0 for sign in signs]
        lower, upper = bounds_of(variable)
        constraints += [
            *_bounded(X, Expression.__ge__, lower),
            *_bounded(X, Expression.__le__, upper),
        ]
        constraints += [X << 0] if variable.attributes["NSD"] else []
    # cvxpy's lambda_max makes its argument Hermitian.
    spectra = (p.node for g in goals for p in g.penalties if p.function.is_hermitian)
    constraints += [reader(node) == reader(node).H for node in spectra if not node.is_hermitian()]
    objective = _objective(reader, goal)
    # A variable may have been only in terms of weight zero, and must still get a value.
    met = {symbol for part in [objective, *constraints] for symbol in part._leaves}
    idle = [(constant(0), X) for X in unknowns.values() if not met.issuperset(X._leaves)]
    objective += Objective(tuple(idle))
    stated = Problem(objective if objective._parts() else None, constraints)
    return Reading(
        stated, unknowns, goal.root_weight, [masked.places if masked else None for masked in masks]
    )


def _declaration(variable: Any) -> dict[str, Any]:
    """The keywords of the Unknown. `complex` is always given, so the data does not decide it."""
    given = {name for name, value in variable.attributes.items() if _is_set(value)}
    if unknown := given - {*_STRUCTURES, *SIGNS, "complex", "hermitian", "sparsity", "bounds"}:
        raise unreadable(variable, f"it has the attribute {min(unknown)}")
    is_complex = bool(variable.is_complex())
    if is_complex and (dropped := given & {"symmetric", "diag", "bounds", *SIGNS}):
        raise unreadable(variable, f"cvxpy ignores {min(dropped)} on a complex variable")
    flags: dict[str, Any] = {flag: True for name, flag in _STRUCTURES.items() if name in given}
    if "sparsity" in given:
        if flags or is_complex:
            raise unreadable(variable, "it has both sparsity and another structure")
        flags["pattern"] = np.zeros(variable.shape, bool)
        flags["pattern"][variable.sparse_idx] = True
    return {"complex": is_complex, "hermitian": "hermitian" in given, **flags}


def bounds_of(variable: Any) -> list[Array]:
    """The lower and the upper bound on each entry, which may be infinite."""
    bounds = []
    for bound in variable.bounds or (-np.inf, np.inf):
        value: Any = value_of(bound) if isinstance(bound, cp.Expression) else bound
        if value is None:
            raise unreadable(variable, f"its bound {bound} has no value")
        value = value.toarray() if sp.issparse(value) else value
        bounds.append(np.broadcast_to(np.asarray(value, float), variable.shape))
    return bounds


def _bounded(X: Unknown, relation: Any, bound: Array) -> list[Constraint]:
    is_finite = ~np.isinf(bound) if any(bound.strides) else np.isfinite(bound.flat[0])
    if not is_finite.all():
        return [relation(X[is_finite], bound[is_finite])] if is_finite.any() else []
    return [relation(X, bound if any(bound.strides) else float(bound.flat[0]))]


def _is_set(attribute: Any) -> bool:
    return isinstance(attribute, Sized) or bool(attribute)


def _constraint(read: Reader, constraint: Any) -> Constraint:
    relation, shape = _RELATIONS[type(constraint)], constraint.expr.shape
    if type(constraint) is PSD:
        return relation(_hermitian_part(read, constraint.expr), 0)
    left, *others = (read.operand(arg, shape) for arg in constraint.args)
    right = others[0] if others else constant(0)
    return relation(left if right.shape else broadcast(left, shape), right)


def _masked(read: Reader, masked: MaskedExpression) -> Constraint:
    E = read(masked.whole)
    return (E if masked.places.size == masked.whole.size else masked.spread(1.0) * E) == 0


def _hermitian_part(read: Reader, node: Any) -> Expression:
    """cvxpy's ``>>`` constrains this part alone, where ours also demands that there be no other."""
    E = read(node)
    flags = E._leaves[E._node].flags if isinstance(E, Unknown) else set()
    return E if flags else (E + E.H) / 2


def _objective(read: Reader, goal: Goal) -> Objective:
    squares = []
    for node, weight in goal.squares:
        number = _single(weight)
        E = read(node) if number is not None else np.sqrt(weight) * read(node)
        squares.append((constant(1 if number is None else number), E))
    terms = []
    for node, weight in goal.linear:
        number = _single(weight)
        E = read(node) if number == 1 else (weight if number is None else number) * read(node)
        terms.append(E.sum())
    terms += [constant(goal.offset)] if goal.offset else []
    functions = []
    for factor, function, node, mask in goal.penalties:
        E = _hermitian_part(read, node) if function.is_hermitian else read(node)
        functions.append((constant(factor), function, E if mask is None else mask * E))
    return Objective(tuple(squares), sum(terms[1:], terms[0]) if terms else None, tuple(functions))


def _excess(constraint: Any) -> Goal:
    """The convex function f of an inequality f ≤ 0 that is not affine."""
    if constraint.size > 1:
        raise unreadable(constraint, "only a scalar can be bounded if it is not affine")
    return convex_parts(
        constraint.expr, -1.0 if type(constraint) is NonNeg else 1.0
    ).with_norms_as_penalties()


def _single(weight: Array) -> float | None:
    """The weight of all the entries, if they have the same."""
    first = float(weight.flat[0])
    return first if math.isfinite(first) and (weight == first).all() else None
