"""The penalties: a first guess from the curvature, and corrections from how the iterates move."""

from __future__ import annotations

import numpy as np

from ....linalg.dense import Array, joint_norm, norm
from .rows import SparseRows
from .sets import Cone, Intervals, rank_one, typical
from .standard_form import Split, StandardForm

#: Weights, relative to an inequality's. An equation is always active, so it is best enforced
#: almost exactly, unless that slows conjugate gradients. A tether only keeps the step defined.
_STORED_EQUATION = 100.0
_PRODUCT_EQUATION = 5.0
_TETHER = 1e-3

#: The limits on one change of the common level. A smaller change is not worth what the
#: accelerator would forget.
_LARGEST_CHANGE = 4.0
_SMALLEST_CHANGE = 1.4

#: How far the level may go from the guess, and one split or row from the level.
_WIDEST_LEVEL = 1e7
_WIDEST_FACTOR = 300.0


class Metric:
    """For each split, the weights of its rows, whose squares are the penalties.

    A penalty is right when the split variable and its scaled multiplier have equally far to go,
    and how far they have just moved stands in for that (Applegate and others, 2021). The rule
    sets a common level, and then a factor for each split, or for each row and column of a cone.
    """

    def __init__(self, form: StandardForm) -> None:
        self._sets = [split.within for split in form.splits]
        #: For each coordinate, the objective's second derivative, or a stand-in if it has none.
        self.curvatures = _curvatures(form)
        self._guesses = [_guess(split, self.curvatures) for split in form.splits]
        self._level = 1.0
        self._factors = [np.ones(len(s.offset) if isinstance(s, Cone) else 1) for s in self._sets]

    def weights(self) -> list[Array]:
        """As they are now."""
        triples = zip(self._sets, self._guesses, self._factors, strict=True)
        return [self._level * guess * within.scaling(f) for within, guess, f in triples]

    def adapt(self, primal: list[Array], dual: list[Array]) -> bool:
        """Rebalance by each split's moves in z and in u. False if no change is worth making."""
        z_total, u_total = joint_norm(primal), joint_norm(dual)
        if not z_total + u_total > 0:
            return False
        # Half the way in logarithms, so that one odd window does little harm.
        change = (u_total / z_total) ** 0.25 if z_total else np.inf
        change = min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
        level = min(max(self._level * change, 1 / _WIDEST_LEVEL), _WIDEST_LEVEL)
        factors, changes = [], [abs(np.log(level / self._level))]
        for within, old, z, u in zip(self._sets, self._factors, primal, dual, strict=True):
            a, b = within.squares(z / (z_total or 1.0)), within.squares(u / (u_total or 1.0))
            lean = np.divide(b + a / 100, a + b / 100, out=np.ones(len(a)), where=a + b > 0)
            factors.append(np.clip(old * lean**0.125, 1 / _WIDEST_FACTOR, _WIDEST_FACTOR))
            changes.append(norm(np.log(factors[-1] / old)) / max(len(old), 1) ** 0.5)
        if max(changes) < np.log(_SMALLEST_CHANGE):
            return False
        self._level, self._factors = level, factors
        return True


def _curvatures(form: StandardForm) -> Array:
    """Missing entries take theirs from their row and column, and unfitted unknowns by size."""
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


def _guess(split: Split, curvatures: Array) -> Array:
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
        weights[within.is_tether] *= _TETHER
    return weights
