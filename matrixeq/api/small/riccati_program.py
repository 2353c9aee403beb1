"""A program for a small real Riccati equation in one of its textbook forms, without a mass matrix.

The form is recognised from the expression tree. Properties that depend on the data, such as
symmetry and the sign of a continuous equation, are checked when the program runs.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from operator import matmul
from typing import Any, NamedTuple

import numpy as np

from ...ir.affine import Affine
from ...ir.term import Term
from ...language.binding import Binding
from ...language.lowering import space_of
from ...language.statement import Statement
from ...language.tracing import Tracer
from ...language.tree import Node, is_matrix
from ...linalg.programs.doubling_programs import closed_loop_solve, stabilising_solution
from ...linalg.programs.program import Program, Unsuited
from ...linalg.programs.routines import inverse, require_definite, solved
from ...linalg.programs.traced import Traced, combined, identity
from ...linalg.tolerances import COMPILED_ERROR, FEW_DIGITS, SAME_FACTOR
from .program_checks import (
    Residual,
    require_accurate,
    require_in_range,
    require_semidefinite,
)
from .traced_model import Block, Found

#: X is unknown number 0. The quadratic term and the inverse are placeholder unknowns with these
#: numbers, which are too large to clash with the tracer's.
_QUADRATIC, _INVERSE = 10**9, 10**9 + 1


class _Factor(NamedTuple):
    """scale · left X right + constant, where None stands for the identity."""

    scale: float
    left: Traced | None
    right: Traced | None
    constant: Traced

    def at(self, X: Traced) -> Traced:
        factors = [M for M in (self.left, X, self.right) if M]
        return combined([(self.scale, reduce(matmul, factors)), (1.0, self.constant)])


class _RiccatiTracer(Tracer):
    """Records the one product U W V in which U and V hold X, and W is known or an inverse."""

    word: tuple[Affine, list[Affine], Affine] | None = None
    inverted: Affine | None = None

    def _power(self, node: Node, parts: list[Affine]) -> Affine:
        if not self._has_unknown(parts[0]):
            return super()._power(node, parts)
        if self.inverted or self._exponent(node, parts) != -1:
            raise Unsuited
        self.inverted = parts[0]
        return Affine.unknown(_INVERSE, parts[0].shape)

    def _product(self, node: Node, parts: list[Affine]) -> Affine:
        pairs = list(zip(node.args, parts, strict=True))
        matrices = [part for arg, part in pairs if is_matrix(arg)]
        places = [k for k, part in enumerate(matrices) if self._has_unknown(part)]
        if len(places) < 2:
            return super()._product(node, parts)
        if self.word or len(places) > 3:
            raise Unsuited
        i, j = (places[1], places[1] + 1) if len(places) == 3 else (places[0] + 1, places[1])
        U, V = (reduce(self._times, side) for side in (matrices[:i], matrices[j:]))
        self.word = U, matrices[i:j], V
        quadratic = Affine.unknown(_QUADRATIC, (U.shape[0], V.shape[1]))
        return reduce(self._entrywise, [quadratic, *(p for a, p in pairs if not is_matrix(a))])

    def factor(self, value: Affine) -> _Factor:
        terms, constant = self.split(value)
        if len(terms) != 1 or terms[0].unknown:
            raise Unsuited
        return self.product(terms[0], constant)

    def product(self, term: Term, constant: Traced) -> _Factor:
        if term.product is None or term.is_complex or constant.is_complex:
            raise Unsuited
        left, right = term.product.left, term.product.right
        sides = (self.side(M) if M.factors else None for M in (left, right))
        return _Factor(term.scale.real, *sides, constant)  # type: ignore[call-arg,arg-type]


class _Form(NamedTuple):
    """The standard form, whose residual is `sign` times the stated one. `unit` is its modulus."""

    A: Traced
    G: Traced
    Q: Traced
    sign: Any
    unit: float = 1.0


class TracedRiccati:
    """The equation Σ terms + Q = 0, of which one term is the product `left` W `right`."""

    def __init__(
        self,
        statement: Statement,
        binding: Binding,
        program: Program,
        inputs: Mapping[Node, Traced],
    ) -> None:
        tracer = _RiccatiTracer(statement, binding, program, inputs)
        space, (equation, *others) = space_of(statement, binding, 0, False), statement.constraints
        if others or equation._relation != "==" or space.is_complex or not space.has_all_hermitian:
            raise Unsuited
        terms, Q = tracer.split(tracer.difference(equation._left, equation._right, ""))
        nonlinear = [term for term in terms if term.unknown]
        if not tracer.word or len(nonlinear) != 1 or Q.shape != space.shape or Q.is_complex:
            raise Unsuited
        (term,), (U, middle, V) = nonlinear, tracer.word
        if term.unknown != _QUADRATIC or not term.is_bare or term.transposed or term.is_complex:
            raise Unsuited
        self.space, self._block, self._scale = space, Block(terms, Q), term.scale.real
        self._linear = [tracer.product(term, Q) for term in terms if not term.unknown]
        self.left, self.right = tracer.factor(U), tracer.factor(V)
        #: What a discrete equation inverts. A continuous one has known `_weights` in its place.
        self.base = tracer.factor(tracer.inverted) if tracer.inverted else None
        self.is_discrete = self.base is not None
        found = [(t.unknown, t.is_bare, t.scale) for M in middle for t in M.terms]
        if self.is_discrete and (len(middle) > 1 or found != [(_INVERSE, True, 1)]):
            raise Unsuited
        self._weights = [] if self.is_discrete else list(map(tracer.matrix, middle))

    @cached_property
    def form(self) -> _Form:
        """The standard form. Computing it adds run-time checks that the data has this form."""
        known = self._linear, self._block.constant, self._scale, self.left
        if self.base:
            return _discrete(*known, self.base, self.right)
        return _continuous(*known, self._weights, self.right)

    def gain(self, X: Traced) -> Traced:
        """The last factors of the quadratic term."""
        return solved(self.base.at(X), self.right.at(X)) if self.base else self.right.at(X)

    def residual(self, X: Traced) -> Residual:
        """The stated equation, multiplied out as it was written."""
        quadratic = reduce(matmul, [self.left.at(X), *self._weights, self.gain(X)])
        return Residual.of(self._block, {0: X, _QUADRATIC: quadratic})  # type: ignore[arg-type]

    def values(self, point: Sequence[Traced]) -> list[Traced]:
        return [self.residual(point[0]).value]

    def projected(self, index: int, X: Traced) -> Traced:
        return combined([(0.5, X), (0.5, X.T)])


def by_structured_doubling(model: TracedRiccati, tol: float) -> Found:
    """Doubling, then a step of Newton's method, whose series also proves the closed loop stable."""
    form, base, residual, is_discrete = model.form, model.base, model.residual, model.is_discrete
    eye = identity(form.A.program, form.A.shape[0])
    X = stabilising_solution(form.A, form.G, form.Q, is_discrete)
    GX = form.G @ X
    loop = solved(eye + GX, form.A) if is_discrete else form.A - GX
    step, bound = closed_loop_solve(loop, residual(X).value * form.sign, is_discrete, FEW_DIGITS)
    X = X + model.projected(0, step)
    R, size = residual(X), X.norm()
    require_in_range(size, R.magnitude, form.A.norm() + form.G.norm() * size)
    # The Newton step must be so short that the closed loop stays stable, with the same bound.
    drift = step.norm() * form.G.norm() * (loop.squares() + 1.0 if is_discrete else 1.0)
    (bound * drift).require_at_most(math.sqrt(FEW_DIGITS))
    # The forward error includes the effect of rounding the data. G's share is scaled down, since it
    # need only stay below the level at which the ordinary solve would warn.
    if base and base.right:
        gain = model.gain(X).norm() * abs(base.scale / model.right.scale)
        data_sensitivity = (form.A.norm() + base.right.norm() * gain) * loop.norm() * size
    else:
        data_sensitivity = (
            form.A.norm() + size * form.G.norm() * (5 * COMPILED_ERROR / FEW_DIGITS)
        ) * size
    error = R.norm / R.magnitude
    terms_size = combined([(form.unit, R.magnitude), (2.0, data_sensitivity)])
    require_accurate(error, tol, bound * terms_size / size, R.norm * form.unit / terms_size)
    if model.space.psd:
        require_semidefinite(X, size)
    return Found([X], R.norm, error, loop)


def _continuous(
    linear: Sequence[_Factor],
    Q: Traced,
    scale: float,
    U: _Factor,
    weights: Sequence[Traced],
    V: _Factor,
) -> _Form:
    """Aᵀ X + X A - X G X + Q, with the sign that makes G semidefinite and Q not negative."""
    if U.left or V.right or any(term.left and term.right for term in linear):
        raise Unsuited
    eye = identity(Q.program, Q.shape[0])

    def between(first: Traced | None, last: Traced | None) -> Traced:
        return reduce(matmul, [M for M in (first, *weights, last) if M] or [eye])

    G = between(U.right, V.left) * (-scale * U.scale * V.scale)
    before = [(scale * V.scale, between(U.constant, V.left).T)]
    after = [(scale * U.scale, between(U.right, V.constant))]
    for term in linear:
        is_bare = not (term.left or term.right)
        before += [(term.scale / 2, eye)] * is_bare + (
            [(term.scale, term.left.T)] if term.left else []
        )
        after += [(term.scale / 2, eye)] * is_bare + (
            [(term.scale, term.right)] if term.right else []
        )
    A, Q = combined(after), combined([(1.0, Q), (scale, between(U.constant, V.constant))])
    _require_close(A, combined(before))
    for M in (G, Q):
        _require_close(M, M.T)
    sign = (trace := G.trace()) / trace.maximum(-trace)
    A, G, Q = (M * sign for M in (A, G, Q))
    require_in_range(Q.trace())
    diagonal = G * np.eye(G.shape[0])
    floor = G.trace() * (SAME_FACTOR * np.finfo(float).eps)
    require_definite(combined([(1.0, G), (SAME_FACTOR, diagonal), (floor, eye)]))
    return _Form(A, G, Q, sign)


def _discrete(
    linear: Sequence[_Factor], Q: Traced, scale: float, U: _Factor, base: _Factor, V: _Factor
) -> _Form:
    """gain (Aᵀ X A - (Aᵀ X B + S) (R + Bᵀ X B)⁻¹ (Bᵀ X A + Sᵀ)) - mass X + Q."""
    A, B, outer = V.right, base.right, [term for term in linear if term.left or term.right]
    if not (A and B and len(outer) == 1 and base.scale and U.scale and V.scale):
        raise Unsuited
    (term,), mass = outer, -sum(term.scale for term in linear if not (term.left or term.right))
    wanted = [(term.left, A.T), (term.right, A), (U.left, A.T), (U.right, B), (V.left, B.T)]
    if not all(M and M.is_same_as(N) for M, N in [*wanted, (base.left, B.T)]):
        raise Unsuited
    if not (term.scale * mass > 0 and -scale * U.scale * V.scale / base.scale == term.scale):
        raise Unsuited
    R, S, root = base.constant * (1 / base.scale), U.constant * (1 / U.scale), term.scale / mass
    _require_close(S, V.constant.T * (1 / V.scale))
    for M in (R, Q):
        _require_close(M, M.T)
    W = inverse(R)
    gain = W @ S.T
    A, Q = (A - B @ gain) * math.sqrt(root), combined([(1 / mass, Q), (-root, S @ gain)])
    return _Form(A, B @ W @ B.T, Q, 1 / mass, 1 / abs(mass))


def _require_close(M: Traced, N: Traced) -> None:
    if not M.is_same_as(N):
        (M - N).squares().require_at_most(M.squares() * SAME_FACTOR**2)
