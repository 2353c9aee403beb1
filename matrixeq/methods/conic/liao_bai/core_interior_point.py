"""The core problem by the interior-point method, which no spread of weights slows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....ir.affine import Affine
from ....ir.space import Space
from ....ir.system import System
from ....linalg.cones import into_cone
from ....linalg.dense import Array
from ...monitor import Monitor
from ...protocol import PRODUCT_RATE, Estimate
from ..interior_point.path_following import PathFollowing
from .core import Core, Iterate

#: More than for other models, since the core is solved to nearly all its digits.
_USUAL_STEPS = 30


def core_model(weights: Array, target: Array) -> System:
    """The core problem as a model, with its cone as a constraint that has a multiplier."""
    shape = (len(target), len(target))
    Z = Affine.unknown(0, shape)
    space = Space("Z", shape, np.iscomplexobj(target), hermitian=True)
    return System((space,), fits=(Z.with_offset(-target).weighted(np.sqrt(weights)),), cones=(Z,))


def interior_point(core: Core, monitor: Monitor) -> Iterator[Iterate]:
    """Iterates, until rounding errors stop the method."""
    run = PathFollowing(core_model(core.weights, core.target), monitor.aside())
    for iterate in run.steps():
        answer = run.answer(iterate)
        assert answer.multipliers is not None
        yield core.iterate(answer.point[0], into_cone(answer.multipliers[0]) / 2)


def interior_cost(order: int, is_complex: bool) -> Estimate:
    """The time and memory of a whole run. Each step factors a matrix of order² rows."""
    rows = order**2 if is_complex else order * (order + 1) / 2
    step = 1e-3 + rows**3 / 4 / PRODUCT_RATE + (1 + is_complex) * 2e-8 * rows**2
    return Estimate(_USUAL_STEPS * step, 16 * rows**2, "interior point")
