"""Programs for the gradient through small equations: a solve, its adjoint, and a reverse pass.

The reverse pass differentiates Re⟨Y, residual⟩ for the adjoint solution Y. The gradient with
respect to the unknowns is Cᴴ Y, which must equal the weights W. That checks the adjoint solve.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...ir.space import Space
from ...language.tree import Node
from ...linalg.programs.doubling_programs import closed_loop_solve
from ...linalg.programs.program import Unsuited
from ...linalg.programs.reverse_mode import RecordingProgram
from ...linalg.programs.traced import Traced, combined
from ...linalg.tolerances import COMPILED_ERROR, EPS
from .program_checks import require_in_range
from .riccati_program import TracedRiccati
from .traced_model import Block, Found, TracedModel, joint_norm

Trace = Callable[[Mapping[Node, Traced]], Any]


def gradients(
    trace: Trace,
    inputs: Mapping[Node, Traced],
    solve: Callable[[Any], Found],
    weights: Sequence[Traced],
) -> list[Traced]:
    """The gradient of Σ Re⟨W, X⟩ for each input. `trace` builds the model; `solve` solves it."""
    model, program = trace(inputs), weights[0].program
    assert isinstance(program, RecordingProgram)
    found = solve(model)
    weights = [model.projected(k, W) for k, W in enumerate(weights)]
    if isinstance(model, TracedRiccati):
        assert found.loop is not None
        Y, _ = closed_loop_solve(found.loop.T, weights[0], model.is_discrete, EPS)
        multipliers: Sequence[Traced] = [Y * -model.form.sign]
    else:
        multipliers = solve(_transposed(model, weights)).point
    point = [X.copy() for X in found.point]
    program.record()
    # New Traced objects, since the old ones cache results from before the recording began.
    again = trace({symbol: Traced(program, *M.planes) for symbol, M in inputs.items()})
    seeds = list(zip(again.values(point), multipliers, strict=True))
    pulled = program.gradients(seeds, [*point, *inputs.values()])
    misses = [
        model.projected(k, G) - W for k, (G, W) in enumerate(zip(pulled, weights, strict=False))
    ]
    require_in_range(size := joint_norm(weights))
    joint_norm(misses).require_at_most(size * COMPILED_ERROR)
    return [(-G).finite() for G in pulled[len(point) :]]


def _transposed(model: TracedModel, weights: Sequence[Traced]) -> TracedModel:
    """The equations Cᴴ y = W. A structured unknown gives its structure to the multiplier."""
    if model.fits or any(space.is_complex != model.is_complex for space in model.spaces):
        raise Unsuited
    shapes = [block.constant.shape for block in model.equations]
    spaces = [Space("Y", shape, model.is_complex) for shape in shapes]
    if any(space.structure for space in model.spaces):
        (space, *others) = model.spaces
        if others or not space.mirror or shapes != [space.shape]:
            raise Unsuited
        spaces = [replace(space, psd=False)]
    equations = [Block([], combined([(-1.0, W)])) for W in weights]
    for place, block in enumerate(model.equations):
        for term in block.terms:
            equations[term.unknown].terms.append(term.adjoint_term(place))
    transposed = copy.copy(model)
    transposed.restate(tuple(spaces), equations)
    return transposed
