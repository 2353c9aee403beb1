"""The core problem by ADMM with Anderson acceleration: one eigendecomposition a step."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ....linalg.anderson import Anderson
from ....linalg.dense import Array
from .core import Core, Iterate

#: Over-relaxation. At 2 the map would no longer be a strict contraction on the heaviest entries.
_RELAXATION = 1.7

#: Steps that the accelerator remembers. A small core can afford more, and a hard one needs more.
_MEMORY, _SMALL_MEMORY, _SMALL = 8, 20, 100


def admm(core: Core, start: Array | None = None) -> Iterator[Iterate]:
    """Iterates without end. With equal weights the first is the optimum.

    The state is V = Z - Λ/ρ, whose positive and negative parts are Z and Λ/ρ. So every iterate is
    in both cones and complementary, and the step is along what is left of stationarity.
    """
    H, G, penalty = core.weights, core.target, _penalty(core.weights)
    stride, pull = _RELAXATION * H / (H + penalty), penalty / H
    accelerator = Anderson(_SMALL_MEMORY if core.order <= _SMALL else _MEMORY)
    V = G if start is None else _warm_state(core, start, penalty)
    while True:
        values, vectors = np.linalg.eigh(V)
        split = int(np.searchsorted(values, 0.0))
        parts = vectors * np.sqrt(np.abs(values))
        # Taking one part as V less the other would leave it semidefinite only beside the larger.
        below, Z = (L @ L.conj().T for L in (parts[:, :split], parts[:, split:]))
        miss = G + pull * below - Z
        values[:split] = 0
        yield Iterate(values, vectors, penalty * below, core.norm(miss), core.misfit(Z))
        V = accelerator.step(V, Z - below + stride * miss)


def step_seconds(order: int, is_complex: bool) -> float:
    """The estimated time of one step."""
    return 8e-5 + (1 + 2 * is_complex) * (1.5e-10 * order**3 + 1.1e-7 * order**2)


def _penalty(weights: Array) -> float:
    """ρ, between the least weight, which is 1, and the typical one. The constants are empirical."""
    typical = math.exp(np.log(weights).mean()) if weights.size else 1.0
    return min(typical**1.3, 2.2 * math.sqrt(typical))


def _warm_state(core: Core, Z: Array, penalty: float) -> Array:
    """The state that belongs to Z, unless G is a better guess."""
    V = Z - core.weights * (Z - core.target) / penalty
    return V if np.linalg.norm(V - Z) <= 10 * core.size else core.target
