"""Finding which data's asymmetry leaves a constraint without a solution."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
import sympy

from ..errors import AsymmetryError
from ..ir.affine import Affine
from ..ir.symmetry import TRANSPOSE, is_nearly_symmetric, symmetrised
from ..ir.system import System
from ..linalg.dense import ADJOINT, Array, Flip
from ..linalg.tolerances import NEARLY_SYMMETRIC
from .binding import Binding
from .constraint import Constraint
from .evaluation import Evaluator
from .labels import Labels, entry_text
from .lowering import lowered_constraint
from .statement import Statement
from .tree import Node, fold, is_matrix, is_symbol, symbols_in

#: Each operand that is examined costs an evaluation of its constraint.
_MOST_EXAMINED = 20
#: An operand is named if doubling it changes the worst asymmetry by more than this share.
_NOTICEABLE_CHANGE = 1e-3


def asymmetry_error(
    statement: Statement, binding: Binding, system: System, in_equations: bool = False
) -> AsymmetryError | None:
    """The error for the first constraint whose data lacks a symmetry that the constraint needs.

    Equations are examined only on request, since a loose tolerance may let them be solved.
    """
    derived = {b.label for b, k in zip(system.equations, system.sources, strict=False) if k < 0}
    if (
        not (derived or in_equations)
        or system.compression
        or any(s.low_rank for s in system.spaces)
    ):
        return None
    for constraint in statement.constraints:
        is_equation = in_equations and constraint._relation == "=="
        if is_equation or f"symmetry of {constraint._written(statement.printer)}" in derived:
            with np.errstate(all="ignore"):
                if fault := _fault(constraint, statement, binding, system):
                    return AsymmetryError(fault)
    return None


def _fault(
    constraint: Constraint, statement: Statement, binding: Binding, system: System
) -> str | None:
    def block_with(values: dict[Node, Any]) -> Affine:
        changed = copy.copy(binding)
        changed.values = binding.values | values
        return lowered_constraint(constraint, statement, Evaluator(statement, changed))[1]

    def has_symmetric_terms(block: Affine) -> bool:
        return symmetrised(block.with_offset(None), flip, system.spaces)[1]

    block, is_equation = block_with({}), constraint._relation == "=="
    if block.shape[0] != block.shape[1] or not block.image_bound([1.0] * len(system.spaces)):
        return None
    flip = TRANSPOSE if constraint._relation == "symmetric" else ADJOINT
    is_hermitian = flip.conjugated and block.is_complex
    word = "Hermitian" if is_hermitian else "symmetric"
    arrays = [s for s in symbols_in(constraint._roots()) if _has_entries(binding.values.get(s))]
    asymmetric = [s for s in arrays if _is_asymmetric(binding.values[s], flip)]
    offset, cause = block.offset(), ""
    if has_symmetric_terms(block) and not is_nearly_symmetric(offset, flip):
        i, j = _worst_entry(offset, flip)
        mismatch = (offset - flip(offset))[i, j]
        involved = []
        for symbol in [*dict.fromkeys(asymmetric + arrays)][:_MOST_EXAMINED]:
            doubled = block_with({symbol: 2 * binding.values[symbol]}).offset()
            if abs((doubled - flip(doubled))[i, j] - mismatch) > _NOTICEABLE_CHANGE * abs(mismatch):
                involved.append(symbol)
        if not (causes := [symbol for symbol in involved if symbol in asymmetric]):
            names = " and ".join(dict.fromkeys(statement.printer.names[s] for s in involved))
            labels = binding.frames.of_parts().get(block.label) if binding.frames else None
            cause = f"its constant part is not: {_entries_text('', offset, flip, labels)}. "
            cause += f"Check {names or 'the data'}, and write mirrored blocks as transposes."
    elif is_equation or not is_nearly_symmetric(offset, flip):
        return None
    else:
        # For an asymmetric M, the symmetry of t * M forces t = 0, which is unlikely to be meant.
        scaled = set(_scaled_by_unknowns(constraint, statement))
        causes = [symbol for symbol in asymmetric if symbol in scaled][:1]
        if not causes:
            return None
        M = binding.values[causes[0]]
        if not has_symmetric_terms(block_with({causes[0]: M + flip(M)})):
            return None
    if not cause:
        name = statement.printer.names[causes[0]]
        M, star = _dense(binding.values[causes[0]]), ".conj().T" if is_hermitian else ".T"
        labels = binding.labels(causes[0])
        cause = (
            f"{name} is not: {_entries_text(name, M, flip, labels)}. Correct {name}, or pass "
            f"({name} + {name}{star}) / 2 in its place."
        )
    if is_equation:
        verdict = f"The terms in the unknowns of {block.label} are {word}"
    else:
        verdict = f"{block.label} needs a {word} matrix"
    return (
        f"{verdict}, but {cause} Only an asymmetry below {NEARLY_SYMMETRIC:g} of the "
        "largest entry is taken for rounding."
    )


def _scaled_by_unknowns(constraint: Constraint, statement: Statement) -> Iterator[Node]:
    """The symbols M of the products t * M, in which t is a scalar that holds an unknown."""
    products: list[Node] = []

    def has_unknown(node: Node, parts: list[bool]) -> bool:
        if isinstance(node, sympy.MatMul):
            pairs = zip(node.args, parts, strict=True)
            if any(varies and not is_matrix(arg) for arg, varies in pairs):
                products.append(node)
        return statement.role(node) == "unknown" if is_symbol(node) else any(parts)

    for root in constraint._roots():
        fold(root, has_unknown)
    return (arg for product in products for arg in product.args if is_symbol(arg))


def _has_entries(value: Any) -> bool:
    return isinstance(value, np.ndarray) or sp.issparse(value)


def _dense(M: Any) -> Array:
    return np.asarray(M.toarray() if sp.issparse(M) else M)


def _is_asymmetric(M: Any, flip: Flip) -> bool:
    return M.ndim == 2 and M.shape[0] == M.shape[1] and not is_nearly_symmetric(_dense(M), flip)


def _worst_entry(M: Array, flip: Flip) -> tuple[int, int]:
    return divmod(int(np.argmax(np.abs(M - flip(M)))), len(M))


def _entries_text(name: str, M: Array, flip: Flip, labels: Labels | None) -> str:
    i, j = _worst_entry(M, flip)
    places = dict.fromkeys([(i, j), (j, i)])
    return " and ".join(f"{name or 'entry '}{entry_text(p, labels)} is {M[p]:.9g}" for p in places)
