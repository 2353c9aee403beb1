"""Whether an infimum is attained, by one step of facial reduction (Borwein and Wolkowicz, 1981).

An infimum can fail to be attained only if there is a level direction D: a recession direction of
the constraints along which the objective is constant. Take a basis in which a cone's slope along D
is diag(0, Λ). If its value M = [[M₁₁, M₁₂], [M₂₁, M₂₂]] has M₁₁ definite, a long enough move along
D makes M semidefinite. So the model that asks only for M₁₁ ⪰ 0 has the same infimum. The full model
attains it exactly if, at some optimum of that relaxed model, the columns of M₁₂ lie in the range of
M₁₁.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...ir.affine import Affine, Point
from ...ir.answer import Answer
from ...ir.conic_models import (
    between,
    inner_product,
    level_directions,
    pinned,
    with_explicit_cones,
)
from ...ir.feasible_point import refined_point
from ...ir.magnitudes import capped_sizes, violation
from ...ir.system import System
from ...linalg.cones import hermitian_part, least_eigenvalue
from ...linalg.dense import Array, joint_norm, norm, power_of_two
from ...linalg.tolerances import CONIC_TOL
from ...reductions.correction import Correction
from .polish import polished

#: An interior-point method finds a zero eigenvalue to about the root of its accuracy.
_ZERO = 1e-5

#: Polishing finds it to rounding. A part of M₁₂ below this would not show in a certificate.
_POLISHED_ZERO = CONIC_TOL / 5

#: Solves a model by an interior-point method, which ends in the relative interior of the optimal
#: set, where every rank is greatest. Without inequalities, it finds the solution of least norm.
Solve = Callable[[System], Answer | None]


@dataclass(frozen=True)
class Approach:
    """Points near an infimum: from the relaxed optimum a little inwards, then far along D."""

    is_attained: bool
    #: The relaxed optimum, with its multipliers and fitted values as evidence for the full model.
    limit: Answer
    _faces: _Faces
    _interior: Point
    #: The eigenvalues at the limit that count as zero.
    _zero: float

    def answers(self, tol: float) -> Iterator[Answer]:
        """Feasible points ever nearer the infimum, and so ever larger if it is not attained."""
        if self.is_attained and (point := self._faces.made_feasible(self.limit.point, self._zero)):
            yield replace(self.limit, point=point)
        for share in tol * np.logspace(0, -3, 7):
            pairs = zip(self.limit.point, self._interior, strict=True)
            if point := self._faces.made_feasible([X + share * (Y - X) for X, Y in pairs]):
                yield replace(self.limit, point=point)


def approach(system: System, solve: Solve) -> Approach | None:
    """None if the normalised model has no level direction, or one step does not settle it."""
    model = with_explicit_cones(system)
    direction = _level_direction(model, solve) if model.cones else None
    if direction is None:
        return None
    faces = _Faces(model, direction)
    relaxed = faces.relaxed()
    rough, interior = solve(relaxed), solve(replace(relaxed, fits=(), cost=()))
    if rough is None or interior is None:
        return None
    size = max(joint_norm(rough.point), *capped_sizes(model))
    best = polished(relaxed, rough) or rough
    point, zero = best.point, size * (_ZERO if best is rough else _POLISHED_ZERO)
    couplings = faces.couplings(point, zero)
    is_attained = joint_norm(block.value(point) for block in couplings) <= zero
    if not is_attained and (other := _uncoupled(relaxed, point, couplings, zero, solve)):
        point, is_attained = other, True
    multipliers = faces.lifted(best.multipliers or [])[: len(system.constraints)]
    relaxed_optimum = relaxed, Answer(best.point, _for_normalised(relaxed, best))
    residuals = [fit.value(point) for fit in model.fits]
    limit = Answer(point, multipliers, residuals=residuals, relaxed_optimum=relaxed_optimum)
    return Approach(is_attained, limit, faces, interior.point, zero)


def _for_normalised(model: System, answer: Answer) -> list[Array]:
    pairs = zip(model.constraints, answer.multipliers or [], strict=True)
    return [Y * power_of_two(block.norm) for block, Y in pairs]


def _uncoupled(
    relaxed: System, best: Point, couplings: tuple[Affine, ...], zero: float, solve: Solve
) -> Point | None:
    """Another optimum, at which the couplings vanish. All have the same fitted values and cost."""
    constrained = replace(relaxed, equations=relaxed.equations + couplings)
    if (other := solve(constrained)) is None:
        return None
    settled = relaxed.fits + ((inner_product(relaxed.cost),) if relaxed.cost else ())
    equations = constrained.equations + pinned(settled, best)
    optima = replace(constrained, fits=(), cost=(), equations=equations)
    point = refined_point(optima, other.point)
    return point if violation(optima, point) <= zero / 10 else None


def _level_direction(model: System, solve: Solve) -> Point | None:
    directions = level_directions(model)
    if (rough := solve(directions)) is None:
        return None
    # Moves along it will be long, so its zeros must be exact and all must hold to rounding.
    start = [D * (np.abs(D) > _ZERO * joint_norm(rough.point)) for D in rough.point]
    level = System(model.spaces, equations=directions.equations[:-1])
    if correction := solve(Correction.of(level, start).model):
        start = [D + step for D, step in zip(start, correction.point, strict=True)]
    unscaled = replace(directions, equations=level.equations)
    if violation(unscaled, start) > model.rounding * joint_norm(start):
        start = refined_point(directions, start)
    return start if violation(unscaled, start) <= model.rounding * joint_norm(start) else None


class _Faces:
    """Each inequality, split into the part that grows along a direction and the rest."""

    def __init__(self, model: System, direction: Point) -> None:
        self._model, self._direction = model, direction
        cutoff = _ZERO * joint_norm(direction)
        self._slopes = [block.apply(direction).real for block in model.inequalities]
        self._flat = [slope <= cutoff for slope in self._slopes]
        #: For each cone, bases in which its slope is 0 and I.
        self._bases = []
        for cone in model.cones:
            values, vectors = np.linalg.eigh(hermitian_part(cone.apply(direction)))
            rises = values > cutoff
            self._bases.append((vectors[:, ~rises], vectors[:, rises] / np.sqrt(values[rises])))

    def relaxed(self) -> System:
        """The model with only the constraints that do not grow along the direction."""
        pairs = zip(self._model.inequalities, self._flat, strict=True)
        inequalities = [block.weighted(flat.astype(float)) for block, flat in pairs]
        cones = [between(N, cone, N) for cone, N, _ in self._cones()]
        # Nothing that is left depends on the direction, so keep the solver from drifting along it.
        equations = (inner_product(self._direction), *self._model.equations)
        return replace(
            self._model, equations=equations, inequalities=tuple(inequalities), cones=tuple(cones)
        )

    def lifted(self, multipliers: Sequence[Array]) -> list[Array]:
        """The relaxed model's multipliers as the full model's."""
        rest = iter(multipliers[1:])
        return [
            *(next(rest) for _ in self._model.equations),
            *(flat * next(rest) for flat in self._flat),
            *(N @ next(rest) @ N.conj().T for N, _ in self._bases),
        ]

    def couplings(self, point: Point, cutoff: float) -> tuple[Affine, ...]:
        """The parts of each M₁₂ that lie outside the range which M₁₁ has at a point."""
        blocks = []
        for cone, N, V in self._cones():
            values, vectors = np.linalg.eigh(hermitian_part(N.conj().T @ cone.value(point) @ N))
            blocks.append(between(N @ vectors[:, values <= cutoff], cone, V / (norm(V) or 1.0)))
        return tuple(blocks)

    def made_feasible(self, point: Point, zero: float | None = None) -> list[Array] | None:
        """The point, moved twice as far as feasibility needs; None if no move makes it feasible.

        If `zero` is given, M₁₂ is known to vanish along the eigenvalues of M₁₁ up to that size.
        """
        needs = [0.0]
        for block, slope, flat in zip(
            self._model.inequalities, self._slopes, self._flat, strict=True
        ):
            needs.append((-block.value(point).real[~flat] / slope[~flat]).max(initial=0.0))
        for cone, N, V in self._cones():
            M = hermitian_part(cone.value(point))
            values, vectors = np.linalg.eigh(N.conj().T @ M @ N)
            if zero is not None:
                values, vectors = values[values > zero], vectors[:, values > zero]
            if V.size and (values <= 0).any():
                return None
            if V.size:
                Z = V.conj().T @ M @ N @ vectors / np.sqrt(values)
                needs.append(-least_eigenvalue(V.conj().T @ M @ V - Z @ Z.conj().T))
        return [X + 2 * max(needs) * D for X, D in zip(point, self._direction, strict=True)]

    def _cones(self) -> Iterator[tuple[Affine, Array, Array]]:
        return ((cone, *pair) for cone, pair in zip(self._model.cones, self._bases, strict=True))
