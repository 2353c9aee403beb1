"""Every equation with two products as A X Nᴴ + M X Bᴴ + K = 0, where K has thin factors.

A discrete equation gets there by a Cayley transform that needs no inverse:
2 (P X Qᴴ - E X Fᴴ) = (P - E) X (Q + F)ᴴ + (P + E) X (Q - F)ᴴ.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...ir.coefficient import Coefficient, total
from ...ir.forms import MatrixEquation, matrix_equation
from ...ir.low_rank_points import WIDEST, as_low_rank, width
from ...ir.memo import once_per_system
from ...ir.products import Side, real_unknown_among_complex_data
from ...ir.system import System
from ...linalg.arnoldi import ritz_values
from ...linalg.dense import Array, Flip, norm, power_of_two, probe
from ...linalg.low_rank import LowRank, column_norms, joined
from ...linalg.tolerances import EPS, rounding
from ..protocol import Estimate, Method, MethodFailed, Settings, Solver, working_memory
from .pencil import Pencil

_FACTORING_ADVICE = "write it in thin factors, such as mq.constant(B) @ B.T"


@dataclass(frozen=True, eq=False)
class Form:
    """The pencils (A, M) and (B, N), which for a Lyapunov equation are one object.

    Attributes
    ----------
    factor, flip
        K is factor · flip(the equation's constant).
    unit
        What the pencils' eigenvalues were divided by.
    """

    left: Pencil
    right: Pencil
    factor: complex
    flip: Flip
    unit: float

    @property
    def is_lyapunov(self) -> bool:
        """Whether the operator maps Hermitian matrices to Hermitian ones."""
        return self.left is self.right

    @property
    def pencils(self) -> list[Pencil]:
        """The distinct pencils."""
        return [self.left] if self.is_lyapunov else [self.left, self.right]

    @property
    def norm(self) -> float:
        """The sum of the two products' norms."""
        return self.left.A.norm * self.right.M.norm + self.left.M.norm * self.right.A.norm

    @property
    def is_diagonally_dominant(self) -> bool:
        """Whether both pencils are diagonally dominant with one sign, as in diffusion problems."""
        return self.left.dominant_side * self.right.dominant_side > 0

    def copy(self) -> Form:
        """The same form, whose pencils can take and drop factorisations without changing these."""
        return self._with_pencils(Pencil.copy)

    def adjoint(self) -> Form:
        """The form of Aᴴ Y N + Mᴴ Y B."""
        return self._with_pencils(Pencil.adjoint)

    def _with_pencils(self, change: Callable[[Pencil], Pencil]) -> Form:
        pencils = list(map(change, self.pencils))
        return replace(self, left=pencils[0], right=pencils[-1])

    def constant(self, system: System) -> LowRank:
        """K, from the model that was recognised or from one that differs in its constant."""
        block = system.blocks[0]
        C = block.constant or Coefficient(block.shape, (), 0.0)
        K = as_low_rank(C) if width(C) <= min(WIDEST, min(C.shape) // 2) else sketched(C)
        if K is None:
            raise MethodFailed(f"the right side has a rank above {WIDEST}, so the solution has too")
        return self.flipped(K) * self.factor

    def flipped(self, Y: LowRank) -> LowRank:
        """From the layout of the equation as written to this one, or back."""
        Y = Y.T if self.flip.transposed else Y
        return Y.conj() if self.flip.conjugated else Y

    def apply(self, X: LowRank) -> LowRank:
        """A X Nᴴ + M X Bᴴ."""
        sides = [(self.left.A, self.right.M), (self.left.M, self.right.A)]
        return joined([LowRank(P.times(X.left), Q.times(X.right)) for P, Q in sides])

    def effects(self, X: LowRank) -> Array:
        """For each pair of columns, a bound on what it adds to A X Nᴴ + M X Bᴴ."""

        def lengths(pencil: Pencil, Z: Array) -> list[Array]:
            return [column_norms(P.times(Z)) for P in (pencil.A, pencil.M)]

        a, m = lengths(self.left, X.left)
        b, n = (a, m) if self.is_lyapunov and X.left is X.right else lengths(self.right, X.right)
        return a * n + m * b


def sketched(C: Coefficient) -> LowRank | None:
    """Thin factors of a matrix that came without any, from its action on random vectors."""
    full, count = min(C.shape), 16
    while True:
        Q, T = np.linalg.qr(C.times(probe((C.shape[1], min(count, full)))))
        values = np.linalg.svd(T, compute_uv=False)
        # With eight vectors to spare, the sketch almost surely spans the range.
        if count >= full or values[-8] <= rounding(full) / 10 * values[0] + EPS * norm(T):
            return LowRank(Q, C.H.times(Q))
        if count >= WIDEST:
            return None
        count *= 2


def low_rank_method(
    name: str,
    solves: str,
    estimate: Callable[[Form, System, Settings], Estimate | str],
    solver: Callable[[Form, System, Settings], Solver],
    options: tuple[str, ...] = (),
) -> Method:
    """The method whose `estimate` and `solver` are shown only models that have a Form."""

    def checked(system: System, settings: Settings) -> Estimate | str:
        if isinstance(form := _recognised(system), str):
            return form
        return why_uncheckable(system, settings) or estimate(form, system, settings)

    def prepare(system: System, settings: Settings) -> Solver:
        form = _recognised(system)
        assert isinstance(form, Form)
        return solver(form, system, settings)

    return Method(
        name, "iterative", solves, checked, prepare, options, _has_inequalities, is_factored=True
    )


def why_uncheckable(system: System, settings: Settings) -> str | None:
    """Why no answer could be certified within the memory limit, if that is so."""
    if width(system.blocks[0].constant) > WIDEST and working_memory(system) > settings.memory_limit:
        return f"the right side is too large to check entry by entry: {_FACTORING_ADVICE}"
    return None


def _has_inequalities(system: System) -> bool:
    """Whether there are any besides the unknown's own cone. A method must see them to decline."""
    return bool(system.inequalities or system.cones)


@once_per_system
def _recognised(system: System) -> Form | str:
    if not any(space.low_rank for space in system.spaces):
        return "no unknown is declared low_rank=True"
    if _has_inequalities(system):
        return "there are inequalities"
    if isinstance(equation := matrix_equation(system), str):
        return equation
    if reason := real_unknown_among_complex_data(system):
        return reason
    space = equation.space
    if len(equation.products) == 1 and not equation.pencils:  # Write A X B as two equal terms.
        (whole,) = equation.products
        half = whole._replace(left=Side(whole.left.matrix.scaled(0.5)))
        equation = replace(equation, products=(half, half))
    if not (equation.pencils and space.size):
        return "the equation is not a sum of two products with square coefficients"
    if space.structure and not (space.has_all_hermitian and equation.lyapunov):
        return f"{space.name} is {space.structure}, which thin factors would not keep here"
    return _form(equation)


def _form(equation: MatrixEquation) -> Form:
    eyes = [Coefficient.identity(n) for n in equation.space.shape]
    if lyapunov := equation.lyapunov:
        A, E, factor = lyapunov.A, lyapunov.E or eyes[0], lyapunov.factor
        left = right = _cayley(A, E) if lyapunov.is_discrete else Pencil(A, E)
        factor *= 1 + lyapunov.is_discrete
    elif (stein := equation.stein) and not equation.sylvester:
        # Only the product of the spectral radii matters, so scale both to their geometric mean.
        a, b = map(_radius, stein[:2])
        share = math.sqrt(b / a) if a and b else 1.0
        left = _cayley(stein.A.scaled(share), eyes[0])
        right, factor = _cayley(stein.B.H.scaled(1 / share), eyes[1]), 2 * stein.factor
    else:
        assert equation.pencils is not None
        (A, M), (N, B) = ([side.matrix for side in pair] for pair in equation.pencils)
        left, right, factor = Pencil(A, M), Pencil(B.H, N.H), 1.0
    return _normalised(left, right, factor, equation.flip)


def _radius(P: Coefficient) -> float:
    """The spectral radius, but at least ‖P‖ / 100, since that of a nilpotent matrix is 0."""
    return max(float(np.abs(ritz_values(P.times, P.shape[0], 20)).max()), P.norm / 100)


def _cayley(P: Coefficient, E: Coefficient) -> Pencil:
    return Pencil(total([P, E.scaled(-1.0)]), total([P, E]), powers=(P, E))


def _normalised(left: Pencil, right: Pencil, factor: complex, flip: Flip) -> Form:
    """The form in which M and N are the identity if they can be, and no matrix is large."""
    (M, m), (N, n) = (_unit_mass(pencil.M) for pencil in (left, right))
    size = power_of_two(max(left.A.norm * abs(n), right.A.norm * abs(m)))
    first = replace(left, A=left.A.scaled(n.conjugate() / size), M=M, factors={})
    second = replace(right, A=right.A.scaled(m.conjugate() / size), M=N, factors={})
    return Form(first, first if left is right else second, factor / size, flip, size / abs(m * n))


def _unit_mass(M: Coefficient) -> tuple[Coefficient, complex]:
    if scalar := Side(M).scalar:
        return Coefficient.identity(M.shape[0]), scalar
    return M.scaled(1 / power_of_two(M.norm)), power_of_two(M.norm)
