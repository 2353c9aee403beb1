"""The adjoint problem of equations alone, as equations in their multipliers.

The adjoint of a Lyapunov equation is a Lyapunov equation, so in this form every method knows it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

from ..ir.affine import Affine
from ..ir.coefficient import Coefficient
from ..ir.operator import Step
from ..ir.space import Space
from ..ir.squareness import keeps_structure
from ..ir.system import System
from ..ir.term import Term


def transposed_model(model: System) -> System | None:
    """Cᴴ y + cost = 0, for equations C; None where a space would have to be projected on."""
    if model.fits or any(space.is_complex != model.is_complex for space in model.spaces):
        return None
    spaces = [
        Space(f"Y{k}", block.shape, model.is_complex) for k, block in enumerate(model.equations)
    ]
    if any(space.structure for space in model.spaces):
        if not (model.spaces[0].mirror and keeps_structure(model)):
            return None
        spaces = [replace(model.spaces[0], name="Y", low_rank=False)]
    parts = [[Affine.known(Coefficient.of(C))] for C in model.cost]
    for place, block in enumerate(model.equations):
        for term in block.terms:
            parts[term.unknown].append(_adjoint(term, Affine.unknown(place, block.shape)))
    equations = (Affine.sum(addends).labelled("the adjoint equation") for addends in parts)
    return System(tuple(spaces), equations=tuple(equations))


def _adjoint(term: Term, Y: Affine) -> Affine:
    image = reduce(_stepped, term.chain.steps(adjoint=True), Y)
    return image.scaled(term.scale.conjugate()).flipped(term.flip)


def _stepped(Z: Affine, step: Step) -> Affine:
    if step.kind == "left":
        return Z.premultiplied(Coefficient.of(step.operand))
    if step.kind == "right":
        return Z.postmultiplied(Coefficient.of(step.operand))
    if step.kind == "entrywise":
        return Z.weighted(step.operand)
    return Z.reshaped(step.operand) if step.kind == "reshape" else Z.transpose()
