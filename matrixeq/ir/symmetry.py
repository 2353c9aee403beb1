"""Blocks that are symmetric, Hermitian or real but for the last digits of their data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg.dense import ADJOINT, Array, Flip, norm, probe
from ..linalg.low_rank import LowRank
from ..linalg.tolerances import LINEAR_TOL, NEARLY_SYMMETRIC, SAME_VALUE
from .affine import Affine
from .coefficient import Coefficient
from .low_rank_points import factored_terms
from .space import Space
from .term import Term

TRANSPOSE, CONJUGATE = Flip(transposed=True), Flip(conjugated=True)

#: The symmetries that the values of an equation can have.
_FLIPS = (ADJOINT, TRANSPOSE, Flip(True, False, True), Flip(True, True, True))

#: An equation in a low_rank unknown is tested as Pᵀ (block) P, for a random P of this width.
_SKETCH_WIDTH = 8

#: Comparing factors in pairs is quadratic in their number.
_MOST_COMPARED = 8


def is_symmetric(M: Array, flip: Flip) -> bool:
    """Whether M = flip(M) to within the default tolerance of a certificate."""
    return norm(M - flip(M)) <= LINEAR_TOL * norm(M)


def is_nearly_symmetric(M: Array, flip: Flip, least_scale: float = 0.0) -> bool:
    """Whether M = flip(M) but for the last digits of its largest entry, or of `least_scale`."""
    mismatch, largest = (np.abs(A).max(initial=0.0) for A in (M - flip(M), M))
    return bool(mismatch <= NEARLY_SYMMETRIC * max(largest, least_scale)) or is_symmetric(M, flip)


def needs_symmetrising(M: Array) -> bool:
    """Whether M is nearly symmetric under some flip, but not closely enough for a certificate."""
    if M.shape[0] != M.shape[1]:
        return False
    for flip in _FLIPS if np.iscomplexobj(M) else _FLIPS[1:3]:
        mismatch = norm(M - flip(M))
        if mismatch <= len(M) * NEARLY_SYMMETRIC * norm(M):
            return mismatch > LINEAR_TOL * norm(M)
    return False


def symmetrised(block: Affine, flip: Flip, spaces: Sequence[Space]) -> tuple[Affine, bool]:
    """The block without any last-digit asymmetry, and whether it then equals flip(block).

    The constant and each unknown's terms are tested separately, so that a large part cannot mask
    the asymmetry of a small one.
    """
    is_low_rank = any(spaces[term.unknown].low_rank for term in block.terms)
    sketched = _sketch(block) if is_low_rank and _can_sketch(block, flip) else block
    offset, holds = sketched.offset(), True
    exact, inexact = block, Affine(block.shape)
    if not is_symmetric(offset, flip) and (holds := is_nearly_symmetric(offset, flip)):
        exact, inexact = replace(block, constant=None), replace(inexact, constant=block.constant)
    for index in dict.fromkeys(term.unknown for term in block.terms):
        terms = [term for term in sketched.terms if term.unknown == index]
        image, size = _image(terms, spaces[index], index, in_factors=sketched is not block)
        if norm(image - flip(image)) <= 2 * SAME_VALUE * size:
            continue
        # A single entry can be small by chance, so it is judged beside its typical size.
        typical = size / np.sqrt(max(spaces[index].dimension, 1)) if block.size == 1 else 0.0
        if is_nearly_symmetric(image, flip, typical):
            moved = tuple(term for term in block.terms if term.unknown == index)
            exact = replace(exact, terms=tuple(t for t in exact.terms if t.unknown != index))
            inexact = replace(inexact, terms=inexact.terms + moved)
        else:
            holds = False
    if exact is block:
        return block, holds
    mirror = inexact.flipped(flip).scaled(-0.5 if flip.negated else 0.5)
    return Affine.sum([exact, inexact.scaled(0.5), mirror]).labelled(block.label), holds


def symmetrised_equation(block: Affine, spaces: Sequence[Space]) -> Affine:
    """An equation whose every value is symmetric but for last digits, as its symmetric part.

    Otherwise its tiny skew part would add equations that no X satisfies.
    """
    if block.shape[0] != block.shape[1] or not block.terms:
        return _with_mirrors_averaged(block, spaces)
    used = [spaces[term.unknown] for term in block.terms]
    is_complex = block.is_complex or any(space.is_complex for space in used)
    if any(space.low_rank for space in used):
        if not (_can_sketch(block, TRANSPOSE) and needs_symmetrising(_sketch(block).offset())):
            return block
    elif not any(space.structure or space.size < block.size for space in used):
        # Only a sum such as X + X.T is symmetric for every X, and it has an even number of terms.
        if len(block.terms) % 2 or not any(term.transposed for term in block.terms):
            return block
    elif _has_mirrored_factors(block) and not needs_symmetrising(block.offset()):
        return block
    if block.size == 1 and not is_complex:
        return block
    for flip in _FLIPS if is_complex else _FLIPS[1:3]:
        if flip.negated and not any(space.skew for space in used):
            continue
        part, holds = symmetrised(block, flip, spaces)
        if holds and part is not block:
            word = "Hermitian" if flip.conjugated else "symmetric"
            return part.labelled(f"the {'skew-' * flip.negated}{word} part of {block.label}")
    return block


def mirrored_entries(block: Affine, spaces: Sequence[Space]) -> tuple[Array, Array] | None:
    """For a vector such as X[mask] that holds both X[i, j] and X[j, i]; None for other blocks.

    Returns the number of each entry's pair, and whether the entry is the conjugate one. Pairs are
    found by their values at a random X, which are equal to the last bit.
    """
    if len(block.terms) != 1 or min(block.shape) != 1:
        return None
    term, space = block.terms[0], spaces[block.terms[0].unknown]
    if space.low_rank or space.diagonal or not (space.symmetric or space.hermitian):
        return None
    image = term.apply(space.random(0)).ravel()
    is_conjugate = image.imag < 0
    values, pairs = np.unique(np.where(is_conjugate, image.conj(), image), return_inverse=True)
    return (pairs, is_conjugate) if len(values) < len(image) else None


def _with_mirrors_averaged(block: Affine, spaces: Sequence[Space]) -> Affine:
    """X[mask] == M[mask], with one value for entries of M that differ in their last digits."""
    if not block.constant or (found := mirrored_entries(block, spaces)) is None:
        return block
    (pairs, is_conjugate), offset = found, block.offset().ravel()
    upright = np.where(is_conjugate, offset.conj(), offset)
    sums = np.zeros(pairs.max() + 1, offset.dtype)
    np.add.at(sums, pairs, upright)
    means = (sums / np.bincount(pairs))[pairs]
    mismatch, largest = 2 * np.abs(means - upright).max(), np.abs(offset).max()
    if not SAME_VALUE * largest < mismatch <= NEARLY_SYMMETRIC * largest:
        return block
    averaged = np.where(is_conjugate, means.conj(), means).reshape(block.shape)
    return block.with_offset(averaged).labelled(f"the symmetric part of {block.label}")


def _has_mirrored_factors(block: Affine) -> bool:
    """Whether each left factor is exactly the adjoint of a right one. It spares O(n³) work."""
    stages = [term.product for term in block.terms]
    lefts = [F for stage in stages if stage for F in stage.left.factors]
    rights = [F for stage in stages if stage for F in stage.right.factors]
    if not all(stages) or not all(isinstance(F, np.ndarray) for F in lefts + rights):
        return False
    adjoints = [R.conj().T for R in rights]
    return len(lefts) == len(rights) <= _MOST_COMPARED and all(
        any(np.array_equal(L, R) for R in adjoints) for L in lefts
    )


def _can_sketch(block: Affine, flip: Flip) -> bool:
    return flip.transposed and all(term.product for term in block.terms)


def _sketch(block: Affine) -> Affine:
    P = Coefficient.of(probe((block.shape[0], _SKETCH_WIDTH)))
    return block.multiplied(P.T, P)


def _image(terms: list[Term], space: Space, seed: int, in_factors: bool) -> tuple[Array, float]:
    """The sum of the terms at a random point, and the size to which its rounding is relative."""
    if in_factors and space.low_rank and not space.subspaces:
        left, right = (probe((n, 2), space.is_complex, k) for k, n in enumerate(space.shape))
        X: Any = space.project_factors(LowRank(left, right))
        block = Affine((_SKETCH_WIDTH, _SKETCH_WIDTH), tuple(terms))
        images = [part.toarray() for part in factored_terms(block, [X] * (seed + 1))]
        size = X.norm()
    else:
        X = space.random(seed)
        images, size = [term.apply(X) for term in terms], norm(X)
    image = sum(images[1:], images[0])
    return image, size * sum(term.norm for term in terms)
