"""A statement with exact data: rational numbers, radicals and free symbols.

It does not go through the lowered model, which holds only floating-point numbers.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from operator import mul
from typing import Any, NamedTuple, NoReturn

import numpy as np
import sympy
from sympy.solvers.solveset import NonlinearError

from ..certify.certificate import Certificate, Check
from ..errors import MethodError, ModelError, NoSolutionError
from ..ir.space import Space
from ..ir.subspace import Span
from .binding import Binding
from .exact_evaluation import SymbolicEvaluator
from .lowering import space_of
from .objective import negative_weight
from .statement import Statement
from .tree import Node

#: The most real unknown entries, and the most entries of any one matrix of data. Elimination in
#: sympy is too slow beyond these.
MOST_UNKNOWNS, _MOST_ENTRIES = 100, 400

#: With s symbols and u unknown entries, the answer's polynomials have up to C(u + s, s) terms.
MOST_TERMS = 6000


class ExactAnswer(NamedTuple):
    """Matrices of sympy expressions, and what is known of them."""

    point: list[Any]
    objective: Any
    residual: Any
    unique: bool


class ExactModel:
    """A statement with exact data. Raises MethodError at once if it is too large."""

    def __init__(self, statement: Statement, binding: Binding, symbols: list[Node]) -> None:
        self._statement, self.symbols = statement, symbols
        if statement.is_on_sphere:
            self._refuse("an equation on a norm is not linear")
        self._require_small(
            [space_of(statement, binding, k, False) for k in self._indices], binding
        )
        self._evaluate = SymbolicEvaluator(statement, binding, symbols)
        self._restore = {real: symbol for symbol, real in self._evaluate.real_symbols.items()}
        self._choose_unknowns(binding, is_complex=False)
        if any(self._evaluate(root, self._generic).has(sympy.I) for root in statement.roots):
            self._choose_unknowns(binding, is_complex=True)

    def equations(self) -> tuple[Any, Any]:
        """A and b, for the constraint A x = b on the vector of all real unknowns."""
        return self._linear(
            [M for kind, _, M in self._constraints(self._generic) if kind == "zero"]
        )

    def gradients(self) -> Iterator[tuple[Any, Any]]:
        """H and g, where H x - g is the gradient: first of the objective, and then of ‖X‖²."""
        for goal in (self._objective(self._generic), _squares(list(self._generic.values()))):
            yield self._linear([sympy.Matrix([sympy.diff(goal, x) for x in self._variables])])

    def proves_infeasible(self, y: Any) -> bool:
        """Whether this combination of the equations reads 0 = 1."""
        A, b = self.equations()
        return bool(_holds("zero", (y.T * A).row_join(y.T * b - sympy.eye(1))))

    def proves_unbounded(self, ray: Any) -> bool:
        """Whether `ray` is a recession direction: A ray = 0, H ray = 0 and gᵀ ray = 1."""
        (A, _), (H, g) = self.equations(), next(self.gradients())
        return bool(_holds("zero", sympy.Matrix.vstack(A * ray, H * ray, g.T * ray - sympy.eye(1))))

    def answer_at(self, x: Any, unique: bool) -> ExactAnswer:
        """The matrices that have these coordinates. Raises an error if they break an inequality."""
        values = dict(zip(self._variables, x, strict=True))
        point = {s: M.xreplace(values).applyfunc(sympy.factor) for s, M in self._generic.items()}
        self._require_inequalities(point, unique)
        fitted = [M for kind, _, M in self._constraints(point) if kind == "zero"]
        misfit = self._objective(point, linear=False) if self._has_fits else _squares(fitted)
        numbers = [sympy.factor(self._objective(point)), sympy.sqrt(sympy.factor(misfit))]
        objective, residual = (number.xreplace(self._restore) for number in numbers)
        matrices = [M.xreplace(self._restore) for M in point.values()]
        return ExactAnswer(matrices, objective, residual, unique)

    def certify(self, matrices: Sequence[Any], optimum: Any) -> Certificate:
        """Put a point into the statement, which must then hold identically."""
        real_symbols = self._evaluate.real_symbols
        point = {s: M.xreplace(real_symbols) for s, M in zip(self._generic, matrices, strict=True)}
        verdicts = [(label, _holds(kind, M)) for kind, label, M in self._constraints(point)]
        for space, X in zip(self.spaces, point.values(), strict=True):
            if space.structure or not space.is_complex:
                members, flat = _sign_basis(space), X.reshape(space.size, 1)
                parts = ((M * (M.H * flat + flat.H * M) / (2 * (M.H * M)[0])) for M in members)
                defect = flat - sum(parts, sympy.zeros(space.size, 1))
                verdicts.append((f"the structure of {space.name}", _holds("zero", defect)))
        if self.has_objective:
            gap = self._objective(point) - optimum.xreplace(real_symbols)
            verdicts.append(("the objective", _holds("zero", sympy.Matrix([gap]))))
        return Certificate(tuple(Check(n, 0.0 if ok else math.inf, 0.0) for n, ok in verdicts), 0.0)

    @property
    def has_objective(self) -> bool:
        """Whether there is something to minimise."""
        return self._statement.objective is not None

    @property
    def _indices(self) -> range:
        return range(len(self._statement.unknowns))

    @property
    def _has_fits(self) -> bool:
        return self._statement.objective is not None and bool(self._statement.objective._squares)

    def _choose_unknowns(self, binding: Binding, is_complex: bool) -> None:
        self.spaces = [space_of(self._statement, binding, k, is_complex) for k in self._indices]
        self._require_small(self.spaces, binding)
        self._variables, self._generic = [], {}
        for symbol, space in zip(self._statement.unknowns, self.spaces, strict=True):
            x = [sympy.Dummy(real=True) for _ in range(space.dimension)]
            flat = sum(map(mul, _sign_basis(space), x), sympy.zeros(space.size, 1))
            self._generic[symbol] = flat.reshape(*space.shape)
            self._variables += x

    def _require_small(self, spaces: Sequence[Space], binding: Binding) -> None:
        count, symbols = sum(space.dimension for space in spaces), len(self.symbols)
        degree = count * (2 if self._has_fits else 1)
        largest = max((math.prod(value.shape) for value in binding.values.values()), default=0)
        if count > MOST_UNKNOWNS:
            self._refuse(f"it takes {MOST_UNKNOWNS} unknown entries, and there are {count}")
        for space in spaces:
            if any(isinstance(subspace, Span) for subspace in space.subspaces):
                self._refuse(f"{space.name} has basis=; write it as mq.combine(x, basis)")
        if largest > _MOST_ENTRIES:
            self._refuse(f"it takes matrices of {_MOST_ENTRIES} entries, and one has {largest}")
        if math.comb(degree + symbols, symbols) > MOST_TERMS:
            self._refuse(f"{count} unknown entries in {symbols} symbols make too long a formula")

    def _refuse(self, reason: str) -> NoReturn:
        remedy = "Drop method='exact'"
        if self.symbols:
            remedy = f"Give numbers for {', '.join(map(str, self.symbols[:6]))} in data="
        raise MethodError(f"'exact' does not apply to this model: {reason}. {remedy}.")

    def _constraints(self, point: Mapping[Node, Any]) -> Iterator[tuple[str, str, Any]]:
        """Each constraint's kind, label and value."""
        for constraint in self._statement.constraints:
            label, relation = constraint._written(self._statement.printer), constraint._relation
            left, *rest = (self._evaluate(root, point) for root in constraint._roots())
            if rest and rest[0].shape != left.shape:
                raise ModelError(f"The sides of {label} differ in shape. Check the data.")
            M = (left - (rest[0] if rest else left.T)) * (-1 if relation.startswith("<") else 1)
            if relation in (">>", "<<", "definite"):
                cone = "definite" if relation == "definite" else "psd"
                yield from [("zero", label, M - M.H), (cone, label, M)]
            else:
                yield "nonnegative" if relation in (">=", "<=") else "zero", label, M
        for space, X in zip(self.spaces, point.values(), strict=True):
            if space.psd:
                yield "psd", f"{space.name} being semidefinite", X

    def _objective(self, point: Mapping[Node, Any], linear: bool = True) -> Any:
        objective, total = self._statement.objective, sympy.S.Zero
        for weight, E in objective._squares if objective is not None else ():
            factor = self._evaluate(weight._node, point)[0]
            if factor.is_negative or factor.is_real is False:
                raise negative_weight(f"‖{E}‖²", complex(factor) if factor.is_number else -1)
            total += factor * _squares([self._evaluate(E._node, point)])
        if linear and objective is not None and objective._linear is not None:
            value = self._evaluate(objective._linear._node, point)
            if not _holds("zero", value - value.conjugate()):
                raise ModelError(f"{objective._linear} is complex, but an objective must be real.")
            total += value[0]
        return total

    def _linear(self, matrices: Sequence[Any]) -> tuple[Any, Any]:
        """A and b, such that the matrices are zero where A x = b."""
        rows = [part for M in matrices for part in _real_parts(M)]
        if not (rows and self._variables):
            return sympy.zeros(len(rows), len(self._variables)), -sympy.Matrix(len(rows), 1, rows)
        try:
            A, b = sympy.linear_eq_to_matrix(rows, self._variables)
        except NonlinearError:
            raise ModelError("The model is not linear in the unknowns. Fix one factor.") from None
        return A, b

    def _require_inequalities(self, point: Mapping[Node, Any], unique: bool) -> None:
        for kind, label, M in self._constraints(point):
            if kind != "zero" and not (verdict := _holds(kind, M)):
                if verdict is None:
                    self._refuse(f"{label} depends on the symbols; declare their signs, or drop it")
                if unique and not self.has_objective:
                    raise NoSolutionError(f"The only solution breaks {label}. Drop that.")
                self._refuse(f"it cannot enforce {label}")


def _sign_basis(space: Space) -> list[Any]:
    """An orthogonal basis of the space, as columns whose entries are 0, ±1 or ±i."""
    basis = space.basis().T.toarray()
    real, imag = (np.sign(part).astype(int) for part in (basis.real, basis.imag))
    return [sympy.Matrix(a) + sympy.I * sympy.Matrix(b) for a, b in zip(real, imag, strict=True)]


def _real_parts(M: Any) -> list[Any]:
    entries = [sympy.expand(entry) for entry in M]
    return [part for e in entries for part in (e.as_real_imag() if e.has(sympy.I) else [e])]


def _squares(matrices: Sequence[Any]) -> Any:
    return sympy.Add(*(part**2 for M in matrices for part in _real_parts(M)))


def _holds(kind: str, M: Any) -> bool | None:
    M = M.applyfunc(lambda entry: sympy.cancel(entry) and sympy.simplify(entry))
    verdict: bool | None
    if kind in ("psd", "definite"):
        verdict = M.is_positive_semidefinite if kind == "psd" else M.is_positive_definite
    else:
        answers = {entry.is_zero if kind == "zero" else entry.is_nonnegative for entry in M}
        verdict = False if False in answers else None if None in answers else True
    return verdict
