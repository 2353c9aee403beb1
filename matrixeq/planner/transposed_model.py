"""The adjoint problem of a model with only equations, written as equations in the multipliers.

The adjoint of a Lyapunov equation is a Lyapunov equation, so in this form the same methods apply.
"""

from __future__ import annotations

from dataclasses import replace

from ..ir.affine import Affine
from ..ir.coefficient import Coefficient
from ..ir.space import Space
from ..ir.squareness import keeps_structure
from ..ir.system import System


def transposed_model(model: System) -> System | None:
    """Cᴴ y + cost = 0, for equations C; None if that would need a projection on a subspace."""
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
            parts[term.unknown].append(
                Affine(model.spaces[term.unknown].shape, (term.adjoint_term(place),))
            )
    equations = (Affine.sum(addends).labelled("the adjoint equation") for addends in parts)
    return System(tuple(spaces), equations=tuple(equations))
