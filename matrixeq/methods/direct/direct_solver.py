"""What all closed forms share: from the inverse of an operator to answers, ranks and conditioning.

A closed form only recognises its equation and factors it. Here that becomes a solver, which also
finds the solution nearest a given matrix, and the least-norm solution of a singular equation.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...ir.affine import Point
from ...ir.answer import Answer
from ...ir.memo import once_per_system
from ...ir.spectra import eigenvalues_are_apart
from ...ir.system import System
from ...linalg.dense import Array, joint_norm, power_of_two, probe
from ...linalg.factorisation import Deflated, Factorisation, Matrices, power_steps
from ...linalg.tolerances import ILL_CONDITIONED, SAME_VALUE
from ..monitor import Monitor
from ..protocol import PRODUCT_RATE, Estimate, Method, MethodFailed, Settings
from .refinement import Refinement, RefiningSolver

#: Each real null direction costs five solves and two stored matrices.
_MOST_NULL_DIRECTIONS = 16

#: Steps of refinement in working precision. Each must halve the error, and most gain digits.
_MOST_REFINEMENTS = 4

#: A least-norm answer is projected on the row space if its relative distance from it exceeds this.
_ROW_SPACE_TOL = 1e-9


@dataclass(frozen=True)
class Recipe:
    """How a closed form would solve a model.

    Attributes
    ----------
    work, entries
        Multiplications, and numbers held, as if the data were real.
    inverses
        Factors the operator. It may offer several inverses, and the first regular one is used. If
        none is, the last is deflated.
    ranks_coefficients
        Whether the rank cutoff applies to each coefficient, and not to the whole operator.
    """

    work: float
    entries: float
    remark: str
    inverses: Callable[[], Iterable[Factorisation]]
    ranks_coefficients: bool = False


def closed_form(name: str, solves: str, recognise: Callable[[System], Recipe | str]) -> Method:
    """A closed form, where `recognise` maps a normalised model to a Recipe or a reason."""

    def estimate(system: System, settings: Settings) -> Estimate | str:
        if isinstance(recipe := recognise(without_distance_fits(system)), str):
            return recipe
        width = 1 + system.is_complex
        seconds = width**2 * recipe.work / PRODUCT_RATE
        return Estimate(2e-4 + seconds, 8 * width * recipe.entries, recipe.remark)

    def prepare(system: System, settings: Settings) -> DirectSolver:
        recipe = recognise(without_distance_fits(system))
        assert isinstance(recipe, Recipe)
        return DirectSolver(system, recipe)

    def if_regular(system: System) -> DirectSolver | None:
        solver = prepare(system, Settings())
        return solver if solver.refinement else None

    return Method(name, "closed-form", solves, estimate, prepare, ("rcond",), if_regular=if_regular)


@once_per_system
def without_distance_fits(system: System) -> System:
    """The normalised model, without its fits if they only ask for the nearest solution."""
    model = system.normalised
    terms = [fit.terms[0] for fit in model.fits if len(fit.terms) == 1 and fit.terms[0].is_bare]
    weights = [abs(term.scale) for term in terms]
    is_distance = (
        model.equations
        and not model.cost
        and len(terms) == len(model.fits)
        and sorted(term.unknown for term in terms) == list(range(len(model.spaces)))
        and max(weights) - min(weights) <= SAME_VALUE * max(weights)
    )
    return replace(model, fits=()) if is_distance else model


class DirectSolver(RefiningSolver):
    """One inverse, with refinement where it is not backward stable by itself."""

    is_reusable = True

    def __init__(self, system: System, recipe: Recipe) -> None:
        model = self._model = without_distance_fits(system)
        self._is_distance = len(model.fits) < len(system.fits)
        self._scale = max([model.fit_norm] + [equation.norm for equation in model.equations])
        self._ranks_coefficients = recipe.ranks_coefficients
        is_mixed = self._is_mixed = bool(model.fits and model.equations)
        inverse = self.inverse = self._chosen(recipe.inverses())
        is_injective = inverse.is_injective is not False
        if is_injective and model.dimension and not is_mixed:
            self.refinement = self.refinement or Refinement(model, inverse)
        is_well_conditioned = (self.condition or 1.0) < math.sqrt(
            ILL_CONDITIONED
        ) and model.rcond is None
        self._may_leave_row_space = is_well_conditioned and not (is_injective or is_mixed)
        self.unique = bool(self._is_distance or not model.dimension or is_injective)

    def solve(self, system: System, monitor: Monitor) -> Answer:
        model = system.normalised
        if self._is_distance:
            weight = abs(model.fits[0].terms[0].scale) ** 2
            start = model.adjoint(model.fits, [fit.offset() / -weight for fit in model.fits])
            step = self._least_norm([-block.value(start) for block in model.equations])
            point = [X + D for X, D in zip(start, step, strict=True)]
        else:
            point = self._least_norm([block.right_side() for block in model.blocks])
        return self.answer_at(system, point)

    def solved_part(self, system: System) -> System:
        return without_distance_fits(system)

    def answer_at(self, system: System, point: Point) -> Answer:
        model = system.normalised
        if not (model.fits and model.equations):
            return Answer(point)
        # A multiplier is the derivative of the optimal value by its equation's right side.
        slope = model.adjoint(model.fits, [-2 * fit.value(point) for fit in model.fits])
        unit = power_of_two(joint_norm(slope))
        images = self.inverse.adjoint([G / unit for G in slope])
        return Answer(point, [Y * unit for Y in images[-len(model.equations) :]])

    def condition_at(self, point: Point) -> float | None:
        factor = self.inverse.magnification(point)
        bound = (self.condition or 1.0) * factor
        is_poor = factor > 1 and not bound <= ILL_CONDITIONED
        return min(bound, self.sharp_condition() or bound) if is_poor else bound

    def sharp_condition(self) -> float | None:
        return self._scale * power_steps(self._solve, self.inverse.adjoint, self._probe(), 5)

    def has_rank_gap(self, cutoff: float) -> bool:
        return self._ranks_coefficients or super().has_rank_gap(cutoff)

    def _chosen(self, inverses: Iterable[Factorisation]) -> Factorisation:
        """The first inverse that is regular, normwise or componentwise; else a pseudo-inverse."""
        model, untruncated = self._model, []
        for inverse in inverses:
            is_usable = self._is_regular(inverse)
            has_full_rank = is_usable and inverse.is_injective is not False
            if has_full_rank and (self.condition or 1.0) * model.rounding < 1:
                return inverse
            may_skip_truncation = (has_full_rank or model.rcond is None) and not self._is_mixed
            if may_skip_truncation and (whole := inverse.untruncated()):
                untruncated.append(refinement := Refinement(model, whole))
                if (
                    refinement.converges
                    if has_full_rank
                    else self.is_regular_by_entries(refinement)
                ):
                    return self._adopted(refinement)
            if is_usable:
                return inverse
        if untruncated and eigenvalues_are_apart(model):
            return self._adopted(next((r for r in untruncated if r.converges), untruncated[-1]))
        return self._deflated(inverse)

    def _adopted(self, refinement: Refinement) -> Factorisation:
        self.refinement = refinement
        self._is_regular(refinement.inverse)
        return refinement.inverse

    def _least_norm(self, sides: list[Array]) -> list[Array]:
        # Scale an extreme right side to a norm near 1, so that LAPACK neither rescales nor
        # underflows.
        unit = power_of_two(joint_norm(sides))
        unit = 1.0 if 1e-30 < unit < 1e30 else unit
        sides = sides if unit == 1 else [C / unit for C in sides]
        point = self._solve(sides)
        if not self.inverse.is_stable and (self.condition or 1.0) * self._model.cutoff < 1:
            point = self._refined(point, sides)
        if self._may_leave_row_space:
            point = self._in_row_space(point, sides)
        return point if unit == 1 else [X * unit for X in point]

    def _in_row_space(self, point: list[Array], sides: list[Array]) -> list[Array]:
        """Remove any part in the null space, by mapping the point into the range of the adjoint."""
        model = self._model
        for _ in range(_MOST_REFINEMENTS):
            within = model.adjoint(model.blocks, self.inverse.adjoint(point))
            null_part = joint_norm(X - W for X, W in zip(point, within, strict=True))
            if null_part <= _ROW_SPACE_TOL * joint_norm(point):
                return point
            point = self._refined(within, sides)
        raise MethodFailed("it cannot tell the null space well enough for the least norm")

    def _refined(self, point: list[Array], sides: list[Array]) -> list[Array]:
        """Refine until the residual is what a backward stable method would leave."""
        # A looser target saves a step, but costs a digit on DTLEX example 4.3.
        noise, last = self._model.rounding / 10, math.inf
        for _ in range(_MOST_REFINEMENTS):
            rest = [C - image for C, image in zip(sides, self._apply(point), strict=True)]
            if joint_norm(rest) <= noise * self._scale * joint_norm(point):
                break
            step = self._solve(rest)
            del rest
            if not (size := joint_norm(step)) < last / 2:
                break
            point, last = [X + D for X, D in zip(point, step, strict=True)], size
            del step
            if size <= self._model.rounding * joint_norm(point):
                break
        return point

    def _solve(self, sides: Matrices) -> list[Array]:
        point = self.inverse.solve(sides)
        return [
            X if s.is_complex else X.real for s, X in zip(self._model.spaces, point, strict=True)
        ]

    def _apply(self, point: Matrices) -> list[Array]:
        return [block.apply(point) for block in self._model.blocks]

    def _probe(self, seed: int = 0) -> list[Array]:
        is_complex = any(space.is_complex for space in self._model.spaces)
        blocks = enumerate(self._model.blocks)
        return [probe(block.shape, is_complex, 100 * seed + k) for k, block in blocks]

    def _is_regular(self, inverse: Factorisation, seed: int = 0) -> bool:
        """Estimate the condition number, and say whether the inverse can be used as it is."""
        threshold = ILL_CONDITIONED ** (0.5 if self._model.fits else 1)
        harmless = min(threshold, 1e-3 / (self._model.cutoff or 1e-300)) / (self._scale or 1.0)
        if (size := inverse.norm_bound()) is None:
            size = inverse.estimate_norm(self._probe(seed), 3, harmless)
        elif not size < harmless:
            size = inverse.estimate_norm(self._probe(seed), 3)
        self.condition = max(self._scale * size, 1.0)
        knows_rank = inverse.is_injective is not None and not isinstance(inverse, Deflated)
        if knows_rank or not self._scale * size * self._model.cutoff < 1:
            return knows_rank
        is_suspect = not inverse.is_stable and self.condition > ILL_CONDITIONED
        return not is_suspect or self._recovers_least_singular_vector(inverse, seed)

    def _recovers_least_singular_vector(self, inverse: Factorisation, seed: int) -> bool:
        """Whether L⁻¹ L x ≈ x, for an x near the singular vector of the least singular value.

        The errors of an unstable reduction can make a singular operator look nonsingular.
        """
        weakest = inverse.solve(self._probe(seed))
        found = inverse.solve(self._apply(weakest))
        miss = joint_norm(X - W for X, W in zip(found, weakest, strict=True))
        return miss < joint_norm(weakest) / 4

    def _deflated(self, inverse: Factorisation) -> Factorisation:
        model, deflated = self._model, Deflated(inverse, self._probe())
        is_complex = any(space.is_complex for space in model.spaces)
        cutoff = self._scale * max(model.cutoff, model.rounding)

        def adjoint(images: Matrices) -> list[Array]:
            return model.adjoint(model.blocks, images)

        with np.errstate(all="ignore"):
            for found in range(_MOST_NULL_DIRECTIONS * (1 + is_complex)):
                if not deflated.remove_direction(self._probe(found), self._apply, adjoint, cutoff):
                    break
                if self._is_regular(deflated, found + 1):
                    return deflated
        reason = "the equation is singular, with many or defective colliding eigenvalues"
        raise MethodFailed(reason, singular=inverse.is_stable or not deflated.is_injective)
