"""The core problem by ADMM with Anderson acceleration: one eigendecomposition a step."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ....linalg.dense import Array
from ....linalg.douglas_rachford import DouglasRachford
from .core import Core, Iterate

#: Steps that the accelerator remembers. A small core can afford more, and a hard one needs more.
_MEMORY, _SMALL_MEMORY, _SMALL = 8, 20, 100


def admm(core: Core, start: Array | None = None) -> Iterator[Iterate]:
    """Iterates without end. With equal weights the first is the optimum."""
    splitting = _CoreSplitting(core, start)
    while True:
        splitting.step()
        yield splitting.iterate


class _CoreSplitting(DouglasRachford):
    """The state is V = Z - Λ/ρ, whose positive and negative parts are Z and Λ/ρ.

    So Z and Λ are always semidefinite and complementary, and each step reduces the residual of Λ =
    H ∘ (Z - G).
    """

    def __init__(self, core: Core, start: Array | None) -> None:
        H, penalty = core.weights, _penalty(core.weights)
        self._core, self._penalty = core, penalty
        self._relaxation, self._penalty_over_weights = H / (H + penalty), penalty / H
        V = core.target if start is None else _warm_state(core, start, penalty)
        super().__init__(V, _SMALL_MEMORY if core.order <= _SMALL else _MEMORY)

    def _excess(self, v: Array) -> Array:
        core, (values, vectors) = self._core, np.linalg.eigh(v)
        split = int(np.searchsorted(values, 0.0))
        parts = vectors * np.sqrt(np.abs(values))
        # Form both parts. By subtraction, the smaller would be semidefinite only to eps · ‖V‖.
        below, Z = (L @ L.conj().T for L in (parts[:, :split], parts[:, split:]))
        self._residual = core.target + self._penalty_over_weights * below - Z
        values[:split] = 0
        error = core.norm(self._residual)
        self.iterate = Iterate(values, vectors, self._penalty * below, error, core.misfit(Z))
        return -below

    def _move(self, v: Array, u: Array) -> Array:
        return self._relaxation * self._residual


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
