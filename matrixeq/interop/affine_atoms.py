"""Translating cvxpy's affine expressions into matrixeq's."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.diag import diag_vec
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.trace import Trace
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap

from ..language.expression import Expression
from ..language.functions import block, diag, trace
from ..language.reshaping import total
from ..language.symbols import constant
from ..language.tensor_products import kron
from .cvxpy_nodes import (
    REARRANGING,
    STACKING,
    dense_value,
    positions,
    reduced_axes,
    unreadable,
    value_of,
)
from .rearranging import as_matrix, broadcast, gathered


class Reader:
    """Translates trees that `require_readable` has passed. A shared node is translated once."""

    def __init__(self, unknowns: Mapping[Any, Expression]) -> None:
        self._unknowns = unknowns
        #: Each node is kept beside its translation, so that Python cannot reuse its id.
        self._known: dict[int, tuple[Any, Expression]] = {}

    def __call__(self, node: Any) -> Expression:
        if isinstance(node, cp.Variable):
            return self._unknowns[node]
        if id(node) not in self._known:
            # A negation is not folded into the constant, so that ``X - G`` still refers to G.
            is_folded = node.is_constant() and not isinstance(node, NegExpression)
            E = _as_constant(node) if is_folded else _rule(node)(self, node)
            self._known[id(node)] = node, broadcast(E, node.shape)
        return self._known[id(node)][1]

    def operand(self, node: Any, shape: tuple[int, ...]) -> Expression:
        """An operand broadcast to `shape`, or a number if its entries are all equal."""
        number = _uniform_value(node)
        return broadcast(self(node), shape) if number is None else constant(number)

    def addends(self, node: Any) -> list[Any]:
        """The terms of a sum without its zeros, such as the one in ``X >> 0``."""
        terms = node.args if isinstance(node, AddExpression) else [node]
        return [term for term in terms if _uniform_value(term) != 0] or terms[:1]


def require_readable(roots: Iterable[Any]) -> None:
    """Raise unless there is a rule for every node. It is far quicker than translating them."""
    stack, seen = list(roots), set()
    while stack:
        node = stack.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        if len(node.shape) > 2 or 0 in node.shape:
            raise unreadable(node, f"its shape is {node.shape}")
        if node.args and not node.is_constant():
            _rule(node)
            stack += node.args


def _as_constant(node: Any) -> Expression:
    value = value_of(node)
    value = value if sp.issparse(value) and value.shape == node.shape else dense_value(node)
    return constant(value, node.name() if isinstance(node, cp.Parameter) else None)


def _uniform_value(node: Any) -> complex | None:
    if not node.is_constant():
        return None
    value = value_of(node)
    if sp.issparse(value):
        return None if value.count_nonzero() else 0.0
    first: complex = np.ravel(value)[0].item()
    return first + 0.0 if np.all(value == first) else None


def _sum(read: Reader, node: Any) -> Expression:
    terms = [read.operand(term, node.shape) for term in read.addends(node)]
    return sum(terms[1:], terms[0])


def _entrywise_product(read: Reader, node: Any) -> Expression:
    known, other = sorted(node.args, key=lambda arg: not arg.is_constant())
    if not known.is_constant():
        raise unreadable(node, "it is not linear")
    factor = read.operand(known, node.shape)
    if isinstance(other, Promote) and factor.shape and not other.args[0].shape:
        return read(other.args[0]) * factor  # A sum of such terms is gathered into one operator.
    return factor * read.operand(other, node.shape)


def _quotient(read: Reader, node: Any) -> Expression:
    return read.operand(node.args[0], node.shape) / read.operand(node.args[1], node.shape)


def _total(read: Reader, node: Any) -> Expression:
    return total(read(node.args[0]), reduced_axes(node)).reshape(node.shape)


def _stack(read: Reader, node: Any) -> Expression:
    if getattr(node, "axis", 0) is None:
        raise unreadable(node, "give it an axis")
    parts = [read(arg) if arg.ndim == 2 else as_matrix(read(arg)).T for arg in node.args]
    if node.ndim < 2:
        return block([parts])[0]
    is_side_by_side = parts[0].shape[0] == node.shape[0]
    return block([parts] if is_side_by_side else [[part] for part in parts])


def _real_part(read: Reader, node: Any) -> Expression:
    E = read(node.args[0])
    return E.real if node.args[0].is_complex() else E


def _imaginary_part(read: Reader, node: Any) -> Expression:
    E = read(node.args[0])
    return E.imag if node.args[0].is_complex() else 0 * E


Rule = Callable[[Reader, Any], Expression]

#: Looked up by exact type, since ``multiply`` subclasses MulExpression, and a user's subclass may
#: mean anything.
_RULES: dict[type, Rule] = {
    AddExpression: _sum,
    NegExpression: lambda read, node: -read(node.args[0]),
    MulExpression: lambda read, node: read(node.args[0]) @ read(node.args[1]),
    cp.multiply: _entrywise_product,
    DivExpression: _quotient,
    cp.kron: lambda read, node: kron(*map(read, node.args)),
    cp.Sum: _total,
    Trace: lambda read, node: trace(read(node.args[0])),
    diag_vec: lambda read, node: diag(read(node.args[0]).ravel(), node.k),
    cp.conj: lambda read, node: read(node.args[0]).conj(),
    cp.real: _real_part,
    cp.imag: _imaginary_part,
    **dict.fromkeys(STACKING, _stack),
    **dict.fromkeys(REARRANGING, lambda read, node: gathered(read(node.args[0]), positions(node))),
    **dict.fromkeys(Wrap.__subclasses__(), lambda read, node: read(node.args[0])),
}


def _rule(node: Any) -> Rule:
    if type(node) not in _RULES:
        raise unreadable(node)
    return _RULES[type(node)]
