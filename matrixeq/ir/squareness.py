"""Whether a model has as many independent equations as degrees of freedom."""

from __future__ import annotations

from ..linalg.dense import norm
from ..linalg.tolerances import LINEAR_TOL, SAME_VALUE
from .memo import once_per_system
from .system import System


@once_per_system
def is_square(model: System) -> bool:
    """Whether a regular operator would make the fits or equations hold exactly.

    A Lyapunov equation in a symmetric unknown counts, if its constant is symmetric too.
    """
    if model.rows == model.dimension:
        return True
    if not keeps_structure(model):
        return False
    constant = (model.fits + model.equations)[0].offset()
    return norm(constant - model.spaces[0].project(constant)) <= LINEAR_TOL * norm(constant)


def keeps_structure(model: System) -> bool:
    """Whether the one fit or equation maps the space of the one unknown into itself."""
    blocks = model.fits + model.equations
    if not (len(blocks) == len(model.spaces) == 1 and blocks[0].shape == model.spaces[0].shape):
        return False
    (block,), (space,) = blocks, model.spaces
    image = block.apply([X := space.random(0)])
    return norm(image - space.project(image)) <= SAME_VALUE * block.norm * norm(X)
