"""Small models in exact arithmetic, by elimination over a field of fractions.

The equations are met first, the objective is minimised over what they leave free, and the norm over
what that leaves. With free symbols the answer holds wherever its denominators are not zero.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Protocol

import sympy
from sympy.polys.matrices import DomainMatrix

from ...ir.answer import Answer
from ..monitor import Monitor
from ..protocol import Method, Solver


class ExactProgramme(Protocol):
    """A model in one vector x of real unknowns, with sympy matrices for data."""

    def equations(self) -> tuple[Any, Any]:
        """A and b, for the constraint A x = b."""

    def gradients(self) -> Iterator[tuple[Any, Any]]:
        """H and g, where H x - g is the gradient: first of the objective, and then of ‖X‖²."""


class _Elimination(Solver):
    def answers(self, programme: ExactProgramme, monitor: Monitor) -> Iterator[Answer]:  # type: ignore[override]
        A, b = programme.equations()
        if (found := _solutions(A, b)) is None:
            yield Answer([sympy.zeros(A.cols, 1)], converged=False, farkas=[_left_null(A, b)])
            return
        (x, basis), gradients = found, programme.gradients()
        for _ in ("objective", "norm"):
            self.unique = not basis.cols
            if self.unique:
                break
            H, g = next(gradients)
            H, g = basis.T * H * basis, basis.T * (g - H * x)
            if (found := _solutions(H, g)) is None:
                yield Answer([x], converged=False, ray=[basis * _left_null(H, g)])
                return
            x, basis = x + basis * found[0], basis * found[1]
        yield Answer([x.applyfunc(sympy.cancel)])


def _left_null(A: Any, b: Any) -> Any:
    """A y with yᵀA = 0 and yᵀb = 1, which exists if A x = b has no solution."""
    found = _solutions(A.row_join(b).T, sympy.eye(A.cols + 1)[:, -1])
    return sympy.zeros(A.rows, 1) if found is None else found[0]


def _solutions(A: Any, b: Any) -> tuple[Any, Any] | None:
    """One solution of A x = b and a basis of A's null space; None if there is no solution."""
    count = A.cols
    if not A.rows:
        return sympy.zeros(count, 1), sympy.eye(count)
    system = A.row_join(b)
    # Radicals and functions need simplification, or a zero pivot could go unnoticed.
    is_rational = all(power.exp.is_Integer for power in system.atoms(sympy.Pow))
    if is_rational and not system.atoms(sympy.Function):
        scaled, denominator, pivots = DomainMatrix.from_Matrix(system).rref_den()
        reduced = scaled.to_Matrix() / scaled.domain.to_sympy(denominator)
    else:
        reduced, pivots = system.rref(simplify=True)
    if count in pivots:
        return None
    free = [column for column in range(count) if column not in pivots]
    x, null = sympy.zeros(count, 1), sympy.eye(count)[:, free]
    for row, column in enumerate(pivots):
        x[column], null[column, :] = reduced[row, count], -reduced[row, free]
    return x, null


EXACT = Method(
    "exact",
    "closed-form",
    "small models with rational numbers or free symbols, giving sympy matrices",
    lambda *_: "it runs only when named, or where there are free symbols",
    lambda *_: _Elimination(),
)
