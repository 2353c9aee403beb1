"""Douglas-Rachford splitting, which is ADMM written as a fixed-point iteration on one array."""

from __future__ import annotations

from abc import ABC, abstractmethod

from .anderson import Anderson
from .dense import Array

#: Over-relaxation. The iteration converges for any value below 2.
_RELAXATION = 1.6


class DouglasRachford(ABC):
    """Minimises f + g, given their proximal maps (Lions and Mercier, 1979).

    A step splits v into z = prox_f(v) and u = v - z, and finds the move prox_g(z - u) - z. At a
    fixed point z is a minimiser, and u is a subgradient of f there. Anderson acceleration
    remembers `memory` steps, and is left out if that is fewer than two.
    """

    v: Array
    #: After `step` these two belong to `v`, which moves only when the next step begins.
    u: Array
    move: Array
    _has_move: bool

    def __init__(self, start: Array, memory: int) -> None:
        self._accelerator = Anderson(memory) if memory > 1 else None
        self.restart(start)

    @abstractmethod
    def _excess(self, v: Array) -> Array:
        """v - prox_f(v)."""

    @abstractmethod
    def _move(self, v: Array, u: Array) -> Array:
        """prox_g(z - u) - z, where z = v - u, as a new array."""

    def step(self) -> None:
        """Evaluate each proximal map once."""
        if self._has_move:
            image = self.move  # In place, to save memory.
            image *= _RELAXATION
            image += self.v
            self.v = self._accelerator.step(self.v, image) if self._accelerator else image
            del self.u, self.move, image
        self.u = self._excess(self.v)
        self.move, self._has_move = self._move(self.v, self.u), True

    def restart(self, v: Array) -> None:
        """Continue from v with no history. Call this whenever the proximal maps change."""
        self.v, self._has_move = v, False
        if self._accelerator:
            self._accelerator.reset()
