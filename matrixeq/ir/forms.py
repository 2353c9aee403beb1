"""Recognisers for one equation in one unknown: the classical form that it is, however spelled."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..linalg.dense import Array, Flip
from ..linalg.tolerances import SAME_VALUE
from .coefficient import Coefficient, total
from .memo import once_per_system
from .products import Product, Side, sums_of_products
from .space import Space
from .system import System


class Sylvester(NamedTuple):
    """A X + X B = C."""

    A: Coefficient
    B: Coefficient


class Stein(NamedTuple):
    """A X B - X = factor · C."""

    A: Coefficient
    B: Coefficient
    factor: complex


class Congruence(NamedTuple):
    """The equation as Σ G[j, k] · Aⱼ X Aₖ* = phase · C, for its left factors Aⱼ and G* = G.

    The star is the adjoint or the transpose. Such an operator commutes with that star.
    """

    G: Array
    phase: complex


@dataclass(frozen=True)
class Lyapunov:
    """A X Eᴴ + E X Aᴴ = factor · C, or if discrete, A X Aᴴ - E X Eᴴ = factor · C. None is I."""

    A: Coefficient
    E: Coefficient | None
    is_discrete: bool
    factor: complex

    def with_negative_side(self, trace: complex) -> Lyapunov:
        """The equivalent form in which factor · C has a negative trace, as -Q has for a Gramian."""
        if (self.factor * trace).real <= 0:
            return self
        if not self.is_discrete:
            return replace(self, A=self.A.scaled(-1.0), factor=-self.factor)
        return self if self.E is None else Lyapunov(self.E, self.A, True, -self.factor)


@dataclass(frozen=True, eq=False)
class MatrixEquation:
    """Σ Aᵢ X Bᵢ = C in one unknown, to be solved or fitted, with like products merged."""

    space: Space
    products: tuple[Product, ...]
    #: The flip that takes the equation as written to this form.
    flip: Flip
    #: The norm of the terms as written. Rounding errors from merging them are relative to this.
    norm: float

    def right_side(self, system: System) -> Array:
        """C, from the model that was recognised or from one that differs in its constant."""
        return self.flip(-system.blocks[0].offset())

    @cached_property
    def sylvester(self) -> Sylvester | None:
        """The equation as A X + X B = C, if it is one."""
        on_left, on_right = ([Coefficient((n, n), (), 0.0)] for n in self.space.shape)
        for product in self.products:
            A, B = product.on_left(), product.on_right()
            if A and B:  # Splitting c X equally keeps a Lyapunov equation symmetric.
                A, B = A.scaled(0.5), B.scaled(0.5)
            elif not (A or B):
                return None
            on_left += [A] if A else []
            on_right += [B] if B else []
        return Sylvester(total(on_left[1:] or on_left), total(on_right[1:] or on_right))

    @cached_property
    def stein(self) -> Stein | None:
        """The equation as A X B - X = factor · C, if it is one."""
        if len(self.products) == 2 and self._is_square:
            for full, bare in (self.products, self.products[::-1]):
                if bare.left.scalar and bare.right.scalar:
                    factor = -1 / (bare.left.scalar * bare.right.scalar)
                    return Stein(full.left.matrix.scaled(factor), full.right.matrix, factor)
        return None

    @cached_property
    def pencils(self) -> tuple[tuple[Side, Side], tuple[Side, Side]] | None:
        """(A₁, A₂) and (B₁, B₂), if the equation is A₁ X B₁ + A₂ X B₂ = C with all four square."""
        if self.sylvester:
            left, right = (Side(Coefficient.identity(n)) for n in self.space.shape)
            return (Side(self.sylvester.A), left), (right, Side(self.sylvester.B))
        if len(self.products) != 2 or not self._is_square:
            return None
        first, last = self.products
        return (first.left, last.left), (first.right, last.right)

    @cached_property
    def hermitian_congruence(self) -> Congruence | None:
        """The congruence, if the right factors are combinations of the left ones' adjoints."""
        return self._congruence(conjugated=True)

    @cached_property
    def symmetric_congruence(self) -> Congruence | None:
        """The congruence, if the right factors are combinations of the left ones' transposes."""
        is_complex = any(side.matrix.is_complex for p in self.products for side in p[:2])
        return self._congruence(conjugated=False) if is_complex else self.hermitian_congruence

    @cached_property
    def lyapunov(self) -> Lyapunov | None:
        """The equation as a Lyapunov equation of either kind, generalized or not."""
        if not (self.pencils and self.hermitian_congruence):
            return None
        (G, phase), sides = self.hermitian_congruence, self.pencils[0]
        for j, k in [(0, 1), (1, 0)] if sides[0].scalar is None else [(1, 0), (0, 1)]:
            mass = sides[k].scalar
            if G[j, k] and not G[j, j]:
                parts = [sides[j].matrix.scaled(G[j, k].item())]
                parts += [sides[k].matrix.scaled(G[k, k].item().real / 2)] if G[k, k] else []
                if mass:
                    return Lyapunov(total(parts).scaled(mass.conjugate()), None, False, phase)
                return Lyapunov(total(parts), sides[k].matrix, False, phase)
            if not G[j, k] and (G[j, j] * G[k, k]).real < 0:
                unit = -G[k, k].item().real * (abs(mass) ** 2 if mass else 1.0)
                A = sides[j].matrix.scaled(math.sqrt(G[j, j].real / unit))
                return Lyapunov(A, None if mass else sides[k].matrix, True, phase / unit)
        return None

    @property
    def _is_square(self) -> bool:
        first = self.products[0]
        return (first.left.matrix.shape[0], first.right.matrix.shape[1]) == self.space.shape

    def _congruence(self, conjugated: bool) -> Congruence | None:
        if not self.pencils or self.space.shape[0] != self.space.shape[1]:
            return None
        (lefts, rights), rows = self.pencils, []
        for j, B in enumerate(rights):
            starred = Side(B.matrix.H if conjugated else B.matrix.T)
            if (weights := starred.combination_of(lefts[1 - j], lefts[j])) is None:
                return None
            rows.append(weights if j else weights[::-1])
        star = Flip(True, conjugated)
        G = np.conj(rows) if conjugated else np.array(rows)
        sizes = [side.matrix.norm for side in lefts]
        weighted = G * sizes * np.array(sizes)[:, None]
        j, k = divmod(int(np.argmax(np.abs(weighted))), 2)
        phase: complex = 1.0
        if conjugated and np.iscomplexobj(G) and G[j, k] and G[k, j]:
            phase = cmath.exp(-0.5j * (cmath.phase(G[j, k]) + cmath.phase(G[k, j])))
            phase = 1.0 if abs(phase.imag) <= SAME_VALUE else phase
        if np.abs(phase * weighted - star(phase * weighted)).max() > 2 * SAME_VALUE * self.norm:
            return None
        return Congruence(star.fixed_part(phase * G), phase)


@once_per_system
def matrix_equation(system: System) -> MatrixEquation | str:
    """The model's one equation or fit as Σ Aᵢ X Bᵢ = C, or the reason why it is not that."""
    if len(system.spaces) > 1:
        return "there are several unknowns"
    if len(system.fits + system.equations) > 1:
        return "there are several equations or fits"
    if isinstance(sums := sums_of_products(system), str):
        return sums
    (flip, products), space = sums[0], system.spaces[0]
    if any(any(product.flip) for product in products):
        return f"{space.name} appears beside its transpose or conjugate"
    return MatrixEquation(space, products, flip, system.blocks[0].norm)
