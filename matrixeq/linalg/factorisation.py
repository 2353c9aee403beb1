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

    #: Whether the operator is injective, if the factors reveal its rank. None means that the
    #: operator is square and assumed nonsingular, which `estimate_norm` can check.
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
        """An upper bound on the norm of `solve`, if the factors give one at no cost."""
        return None

    def estimate_norm(self, start: Matrices, steps: int, harmless: float = 0.0) -> float:
        """An estimate of the norm of `solve`, by `power_steps` from Gaussian right sides."""
        return power_steps(self.solve, self.adjoint, start, steps, harmless)

    def magnification(self, point: Matrices) -> float:
        """The factor by which a relative error grows when a balancing is undone; 1 without one."""
        return 1.0

    def untruncated(self) -> Factorisation | None:
        """The inverse without rank truncation, or None if there is none."""
        return self if self.is_injective is not False else None

    def perturbed(self) -> Factorisation:
        """The inverse of the operator perturbed by a rounding error, to avoid division by 0."""
        return self


def power_steps(
    apply: Map, adjoint: Map, start: Matrices, steps: int, harmless: float = 0.0
) -> float:
    """The power method for a map's norm: roughly an upper bound after one step, then a lower one.

    For a Gaussian start, the first image has the squared Frobenius norm as its mean square. The
    steps end early if the first estimate is at most `harmless`, or if a later and more reliable one
    is at most ten times that.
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
        return _project_out(
            self._right_null, self._inverse.solve(_project_out(self._left_null, images))
        )

    def adjoint(self, point: Matrices) -> list[Array]:
        return _project_out(
            self._left_null, self._inverse.adjoint(_project_out(self._right_null, point))
        )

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
        vector = _project_out(directions, [X / length for X in vector])
    return list(vector)


def _project_out(basis: Sequence[Matrices], vector: Matrices) -> list[Array]:
    """Gram-Schmidt against an orthonormal basis, done twice because most of it may cancel."""
    for direction in [*basis, *basis]:
        component = sum(map(inner, direction, vector))
        vector = [X - component * D for X, D in zip(vector, direction, strict=True)]
    return list(vector)
