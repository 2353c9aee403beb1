"""A first guess at the weights of a standard form's rows, from the objective's curvature."""

from __future__ import annotations

import numpy as np

from ....linalg.dense import Array, norm
from .rows import SparseRows
from .sets import Cone, Intervals, rank_one, typical
from .standard_form import Split, StandardForm

#: Weights, relative to an inequality's. An equation is always active, so it is best enforced
#: almost exactly, unless that slows conjugate gradients. A row without bounds is a proximal
#: regularisation, which only keeps the step defined.
_STORED_EQUATION = 100.0
_PRODUCT_EQUATION = 5.0
_REGULARISATION = 1e-3


def curvatures_of(form: StandardForm) -> Array:
    """For each coordinate, the objective's second derivative, or an estimate if it has none.

    Missing entries take theirs from their row and column, and unfitted unknowns from their size.
    """
    curvatures = np.zeros(form.dimension)
    for F, _ in form.fits:
        curvatures += 2 * F.column_squares(np.ones(F.count))
    spans = [slice(*form.starts[k : k + 2]) for k in range(len(form.sizes))]
    pairs = list(zip(spans, form.sizes, strict=True))
    energies = [typical(curvatures[at]) * size**2 for at, size in pairs if curvatures[at].any()]
    energy = typical(np.array(energies or [norm(form.cost[at]) * size for at, size in pairs]))
    for space, (at, size) in zip(form.model.spaces, pairs, strict=True):
        known = curvatures[at]
        if not known.any():
            known[:] = energy / size**2
        elif not known.all():
            shares = abs(space.basis()).power(2)
            total = shares @ (known > 0).astype(float)
            rows, columns = rank_one((shares @ known / np.maximum(total, 0.5)).reshape(space.shape))
            known[known == 0] = (shares.T @ np.outer(rows, columns).ravel())[known == 0]
    return curvatures


def first_weights(split: Split, curvatures: Array) -> Array:
    """The weights that give the dual's Hessian a unit diagonal (Giselsson and Boyd, 2017)."""
    squares, within = split.rows.row_squares(1 / curvatures), split.within
    if isinstance(within, Cone):
        squares = np.repeat(
            within.by_entry(squares).sum(axis=2), len(squares) // within.offset.size
        )
    weights = within.admissible(np.where(squares > 0, squares, np.inf) ** -0.5)
    if isinstance(within, Intervals):
        is_stored = isinstance(split.rows, SparseRows)
        weights[within.is_equation] *= _STORED_EQUATION if is_stored else _PRODUCT_EQUATION
        weights[within.is_free] *= _REGULARISATION
    return weights
