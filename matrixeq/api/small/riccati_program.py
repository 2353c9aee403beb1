"""A program for a small real Riccati equation in one of its textbook forms, without a mass matrix.

It is read from how it is written. Whatever depends on the data, such as symmetry and the sign of
a continuous equation, is required of each member.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from operator import matmul
from typing import Any, NamedTuple

import numpy as np

from ...ir.affine import Affine
from ...ir.term import Term
from ...language.lowering import space_of
from ...language.tracing import Tracer
from ...language.tree import Node, is_matrix
from ...linalg.programs.doubling_programs import closed_loop_solve, stabilising_solution
from ...linalg.programs.program import Unsuited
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

#: The numbers of the two values that are not linear in X, which is unknown number 0.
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
    """Notes the one product U W V in which U and V hold X, and W is known or an inverse."""

    word: tuple[Affine, list[Affine], Affine] | None = None
    inverted: Affine | None = None

    def _power(self, node: Node, parts: list[Affine]) -> Affine:
        if not self._has_unknown(parts[0]):
            return super()._power(node, parts)
        if self.inverted or (len(parts) > 1 and self.number(node, parts[1]) != -1):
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


def by_structured_doubling(model: Any, tol: float) -> Found:
    """Doubling, then a step of Newton's method, whose series also proves the closed loop stable."""
    statement, binding = model[:2]
    tracer, space = _RiccatiTracer(*model), space_of(statement, binding, 0, False)
    equation, *others = statement.constraints
    if others or equation._relation != "==" or space.is_complex or not space.has_all_hermitian:
        raise Unsuited
    terms, Q = tracer.split(tracer.difference(equation._left, equation._right, ""))
    linear = [tracer.product(term, Q) for term in terms if not term.unknown]
    nonlinear = [term for term in terms if term.unknown]
    if not tracer.word or len(nonlinear) != 1 or Q.shape != space.shape or Q.is_complex:
        raise Unsuited
    (term,), (U, middle, V) = nonlinear, tracer.word
    if term.unknown != _QUADRATIC or not term.is_bare or term.transposed or term.is_complex:
        raise Unsuited
    left, right, scale = tracer.factor(U), tracer.factor(V), term.scale.real
    base = tracer.inverted and tracer.factor(tracer.inverted)
    if base:
        if [(t.unknown, t.is_bare, t.scale) for M in middle for t in M.terms] != [(_INVERSE, 1, 1)]:
            raise Unsuited
        form, weights = _discrete(linear, Q, scale, left, base, right), []
    else:
        weights = list(map(tracer.matrix, middle))
        form = _continuous(linear, Q, scale, left, weights, right)

    def residual(X: Traced) -> Residual:
        """The stated equation, multiplied out as it was written."""
        last = solved(base.at(X), right.at(X)) if base else right.at(X)
        quadratic = reduce(matmul, [left.at(X), *weights, last])
        return Residual.of(Block(terms, Q), {0: X, _QUADRATIC: quadratic})  # type: ignore[arg-type]

    is_discrete, eye = bool(base), identity(Q.program, Q.shape[0])
    X = stabilising_solution(form.A, form.G, form.Q, is_discrete)
    pull = form.G @ X
    loop = solved(eye + pull, form.A) if is_discrete else form.A - pull
    step, bound = closed_loop_solve(loop, residual(X).value * form.sign, is_discrete)
    X = X + combined([(0.5, step), (0.5, step.T)])
    R, size = residual(X), X.norm()
    require_in_range(size, R.magnitude, form.A.norm() + form.G.norm() * size)
    # So short a step leaves the closed loop stable, and its bound as it is.
    drift = step.norm() * form.G.norm() * (loop.squares() + 1.0 if is_discrete else 1.0)
    (bound * drift).require_at_most(math.sqrt(FEW_DIGITS))
    # The data's own rounding counts too. For that of G, only a warning is at stake.
    if base and base.right:
        gain = solved(base.at(X), right.at(X)).norm() * abs(base.scale / right.scale)
        moved = (form.A.norm() + base.right.norm() * gain) * loop.norm() * size
    else:
        moved = (form.A.norm() + size * form.G.norm() * (5 * COMPILED_ERROR / FEW_DIGITS)) * size
    error = R.norm / R.magnitude
    terms_size = combined([(form.unit, R.magnitude), (2.0, moved)])
    require_accurate(error, tol, bound * terms_size / size, R.norm * form.unit / terms_size)
    if space.psd:
        require_semidefinite(X, size)
    return Found([X], R.norm, error)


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
