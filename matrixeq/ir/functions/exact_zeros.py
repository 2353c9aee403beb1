"""Turning an iteration's nearly zero entries and singular values into exact zeros."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ...linalg.dense import norm, ratio
from ..answer import Answer
from ..system import System

#: The proximal step lengths t that are tried, in units of ‖V‖ / ‖G‖. A long step finds more zeros,
#: and a short one adds less of the subgradient's error to V.
_STEPS = (1e-2, 1e-5)


def with_exact_zeros(system: System, answer: Answer) -> Iterator[Answer]:
    """The answer after a proximal step on each function of a bare unknown, if there is any.

    V = prox(V + t G) for every t > 0, where G is a subgradient at V. So the step hardly moves an
    accurate answer, but takes what is nearly zero to zero. Entrywise functions come last.
    """
    if answer.subgradients is None or answer.limit:
        return
    model = system.normalised
    weights = [atom.weight for atom in model.penalties]
    for bound, multiplier in zip(model.bounds, answer.bound_multipliers or (), strict=True):
        weights += [multiplier * atom.weight for atom in bound.atoms]
    triples = zip(model.atoms, weights, answer.subgradients, strict=True)
    bare = [t for t in triples if len(t[0].block.terms) == 1 and t[0].block.terms[0].is_bare]
    bare = [
        t for t in bare if t[0].function.degree == 1 and t[1] > 0 and 0 < norm(t[2]) < float("inf")
    ]
    bare.sort(key=lambda triple: triple[0].function.is_entrywise)
    sizes = model.natural_sizes() if bare else []
    for share in _STEPS if bare else ():
        point = list(answer.point)
        for atom, weight, G in bare:
            (term,), V = atom.block.terms, atom.block.value(point)
            step = share * ratio(max(norm(V), sizes[term.unknown]), norm(G))
            V = atom.function.prox(V + step * G, step * weight)
            V = V - atom.block.offset() if atom.block.constant else V
            point[term.unknown] = model.spaces[term.unknown].project(term.preimage(V))
        yield replace(answer, point=point)
