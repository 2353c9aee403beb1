"""Fixed blocks that are singular, such as a correlation of 1, and the face that they confine X to.

If a principal block of X ⪰ 0 has the null vector u, so has X. No feasible X is then definite, the
multipliers need not exist, and a violation of ε can lower the objective by √ε. Restricting X to the
face from the start avoids all that (facial reduction: Borwein and Wolkowicz, 1981).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...ir.answer import Answer
from ...ir.system import System
from ...linalg.dense import Array, joint_norm
from ...linalg.tolerances import LINEAR_TOL, rounding

#: Multipliers that are enlarged t times along the exposing direction satisfy the optimality
#: conditions to 1/t + t · eps. These values of t are tried in turn, starting near 1/√eps.
#: A Farkas certificate is measured against its own size, and needs a smaller t.
_GROWTHS = (1e8, 1e7, 1e9, 1e6)
_FARKAS_GROWTHS = (1e5, 3e7)


def exposing(order: int, positions: Sequence[Array], values: Array) -> Array | None:
    """E ⪰ 0, zero but where X is fixed, with E X = 0 for all feasible X; None if none is found."""
    i, j = positions
    if (i == j).all() and (values.real > 0).all():
        return None
    known, is_known = np.zeros((order, order), values.dtype), np.zeros((order, order), bool)
    known[j, i], known[i, j] = values.conj(), values
    is_known[i, j] = is_known[j, i] = True
    is_known &= np.outer(is_known.diagonal(), is_known.diagonal())
    E = np.zeros_like(known)
    for members in _blocks(known, is_known):
        block = known[np.ix_(members, members)]
        # Rank is judged with a unit diagonal, so that a small variance is not taken for none.
        lengths = np.sqrt(np.where(block.diagonal().real > 0, block.diagonal().real, 1.0))
        spectrum, vectors = np.linalg.eigh(block / np.outer(lengths, lengths))
        if spectrum[0] >= -LINEAR_TOL * spectrum[-1]:
            is_null = spectrum <= rounding(len(block)) * spectrum[-1]
            U = np.linalg.qr(vectors[:, is_null] / lengths[:, None])[0]
            E[np.ix_(members, members)] += U @ U.conj().T
    return E if E.any() else None


def _blocks(known: Array, is_known: Array) -> set[tuple[int, ...]]:
    """The principal blocks to test: zeros on the diagonal, singular pairs, and fixed blocks."""
    diagonal = known.diagonal().real
    blocks: set[tuple[int, ...]] = set()
    for row in {row.tobytes() for row in is_known}:
        members = np.flatnonzero(np.frombuffer(row, bool))
        if len(members) > 1 and is_known[np.ix_(members, members)].all():
            blocks.add(tuple(members))
    is_tight = np.abs(known) ** 2 >= (1 - rounding(2)) * np.outer(diagonal, diagonal)
    is_tight &= is_known & np.outer(diagonal > 0, diagonal > 0)
    # Being tight is transitive, so a row need only be paired with its first partner.
    blocks |= {(int(row.argmax()), k) for k, row in enumerate(is_tight) if row[:k].any()}
    return blocks | {(int(k),) for k in np.flatnonzero(is_known.diagonal() & (diagonal == 0))}


def face_of(E: Array) -> Array:
    """An orthonormal basis of the null space of E."""
    spectrum, vectors = np.linalg.eigh(E)
    return vectors[:, spectrum <= LINEAR_TOL * spectrum[-1]]


def off_the_face(model: System, answer: Answer, ray: Sequence[Array] | None) -> Iterator[Answer]:
    """An answer found on a face, with multipliers for the whole cone.

    The `ray` holds multipliers that add E to the gradient, and leave the dual objective as it is.
    Adding t times the ray makes the gradient semidefinite to within O(1/t).
    """
    if ray is None:
        yield answer
        return

    def along(multipliers: Sequence[Array], length: float) -> list[Array]:
        return [Y + length / joint_norm(ray) * D for Y, D in zip(multipliers, ray, strict=True)]

    if found := answer.farkas:
        for growth in _FARKAS_GROWTHS:
            yield replace(answer, farkas=along(found, growth * joint_norm(found)))
    elif found := answer.multipliers:
        size = joint_norm([*found, *model.cost]) + model.residual(answer.point) * bool(model.fits)
        for growth in _GROWTHS:
            yield replace(answer, multipliers=along(found, growth * size))
