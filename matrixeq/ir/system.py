"""The lowered model: all that planners, methods and certificates see of a problem."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

from ..linalg.dense import Array, inner, joint_norm, power_of_two
from ..linalg.tolerances import CONIC_TOL, LINEAR_TOL, NORMALISED_NORM, rounding
from .affine import Affine, Point
from .coefficient import Coefficient
from .functions.atoms import Atom, Bound
from .low_rank_points import value_norm
from .reported_objective import Reporting
from .space import Space

_Item = TypeVar("_Item")


@dataclass(frozen=True, eq=False)
class Compression:
    """How tall blocks were replaced by small ones that have the same norm at every point."""

    #: In words, for the plan.
    summary: str
    #: The most rows or columns of a block as stated, which sets the level of rounding.
    extent: int
    #: The model as stated, unless its data is not in memory.
    stated: System | None


@dataclass(frozen=True, eq=False)
class System:
    """A convex programme over matrices::

        minimise    Σ ‖fit(X)‖² + Σ penalty(X) + Re⟨cost, X⟩ + cost_offset
        subject to  equation(X) = 0,  inequality(X) ≥ 0,  cone(X) ⪰ 0,  bounds,  X in its spaces.

    Inequalities are real, and cones are Hermitian wherever the equations hold.
    """

    spaces: tuple[Space, ...]
    fits: tuple[Affine, ...] = ()
    equations: tuple[Affine, ...] = ()
    inequalities: tuple[Affine, ...] = ()
    cones: tuple[Affine, ...] = ()
    cost: tuple[Array, ...] = ()
    cost_offset: float = 0.0
    #: The user's rank cutoff, if they gave one.
    rcond: float | None = None
    #: For each of `constraints`, the index of the user's constraint that it is; -1 if it is
    #: derived.
    sources: tuple[int, ...] = ()
    #: The indices in `cones` of those that must be definite. Methods see their homogenisation.
    strict: tuple[int, ...] = ()
    #: Where QR compression has replaced blocks: the name and the error of each one's check.
    presolve_checks: tuple[tuple[str, float], ...] = ()
    compression: Compression | None = None
    #: Whether the rows of its constraints have been equilibrated.
    is_equilibrated: bool = False
    #: Norms and other convex functions. Only a method that `takes_functions` is shown any.
    penalties: tuple[Atom, ...] = ()
    bounds: tuple[Bound, ...] = ()
    reporting: Reporting = Reporting()

    @property
    def constraints(self) -> tuple[Affine, ...]:
        """Equations, inequalities and cones: the order in which multipliers are listed."""
        return self.equations + self.inequalities + self.cones

    def by_kind(self, items: Sequence[_Item]) -> tuple[list[_Item], list[_Item], list[_Item]]:
        """Split a list with one item for each constraint by equations, inequalities and cones."""
        first, second = len(self.equations), len(self.equations) + len(self.inequalities)
        return list(items[:first]), list(items[first:second]), list(items[second:])

    @property
    def blocks(self) -> tuple[Affine, ...]:
        """Fits, then constraints."""
        return self.fits + self.constraints

    @property
    def has_functions(self) -> bool:
        """Whether it has a penalty or a bound."""
        return bool(self.penalties or self.bounds)

    @property
    def atoms(self) -> tuple[Atom, ...]:
        """The penalties, then the bounds' functions: the order in which subgradients are listed."""
        return self.penalties + tuple(atom for bound in self.bounds for atom in bound.atoms)

    @property
    def function_blocks(self) -> tuple[Affine, ...]:
        """The functions' arguments, and the bounds' limits."""
        return tuple([atom.block for atom in self.atoms] + [bound.limit for bound in self.bounds])

    def without_functions(self) -> System:
        """The model with no penalty and no bound."""
        return replace(self, penalties=(), bounds=())

    @property
    def has_objective(self) -> bool:
        """Whether some feasible points are better than others."""
        return bool(self.fits or self.cost or self.penalties)

    @property
    def is_linear(self) -> bool:
        """Whether the optimality conditions are linear equations: no inequality of any kind."""
        has_signs = self.inequalities or self.cones or any(space.psd for space in self.spaces)
        return not (has_signs or self.has_functions)

    @cached_property
    def is_complex(self) -> bool:
        """Whether any unknown or any data is complex."""
        blocks = self.blocks + self.function_blocks
        return any(s.is_complex for s in self.spaces) or any(b.is_complex for b in blocks)

    @cached_property
    def dimension(self) -> int:
        """The number of real degrees of freedom."""
        return sum(space.dimension for space in self.spaces)

    @property
    def rows(self) -> int:
        """The number of real entries in the fits and equations."""
        return (1 + self.is_complex) * sum(block.size for block in self.fits + self.equations)

    @property
    def default_tol(self) -> float:
        """The tolerance where the user gives none."""
        tol = LINEAR_TOL if self.is_linear else CONIC_TOL
        # The singular values that a rank cutoff drops leave a residual or a gradient of their size.
        return max(tol, min(self.truncation_error, 0.5))

    @cached_property
    def rounding(self) -> float:
        """The relative level of rounding noise."""
        shapes = [space.shape for space in self.spaces]
        shapes += [block.shape for block in self.blocks + self.function_blocks]
        return rounding(max(*map(max, shapes), self.compression.extent if self.compression else 0))

    @property
    def cutoff(self) -> float:
        """The share of an operator's norm at or below which a singular value counts as zero."""
        return self.rounding if self.rcond is None else self.rcond

    @property
    def truncation_error(self) -> float:
        """The most that the user's rank cutoff changes a normalised operator; 0 without one."""
        return NORMALISED_NORM * (self.rcond or 0.0)

    def zeros(self) -> list[Array]:
        """The origin."""
        return [space.zeros() for space in self.spaces]

    def project(self, point: Point) -> list[Array]:
        """The nearest point with the declared linear structure."""
        return [space.project(X) for space, X in zip(self.spaces, point, strict=True)]

    def adjoint(self, blocks: Sequence[Affine], images: Iterable[Array]) -> list[Array]:
        """The adjoint of X ↦ (block.apply(X) for each block), as a map on the spaces."""
        point = self.zeros()
        for block, Y in zip(blocks, images, strict=True):
            for term in block.terms:
                point[term.unknown] = point[term.unknown] + term.adjoint(Y)
        return self.project(point)

    def residual(self, point: Point) -> float:
        """The Frobenius norm of the fits if there are any, else of the equations."""
        return math.hypot(*(value_norm(block, point) for block in self.fits or self.equations))

    def objective(self, point: Point) -> float:
        """The value that is minimised; 0 where there are only constraints."""
        misfit = self.residual(point) if self.fits else 0.0
        penalty = sum(atom.value(point) for atom in self.penalties)
        return misfit * misfit + penalty + sum(map(inner, self.cost, point)) + self.cost_offset

    def in_units_of(self, unit: float) -> System:
        """The model of X / unit. Its multipliers are this model's, divided by unit too."""

        def shrunk(block: Affine) -> Affine:
            return block.with_offset(block.offset() / unit) if block.constant else block

        model = replace(self.with_blocks(shrunk), cost=tuple(C / unit for C in self.cost))
        if not self.has_functions:
            return model
        penalties = (replace(a, block=shrunk(a.block)).in_units_of(unit, 2) for a in self.penalties)
        bounds = (b.of_blocks(map(shrunk, b.blocks)).in_units_of(unit) for b in self.bounds)
        return replace(model, penalties=tuple(penalties), bounds=tuple(bounds))

    def with_constants(self, constants: Sequence[Coefficient | None]) -> System:
        """The same operator with another constant in each block."""
        pairs = zip(self.blocks, constants, strict=True)
        return self._of_blocks([Affine(b.shape, b.terms, C, b.label) for b, C in pairs])

    def with_blocks(self, change: Callable[[Affine], Affine]) -> System:
        """The model with `change` applied to every fit and constraint."""
        return self._of_blocks([change(block) for block in self.blocks])

    @property
    def fit_norm(self) -> float:
        """The norm of all the fits' linear parts together."""
        return math.hypot(*(fit.norm for fit in self.fits))

    @cached_property
    def objective_unit(self) -> float:
        """What `normalised` divides the objective by. It overflows beside huge coefficients."""
        if self.fit_norm:
            return power_of_two(self.fit_norm) * power_of_two(self.fit_norm)
        weights = [atom.normalised().weight for atom in self.penalties]
        return power_of_two(max([joint_norm(self.cost), *weights]))

    @cached_property
    def normalised(self) -> System:
        """The model with the same solutions in which each operator has a norm near 1.

        Each constraint is scaled by itself, and the objective as a whole, by powers of two. Every
        residual then has the units of X, and so overflows only if X does. Multipliers always
        refer to this model.
        """
        unit = power_of_two(self.fit_norm)
        other = unit if self.fit_norm else self.objective_unit
        cost = tuple(C / unit / other for C in self.cost)
        functions = {
            "penalties": tuple(a.normalised().over(unit).over(other) for a in self.penalties),
            "bounds": tuple(bound.normalised() for bound in self.bounds),
        }
        fits = [fit.scaled(1 / unit) for fit in self.fits]
        constraints = [block.scaled(1 / power_of_two(block.norm)) for block in self.constraints]
        return self._of_blocks(fits + constraints, cost=cost, cost_offset=0.0, **functions)

    def _of_blocks(self, blocks: Sequence[Affine], **changes: Any) -> System:
        """The model with these in the place of its own blocks."""
        fits = tuple(blocks[: len(self.fits)])
        equations, inequalities, cones = map(tuple, self.by_kind(blocks[len(fits) :]))
        return replace(
            self, fits=fits, equations=equations, inequalities=inequalities, cones=cones, **changes
        )

    def natural_sizes(self, choose: Callable[[list[float]], float] = min) -> list[float]:
        """For each unknown, the norm at which its terms are as large as the constants; else 0.

        Each block gives such a norm, and `choose` picks among them. An unknown that shares no block
        with a constant takes its size from the unknowns with which it does share one.
        """
        sizes = [0.0] * len(self.spaces)
        blocks = [*self.blocks, *(part.outline for part in self.penalties + self.bounds)]
        offsets = [block.offset_norm for block in blocks]
        while not all(sizes):
            candidates: dict[int, list[float]] = {}
            for block, offset in zip(blocks, offsets, strict=True):
                rest = offset + block.image_bound(sizes)
                gains: dict[int, float] = {}
                for term in block.terms:
                    gains[term.unknown] = gains.get(term.unknown, 0.0) + term.norm
                for unknown, gain in gains.items():
                    if not sizes[unknown] and gain and 0 < rest / gain < math.inf:
                        candidates.setdefault(unknown, []).append(rest / gain)
            if not candidates:
                break
            for unknown, found in candidates.items():
                sizes[unknown] = choose(found)
        return sizes
