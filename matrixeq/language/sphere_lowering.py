"""From a statement with ``norm(E) == c`` to a SphereFit."""

from __future__ import annotations

import math
from dataclasses import replace

from ..errors import ModelError
from ..ir.sphere_fit import SphereFit
from .binding import Binding
from .compression_record import CompressionRecord
from .evaluation import Evaluator
from .lowering import written
from .statement import Statement


def lower_sphere_fit(statement: Statement, binding: Binding, memory_limit: float) -> SphereFit:
    """Raises ModelError unless the rest of the model is linear, and has no constant."""
    model = written(statement, binding)
    places = [k for k, c in enumerate(statement.constraints) if c._relation == "norm"]
    measure = model.constraints[places[0]][1]

    def refusal(fault: str) -> ModelError:
        return ModelError(
            f"{measure.label} is not convex. It can stand only in a fit without constants or "
            f"inequalities, such as mq.lstsq(A @ X == X @ B, subject_to=mq.norm(X) == 1), but "
            f"{fault}. Fix the scale by a linear equation instead."
        )

    if len(places) > 1:
        raise refusal("there is a second norm")
    others = [pair for k, pair in enumerate(model.constraints) if k != places[0]]
    spaces = [replace(space, low_rank=False) for space in model.spaces]
    if model.bounded:
        raise refusal("there is a bound on a norm")
    system = model._replace(spaces=spaces, constraints=others).assembled()
    system = replace(system, reporting=system.reporting._replace(sign=statement.sign))
    if system.penalties:
        raise refusal("the objective is not a sum of squares")
    if system.cost or not system.is_linear:
        raise refusal("there is a linear term" if system.cost else "there is an inequality")
    for block in (*system.blocks, measure):
        if block.offset_norm:
            raise refusal(f"{block.label} has a constant")
    radius = Evaluator(statement, binding).number(statement.constraints[places[0]]._right)
    if radius.imag or not 0 < radius.real < math.inf:
        raise ModelError(f"{measure.label} needs a positive right side, and it is {radius:g}.")
    return SphereFit(CompressionRecord().applied(system, memory_limit), measure, radius.real)
