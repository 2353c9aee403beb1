"""A model in real coordinates: min ‖F x + f‖² + cᵀx, with x in a box and each A x in its set."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ....ir.affine import Affine
from ....ir.conic_models import own_cones
from ....ir.explicit import Coordinates
from ....ir.magnitudes import required_sizes
from ....ir.system import System
from ....ir.term import Term
from ....linalg.dense import Array, norm, power_of_two
from ..faces import exposing, face_of
from ..floors import floor_of, implies_semidefinite, with_fixed_entries
from .box import Box
from .rows import RowMaker, Rows, SparseRows, selection
from .sets import Cone, Intervals

#: X is formed as L + (X - L) only if ‖L‖ / ‖X‖ is below this, since the sum would lose digits.
_LOOSE_FLOOR = 1e3

#: Of a cone X ⪰ L: the number of X, L, and the term by which X enters the cone.
Floor = tuple[int, Array, Term]


@dataclass(frozen=True)
class Split:
    """Rows whose value is split off as a variable of its own, and the set that it must lie in."""

    rows: Rows
    within: Intervals | Cone
    #: The indices of their multipliers among those of all the constraints, if they have any.
    places: Array | slice | None = None
    #: If the rows are those of the identity, for the box or for regularisation: their coordinates.
    copied: Array | None = None
    floor: Floor | None = None


class StandardForm:
    """A normalised model, in units in which the unknowns and the objective are near 1."""

    def __init__(self, normalised: System) -> None:
        pairs = zip(required_sizes(normalised), normalised.natural_sizes(), strict=True)
        sizes = [asked or allowed for asked, allowed in pairs]
        self.unit = power_of_two(max(sizes))
        self.model = model = normalised.in_units_of(self.unit)
        #: The norm that each unknown is expected to have.
        self.sizes = [size / self.unit or 1.0 for size in sizes]
        self.coordinates = coordinates = Coordinates(model)
        self.dimension = model.dimension
        self._rows = RowMaker(model, coordinates)
        self.starts = self._rows.starts
        self.fits = [(self._rows(fit), self._offset(fit)) for fit in model.fits]
        cost = coordinates.of_point(model.cost) if model.cost else np.zeros(self.dimension)
        self._dual_unit = 1.0 if model.fit_norm else power_of_two(norm(cost))
        self.cost = cost / self._dual_unit

        self.box = Box(self.dimension)
        self.splits: list[Split] = []
        ends = (1 + model.is_complex) * np.cumsum([0] + [b.size for b in model.constraints])
        self._count = int(ends[-1])
        #: A Farkas certificate, if presolve has found one; else zeros.
        self.conflict = np.zeros(self._count)
        self._add_entrywise(ends)
        self._add_signs()
        self.conflict += self.box.close(self._count)
        #: Multipliers that expose the faces to which cones were restricted; zeros if none was.
        self.exposure = np.zeros(self._count)
        self._add_cones(ends[-len(model.cones) - 1 :])
        self._add_coordinates()

    def gradient(self, x: Array) -> Array:
        """The gradient of the objective."""
        return sum((2 * F.adjoint(F.apply(x) + f) for F, f in self.fits), self.cost)

    def gathered(self, split_duals: list[Array], box_duals: Array) -> Array:
        """The multipliers of all the constraints' rows, from the splits' and the box's."""
        multipliers, box_duals = np.zeros(self._count), box_duals.copy()
        for split, y in zip(self.splits, split_duals, strict=True):
            if split.places is not None:
                multipliers[split.places] = y
            elif split.copied is not None:
                box_duals[split.copied] += y
        return multipliers + self.box.multipliers(box_duals, self._count)

    def multipliers(self, gathered: Array) -> list[Array]:
        """One array for each constraint of the normalised model, signed as an Answer's are."""
        model = self.model
        blocks = self.coordinates.images(model.constraints, gathered * self._dual_unit * self.unit)
        free, entrywise, conic = model.by_kind(blocks)
        return free + [-Y.real for Y in entrywise] + [-Y for Y in conic]

    def point(self, x: Array) -> list[Array]:
        """The unknowns at these coordinates."""
        return self.model.project([self.unit * X for X in self.coordinates.point(x)])

    def inside_cones(
        self, x: Array, slacks: list[tuple[Floor, Array]], is_exact: bool
    ) -> list[Array]:
        """The point, with each unknown that has a floor taken from its cone's own slack.

        If `is_exact`, the box holds exactly too, as far as the cones allow.
        """
        model, box = self.model, self.box
        point = model.project(self.coordinates.point(box.clip(x) if is_exact else x))
        is_tight = (x <= box.lower) | (x >= box.upper)
        marks = self.coordinates.point(is_tight.astype(float))
        for (index, floor, term), slack in slacks:
            space, wanted = model.spaces[index], point[index]
            excess = space.project(term.preimage(slack))
            if norm(floor) <= _LOOSE_FLOOR * norm(wanted):
                at = np.nonzero(marks[index] * is_exact)
                point[index] = with_fixed_entries(excess, floor, at, wanted[at])
        return [self.unit * X for X in model.project(point)]

    def _offset(self, block: Affine) -> Array:
        return self.coordinates.of_images([block.offset()])

    def _add_entrywise(self, ends: Array) -> None:
        """Equations and inequalities. Stored rows go to the box, or else into one split."""
        model, stored = self.model, []
        for k, block in enumerate(model.equations + model.inequalities):
            rows, lower = self._rows(block), -self._offset(block)
            upper = lower if k < len(model.equations) else np.full(rows.count, np.inf)
            if model.is_complex and k >= len(model.equations):
                lower[1::2] = -np.inf  # The imaginary part is zero already.
            if isinstance(rows, SparseRows):
                stored.append((rows.matrix, lower, upper, np.arange(ends[k], ends[k + 1])))
            else:
                self.splits.append(Split(rows, Intervals(lower, upper), slice(*ends[k : k + 2])))
        if not stored:
            return
        matrices, *vectors = zip(*stored, strict=True)
        A, (lower, upper, places) = sp.vstack(matrices, format="csr"), map(np.concatenate, vectors)
        lengths = np.diff(A.indptr) * np.isfinite(lower)
        none, one, many = lengths == 0, lengths == 1, lengths > 1
        self.conflict[places[none]] = -np.clip(0.0, lower[none], upper[none])
        first = A.indptr[:-1][one]
        self.box.restrict(A.indices[first], A.data[first], lower[one], upper[one], places[one])
        if many.any():
            within = Intervals(lower[many], upper[many])
            self.splits.append(Split(SparseRows(A[many]), within, places[many]))

    def _add_signs(self) -> None:
        """A semidefinite diagonal matrix is only a box."""
        for index, space in enumerate(self.model.spaces):
            if space.psd and space.diagonal:
                at = np.arange(*self.starts[index : index + 2])
                ones = np.ones(len(at))
                self.box.restrict(at, ones, 0 * ones, np.inf * ones, np.full(len(at), -1))

    def _add_cones(self, ends: Array) -> None:
        model = self.model
        floors = [floor_of(model, cone) for cone in model.cones]
        is_implied = {found[0] for found in floors if found and implies_semidefinite(found[1])}
        cones = [(cone, slice(*ends[k : k + 2])) for k, cone in enumerate(model.cones)]
        own = [(cone, None) for cone in own_cones(model) if cone.terms[0].unknown not in is_implied]
        for cone, places in [*cones, *own]:
            found, floor, face = floor_of(model, cone), None, None
            if found and not model.spaces[found[0]].diagonal:
                floor = (*found, cone.terms[0])
                face = self._face(floor, places)
            offset = np.ascontiguousarray(cone.offset(), complex if model.is_complex else float)
            self.splits.append(Split(self._rows(cone), Cone(offset, face), places, floor=floor))

    def _face(self, floor: Floor, places: slice | None) -> Array | None:
        (index, L, term), box, coordinates = floor, self.box, self.coordinates
        is_fixed = box.lower == box.upper
        at = np.nonzero(coordinates.point((~is_fixed).astype(float))[index] == 0)
        known = coordinates.point(np.where(is_fixed, box.lower, 0.0))[index]
        if (E := exposing(len(L), at, (known - L)[at])) is None:
            return None
        box_duals = [E if k == index else X for k, X in enumerate(self.model.zeros())]
        self.exposure += box.multipliers(coordinates.of_point(box_duals), self._count)
        if places is not None:
            self.exposure[places] = -coordinates.of_images([term.multiplier_for(E)])
        return face_of(term.apply(E))

    def _add_coordinates(self) -> None:
        """Add a split for the box, unless the linear step can clip, and one for regularisation.

        The second is for the coordinates that have neither a bound nor a row to themselves.
        """
        has_own_row, self.is_separable = np.zeros(self.dimension, bool), True
        for rows in [F for F, _ in self.fits] + [split.rows for split in self.splits]:
            if isinstance(rows, SparseRows):
                lengths = np.diff(rows.matrix.indptr)
                has_own_row[rows.matrix.indices[rows.matrix.indptr[:-1][lengths == 1]]] = True
            self.is_separable &= isinstance(rows, SparseRows) and lengths.max(initial=0) <= 1
        lower, upper = self.box.lower, self.box.upper
        is_boxed = (np.isfinite(lower) | np.isfinite(upper)) & (not self.is_separable)
        if (at := np.flatnonzero(is_boxed)).size:
            within = Intervals(lower[at], upper[at])
            self.splits.append(Split(selection(at, self.dimension), within, copied=at))
        if (at := np.flatnonzero(~has_own_row & ~is_boxed)).size:
            anywhere = Intervals(np.full(len(at), -np.inf), np.full(len(at), np.inf))
            self.splits.append(Split(selection(at, self.dimension), anywhere, copied=at))
