"""A conic programme in real coordinates, and what an interior-point method knows of its answer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from ....linalg.dense import Array
from .nesterov_todd import Cones
from .real_map import Matrix, RealMap


@dataclass(frozen=True, eq=False)
class Programme:
    """Minimise ½ ‖F x + f‖² + cᵀx subject to A x + b = 0, with B x + h in the cones."""

    F: Matrix
    f: Array
    c: Array
    A: Matrix
    b: Array
    B: RealMap
    h: Array
    cones: tuple[Cones, ...]


class PrimalDual(NamedTuple):
    """A point and its multipliers. At an optimum, with τ = 1,

        Fᵀw + Aᵀy - Bᵀz + τ c = 0,   w = F x + τ f,   A x + τ b = 0,   s = B x + τ h.

    With τ = 0, x is a recession direction, or y and z are a Farkas certificate.
    """

    x: Array
    s: Array
    w: Array
    y: Array
    z: Array
    tau: float = 1.0


class ProgrammeReduction(ABC):
    """What a `Reduction` is for a model: another programme, and the way back."""

    programme: Programme

    @abstractmethod
    def invert(self, found: PrimalDual) -> PrimalDual:
        """An answer to `programme` as one to the programme that it was made from."""
