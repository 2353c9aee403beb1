"""Injectivity and conditioning of the fits and equations, where structure shows them cheaply."""

from __future__ import annotations

import numpy as np

from ....ir.system import System
from ....ir.uniqueness import Injectivity, injectivity
from .rows import SparseRows
from .standard_form import StandardForm

#: Up to this many unknowns, singular values cost little beside the iteration.
_SMALL = 150


def structural_injectivity(system: System, form: StandardForm) -> Injectivity:
    """By single entries, by the two sides of a product, or else as for any model."""
    return _by_entries(form) or _by_sides(form.model) or injectivity(system, _SMALL)


def _by_entries(form: StandardForm) -> Injectivity | None:
    """Injective if every coordinate is fixed, or has a row of a fit to itself; else None."""
    squares = np.zeros(form.dimension)
    for F, _ in form.fits:
        if isinstance(F, SparseRows):
            squares += F.column_squares((np.diff(F.matrix.indptr) == 1).astype(float))
    gains, scale = np.sqrt(squares[form.box.lower < form.box.upper]), form.model.fit_norm
    least = gains.min(initial=np.inf)
    if not least > form.model.rounding * scale:
        return None
    # Beside other rows, such as those of a ridge's fit, this would be only a loose bound.
    condition = max(scale / least, 1.0) if len(form.fits) == 1 or form.is_separable else None
    return Injectivity(True, condition)


def _by_sides(model: System) -> Injectivity | None:
    """Injective if the only fit is A X B, with A and Bᵀ of clearly full column rank; else None."""
    if model.dimension <= _SMALL or len(model.spaces) != 1 or len(model.fits) != 1:
        return None
    terms = model.fits[0].terms
    if len(terms) != 1 or (stage := terms[0].product) is None or not terms[0].scale:
        return None
    condition = 1.0
    for side in (stage.left, stage.right.T):
        if side.shape[0] < side.shape[1] or side.shape[0] * side.shape[1] > 4 * side.entries > 0:
            return None
        values = np.linalg.svd(side.dense(), compute_uv=False) if side.factors else np.ones(1)
        condition *= values[0] / values[-1]
    return Injectivity(True, float(condition)) if condition * model.rounding < 1 else None
