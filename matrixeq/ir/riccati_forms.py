"""Recognising a Riccati equation by the values of its coefficients."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from operator import matmul

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..linalg.dense import norm, probe
from ..linalg.tolerances import NEARLY_SYMMETRIC, SAME_FACTOR, SAME_VALUE
from .affine import Affine
from .coefficient import Coefficient, total
from .riccati_equation import RiccatiEquation
from .riccati_words import Factor, Inverse, KnownInverse, NotRiccati, Product, Word, products
from .space import Space

_NOT_HERMITIAN = "its terms are not each other's conjugate transposes"


def recognised(words: Sequence[Word], space: Space, label: str) -> RiccatiEquation:
    """The equation Σ words = 0. A continuous one keeps the sign that it was given."""
    n = space.shape[0]
    linear, nonlinear = [Affine((n, n))], []
    for word in words:
        if sum(map(_varies, word)) > 1 or any(isinstance(f, Inverse) for f in word):
            nonlinear.append(word)
        else:
            linear.append(_joined(word))
    is_discrete = any(isinstance(f, Inverse) for word in nonlinear for f in word)
    read = _discrete if is_discrete else _continuous
    equation = read(Affine.sum(linear), nonlinear, space, label)
    for name, M in {"constant term": equation.Q, "weight": equation.weight}.items():
        if not _is_hermitian(M):
            raise NotRiccati(f"its {name} is not {'Hermitian' if M.is_complex else 'symmetric'}")
    return equation


def _continuous(linear: Affine, words: list[Word], space: Space, label: str) -> RiccatiEquation:
    """Terms that are written as U W Uᴴ keep their factors. The others are multiplied out."""
    n, E = space.shape[0], None
    inputs: list[tuple[Coefficient, Coefficient, Coefficient]] = []
    rest, unfactored, R = [linear], [], None
    for word in words:
        U, middle, V = _halves(word)
        W = reduce(matmul, middle, Coefficient.identity(U.shape[1]))
        lefts, rights = products(U), products(V)
        E = E or rights[0].right
        if (c := _mirror_scale(U, V)) and _is_hermitian(W):
            (right,) = rights
            B = right.left.H.scaled(np.conj(right.scale * _multiple(right.right, E)).item())
            inputs.append((B, _constant(V).H, W.scaled(-c)))
            if len(middle) == len(words) == 1 and isinstance(middle[0], KnownInverse):
                R = middle[0].inverted.scaled(-1 / c)
            continue
        for left in lefts:
            for right in rights:
                ends = _multiple(left.left, E.H) * _multiple(right.right, E)
                unfactored.append(
                    (left.right @ W @ right.left).scaled(-ends * left.scale * right.scale)
                )
        rest += [U.postmultiplied(W @ V.constant)] if V.constant else []
        rest += [V.with_offset(None).premultiplied(U.constant @ W)] if U.constant else []
    assert E is not None
    if unfactored:
        inputs.append((Coefficient.identity(n), _zeros(n, n), total(unfactored)))
    B, S, weight = inputs[0] if len(inputs) == 1 else _side_by_side(inputs)
    linear = Affine.sum(rest)
    A, Q = _state_matrix(products(linear), E), _constant(linear)
    return RiccatiEquation(space, label, A, B, Q, S, E, R or weight, R is None, False)


def _halves(word: Word) -> tuple[Affine, list[Coefficient], Affine]:
    """U, the known factors between, and V; if possible, so that U is a multiple of Vᴴ."""
    places = [k for k, factor in enumerate(word) if _varies(factor)]
    if len(places) != 2:
        raise NotRiccati("a term has more than two factors that hold the unknown")
    first, last = places[0] + 1, places[1]
    known = {k: _constant(f) for k, f in enumerate(word) if isinstance(f, Affine)}
    cuts = [(k, k + 1) for k in range(first, last) if len(set(known[k].shape)) == 1]
    cuts += [(k, k) for k in range(first, last + 1)]
    cuts.sort(key=lambda cut: (known[cut[1]].shape[0], not isinstance(known[cut[0]], KnownInverse)))
    for i, j in [*cuts, (first, last)]:
        U, V = _joined(word[:i]), _joined(word[j:])
        if _mirror_scale(U, V):
            break
    return U, [known[k] for k in range(i, j)], V


def _state_matrix(terms: list[Product], E: Coefficient) -> Coefficient:
    """A, from terms that add up to Aᴴ X E + Eᴴ X A."""
    before, after, size, imbalance = [], [], 0.0, 0.0
    shift: complex = 0.0
    for term in terms:
        left, right = _ratio(term.left, E.H), _ratio(term.right, E)
        if left is not None and right is not None:
            c = term.scale * left * right
            shift += c if left == 1 else c.conjugate()
            size, imbalance = size + abs(c), imbalance + c.imag
        elif right is not None:
            before.append(term.left.scaled(term.scale * right).H)
        elif left is not None:
            after.append(term.right.scaled(term.scale * left))
        else:
            raise NotRiccati("its linear and quadratic terms do not have the same outer factors")
    A, mirrored = (total(side) if side else _zeros(*E.shape) for side in (after, before))
    if not _are_close(A, mirrored, NEARLY_SYMMETRIC) or abs(imbalance) > SAME_VALUE * size:
        raise NotRiccati(_NOT_HERMITIAN)
    if not _are_close(A, mirrored, SAME_VALUE):
        A = total([A.scaled(0.5), mirrored.scaled(0.5)])
    return total([A, E.scaled(shift / 2)]) if shift else A


def _discrete(linear: Affine, words: list[Word], space: Space, label: str) -> RiccatiEquation:
    word, n = words[0], space.shape[0]
    inverses = [(k, f) for k, f in enumerate(word) if isinstance(f, Inverse)]
    if len(words) > 1 or len(inverses) > 1:
        raise NotRiccati("it has more than one inverse or product of unknowns")
    ((k, inverse),) = inverses
    eye = [Affine.known(Coefficient.identity(n))]
    U, V = _joined(word[:k] or eye), _joined(word[k + 1 :] or eye)
    terms, is_inverted = products(linear), not (U.terms and V.terms)
    if is_inverted:
        A, weight, gain = _without_inputs(U, inverse, V)
        B, S = Coefficient.identity(n), _zeros(n, n)
    else:
        A, B, S, weight, gain = _with_inputs(U, inverse, V)
        terms = _minus(terms, Product(gain, A.H, A))
    # What remains is -mass Eᴴ X E, and the equation is gain · (Aᴴ X A - …) - mass Eᴴ X E + Q.
    terms = [t for t in terms if t.scale and t.left.norm and t.right.norm]
    E = terms[0].right if terms else Coefficient.identity(n)
    mass = -_real(sum(t.scale * _multiple(t.left, E.H) * _multiple(t.right, E) for t in terms))
    if not gain * mass > 0:
        raise NotRiccati("the signs of its terms are not those of Aᴴ X A - X - Aᴴ X B (…)⁻¹ Bᴴ X A")
    root, Q = math.sqrt(gain / mass), _constant(linear).scaled(1 / mass)
    A, S = A.scaled(root), S.scaled(root)
    return RiccatiEquation(space, label, A, B, Q, S, E, weight, is_inverted, True, scale=mass)


def _with_inputs(
    U: Affine, inverse: Inverse, V: Affine
) -> tuple[Coefficient, Coefficient, Coefficient, Coefficient, float]:
    """A, B, S, R and g, for the term -g (Aᴴ X B + S) (R + Bᴴ X B)⁻¹ (Bᴴ X A + Sᴴ)."""
    inner, right = _only(inverse.base), _only(V)
    if inverse.is_reciprocal or not (c := _mirror_scale(U, V)):
        raise NotRiccati(_NOT_HERMITIAN)
    B = inner.right
    curvature = _real(inner.scale * _multiple(inner.left, B.H))
    length = right.scale * _multiple(right.left, B.H)
    if not (curvature and length):
        raise NotRiccati("a coefficient of its quadratic term is the number zero")
    S, R = _constant(V).scaled(1 / length).H, _constant(inverse.base).scaled(1 / curvature)
    return right.right, B, S, R, -c * abs(length) ** 2 / curvature


def _without_inputs(
    U: Affine, inverse: Inverse, V: Affine
) -> tuple[Coefficient, Coefficient, float]:
    """A, G and g, for g Aᴴ X (I + G X)⁻¹ A, its adjoint, or g Aᴴ (X⁻¹ + G)⁻¹ A."""
    base = inverse.base
    if V.terms:
        U, base, V = (M.transpose().conj() for M in (V, base, U))
    A, inner, eye = _constant(V), _only(base), Coefficient.identity(base.shape[0])
    if inverse.is_reciprocal and not U.terms:
        unit = inner.scale * _multiple(inner.left, eye) * _multiple(inner.right, eye)
        G, gain = _constant(base), _multiple(_constant(U), A.H)
    elif U.terms and not (inverse.is_reciprocal or U.constant):
        outer, unit = _only(U), _multiple(_constant(base), eye)
        G = inner.left.scaled(inner.scale * _multiple(inner.right, eye))
        gain = outer.scale * _multiple(outer.left, A.H) * _multiple(outer.right, eye)
    else:
        unit = 0.0
    if not unit:
        raise NotRiccati("what it inverts is none of R + Bᴴ X B, I + G X and X⁻¹ + G")
    return A, G.scaled(1 / unit), _real(gain / unit)


def _minus(terms: list[Product], part: Product) -> list[Product]:
    """terms - part. A term that equals `part` is removed, so that nothing is rounded."""
    for term in terms:
        left, right = _ratio(term.left, part.left), _ratio(term.right, part.right)
        if left and right and abs(term.scale * left * right / part.scale - 1) <= SAME_VALUE:
            return [other for other in terms if other is not term]
    return [*terms, part._replace(scale=-part.scale)]


def _mirror_scale(U: Affine, V: Affine) -> float | None:
    """The real c with U = c Vᴴ, if there is one and each matrix has one term."""
    if not len(U.terms) == len(V.terms) == 1:
        return None
    left, right = _only(U), _only(V)
    outer, inner = _ratio(left.left, right.right.H), _ratio(left.right, right.left.H)
    if outer is None or inner is None or not right.scale:
        return None
    c = left.scale * outer * inner / right.scale.conjugate()
    is_mirrored = _are_close(_constant(U), _constant(V).H.scaled(c), SAME_FACTOR)
    return c.real if is_mirrored and abs(c.imag) <= SAME_VALUE * abs(c) else None


def _side_by_side(
    inputs: list[tuple[Coefficient, Coefficient, Coefficient]],
) -> tuple[Coefficient, Coefficient, Coefficient]:
    B, S, W = ([M.dense() for M in parts] for parts in zip(*inputs, strict=True))
    of = Coefficient.of
    return of(np.hstack(B)), of(np.hstack(S)), of(scipy.linalg.block_diag(*W))


def _varies(factor: Factor) -> bool:
    return isinstance(factor, Inverse) or bool(factor.terms)


def _joined(word: Word) -> Affine:
    """The product of factors of which at most one holds the unknown."""

    def times(M: Affine, N: Factor) -> Affine:
        if isinstance(N, Inverse) or (M.terms and N.terms):
            raise NotRiccati("a term has more than two factors that hold the unknown")
        return M.postmultiplied(_constant(N)) if M.terms else N.premultiplied(_constant(M))

    return reduce(times, word, Affine.known(Coefficient.identity(word[0].shape[0])))


def _only(M: Affine) -> Product:
    if len(terms := products(M)) != 1:
        raise NotRiccati("the unknown stands more than once in a factor of its quadratic term")
    return terms[0]


def _zeros(rows: int, columns: int) -> Coefficient:
    return Coefficient.of(sp.csr_array((rows, columns)))


def _constant(M: Affine) -> Coefficient:
    return M.constant or _zeros(*M.shape)


def _real(number: complex) -> float:
    if abs(number.imag) > SAME_VALUE * abs(number):
        raise NotRiccati(_NOT_HERMITIAN)
    return number.real


def _multiple(M: Coefficient, N: Coefficient) -> complex:
    if (c := _ratio(M, N)) is None:
        raise NotRiccati("the factors beside the unknown do not match from term to term")
    return c


def _ratio(M: Coefficient, N: Coefficient) -> complex | None:
    """The number c with M = c N, if there is one."""
    if M.shape != N.shape:
        return None
    if not (M.factors or N.factors) and N.scale:
        return M.scale / N.scale
    if M.shape == (1, 1) and N.dense().any():
        return M.dense().item() / N.dense().item()
    vectors = probe((M.shape[1], 3))
    image, unit = M.times(vectors), N.times(vectors)
    c = (np.vdot(unit / size, image) / size).item() if (size := norm(unit)) else 1.0
    c = next((sign for sign in (1.0, -1.0) if abs(c - sign) <= SAME_VALUE), c)
    return c if _are_close(M, N.scaled(c), SAME_FACTOR) else None


def _are_close(M: Coefficient, N: Coefficient, tol: float) -> bool:
    """Whether each row and each column agrees, relative to its own size."""
    for first, second in [(M, N), (M.T, N.T)]:
        vectors = probe((first.shape[1], 3))
        image, other = (np.ascontiguousarray(C.times(vectors).T) for C in (first, second))
        if not (abs(image - other).max(axis=0) <= tol * abs(image).max(axis=0)).all():
            return False
    return True


def _is_hermitian(M: Coefficient) -> bool:
    vectors = probe((M.shape[1], 3))
    image = M.times(vectors)
    return norm(image - M.H.times(vectors)) <= NEARLY_SYMMETRIC * norm(image)
