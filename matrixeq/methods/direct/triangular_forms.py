"""The square equations that are solved by reducing two pencils to triangular form.

* A₁ X B₁ + A₂ X B₂ = C, with the Sylvester, Stein and Lyapunov equations as special cases;
* the pair A X + Y B = C, D X + Y E = F, and its dual;
* A X + X* B = C and its dual, where * is the transpose or the adjoint.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...ir.coefficient import Coefficient
from ...ir.forms import Congruence, MatrixEquation, matrix_equation
from ...ir.pairs import CoupledPair, StarSylvester, coupled_pair, star_sylvester
from ...ir.products import Side, real_unknown_among_complex_data
from ...ir.system import System
from ...linalg.coupled_sylvester import CoupledFactorisation
from ...linalg.dense import Array, Flip, matrix_norm, power_of_two
from ...linalg.elimination import EliminatedPair, EliminatedStar
from ...linalg.factorisation import Dual, Factorisation, Relabelled
from ...linalg.schur import Member, NotReducible, Pencil, balancing, diagonalised, qz
from ...linalg.star_sylvester import StarFactorisation
from ...linalg.threads import side_by_side
from ...linalg.two_term import TwoTermFactorisation, Units
from ..protocol import MethodFailed

Reduce = Callable[[Member, Member], Pencil]

#: Balancing makes the bases non-orthogonal, so it must reduce a matrix's norm by this factor.
_WORTH_BALANCING = 16.0


@dataclass(frozen=True)
class Triangular:
    """A recognised equation.

    Attributes
    ----------
    pencils
        The pairs of matrices to reduce; only one where the other side mirrors it.
    solve_work
        Multiplications for one solve, given the reduced pencils.
    inverses
        Yields the inverses to try, given a function that reduces a pencil.
    """

    pencils: Sequence[tuple[Side, Side]]
    solve_work: float
    inverses: Callable[[Reduce], Iterator[Factorisation]]

    @property
    def orders(self) -> list[int]:
        """The order of each pencil."""
        return [pencil[0].matrix.shape[0] for pencil in self.pencils]

    @property
    def generalized(self) -> list[bool]:
        """For each pencil, whether neither matrix is a multiple of the identity."""
        return [all(side.scalar is None for side in pencil) for pencil in self.pencils]


def triangular_form(model: System) -> Triangular | str:
    """The model as one of these equations, or why it is not."""
    if reason := real_unknown_among_complex_data(model):
        return reason
    m, n = model.spaces[0].shape
    if m * n and not all(block.norm for block in model.blocks):
        return "all coefficients of an equation are zero"
    entrywise = m * n * (5.0 * (m + n) + 3000)
    if pair := coupled_pair(model):
        return Triangular([pair.lefts, pair.rights], 1.5 * entrywise, lambda r: _coupled(pair, r))
    if star := star_sylvester(model):
        pencil = Side(star.A), Side(star.B.H if star.star.conjugated else star.B.T)
        work = entrywise + 10 * n**3
        return Triangular([pencil], work, lambda r: _star(model, star, pencil, r))
    if isinstance(equation := matrix_equation(model), str):
        return equation
    if equation.pencils is None:
        return "the equation is not a sum of two products with square coefficients"
    space, mirror = equation.space, equation.space.mirror
    if mirror and not mirror.conjugated:
        congruence = equation.symmetric_congruence
    else:
        congruence = equation.hermitian_congruence
    # Solving and then projecting is right only if the operator commutes with the projection.
    if space.structure and not (mirror and congruence):
        return f"{space.name} is {space.structure}, which the equation does not preserve"
    two_term = _TwoTerm(model, equation, congruence, mirror or Flip(True, True))
    work = entrywise * (1 if equation.sylvester else 3) / (2 if congruence else 1)
    return Triangular(equation.pencils[: 1 if congruence else 2], work, two_term.inverses)


def _reduced(
    pencils: Sequence[Sequence[Member]], sizes: Sequence[int], reduce: Reduce
) -> list[Pencil]:
    dtype = np.result_type(float, *(M for pencil in pencils for M in pencil))

    def one(k: int) -> Pencil:
        A, B = (M.astype(dtype, copy=False) if np.ndim(M) else M for M in pencils[k])
        if np.ndim(A) or np.ndim(B):
            return reduce(A, B)
        eye = np.eye(sizes[k], dtype=dtype)  # Two numbers need no reduction, nor be Hermitian.
        return Pencil(
            (A * (np.ones(sizes[k], dtype) if reduce is diagonalised else eye), B), eye, eye
        )

    try:
        return side_by_side(one, range(len(pencils)), min(sizes))
    except NotReducible:
        raise MethodFailed("no coefficient is well enough conditioned to reduce by") from None


def _coupled(pair: CoupledPair, reduce: Reduce) -> Iterator[Factorisation]:
    values = [[side.value() for side in sides] for sides in (pair.lefts, pair.rights)]
    sizes = [sides[0].matrix.shape[0] for sides in (pair.lefts, pair.rights)]
    pencils, flips = _reduced(values, sizes, reduce), (pair.image_flips, pair.unknown_flips)

    def relabelled(inverse: Factorisation) -> Factorisation:
        if pair.is_dual:
            return Relabelled(Dual(inverse), *flips, reverse_images=pair.is_reversed)
        return Relabelled(inverse, *flips, reverse_unknowns=pair.is_reversed)

    if reduce is not qz:  # qz promises to invert nothing.
        with suppress(NotReducible):
            yield relabelled(EliminatedPair(*pencils))
    yield relabelled(CoupledFactorisation(*pencils))


def _star(
    model: System, form: StarSylvester, sides: tuple[Side, Side], reduce: Reduce
) -> Iterator[Factorisation]:
    space = model.spaces[0]
    (pencil,) = _reduced([[side.value() for side in sides]], space.shape, reduce)

    def relabelled(inverse: Factorisation) -> Factorisation:
        inverse = Dual(inverse) if form.is_dual else inverse
        return Relabelled(inverse, [form.image_flip], [form.unknown_flip])

    if reduce is not qz:
        with suppress(NotReducible):
            yield relabelled(EliminatedStar(pencil, form.star))
    yield relabelled(StarFactorisation(pencil, form.star, is_real=not space.is_complex))


@dataclass(frozen=True)
class _TwoTerm:
    model: System
    equation: MatrixEquation
    congruence: Congruence | None
    mirror: Flip

    def inverses(self, reduce: Reduce) -> Iterator[Factorisation]:
        assert self.equation.pencils is not None
        lefts, rights = self.equation.pencils
        pencils = [[side.value() for side in lefts]]
        if not self.congruence:
            # In reverse, so that inverting each second matrix leaves a Sylvester equation.
            pencils.append([Side(side.matrix.H).value() for side in rights[::-1]])
        # A Hermitian matrix is balanced already.
        scalings = [] if reduce is diagonalised else [_scaling(*pencil) for pencil in pencils]
        if any(gain >= _WORTH_BALANCING for _, gain in scalings):
            pairs = zip(pencils, scalings, strict=True)
            balanced = [[M * d / d[:, None] if np.ndim(M) else M for M in p] for p, (d, _) in pairs]
            with suppress(MethodFailed):
                yield self._inverse(balanced, reduce, [d for d, _ in scalings])
        inverse = self._inverse(pencils, reduce)
        del pencils  # These scaled copies would otherwise outlive the condition estimate.
        yield inverse

    def _inverse(
        self,
        pencils: list[list[Member]],
        reduce: Reduce,
        scalings: Sequence[Array] = (),
    ) -> Factorisation:
        equation = self.equation
        # This solve never undoes `left`, so the matrix that was inverted need not be held.
        reduced = [
            replace(p, inverted=None) for p in _reduced(pencils, equation.space.shape, reduce)
        ]
        is_only_balanced = scalings and all(pencil.is_unitary for pencil in reduced)
        units = self._units(scalings[0], scalings[-1]) if is_only_balanced else None
        for k, d in enumerate(scalings):
            bases = reduced[k].left / d, reduced[k].right * d[:, None]
            reduced[k] = Pencil(reduced[k].forms, *bases, is_unitary=False)
        cutoff = self.model.cutoff * equation.norm
        if self.congruence:
            G, phase = self.congruence
            right = _mirrored(reduced[0], G, self.mirror.conjugated)
            is_structured = bool(equation.space.structure)
            inverse = TwoTermFactorisation(
                reduced[0], right, cutoff, self.mirror, phase, is_structured, units
            )
        else:
            inverse = TwoTermFactorisation(reduced[0], reduced[1].swapped(), cutoff, units=units)
        return Relabelled(inverse, [equation.flip], [Flip()])

    def _units(self, rows: Array, columns: Array) -> Units:
        """The scale comes from the terms as written, as rounding errors outlast cancellation."""

        def balanced_norm(M: Coefficient, d: Array) -> float:
            return matrix_norm(M.dense() * d / d[:, None]) if M.factors else M.norm

        block = self.model.blocks[0].with_offset(None).flipped(self.equation.flip)
        size = sum(
            abs(term.scale) * balanced_norm(L, rows) * balanced_norm(R.H, columns)
            for term in block.terms
            if term.scale
            for L, R in [term.coefficients]
        )
        return Units(rows, columns, power_of_two(self.equation.norm / size))


def _mirrored(pencil: Pencil, G: Array, conjugated: bool) -> Pencil:
    """The right side's pencil in Σ G[j, k] · Aⱼ X Aₖ*, from the left side's."""
    conj = (lambda M: M) if conjugated or not np.iscomplexobj(pencil.left) else np.conj
    forms = []
    for row in G.conj():
        members = pencil.forms
        if row.all() and max(map(np.ndim, members)) == 2:
            members = pencil.dense_forms()
        parts = [conj(M) if g == 1 else g * conj(M) for g, M in zip(row, members, strict=True) if g]
        forms.append(sum(parts[1:], parts[0]) if parts else 0.0)
    return replace(
        pencil, forms=(forms[0], forms[1]), left=conj(pencil.left), right=conj(pencil.right)
    )


def _scaling(A: Member, B: Member) -> tuple[Array, float]:
    """For a pencil (M, c I): the diagonal that balances M, and the factor by which ‖M‖ falls."""
    M = A if np.ndim(A) else B
    if np.ndim(A) == np.ndim(B):
        return np.ones(len(M) if np.ndim(M) else 1), 1.0
    d = balancing(M)
    if d.max(initial=1.0) < _WORTH_BALANCING * d.min(initial=1.0):
        return d, 1.0
    return d, power_of_two(matrix_norm(M) / (matrix_norm(M * d / d[:, None]) or np.inf))
