"""Many small unknowns, or few free entries, by the model's assembled sparse matrix.

The matrix is that of `kronecker`, in the coordinates of the unknowns, but only its nonzeros are
ever formed. It needs full rank, though equations beside a fit may repeat each other.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...ir.affine import Affine
from ...ir.answer import Answer
from ...ir.coefficient import Coefficient
from ...ir.explicit import Coordinates
from ...ir.memo import once_per_system
from ...ir.space import Space
from ...ir.sparse_assembly import nonzeros
from ...ir.system import System
from ...linalg.dense import Array, flattened, power_of_two, unflattened
from ...linalg.factorisation import Factorisation, Matrices
from ...linalg.sparse_least_squares import SparseLeastSquares, front_sizes
from ...linalg.sparse_lu import Singular
from ...reductions.presolve import PRESOLVE
from ..monitor import Monitor
from ..protocol import Estimate, Method, MethodFailed, Settings, Solver
from .direct_solver import DirectSolver, Recipe

#: With at least this many unknowns, fill is estimated from which unknowns share a block.
_MANY_UNKNOWNS = 3

#: Seconds for each term, for each nonzero that is assembled, and for a multiplication in SuperLU.
_TERM_SECONDS, _NONZERO_SECONDS, _MULTIPLICATION_SECONDS = 1e-4, 2e-7, 5e-10


@once_per_system
def _assembled(model: System) -> tuple[Coordinates, System]:
    """The model of the vector of coordinates, with one fit and one equation at most."""
    coordinates = Coordinates(model)
    x = Affine.unknown(0, (model.dimension, 1))

    def joined(blocks: Sequence[Affine]) -> tuple[Affine, ...]:
        if not blocks:
            return ()
        addends = coordinates.sparse_addends(blocks)
        sizes = sp.csr_array((abs(addends.data), addends.coords), addends.shape)
        M = addends.tocsr()
        # What cancels between terms still sets the scale of the rounding errors, and of the rank.
        cancelled = (sizes - abs(M)).multiply(sizes > 2 * abs(M)) / 2
        parts = [M + cancelled, -cancelled] if cancelled.nnz else [M]
        return (Affine.sum([x.premultiplied(Coefficient.of(part)) for part in parts]),)

    space = Space("x", x.shape)
    return coordinates, System(
        (space,), joined(model.fits), joined(model.equations), rcond=model.rcond
    )


def _matrix(block: Affine) -> sp.csr_array:
    first, *rest = (term.matrix() for term in block.terms)
    M = sp.csr_array(sum(rest, first), copy=True)
    M.eliminate_zeros()
    return M


def _estimate(model: System) -> Estimate | str:
    terms = [term for block in model.blocks for term in block.terms]
    if model.cost or not (model.dimension and terms):
        return "the objective has a linear term" if model.cost else "there is nothing to factor"
    is_structured = any(space.subspaces for space in model.spaces)
    if not is_structured and len(model.spaces) < _MANY_UNKNOWNS:
        factors = [
            factor for term in terms for side in term.coefficients for factor in side.factors
        ]
        if not (factors and all(map(sp.issparse, factors))):
            return "its matrix is not sparse"
    if model.fits and model.equations and model.rows < model.dimension:
        return "there are more unknowns than fits and equations"
    peak, final = _nonzeros(model)
    rank = min(model.rows, model.dimension)
    entries, work = min(float(rank) ** 2, 100 * final), float(rank) ** 3 / 3
    if rank > 100 and len(model.spaces) >= _MANY_UNKNOWNS:
        entries, work = _fill_by_unknowns(model)
    # Assembling only to estimate must cost no more than a few products with the operator do.
    elif rank > 100 and is_structured and peak < 1e5 + 4 * sum(t.chain.largest_size for t in terms):
        M = sp.vstack(list(map(_matrix, _assembled(model)[1].blocks)), format="csr")
        entries, work = _fill(front_sizes(M, np.ones(M.shape[1])), np.ones(M.shape[0]), rank)
    assembly = 3e-3 + _TERM_SECONDS * len(terms) + _NONZERO_SECONDS * peak
    seconds = assembly + _MULTIPLICATION_SECONDS * (work + 50 * entries)
    remark = f"LU of a sparse {model.rows}×{model.dimension} matrix"
    return Estimate(seconds, 8 * (12 * peak + 3 * entries), remark)


def _nonzeros(model: System) -> tuple[float, float]:
    """The number of nonzeros that assembly handles, and the number in the final matrix."""
    peak = final = 0.0
    for block in model.blocks:
        for term in block.terms:
            space = model.spaces[term.unknown]
            most = space.size * block.size
            counts = (most, most) if most <= 1000 else nonzeros(term, space)
            peak, final = peak + counts[0], final + counts[1]
    return (1 + model.is_complex) * peak, (1 + model.is_complex) * final


def _fill_by_unknowns(model: System) -> tuple[float, float]:
    pairs = [(k, term.unknown) for k, block in enumerate(model.blocks) for term in block.terms]
    shape = len(model.blocks), len(model.spaces)
    incidence = sp.csr_array((np.ones(len(pairs)), tuple(np.transpose(pairs))), shape)
    fronts = front_sizes(incidence, np.array([space.dimension for space in model.spaces], float))
    return _fill(fronts, np.full(shape[0], model.rows / shape[0]), model.dimension)


def _fill(fronts: Array, heights: Array, pivots: int) -> tuple[float, float]:
    """The entries of the factors, and the multiplications that they take."""
    share = min(pivots / heights.sum(), 1.0)
    return share * float(heights @ fronts), math.sqrt(share) * float(heights @ fronts**2)


class _AssembledSolver(Solver):
    """Solves and refines in coordinates, so that no step costs more than the nonzeros do."""

    is_reusable, assembles = True, True

    def __init__(self, system: System, settings: Settings) -> None:
        self._coordinates, self._model = _assembled(system.normalised)
        inverses = partial(_inverses, self._model.normalised)
        self._solver = DirectSolver(self._model, Recipe(0, 0, "", inverses))
        self.unique, self.condition = self._solver.unique, self._solver.condition
        self.unclear_rank = self._solver.unclear_rank

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        stated, coordinates = system.normalised, self._coordinates
        groups = filter(None, (stated.fits, stated.equations))
        offsets = (coordinates.of_images([block.offset() for block in group]) for group in groups)
        model = self._model.with_constants([Coefficient.of(b[:, None]) for b in offsets])

        def images(given: Sequence[Array] | None) -> list[Array] | None:
            if not given:
                return None
            unit = power_of_two(model.fit_norm) ** 2 / power_of_two(model.equations[0].norm)
            return coordinates.images(stated.equations, unit * given[0].ravel())

        for answer in self._solver.answers(model, monitor):
            yield replace(
                answer,
                point=coordinates.point(answer.point[0].ravel()),
                multipliers=images(answer.multipliers),
                farkas=images(answer.farkas),
                # Changes to the nonzeros alone understate the errors of a QR compression.
                accuracy=None if system.compression else answer.accuracy,
            )

    def sharp_condition(self) -> float | None:
        return self._solver.sharp_condition()


def _inverses(model: System) -> list[Factorisation]:
    try:
        return [_SparseInverse(model)]
    except Singular as error:
        raise MethodFailed(f"its matrix does not have full rank: {error}") from None


class _SparseInverse(Factorisation):
    """The pseudo-inverse. That of a wide matrix is the transpose of a tall one's."""

    is_stable = False

    def __init__(self, model: System) -> None:
        A, *rest = map(_matrix, model.blocks)
        self._shapes = [block.shape for block in model.blocks]
        used = np.flatnonzero(np.diff(A.indptr))
        if not len(used):
            raise Singular("it is zero")
        self._rows = None
        if rest or len(used) >= A.shape[1]:
            self._factors = SparseLeastSquares(A, *rest)
        else:
            self._factors, self.is_injective = SparseLeastSquares(A[used].T.tocsr()), False
            self._rows = sp.eye_array(A.shape[0], format="csr")[used]

    def solve(self, images: Matrices) -> list[Array]:
        b = flattened(images)
        x = self._factors.solve(b) if self._rows is None else self._factors.adjoint(self._rows @ b)
        return [x[:, None]]

    def adjoint(self, point: Matrices) -> list[Array]:
        x, rows = flattened(point), self._rows
        y = self._factors.adjoint(x) if rows is None else self._factors.solve(x) @ rows
        return unflattened(y, self._shapes)


SPARSE_LU = Method(
    "sparse-lu",
    "closed-form",
    "many small unknowns, or few free entries, without inequalities",
    lambda system, settings: _estimate(system.normalised),
    _AssembledSolver,
    options=("rcond",),
    presolve=PRESOLVE,
)
