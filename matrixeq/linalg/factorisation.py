"""The factors of a closed form, as the pseudo-inverse of an operator and its adjoint."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from .dense import Array, Flip, inner, joint_norm

Matrices = Sequence[Array]
Map = Callable[[Matrices], list[Array]]


class Factorisation(ABC):
    """A linear map from right sides to unknowns, each a list of matrices."""

    #: Whether the operator is injective, if the factors show its rank. Otherwise None: the
    #: operator is square and is taken for regular, and `estimate_norm` tells whether it is.
    is_injective: bool | None = None
    #: Whether a solve is backward stable without refinement.
    is_stable = True

    @abstractmethod
    def solve(self, images: Matrices) -> list[Array]:
        """The unknowns for these right sides, in new arrays."""

    @abstractmethod
    def adjoint(self, point: Matrices) -> list[Array]:
        """The adjoint of `solve`, for the inner product Re tr(Aᴴ B)."""

    def norm_bound(self) -> float | None:
        """An upper bound on its norm, if the factors give one for nothing."""
        return None

    def estimate_norm(self, start: Matrices, steps: int, harmless: float = 0.0) -> float:
        """Its norm, by `power_steps` from Gaussian right sides."""
        return power_steps(self.solve, self.adjoint, start, steps, harmless)

    def magnification(self, point: Matrices) -> float:
        """Where that norm is in other units: how much a relative error grows in the user's."""
        return 1.0

    def untruncated(self) -> Factorisation | None:
        """The inverse that takes no singular value for zero; None if there is no such."""
        return self if self.is_injective is not False else None

    def perturbed(self) -> Factorisation:
        """The inverse of an operator a rounding error away, on which no divisor is exactly 0."""
        return self


def power_steps(
    apply: Map, adjoint: Map, start: Matrices, steps: int, harmless: float = 0.0
) -> float:
    """A map's norm: roughly from above after one step, and from below after more.

    The mean square of the first step is the squared Frobenius norm. They end early at an estimate
    that is `harmless`; the second is much surer, and so may be ten times as large.
    """
    vector = apply(start)
    for step in range(1, steps):
        if not harmless * (1 if step == 1 else 10) < (size := joint_norm(vector)) < math.inf:
            break
        vector = [X / size for X in vector]
        vector = (adjoint if step % 2 else apply)(vector)
    size = joint_norm(vector)
    return size if math.isfinite(size) else math.inf


class Dual(Factorisation):
    """The inverse of the adjoint operator."""

    def __init__(self, inverse: Factorisation, is_injective: bool | None = None) -> None:
        self._inverse = inverse
        self.is_injective, self.is_stable = is_injective, inverse.is_stable

    def solve(self, images: Matrices) -> list[Array]:
        return self._inverse.adjoint(images)

    def adjoint(self, point: Matrices) -> list[Array]:
        return self._inverse.solve(point)

    def norm_bound(self) -> float | None:
        return self._inverse.norm_bound()

    def perturbed(self) -> Factorisation:
        return Dual(self._inverse.perturbed())


class Relabelled(Factorisation):
    """The inverse for the same equations, with sides and unknowns flipped or in reverse order."""

    def __init__(
        self,
        inverse: Factorisation,
        image_flips: Sequence[Flip],
        unknown_flips: Sequence[Flip],
        reverse_images: bool = False,
        reverse_unknowns: bool = False,
    ) -> None:
        self._inverse = inverse
        self._image_flips, self._unknown_flips = image_flips, unknown_flips
        self._image_step = -1 if reverse_images else 1
        self._unknown_step = -1 if reverse_unknowns else 1
        self.is_injective, self.is_stable = inverse.is_injective, inverse.is_stable

    def solve(self, images: Matrices) -> list[Array]:
        point = self._inverse.solve(_flipped(self._image_flips, images)[:: self._image_step])
        return _flipped(self._unknown_flips, point[:: self._unknown_step])

    def adjoint(self, point: Matrices) -> list[Array]:
        images = self._inverse.adjoint(_flipped(self._unknown_flips, point)[:: self._unknown_step])
        return _flipped(self._image_flips, images[:: self._image_step])

    def norm_bound(self) -> float | None:
        return self._inverse.norm_bound()

    def estimate_norm(self, start: Matrices, steps: int, harmless: float = 0.0) -> float:
        images = _flipped(self._image_flips, start)[:: self._image_step]
        return self._inverse.estimate_norm(images, steps, harmless)

    def magnification(self, point: Matrices) -> float:
        inner_point = _flipped(self._unknown_flips, point)[:: self._unknown_step]
        return self._inverse.magnification(inner_point)

    def untruncated(self) -> Factorisation | None:
        inverse = self._inverse.untruncated()
        return inverse and self._around(inverse)

    def perturbed(self) -> Factorisation:
        return self._around(self._inverse.perturbed())

    def _around(self, inverse: Factorisation) -> Factorisation:
        other = copy.copy(self)
        other._inverse, other.is_injective = inverse, inverse.is_injective
        return other


def _flipped(flips: Sequence[Flip], matrices: Matrices) -> list[Array]:
    return [flip(M) for flip, M in zip(flips, matrices, strict=True)]


class Deflated(Factorisation):
    """The pseudo-inverse of a square operator with a small null space.

    Null directions are found one at a time, by inverse iteration, and projected out on both sides
    of the solve (the deflated decomposition of Chan, 1984).
    """

    is_stable = False

    def __init__(self, inverse: Factorisation, start: Matrices) -> None:
        for _ in range(3):  # A perturbation may happen to leave a divisor at exactly 0.
            inverse = inverse.perturbed()
            if math.isfinite(joint_norm(inverse.solve(start))):
                break
        self._inverse = inverse
        self._left_null: list[Matrices] = []
        self._right_null: list[Matrices] = []
        self.is_injective = True

    def solve(self, images: Matrices) -> list[Array]:
        return _without(self._right_null, self._inverse.solve(_without(self._left_null, images)))

    def adjoint(self, point: Matrices) -> list[Array]:
        return _without(self._left_null, self._inverse.adjoint(_without(self._right_null, point)))

    def remove_direction(self, start: Matrices, apply: Map, adjoint: Map, cutoff: float) -> bool:
        """Find one more null direction of the operator `apply`; False if that fails."""
        left = _unit(self.adjoint(_unit(self.solve(start))), self._left_null)
        right = _unit(self.solve(left), self._right_null)
        if not all(joint_norm(miss) <= 2 * cutoff for miss in (apply(right), adjoint(left))):
            return False
        self._left_null.append(left)
        self._right_null.append(right)
        self.is_injective = False
        return True


def _unit(vector: Matrices, basis: Sequence[Matrices] = ()) -> list[Array]:
    for directions in (basis, ()):
        length = joint_norm(vector) or math.nan
        vector = _without(directions, [X / length for X in vector])
    return list(vector)


def _without(basis: Sequence[Matrices], vector: Matrices) -> list[Array]:
    """The vector less its parts along an orthonormal basis. Twice, as they may dwarf the rest."""
    for direction in [*basis, *basis]:
        component = sum(map(inner, direction, vector))
        vector = [X - component * D for X, D in zip(vector, direction, strict=True)]
    return list(vector)
