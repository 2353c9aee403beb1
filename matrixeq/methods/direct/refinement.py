"""Iterative refinement with residuals in extra precision, and what it shows about an operator.

The normwise condition number says little about a graded or non-normal equation: it can be 1e30
where the data determines every digit. So the error of an answer is measured by its corrections
(Demmel et al., 2006), and its sensitivity by perturbing each entry of the data (Kenney and Laub,
1994). An operator counts as regular if no such perturbation comes near to making it singular.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...ir.affine import Point
from ...ir.answer import Accuracy, Answer
from ...ir.rounding_errors import Perturbation, accurate_adjoint, accurate_value
from ...ir.squareness import is_square
from ...ir.system import System
from ...linalg.dense import Array, joint_norm, power_of_two, probe, ratio
from ...linalg.factorisation import Factorisation
from ...linalg.tolerances import EPS, FEW_DIGITS, RANK_GAP, UNSEEN_NULL_VECTOR
from ..monitor import Monitor
from ..protocol import LinearSolver

#: Each step must halve the error, and most gain several digits.
_MOST_STEPS = 40


TINY_ENTRIES = (
    "it is regular only through entries so small beside the others that they may be rounding errors"
)


class Refinement:
    """Iterative refinement with an approximate inverse, for a normalised model.

    The model has either fits or equations, and at least as many rows as degrees of freedom.
    """

    def __init__(self, model: System, inverse: Factorisation) -> None:
        self.model, self.inverse = model, inverse

    @cached_property
    def converges(self) -> bool:
        """Whether refinement removes an error in any direction. On a null vector it stalls."""
        error = [space.random(k) for k, space in enumerate(self.model.spaces)]
        blocks, last = [block.with_offset(None) for block in self.model.blocks], math.inf
        for step in range(_MOST_STEPS):
            found = self._solve([accurate_value(block, error) for block in blocks])
            error = [E - F for E, F in zip(error, found, strict=True)]
            if (size := joint_norm(error)) < UNSEEN_NULL_VECTOR:
                return True
            if not size < last / 2:
                return False
            # The first errors of a non-normal operator may grow, though later ones shrink.
            last = size if step else math.inf
        return False

    def is_regular(self, treats_tiny_as_noise: bool = False) -> bool:
        """Whether the operator stays regular when every entry of the data changes by rounding.

        L + δL is singular only if L⁻¹ δL has an eigenvalue of -1, so this takes three steps of the
        power method on L⁻¹ δL. A random δL has about 1/n of the effect of the worst one, and so is
        made n times as large.
        """
        model = self.model
        perturbation = Perturbation(model, treats_tiny_as_noise)
        size = model.rounding * max(10, *(max(space.shape) for space in model.spaces))
        is_complex = any(space.is_complex for space in model.spaces)
        point = self._solve([probe(b.shape, is_complex, k) for k, b in enumerate(model.blocks)])
        for _ in range(3):
            length = joint_norm(point) or math.nan
            point = self._solve(perturbation.of_terms([X / length for X in point]))
            if not size * joint_norm(point) < 1:
                return False
        return self.converges

    def refined(self, model: System, point: Point) -> tuple[list[Array], float]:
        """A better point for a model with this operator, and its relative error."""
        point, blocks = list(point), model.blocks
        # A fit with a residual is refined together with it (Björck, 1967).
        residuals = [block.value(point) for block in blocks] if _has_residual(model) else None
        sizes = [math.inf, math.inf]
        while len(sizes) < _MOST_STEPS:
            if residuals is None:
                step = self._solve([accurate_value(block, point) for block in blocks])
            else:
                step, residuals = self._fit_step(model, point, residuals)
            size = ratio(joint_norm(step), joint_norm(point))
            if not size < sizes[-2] / 4:
                return point, max(size, sizes[-1])
            point = [X - D for X, D in zip(point, step, strict=True)]
            # Stop if, at the present rate of convergence, the next correction is below EPS.
            if size * min(1.0, size / min(sizes[-1], 1.0)) <= EPS and len(sizes) > 2 or size <= EPS:
                return point, EPS
            sizes.append(size)
        return point, sizes[-1]

    def sensitivity(self, model: System, point: Point) -> float:
        """The relative change in the solution when the data changes in its last digit."""
        perturbation, changes = Perturbation(model), []
        residuals = [accurate_value(b, point) for b in model.blocks] if _has_residual(model) else []
        for _ in range(2):
            parts = [perturbation.of_terms(point), perturbation.of_constants()]
            if residuals:
                parts.append(self._solve_adjoint(perturbation.of_adjoint(residuals)))
            images = [np.sum(addends, axis=0) for addends in zip(*parts, strict=True)]
            changes.append(joint_norm(self._solve(images)))
        return EPS * ratio(float(np.max(changes)), joint_norm(point))

    def _fit_step(
        self, model: System, point: Point, residuals: list[Array]
    ) -> tuple[list[Array], list[Array]]:
        """The correction to subtract from x, and the new r, for L x - b = r and Lᴴ r = 0."""
        pairs = zip(model.blocks, residuals, strict=True)
        misses = [accurate_value(block, point, minus=R) for block, R in pairs]
        in_range = self._solve_adjoint(accurate_adjoint(model, residuals))
        step = self._solve([F + G for F, G in zip(misses, in_range, strict=True)])
        triples = zip(residuals, misses, model.blocks, strict=True)
        return step, [R + (F - block.apply(step)) for R, F, block in triples]

    def _solve(self, images: Sequence[Array]) -> list[Array]:
        unit = power_of_two(joint_norm(images))
        point = self.inverse.solve([Y / unit for Y in images])
        return [X * unit for X in self.model.project(point)]

    def _solve_adjoint(self, point: Point) -> list[Array]:
        unit = power_of_two(joint_norm(point))
        return [Y * unit for Y in self.inverse.adjoint([X / unit for X in point])]


def _has_residual(model: System) -> bool:
    return bool(model.fits) and not is_square(model)


class RefiningSolver(LinearSolver):
    """Refines an ill-conditioned answer in extra precision, and measures its error."""

    #: Set where the solver has an inverse, and the operator has only one solution.
    refinement: Refinement | None = None

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        model = self.solved_part(system)
        for answer in super().answers(system, monitor):
            condition = self.condition_at(answer.point) or 1.0
            if not (self.refinement and answer.converged and is_worth_refining(model, condition)):
                yield answer
                continue
            point, accuracy = list(answer.point), Accuracy(math.inf, math.inf)
            if condition * model.rounding * RANK_GAP < 1 or self.refinement.converges:
                point, error = self.refinement.refined(model, point)
                sensitivity = condition * EPS  # A bound, which is good enough if it is small.
                if _has_residual(model) or sensitivity > FEW_DIGITS / 10:
                    sensitivity = self.refinement.sensitivity(model, point)
                accuracy = Accuracy(error, sensitivity)
            yield replace(self.answer_at(system, point), accuracy=accuracy)
            if not is_square(model) and model.equations:
                # The equations may be inconsistent. Refinement then gives a Farkas certificate.
                yield from list(super().answers(system, monitor))[1:]
            return

    def solved_part(self, system: System) -> System:
        """The normalised model that the inverse belongs to."""
        return system.normalised

    def answer_at(self, system: System, point: Point) -> Answer:
        """The answer that has this point."""
        return Answer(point)

    def is_regular_by_entries(self, refinement: Refinement) -> bool:
        """Whether the operator is componentwise regular, though normwise singular.

        May set `unclear_rank`.
        """
        if not refinement.is_regular():
            return False
        if not refinement.is_regular(treats_tiny_as_noise=True):
            self.unclear_rank = TINY_ENTRIES
            # A fit has an answer either way, and the one of least norm is the safer.
            return not refinement.model.fits
        return True


def is_worth_refining(model: System, condition: float) -> bool:
    """Whether to refine in extra precision.

    Random data, whose condition number is near its degrees of freedom, does not need that.
    """
    threshold = min(100.0 * max(model.dimension, 100), 1e8)
    if model.fits and condition > 1e4 and _has_residual(model):
        return True
    return not condition <= threshold
