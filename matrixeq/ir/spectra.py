"""The eigenvalues that make an equation singular, or leave it no semidefinite solution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.linalg

from ..linalg.cones import least_eigenvalue
from ..linalg.dense import Array
from ..linalg.tolerances import DEFECTIVE_SPREAD, QZ_ZERO
from ..text.formats import number_text
from .coefficient import Coefficient
from .forms import MatrixEquation, matrix_equation
from .memo import once_per_system
from .pairs import coupled_pair, star_sylvester
from .system import System

#: Above this order, or a third of it for a pencil, eigenvalues cost too much for an error message.
_LARGEST = 3000

#: Each pair of nearby eigenvalues costs two SVDs to examine.
_MOST_PAIRS = 3

Relation = Literal["are equal", "sum to 0", "multiply to 1"]


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The eigenvalues α / β of a pencil (A, B), or of A if B is None."""

    name: str
    A: Coefficient
    B: Coefficient | None
    #: The rows α and β. Both are zero for a pencil that is singular everywhere.
    values: Array

    def conj(self, name: str) -> Spectrum:
        """The spectrum of the conjugate or the adjoint."""
        return Spectrum(name, self.A.conj(), self.B and self.B.conj(), self.values.conj())

    def backward_error(self, eigenvalue: Array) -> float:
        """The least relative change in the matrices that gives them this eigenvalue."""
        (alpha, beta), B = eigenvalue, self.B or Coefficient.identity(self.A.shape[0])
        least = np.linalg.svd(beta * self.A.dense() - alpha * B.dense(), compute_uv=False)[-1]
        return float(least / (abs(beta) * self.A.norm + abs(alpha) * B.norm or 1.0))


@dataclass(frozen=True, eq=False)
class Spectra:
    """Two spectra. The equation is singular if some λ of one and μ of the other are so related."""

    written: str
    first: Spectrum
    second: Spectrum
    relation: Relation
    rounding: float
    #: In A X + Xᵀ B = C an eigenvalue 1 does not collide with itself, but -1 does.
    is_transposed: bool = False

    @cached_property
    def collision(self) -> str | None:
        """Why the equation is singular to working precision; None if the spectra are separated."""
        p, q = self.first, self.second
        for spectrum in (p, q):
            if not spectrum.values.any(axis=0).all():
                pencil = f"the pencil {spectrum.name}"
                return f"read as {self.written}, {pencil} is singular, and so is the equation"
        gaps = _gaps(p.values, _partners(q.values, self.relation))
        if self.is_transposed:
            np.fill_diagonal(gaps, _gaps(p.values, np.array([[-1.0], [1.0]]))[:, 0])
        for position in np.argsort(gaps, axis=None)[:_MOST_PAIRS]:
            i, j = np.unravel_index(position, gaps.shape)
            gap = float(gaps.flat[position])
            if gap <= DEFECTIVE_SPREAD and self._collide(int(i), int(j), gap):
                return (
                    f"read as {self.written}, {p.name} has eigenvalue {_text(p.values[:, i])} and "
                    f"{q.name} has {_text(q.values[:, j])}, which {self.relation} to working "
                    "precision, so the equation is singular"
                )
        return None

    def _collide(self, i: int, j: int, gap: float) -> bool:
        """Whether a rounding error in one of the pencils could close the gap between i and j."""
        p, q = self.first, self.second
        return gap <= self.rounding or any(
            one.backward_error(_partners(other.values[:, k], self.relation)) <= self.rounding
            for one, other, k in [(p, q, j), (q, p, i)]
        )


def eigenvalues_are_apart(system: System) -> bool:
    """Whether the spectra decide if the model is singular, and show that it is not."""
    return (found := spectra(system)) is not None and found.collision is None


@once_per_system
def spectra(system: System) -> Spectra | None:
    """None if eigenvalues do not decide whether the model is singular, or would cost too much."""
    relation: Relation
    is_transposed = False
    if pair := coupled_pair(system):
        sides = [("(A, D)", *pair.lefts), ("(B, E)", *pair.rights)]
        p, q = (_spectrum(name, M.matrix, N.matrix) for name, M, N in sides)
        written, relation = "A X + Y B = C, D X + Y E = F", "are equal"
        if pair.is_dual:
            written = "Aᴴ X + Dᴴ Y = C, X Bᴴ + Y Eᴴ = F"
    elif form := star_sylvester(system):
        is_transposed = not form.star.conjugated
        star, relation = "ᵀ" if is_transposed else "ᴴ", "multiply to 1"
        p = _spectrum(f"(A, B{star})", form.A, form.B.T if is_transposed else form.B.H)
        q = p and (p.conj("") if is_transposed else p).conj(f"(A{star}, B)")
        written = f"{'the dual of ' * form.is_dual}A X + X{star} B = C"
    else:
        equation = matrix_equation(system)
        if isinstance(equation, str) or len(equation.products) != 2 or not equation.pencils:
            return None
        written, p, q, relation = _two_term_spectra(equation)
    return Spectra(written, p, q, relation, system.rounding, is_transposed) if p and q else None


def _two_term_spectra(
    equation: MatrixEquation,
) -> tuple[str, Spectrum | None, Spectrum | None, Relation]:
    if form := equation.lyapunov:
        p = _spectrum("(A, E)" if form.E else "A", form.A, form.E)
        q = p and p.conj("(Aᴴ, Eᴴ)" if form.E else "Aᴴ")
        written = _lyapunov_text(form.is_discrete, bool(form.E)) + " = C"
        return written, p, q, "multiply to 1" if form.is_discrete else "sum to 0"
    if classical := equation.sylvester or equation.stein:
        p, q = _spectrum("A", classical.A), _spectrum("B", classical.B)
        if equation.sylvester:
            return "A X + X B = C", p, q, "sum to 0"
        return "A X B - X = C", p, q, "multiply to 1"
    assert equation.pencils is not None
    (A, C), (B, D) = ([side.matrix for side in pencil] for pencil in equation.pencils)
    return "A X B + C X D = E", _spectrum("(A, C)", A, C), _spectrum("(D, B)", D, B), "sum to 0"


def _partners(values: Array, relation: Relation) -> Array:
    """For each eigenvalue, the one that is in the relation with it."""
    alpha, beta = values
    if relation == "multiply to 1":
        return np.array([beta, alpha])
    return np.array([-alpha if relation == "sum to 0" else alpha, beta])


def _gaps(p: Array, q: Array) -> Array:
    """How far each pair of eigenvalues is from equal, relative to the largest terms."""
    first, second = np.outer(p[0], q[1]), np.outer(p[1], q[0])
    return np.abs(first - second) / ((np.abs(first) + np.abs(second)).max() or 1.0)


def instability(system: System) -> str | None:
    """Why a Lyapunov equation has no semidefinite solution, by Lyapunov's theorem."""
    equation = matrix_equation(system)
    if isinstance(equation, str) or not equation.lyapunov:
        return None
    C = equation.right_side(system)
    form = equation.lyapunov.with_negative_side(np.trace(C))
    if (spectrum := _spectrum("(A, E)" if form.E else "A", form.A, form.E)) is None:
        return None
    alpha, beta = spectrum.values
    written = _lyapunov_text(form.is_discrete, bool(form.E)) + " + Q = 0"
    excess = abs(alpha) - abs(beta) if form.is_discrete else (alpha * beta.conj()).real
    if excess.min() > 0 and form is not equation.lyapunov:
        # With the other sign, every eigenvalue is stable.
        return f"{spectrum.name} is stable, but the constant has the wrong sign for {written}"
    if excess.max() >= 0:
        worst = _text(spectrum.values[:, np.argmax(excess)])
        return f"read as {written}, {spectrum.name} is unstable, with the eigenvalue {worst}"
    if least_eigenvalue(-form.factor * C) < 0:
        return f"read as {written}, Q is not positive semidefinite"
    return None


def _lyapunov_text(is_discrete: bool, is_generalized: bool) -> str:
    texts = ["A X + X Aᴴ", "A X Eᴴ + E X Aᴴ", "A X Aᴴ - X", "A X Aᴴ - E X Eᴴ"]
    return texts[2 * is_discrete + is_generalized]


def _spectrum(name: str, A: Coefficient, B: Coefficient | None = None) -> Spectrum | None:
    if not 0 < A.shape[0] <= (_LARGEST if B is None else _LARGEST / 3):
        return None
    if B is None:
        return Spectrum(name, A, B, np.array([np.linalg.eigvals(A.dense()), np.ones(A.shape[0])]))
    values = scipy.linalg.eigvals(A.dense(), B.dense(), homogeneous_eigvals=True)
    values[np.abs(values) <= QZ_ZERO * np.array([[A.norm], [B.norm]])] = 0
    return Spectrum(name, A, B, values)


def _text(eigenvalue: Array) -> str:
    alpha, beta = eigenvalue
    return number_text(alpha / beta) if beta else "∞"
