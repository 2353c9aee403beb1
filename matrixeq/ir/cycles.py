"""Recognising periodic equations: each links one unknown to the next, round a cycle."""

from __future__ import annotations

from typing import NamedTuple

from .memo import once_per_system
from .pairs import coupled_pair
from .system import System
from .term import Term

_NO_CYCLE = "the equations do not each link two unknowns, in one cycle"


class Link(NamedTuple):
    """An equation of the cycle, with its terms in X[k] and in X[k+1]."""

    block: int
    before: Term
    after: Term


@once_per_system
def cycle(model: System) -> list[Link] | str:
    """The fits or equations in their order round the cycle, or why they form none."""
    blocks = model.blocks
    if len(blocks) != len(model.spaces) or model.cost or (model.fits and model.equations):
        return _NO_CYCLE
    if coupled_pair(model):
        return "a coupled pair has its own Schur forms"
    blocks_of: list[list[int]] = [[] for _ in blocks]
    for k, block in enumerate(blocks):
        if len({term.unknown for term in block.terms}) != 2 or len(block.terms) != 2:
            return _NO_CYCLE
        for term in block.terms:
            if term.product is None or any(term.flip):
                return "a term is not of the form A X B"
            blocks_of[term.unknown].append(k)
    if any(len(found) != 2 for found in blocks_of):
        return _NO_CYCLE
    links: list[Link] = []
    unknown, k = 0, blocks_of[0][0]
    while unknown or not links:
        first, second = blocks[k].terms
        links.append(Link(k, *((first, second) if first.unknown == unknown else (second, first))))
        unknown = links[-1].after.unknown
        k = sum(blocks_of[unknown]) - k
    return links if len(links) == len(blocks) else _NO_CYCLE
