"""A whole model as the user stated it, before there is any data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from ..errors import MissingUnknownError, ModelError, suggestion
from ..ir.subspace import Span
from .constraint import Constraint, Printable
from .expression import Expression, as_expression, holds_expressions
from .leaf import Leaf
from .objective import NormBound, Objective, as_objective
from .printing import Printer
from .symbols import Parameter, Unknown
from .tree import Node, fold, is_matrix, is_symbol


class Statement:
    """An objective and constraints, with every symbol's role and name settled."""

    def __init__(self, minimize: Any, subject_to: Any, unknowns: Any, maximize: Any = None) -> None:
        if minimize is not None and maximize is not None:
            raise ModelError("A Problem has one objective: give minimize= or maximize=, not both.")
        #: What the user maximises, if anything. `objective` is then its negative.
        self.maximised: Objective | None = None if maximize is None else as_objective(maximize)
        minimize = minimize if self.maximised is None else -self.maximised
        self.objective: Objective | None = None if minimize is None else as_objective(minimize)
        if self.objective is not None:
            self.objective._require_convex()
        items = list(unnested(subject_to))
        if unknowns is None:
            _refuse_listed_unknowns(items[1:])
        self.constraints = tuple(map(as_constraint, items))
        parts: list[Printable] = [] if self.objective is None else [self.objective]
        parts += self.constraints
        if not parts:
            raise ModelError("The problem is empty. Give it an objective or a constraint.")
        self.leaves: dict[Node, Leaf] = {}
        for part in parts:
            self.leaves.update(part._leaves)
        listed = [
            self._declare(handle) for handle in unnested(() if unknowns is None else unknowns)
        ]
        self.roots = [root for part in parts for root in part._roots()]
        self.printer = Printer(self.roots, self.leaves)
        present = set(self.printer.symbols)
        if absent := [symbol.name for symbol in listed if symbol not in present]:
            raise ModelError(
                f"{absent[0]} is listed in unknowns= but does not appear in the model. Remove it; "
                "if sympy cancelled it, as in X - X, write the model with mq.Unknown."
            )
        self.unknowns = [s for s in self.printer.symbols if self.role(s) == "unknown"]
        if not self.unknowns:
            raise ModelError(
                "The model has no unknown. Create one with mq.Unknown, or name the sympy symbols "
                "to solve for: unknowns=[X]."
            )
        self.names = [self.printer.names[symbol] for symbol in self.unknowns]
        for constraint in self.constraints:
            if constraint._relation == "definite":
                self._require_strictness_to_be_possible(constraint)

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        unknowns = [self.leaves[symbol].handle for symbol in self.unknowns]
        minimised = self.objective if self.maximised is None else None
        return Statement, (minimised, self.constraints, unknowns, self.maximised)

    @property
    def sign(self) -> int:
        """1 for a minimisation, and -1 for a maximisation."""
        return 1 if self.maximised is None else -1

    @cached_property
    def has_functions(self) -> bool:
        """Whether it has a norm, or a bound on a sum of squares."""
        is_penalised = self.objective is not None and bool(self.objective._functions)
        return is_penalised or any(isinstance(c, NormBound) for c in self.constraints)

    @cached_property
    def parameters(self) -> tuple[list[Node], list[str], dict[Any, int]]:
        """The symbols that need data, their names, and the place of each symbol and unique name."""
        symbols = [s for s in self.printer.symbols if self.role(s) == "parameter"]
        names = [self.printer.names[symbol] for symbol in symbols]
        counts = Counter(names)
        places: dict[Any, int] = {symbol: k for k, symbol in enumerate(symbols)}
        return (
            symbols,
            names,
            places | {name: k for k, name in enumerate(names) if counts[name] == 1},
        )

    @cached_property
    def has_symbolic_sizes(self) -> bool:
        """Whether any size is sympy's, and so may have to be read from the data."""
        is_plain = any(symbol not in self.leaves for symbol in self.printer.symbols)
        sizes = (size for leaf in self.leaves.values() for size in leaf.shape)
        return is_plain or not all(isinstance(size, int) for size in sizes)

    @cached_property
    def may_be_riccati(self) -> bool:
        """Whether it has no objective, and one unknown, which is inverted or multiplies itself."""

        def degree(node: Node, parts: list[int]) -> int:
            if isinstance(node, sympy.MatMul):
                return sum(parts)
            is_power = isinstance(node, sympy.MatPow)
            return max(parts) * (1 + is_power) if parts else int(node == self.unknowns[0])

        is_plain = self.objective is None and not self.has_functions and len(self.unknowns) == 1
        return is_plain and any(fold(root, degree) > 1 for root in self.roots)

    @cached_property
    def has_complex_basis(self) -> bool:
        """Whether an unknown is declared in the span of complex matrices, which count as data."""
        subspaces = (subspace for s in self.unknowns for subspace in self.leaves[s].subspaces)
        return any(isinstance(S, Span) and S.members.dtype.kind == "c" for S in subspaces)

    @cached_property
    def is_on_sphere(self) -> bool:
        """Whether it has a constraint ``norm(E) == c``."""
        return any(constraint._relation == "norm" for constraint in self.constraints)

    def role(self, symbol: Node) -> str:
        """Whether the symbol is an unknown, a constant or, as plain sympy ones are, a parameter."""
        return self.leaves[symbol].role if symbol in self.leaves else "parameter"

    def written(self, printer: Printer) -> list[tuple[str, str]]:
        """The model as lines of a keyword and a formula."""
        lines = [] if self.objective is None else [("minimize", self.objective._written(printer))]
        if self.maximised is not None:
            lines = [("maximize", self.maximised._written(printer))]
        keyword = "subject to" if lines else "solve"
        for index, constraint in enumerate(self.constraints):
            lines.append(("" if index else keyword, constraint._written(printer)))
        declared = [
            printer.name(name) + printer.name(f" is {' and '.join(sorted(flags))}")
            for symbol, name in zip(self.unknowns, self.names, strict=True)
            if (flags := _structures(self.leaves[symbol]))
        ]
        return [*lines, ("where", ", ".join(declared))] if declared else lines

    def _require_strictness_to_be_possible(self, constraint: Constraint) -> None:
        label, matrix = constraint._written(self.printer), self.printer(constraint._left)
        if self.objective is not None:
            raise ModelError(
                f"{label} cannot stand beside an objective, whose best value may lie where the "
                f"matrix is singular. Write {matrix} >> 0 to allow that, or choose a margin: "
                f"{matrix} >> margin * np.eye(n)."
            )
        if self.has_functions:
            raise ModelError(
                f"{label} cannot stand beside a bound on a norm. Choose a margin: "
                f"{matrix} >> margin * np.eye(n)."
            )
        for symbol, name in zip(self.unknowns, self.names, strict=True):
            if "low_rank" in self.leaves[symbol].flags:
                raise ModelError(
                    f"{label} cannot be checked with {name} in thin factors. Drop low_rank=True, "
                    f"or write {matrix} >> 0."
                )

    def _declare(self, handle: Any) -> Node:
        if isinstance(handle, Unknown):
            return symbol_of(handle)
        if not is_symbol(handle):
            raise ModelError(
                f"unknowns= holds {handle!r}, but it takes only mq.Unknown objects and sympy "
                "symbols. List the symbols themselves: unknowns=[X, Y]."
            )
        shape = handle.shape if is_matrix(handle) else ()
        is_complex = False if not shape and handle.is_real else None
        leaf = Leaf("unknown", shape, handle.name, is_complex=is_complex, handle=handle)
        self.leaves.setdefault(handle, leaf)
        return handle


def _structures(leaf: Leaf) -> frozenset[str]:
    return (leaf.flags - {"low_rank"}) | {subspace.name for subspace in leaf.subspaces}


def symbol_of(key: Any) -> Node | None:
    """The symbol behind an Unknown, a Parameter or a sympy symbol."""
    if isinstance(key, Unknown | Parameter):
        return next(iter(key._leaves))
    return key if is_symbol(key) else None


def position(key: Any, symbols: list[Node], names: list[str], role: str) -> int:
    """Which of `symbols` a key means: by being it, or by its name."""
    if isinstance(key, str):
        matches = [index for index, name in enumerate(names) if name == key]
    else:
        wanted = symbol_of(key)
        matches = [index for index, symbol in enumerate(symbols) if symbol == wanted]
    if len(matches) > 1:
        raise ModelError(f"Several {role}s are named {key!r}. Use the objects themselves as keys.")
    if not matches:
        hint = suggestion(key, names) if isinstance(key, str) else ""
        raise MissingUnknownError(
            f"{key!r} is not among the model's {role}s ({', '.join(names) or 'it has none'}).{hint}"
        )
    return matches[0]


def unnested(items: Any) -> Iterator[Any]:
    """One item, or the items of nested lists, tuples and generators."""
    is_single = isinstance(items, str | dict | sympy.Basic) or hasattr(items, "shape")
    if isinstance(items, sympy.And):
        yield from items.args
    elif is_single or not isinstance(items, Iterable):
        yield items
    else:
        for item in items:
            yield from unnested(item)


def _refuse_listed_unknowns(items: list[Any]) -> None:
    """sympy's solve takes its unknowns after the equations; here that would set them to zero."""
    for item in items:
        if isinstance(item, Unknown) or is_symbol(item):
            raise ModelError(
                f"{item} stands alone among the constraints. Write {item} == 0 if that is meant. "
                f"An mq.Unknown is found by itself; a sympy symbol is named in unknowns=[{item}]."
            )


def as_constraint(item: Any) -> Constraint:
    """A Constraint, a sympy relation, or a bare expression, which means ``== 0``."""
    if isinstance(item, Constraint):
        return item
    if isinstance(item, bool | np.bool_ | sympy.logic.boolalg.BooleanAtom):
        raise ModelError(
            f"An equation has already collapsed to {item}. sympy does that to `==`, to Eq(E, 0), "
            "and to an Eq whose sides differ in shape. Write Eq(left, right) with matrices of one "
            "shape, or pass left - right, which means == 0."
        )
    if isinstance(item, sympy.core.relational.Relational):
        left, right = (as_expression(side, f"a side of {item}") for side in item.args)
        relations = {"==": "__eq__", ">=": "__ge__", "<=": "__le__"}
        constraint: Constraint = getattr(left, relations.get(item.rel_op, "__ne__"))(right)
        return constraint
    if isinstance(item, Printable | sympy.Expr | sympy.MatrixBase) or holds_expressions(item):
        return as_expression(item, "a constraint") == 0
    remedy = "Create one with mq.Unknown, and write the equation with it."
    if isinstance(item, str | dict):
        remedy = "Give the rest by keyword, such as data= and method=."
    elif isinstance(item, np.ndarray):
        remedy += " Beside a sympy symbol or left of ==, wrap an array in mq.constant."
    elif type(item).__module__.startswith("cvxpy"):
        remedy += " For a cvxpy problem, see mq.from_cvxpy."
    raise ModelError(
        f"A constraint is a relation that holds an unknown, such as A @ X == C, but this is "
        f"{type(item).__name__}. {remedy}"
    )


def residual_of(item: Any) -> Expression:
    """left - right of an equation that is to be fitted."""
    equation = as_constraint(item)
    if equation._relation != "==":
        raise ModelError(f"lstsq fits equations, but {equation} is not one. Put it in subject_to=.")
    left, right = (
        Expression(side, (1, 1) if is_matrix(side) else (), equation._leaves)
        for side in equation._roots()
    )
    return left if isinstance(right._node, sympy.ZeroMatrix) else left - right
