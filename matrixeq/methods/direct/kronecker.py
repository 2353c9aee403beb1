"""Any small model without inequalities, as one real matrix in the coordinates of its unknowns.

It minimises ‖A x - b‖² + cᵀx subject to E x = d by the null-space method, with singular value
decompositions throughout, so ranks follow the rank cutoff exactly. Fits alone or equations alone
use QR or LU where their rank is clearly full. With N degrees of freedom it takes O(N³) time, which
for an n×n unknown is O(n⁶).
"""

from __future__ import annotations

import numpy as np

from ...ir.affine import Affine
from ...ir.answer import Answer
from ...ir.explicit import Coordinates, explicit_entries
from ...ir.spectra import eigenvalues_are_apart
from ...ir.squareness import keeps_structure
from ...ir.system import System
from ...linalg.dense import Array, matrix_norm, norm, svd, truncated
from ...linalg.factorisation import Factorisation, Matrices
from ...linalg.full_rank import FullRankFactorisation
from ...reductions.presolve import PRESOLVE
from ..monitor import Monitor
from ..protocol import PRODUCT_RATE, Estimate, LinearSolver, Method, Settings
from .refinement import Refinement, RefiningSolver

#: The condition estimate is a lower bound, so it must clear the rank cutoff by this factor.
_RANK_MARGIN = 100.0


def _may_have_full_rank(system: System) -> bool:
    is_mixed = system.cost or (system.fits and system.equations)
    return not is_mixed and system.rows >= system.dimension > 0


def _estimate(system: System, settings: Settings) -> Estimate | str:
    rows, columns, entries = system.rows, system.dimension, explicit_entries(system)
    rank = columns if system.fits and system.equations else min(rows, columns)
    terms = sum(len(block.terms) for block in system.blocks)
    name, work = "SVD", rank * (6.0 * rows * columns + 6 * rank**2 + 3000 * rank)
    if _may_have_full_rank(system):
        name, share = ("LU", 0.4) if rows == columns else ("QR", 1.5)
        work = rows * columns * (share * rank + 500)
    return Estimate(
        1.5e-3 + (work + 200 * terms * entries) / PRODUCT_RATE,
        8 * (5 * entries + 6 * rank**2),
        f"{name} of a {rows}×{columns} matrix",
    )


def _prepare(system: System, settings: Settings) -> LinearSolver:
    normalised, coordinates = system.normalised, Coordinates(system)
    A, E = coordinates.matrix(normalised.fits), coordinates.matrix(normalised.equations)
    if not _may_have_full_rank(system):
        return _RankRevealingSolver(system, coordinates, A, E)
    full_rank = _FullRankSolver(normalised, coordinates, A if system.fits else E)
    if full_rank.refinement:
        return full_rank
    solver = _RankRevealingSolver(system, coordinates, A, E)
    solver.unclear_rank = full_rank.unclear_rank
    return solver


def _if_regular(system: System) -> LinearSolver | None:
    if not _may_have_full_rank(system):
        return None
    model, coordinates = system.normalised, Coordinates(system)
    solver = _FullRankSolver(model, coordinates, coordinates.matrix(model.blocks))
    return solver if solver.refinement else None


class _MatrixFactorisation(Factorisation):
    """LU or QR of the matrix, as a map from right sides to unknowns.

    To `equilibrate` its rows too, it must be square. So where the operator keeps the unknown's
    structure, the equations that repeat others are dropped first.
    """

    is_injective = True

    def __init__(
        self, model: System, coordinates: Coordinates, M: Array, equilibrate: bool = False
    ) -> None:
        self._blocks, self._coordinates = model.blocks, coordinates
        self._is_projected = equilibrate and keeps_structure(model)
        if self._is_projected:
            columns = np.ascontiguousarray(M.T)
            M = np.array(
                [coordinates.of_point(coordinates.images(model.blocks, y)) for y in columns]
            ).T
        self.factors = FullRankFactorisation(M, equilibrate)

    def solve(self, images: Matrices) -> list[Array]:
        coordinates = self._coordinates
        b = coordinates.of_point(images) if self._is_projected else coordinates.of_images(images)
        return coordinates.point(self.factors.solve(b[:, None])[:, 0])

    def adjoint(self, point: Matrices) -> list[Array]:
        coordinates = self._coordinates
        y = self.factors.adjoint(coordinates.of_point(point)[:, None])[:, 0].copy()
        return coordinates.point(y) if self._is_projected else coordinates.images(self._blocks, y)


class _FullRankSolver(RefiningSolver):
    """It has a `refinement` only if the rank turns out to be full."""

    is_reusable = True
    unique = True

    def __init__(self, model: System, coordinates: Coordinates, M: Array) -> None:
        inverse = _MatrixFactorisation(model, coordinates, M)
        scale = max([matrix_norm(M), model.fit_norm, *(block.norm for block in model.equations)])
        self.condition = scale * inverse.factors.norm
        if _RANK_MARGIN * self.condition * max(model.cutoff, model.rounding) < 1:
            self.refinement = Refinement(model, inverse)
            return
        del inverse
        inverse = _MatrixFactorisation(model, coordinates, M, equilibrate=True)
        self.condition, refinement = scale * inverse.factors.norm, Refinement(model, inverse)
        if _RANK_MARGIN * self.condition * model.cutoff < 1:
            is_regular = refinement.converges
        else:
            is_regular = model.rcond is None and (
                self.is_regular_by_entries(refinement) or eigenvalues_are_apart(model)
            )
        self.refinement = refinement if is_regular else None

    def solve(self, system: System, monitor: Monitor) -> Answer:
        assert self.refinement is not None
        sides = [block.right_side() for block in system.normalised.blocks]
        return Answer(self.refinement.inverse.solve(sides))


class _RankRevealingSolver(LinearSolver):
    is_reusable = True

    def __init__(self, system: System, coordinates: Coordinates, A: Array, E: Array) -> None:
        normalised, cutoff = system.normalised, system.cutoff
        self._coordinates, self._A = coordinates, A

        U, s, Vh = svd(E, full_matrices=bool(system.fits) and 0 < len(E) < system.dimension)
        scale = max([*s[:1], *(block.norm for block in normalised.equations)], default=0.0)
        self._equations = _, s, row_space = truncated((U, s, Vh), cutoff * scale)
        self.condition = float(scale / s[-1]) if s.size else 1.0

        null_space = Vh[len(s) :] if len(E) else None
        U, t, Wh = svd(A if null_space is None else A @ null_space.T)
        # The null space of E has an error of eps·‖E⁺‖, which A carries into the fit. Each singular
        # value is perturbed only by the part of that error along its left singular vector.
        leak = A @ row_space.T * (s[:1] / s)
        scale = max([*t[:1], normalised.fit_norm])
        kept = t > cutoff * np.maximum(np.linalg.norm(U.T @ leak, axis=1), scale)
        U, t, Wh = U[:, kept], t[kept], Wh[kept]
        scale = np.linalg.norm(leak, axis=0).max(initial=scale)
        self._fits = U, t, Wh if null_space is None else Wh @ null_space
        self.condition = max(self.condition, float(scale / t[-1]) if t.size else 1.0)
        self.unique = len(s) + len(t) == system.dimension

    def solve(self, system: System, monitor: Monitor) -> Answer:
        normalised, coordinates = system.normalised, self._coordinates
        b, d = self._right_side(normalised.fits), self._right_side(normalised.equations)
        c = coordinates.of_point(normalised.cost) if system.cost else np.zeros(system.dimension)
        (U, s, Vh), (Q, t, Wh) = self._equations, self._fits
        x = Vh.T @ (U.T @ d / s)
        x += Wh.T @ ((Q.T @ (b - self._A @ x) - Wh @ c / (2 * t)) / t)
        gradient = 2 * self._A.T @ (self._A @ x - b) + c
        multipliers = coordinates.images(normalised.equations, -U @ (Vh @ gradient / s))
        ray = -c
        for _ in range(2):  # Twice, so that even a small remainder is accurate.
            ray = ray - Vh.T @ (Vh @ ray) - Wh.T @ (Wh @ ray)
        is_ray = norm(ray) > system.rounding * norm(c)
        return Answer(
            coordinates.point(x), multipliers, ray=coordinates.point(ray) if is_ray else None
        )

    def _right_side(self, blocks: tuple[Affine, ...]) -> Array:
        return -self._coordinates.of_images([block.offset() for block in blocks])


KRONECKER = Method(
    "kronecker",
    "closed-form",
    "any small model without inequalities",
    _estimate,
    _prepare,
    options=("rcond",),
    presolve=PRESOLVE,
    if_regular=_if_regular,
)
