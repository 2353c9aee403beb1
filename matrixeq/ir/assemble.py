"""From the relations that were written to a System, with hidden structure made explicit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ..errors import ModelError
from ..linalg.dense import ADJOINT, Flip, norm, probe
from ..linalg.tolerances import SAME_VALUE
from .affine import Affine
from .space import Space
from .symmetry import (
    CONJUGATE,
    TRANSPOSE,
    is_nearly_symmetric,
    is_symmetric,
    symmetrised,
    symmetrised_equation,
)
from .system import System
from .term import Term

Relation = Literal["zero", "nonnegative", "psd", "definite", "symmetric"]


def assemble(
    spaces: Sequence[Space],
    fits: Sequence[Affine],
    linear: Affine | None,
    constraints: Sequence[tuple[Relation, Affine]],
) -> System:
    """Build the System.

    A constraint that only gives an unknown its structure, such as ``X == X.T`` or ``X >> 0``,
    moves into that unknown's space. There it holds exactly, and closed forms can see it.
    """
    spaces = list(spaces)
    stated = [(k, *pair) for k, pair in enumerate(constraints) if not _absorb(*pair, spaces)]
    # ``(X + X.T) / 2 >> 0`` is ``X >> 0`` only once ``X == X.T``, wherever it stands, is absorbed.
    stated = [(k, kind, _halved(b, spaces) if kind == "psd" else b) for k, kind, b in stated]
    stated = [
        (k, kind, b) for k, kind, b in stated if not (kind == "psd" and _absorb(kind, b, spaces))
    ]
    for index, space in enumerate(spaces):
        if space.psd and not space.can_clip:
            spaces[index], cone = replace(space, psd=False), Affine.unknown(index, space.shape)
            stated.append((-1, "psd", cone.labelled(f"{space.name} being semidefinite")))
    # ``A @ X + X @ A.T << 0`` is Hermitian only once ``X >> 0``, wherever it stands, is absorbed.
    equations, inequalities, sources, strict = [], [], {}, []
    cones: list[Affine] = []
    for source, kind, block in stated:
        if kind == "zero":
            equations.append(block := symmetrised_equation(block, spaces))
        elif kind == "nonnegative":
            inequalities.append(block := _real(block, spaces, "an entrywise inequality"))
        else:
            flip = TRANSPOSE if kind == "symmetric" else ADJOINT
            block, holds = symmetrised(block, flip, spaces)
            equations += [] if holds else _symmetry_equation(block, flip, spaces)
            if kind == "symmetric":
                continue
            strict += [len(cones)] if kind == "definite" else []
            cones.append(block)
        sources[id(block)] = source
    system = System(tuple(spaces), tuple(fits), tuple(equations), tuple(inequalities), tuple(cones))
    order = tuple(sources.get(id(block), -1) for block in system.constraints)
    system = replace(system, sources=order, strict=tuple(strict))
    system = system.with_blocks(lambda block: simplified(block, spaces))
    if linear is None:
        return system
    linear = _real(linear, spaces, "an objective")
    cost = system.adjoint([linear], [np.ones((1, 1))]) if linear.terms else []
    return replace(
        system,
        cost=tuple(cost) if any(C.any() for C in cost) else (),
        cost_offset=float(linear.offset().real[0, 0]),
    )


def simplified(block: Affine, spaces: Sequence[Space]) -> Affine:
    """The block without the transposes and conjugates that its unknowns' structure removes."""

    def simplify(term: Term) -> Term:
        space = spaces[term.unknown]
        scale, transposed, conjugated = term.scale, term.transposed, term.conjugated
        if transposed and (flip := space.symmetry):
            transposed, conjugated = False, conjugated != flip.conjugated
            scale = -scale if flip.negated else scale
        return Term(term.unknown, term.chain, scale, transposed, conjugated and space.is_complex)

    return replace(block, terms=tuple(map(simplify, block.terms)))


def _absorb(kind: Relation, block: Affine, spaces: list[Space]) -> bool:
    """Move any structure that a constraint imposes on an unknown into that unknown's space.

    Returns True if the constraint then holds automatically, and can be dropped.
    """
    terms = block.terms
    if not terms or not all(t.is_bare and t.unknown == terms[0].unknown for t in terms):
        return False
    index, first = terms[0].unknown, terms[0]
    space, offset = spaces[index], np.zeros((1, 1))
    if block.constant and kind == "zero":  # A low_rank unknown may be too large for its entries.
        offset = block.constant.times(probe((block.shape[1], 1)))
    elif block.constant:
        offset = block.offset()
    if kind == "zero" and len(terms) == 2 and not offset.any():
        second = terms[1]
        sign = -second.scale / first.scale
        conjugates = space.is_complex and first.conjugated != second.conjugated
        flags = {(1, False): "symmetric", (-1, False): "skew", (1, True): "hermitian"}
        flag = flags.get((sign, conjugates))  # type: ignore[arg-type]
        if flag and first.transposed != second.transposed:
            spaces[index] = replace(space, **{flag: True})  # type: ignore[arg-type]
            return True
    elif kind == "symmetric" and len(terms) == 1 and is_nearly_symmetric(offset, TRANSPOSE):
        spaces[index] = replace(space, symmetric=True)
        return True
    elif kind in ("psd", "definite") and len(terms) == 1 and first.scale.imag == 0:
        if is_nearly_symmetric(offset, ADJOINT):
            is_all = kind == "psd" and first.scale.real > 0 and not offset.any() and space.can_clip
            spaces[index] = replace(space, hermitian=True, psd=space.psd or is_all)
            return is_all
    return False


def _halved(block: Affine, spaces: Sequence[Space]) -> Affine:
    """E + Eᴴ as 2 E, where E is Hermitian already. Only half as many terms are left to apply."""
    half, is_odd = divmod(len(block.terms), 2)
    first, second = block.terms[:half], block.terms[half:]
    if (
        is_odd
        or not half
        or any(s.unknown != t.unknown for s, t in zip(first, second, strict=True))
    ):
        return block
    if not _vanishes(Affine(block.shape, (*first, *(t.scaled(-1.0) for t in second))), spaces):
        return block
    return _halved(replace(block, terms=tuple(term.scaled(2.0) for term in first)), spaces)


def _symmetry_equation(block: Affine, flip: Flip, spaces: Sequence[Space]) -> list[Affine]:
    """The equation block = flip(block), unless it holds for every value of the unknowns."""
    mirror = block.flipped(flip)
    difference = Affine.sum([block, mirror.scaled(-1.0)]).labelled(f"symmetry of {block.label}")
    if is_symmetric(block.offset(), flip):
        difference = difference.with_offset(None)
    if _vanishes(difference, spaces):
        difference = replace(difference, terms=())
    return [difference] if difference.terms or difference.constant else []


def _real(block: Affine, spaces: Sequence[Space], role: str) -> Affine:
    """The block's real part, if its imaginary part comes only from rounded Hermitian data."""
    if not (block.is_complex or any(spaces[term.unknown].is_complex for term in block.terms)):
        return block
    block, is_real = symmetrised(block, CONJUGATE, spaces)
    if not is_real:
        raise ModelError(
            f"{block.label} takes complex values, but {role} must be real. Write the real part "
            "of E as (E + E.conj()) / 2, or declare the unknowns with complex=False."
        )
    return block


def _vanishes(block: Affine, spaces: Sequence[Space]) -> bool:
    """Whether the linear part is zero, to rounding, on the whole of the spaces."""
    # Each unknown is tested alone, or a large coefficient of one would mask a small one of another.
    for index in {term.unknown for term in block.terms}:
        X, terms = spaces[index].random(index), [t for t in block.terms if t.unknown == index]
        image = sum((term.apply(X) for term in terms), np.zeros(block.shape))
        if not norm(image) <= SAME_VALUE * sum(term.norm for term in terms) * norm(X):
            return False
    return True
