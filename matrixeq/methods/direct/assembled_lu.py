"""Many small unknowns, or few free entries, by the model's assembled sparse matrix.

The matrix is that of `kronecker`, in the coordinates of the unknowns, but only its nonzeros are
ever formed. It needs full rank, though equations beside a fit may repeat each other.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...ir.explicit import Coordinates
from ...ir.memo import once_per_system
from ...ir.sparse_assembly import nonzeros
from ...ir.system import System
from ...linalg.dense import Array
from ...linalg.factorisation import Factorisation, Matrices
from ...linalg.sparse_least_squares import SparseLeastSquares, front_sizes
from ...linalg.sparse_lu import Singular
from ...reductions.presolve import PRESOLVE
from ..protocol import PRODUCT_RATE, MethodFailed
from .direct_solver import Recipe, closed_form

#: From this many unknowns on, the fill is judged by which of them meet.
_MANY = 3

#: Seconds for each term, for each nonzero on the way, and for a multiplication of SuperLU's.
_TERM, _NONZERO, _MULTIPLICATION = 1e-4, 2e-7, 5e-10


@once_per_system
def _matrices(model: System) -> tuple[Coordinates, sp.csr_array, sp.csr_array]:
    coordinates = Coordinates(model)
    return coordinates, *map(coordinates.sparse_matrix, (model.fits, model.equations))  # type: ignore[return-value]


@once_per_system
def _recognise(model: System) -> Recipe | str:
    terms = [term for block in model.blocks for term in block.terms]
    if model.cost or not (model.dimension and terms):
        return "the objective has a linear term" if model.cost else "there is nothing to factor"
    is_structured = any(space.subspaces for space in model.spaces)
    if not is_structured and len(model.spaces) < _MANY:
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
    if rank > 100 and len(model.spaces) >= _MANY:
        entries, work = _fill_by_unknowns(model)
    # Assembling only to estimate must cost no more than a few products with the operator do.
    elif rank > 100 and is_structured and peak < 1e5 + 4 * sum(t.chain.largest_size for t in terms):
        M = sp.vstack(_matrices(model)[1:], format="csr")
        entries, work = _fill(front_sizes(M, np.ones(M.shape[1])), np.ones(M.shape[0]), rank)
    seconds = 3e-3 + _TERM * len(terms) + _NONZERO * peak + _MULTIPLICATION * (work + 50 * entries)
    width = 1 + model.is_complex  # The counts are of real numbers already.
    return Recipe(
        seconds * PRODUCT_RATE / width**2,
        (12 * peak + 3 * entries) / width,
        f"LU of a sparse {model.rows}×{model.dimension} matrix",
        partial(_inverses, model),
    )


def _nonzeros(model: System) -> tuple[float, float]:
    """Those that the assembly handles, and those of the matrix."""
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
    meetings = sp.csr_array((np.ones(len(pairs)), tuple(np.transpose(pairs))), shape)
    fronts = front_sizes(meetings, np.array([space.dimension for space in model.spaces], float))
    return _fill(fronts, np.full(shape[0], model.rows / shape[0]), model.dimension)


def _fill(fronts: Array, heights: Array, pivots: int) -> tuple[float, float]:
    """The entries of the factors, and the multiplications that they take."""
    share = min(pivots / heights.sum(), 1.0)
    return share * float(heights @ fronts), math.sqrt(share) * float(heights @ fronts**2)


def _inverses(model: System) -> list[Factorisation]:
    try:
        return [_SparseInverse(model)]
    except Singular as error:
        raise MethodFailed(f"its matrix does not have full rank: {error}") from None


class _SparseInverse(Factorisation):
    """The pseudo-inverse. That of a wide matrix is the transpose of a tall one's."""

    is_stable = False

    def __init__(self, model: System) -> None:
        self._blocks, (self._coordinates, A, E) = model.blocks, _matrices(model)
        if not (A.shape[0] and E.shape[0]):
            A, E = (A, E) if A.shape[0] else (E, A)
        self._used = np.flatnonzero(np.diff(A.indptr))
        if E.shape[0] or len(self._used) >= A.shape[1]:
            factors = SparseLeastSquares(A, E)
            self._solve, self._adjoint = factors.solve, factors.adjoint
            return
        factors = SparseLeastSquares(A[self._used].T.tocsr(), E[:, self._used])
        rows = sp.eye_array(A.shape[0], format="csr")[self._used]
        self._solve = lambda b: factors.adjoint(rows @ b)  # type: ignore[assignment]
        self._adjoint = lambda x: rows.T @ factors.solve(x)  # type: ignore[assignment]
        self.is_injective = False

    def solve(self, images: Matrices) -> list[Array]:
        return self._coordinates.point(self._solve(self._coordinates.of_images(images)))

    def adjoint(self, point: Matrices) -> list[Array]:
        y = self._adjoint(self._coordinates.of_point(point))
        return self._coordinates.images(self._blocks, y)


SPARSE_LU = closed_form(
    "sparse-lu", "many small unknowns, or few free entries, without inequalities", _recognise
)
SPARSE_LU = replace(SPARSE_LU, presolve=PRESOLVE)
