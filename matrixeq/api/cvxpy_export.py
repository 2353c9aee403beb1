"""Exporting a model as a cvxpy problem that the user can extend.

The convex route has its own translation, which rescales the model, splits complex numbers and gives
products auxiliary variables, all for the solver's sake. This one keeps the model's scaling and
form, so that `from_cvxpy` finds the same structure again.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from ..ir.affine import Affine
from ..ir.coefficient import with_entries
from ..ir.functions.atoms import Atom
from ..ir.space import Space
from ..ir.system import System
from ..ir.term import Term
from ..language.layout import Layout
from ..reductions.homogenisation import Homogenisation


def to_cvxpy(system: System, layout: Layout) -> tuple[Any, dict[Any, Any]]:
    """The cvxpy problem, and a cvxpy expression for each unknown."""
    if homogenisation := Homogenisation.apply(system):
        return _strict(homogenisation, layout)
    if system.compression and system.compression.stated:
        # Compressed fits have the same values and are far cheaper to solve. Constraints stay as
        # stated, so that their dual values are those of the user's constraints.
        system = replace(system.compression.stated, fits=system.fits)
    problem, unknowns = _exported(system, layout.shapes)
    return problem, {leaf.handle: X for leaf, X in zip(layout.leaves, unknowns, strict=True)}


def _strict(change: Homogenisation, layout: Layout) -> tuple[Any, dict[Any, Any]]:
    model = replace(change.model, sources=tuple(range(len(change.model.constraints))))
    problem, unknowns = _exported(model, [*layout.shapes, ()])
    t = unknowns.pop() if change.has_divisor else None
    for k, (Y, W) in enumerate(zip(unknowns, change.weights, strict=True)):
        Y = Y if (W == 1).all() else cp.multiply(W.reshape(Y.shape), Y)
        unknowns[k] = Y if t is None else Y / t
    return problem, {leaf.handle: X for leaf, X in zip(layout.leaves, unknowns, strict=True)}


def _exported(system: System, shapes: Sequence[tuple[int, ...]]) -> tuple[Any, list[Any]]:
    declared = list(map(_declared, system.spaces, shapes))
    unknowns = [X for X, _ in declared]
    matrices = [
        X if X.ndim == 2 else cp.reshape(X, space.shape, order="F")
        for X, space in zip(unknowns, system.spaces, strict=True)
    ]
    stated = [_block(block, matrices) == 0 for block in system.equations]
    stated += [_real(_block(block, matrices)) >= 0 for block in system.inequalities]
    stated += [_block(block, matrices) >> 0 for block in system.cones]
    for bound in system.bounds:
        stated.append(
            sum(_atom(a, matrices) for a in bound.atoms)
            <= _real(_block(bound.limit, matrices))[0, 0]
        )
    # Written constraints keep their order, and those that were derived from them come last.
    sources = [*system.sources, *(bound.source for bound in system.bounds)]
    order = sorted(range(len(stated)), key=lambda k: (sources[k] < 0, sources[k]))
    constraints = [stated[k] for k in order] + [c for _, implied in declared for c in implied]

    addends = [cp.sum_squares(_block(fit, matrices)) for fit in system.fits if fit.size]
    addends += [_atom(atom, matrices) for atom in system.penalties]
    sign, root_weight, offset = system.reporting
    if root_weight is not None:
        addends = [root_weight * cp.norm(_block(system.fits[0], matrices), "fro") + offset]
    for C, X in zip(system.cost, matrices, strict=False):
        addends += [_real(cp.sum(cp.multiply(_constant(C.conj()), X)))] if C.any() else []
    # cvxpy gives a value only to the variables that appear in the problem.
    met = {variable.id for part in addends + constraints for variable in part.variables()}
    addends += [0 * _real(cp.sum(X)) for X in unknowns if X.variables()[0].id not in met]
    if system.cost_offset or not addends:
        addends.append(cp.Constant(system.cost_offset))
    total = sum(addends[1:], addends[0])
    return cp.Problem(
        cp.Minimize(total) if sign > 0 else cp.Maximize(-total), constraints
    ), unknowns


def _atom(atom: Atom, matrices: Sequence[Any]) -> Any:
    return atom.weight * atom.function.in_cvxpy(cp, _block(atom.block, matrices))


def _declared(space: Space, shape: tuple[int, ...]) -> tuple[Any, list[Any]]:
    """The unknown, and constraints for the structure that cvxpy's attributes cannot give it.

    cvxpy allows one structure to a variable, and ignores ``symmetric`` on a complex one.
    """
    if space.diagonal:  # With diag=True, its value would be a sparse array.
        is_complex = space.is_complex and not space.hermitian
        entries = cp.Variable(shape[0], space.name, complex=is_complex, nonneg=space.psd)
        return cp.diag(entries), [entries == 0] if space.skew else []
    if space.subspaces:  # Its cone, if it has one, is among the constraints.
        x = cp.Variable(max(space.dimension, 1), space.name)
        B = space.basis() if space.dimension else np.zeros((space.size, 1))
        return cp.reshape(_constant(B) @ x, shape, order="C"), []
    if space.is_complex:
        attribute = "hermitian" if space.hermitian else "complex"
    else:
        attribute = "PSD" if space.psd else "symmetric" * (space.symmetric or space.hermitian)
    X = cp.Variable(shape, space.name, **({attribute: True} if attribute else {}))
    implied = [X == -X.T] if space.skew else []
    if space.is_complex:
        implied += [X == X.T] if space.symmetric else []
        implied += [X >> 0] if space.psd else []
    return X, implied


def _block(block: Affine, matrices: Sequence[Any]) -> Any:
    addends = [_term(term, matrices[term.unknown]) for term in block.terms]
    if block.constant or not addends:
        addends.append(_constant(block.offset()))
    return sum(addends[1:], addends[0])


def _term(term: Term, Z: Any) -> Any:
    Z = Z.T if term.transposed else Z
    Z = cp.conj(Z) if term.conjugated and Z.is_complex() else Z
    for step in term.chain.steps():
        if step.is_product:
            M = _constant(with_entries(step.operand))
            if step.kind == "entrywise":
                Z = cp.multiply(M, Z)
            else:
                Z = M @ Z if step.kind == "left" else Z @ M
        else:
            Z = cp.reshape(Z, step.operand, order="C") if step.kind == "reshape" else Z.T
    return Z if term.scale == 1 else _constant(np.array(term.scale)) * Z


def _constant(value: Any) -> Any:
    constant = cp.Constant(value.copy())  # The user must not be able to change the model's arrays.
    if constant.is_complex() and constant.is_imag():
        # cvxpy calls a constant imaginary if its real part is under 1e-5, and then drops that.
        return cp.Constant(value.real.copy()) + 1j * cp.Constant(value.imag.copy())
    return constant


def _real(expression: Any) -> Any:
    return cp.real(expression) if expression.is_complex() else expression
