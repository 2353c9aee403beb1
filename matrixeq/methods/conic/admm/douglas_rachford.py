"""ADMM as a fixed-point iteration on one vector, in the form of Douglas and Rachford.

With W the weights, v is split into z, its projection on the sets, and u = v - z. Then x minimises
the objective plus ½ ‖W A x - z + u‖², and v moves by W A x - z. At a fixed point W u holds the
multipliers.
"""

from __future__ import annotations

import itertools

import numpy as np

from ....linalg.anderson import Anderson
from ....linalg.dense import Array, flattened, inner, norm
from .linear_step import LinearStep
from .penalties import Metric
from .sets import Cone
from .standard_form import StandardForm

#: Over-relaxation. The iteration converges for any value below 2.
_RELAXATION = 1.6

#: The accelerator remembers as many steps as fit in this many numbers, within these limits.
_REMEMBERED = 2_000_000
_MEMORIES = (5, 20)


class Iteration:
    """The state of a run. After `step`, x, z and u belong together."""

    def __init__(self, form: StandardForm, start: Array, allowance: float) -> None:
        self._form, self._metric = form, Metric(form)
        ends = np.cumsum([0] + [split.rows.count for split in form.splits])
        self._spans = [slice(*pair) for pair in itertools.pairwise(ends)]
        fits = [(F, np.full(F.count, 2.0)) for F, _ in form.fits]
        self.linear = LinearStep(fits, form.dimension, allowance)
        self._accelerator = Anderson(int(np.clip(_REMEMBERED // (ends[-1] + 1), *_MEMORIES)))
        self._fit_norm = form.model.fit_norm
        self._data = np.hypot.reduce([0.0] + [norm(f) for _, f in form.fits])
        self._slope = form.gradient(np.zeros(form.dimension))
        self._is_equation = flattened(split.within.is_equation for split in form.splits)
        self._reweigh()
        self.x = start
        #: The box's multipliers, where the linear step enforces it.
        self._push = np.zeros(form.dimension)
        self._next = self._apply(self.x)
        self._anchor: tuple[Array, Array] | None = None

    def step(self) -> None:
        """One projection and one linear solve."""
        form, v = self._form, self._next
        self._u = flattened(s.excess(v[at]) for s, at in zip(self._sets, self._spans, strict=True))
        self._z = v - self._u
        if form.is_separable:
            free = (self._adjoint(self._z - self._u) - self._slope) / self.linear.diagonal
            self.x = form.box.clip(free)
            self._push = self.linear.diagonal * (free - self.x)
            self._move = self._apply(self.x) - self._z
        else:
            # As a correction, so that rounding in heavily weighted rows spares the multipliers.
            gap = self._apply(self.x) - self._z
            change = self.linear.solve(-self._adjoint(gap + self._u) - form.gradient(self.x))
            self.x, self._move = self.x + change, gap + self._apply(change)
        self._next = self._accelerator.step(v, v + _RELAXATION * self._move)

    def residual(self) -> float:
        """How far the split variables are from the rows that they copy, in the units of X."""
        return self._form.unit * norm(self._move / self._weights)

    def violation(self) -> float:
        """The same, relative to the size that the data suggests."""
        return norm(self._move / self._weights) / max(self._form.sizes)

    def errors(self) -> tuple[float, float]:
        """The relative error in the optimality conditions, and a stricter one.

        The first hardly sees coordinates of little weight. The second is the step that each
        would take if it were on its own.
        """
        form = self._form
        size = max(norm(self.x), min(form.sizes))
        slope = 2 * self._fit_norm * (self._fit_norm * size + self._data) + norm(form.cost)
        error = norm(self._move / self._weights) / size
        if not slope:
            return error, error
        gradient = form.gradient(self.x) + self._adjoint(self._duals()) + self._push
        # Where multipliers are large, a small violation buys a large fall in the objective.
        gain = abs(inner(self._u, self._move)) / size
        error = float(np.max([error, norm(gradient) / slope, gain / slope]))
        return error, max(error, norm(gradient / self._metric.curvatures) / size / 10)

    def adapt(self) -> None:
        """Rebalance the penalties by how far z and u have moved since the last call."""
        anchor, z, y = self._anchor, self._z / self._weights, self._u * self._weights
        self._anchor = z, y
        if anchor is None:
            return
        moves = (z - anchor[0]) * self._weights, (y - anchor[1]) / self._weights
        if self._metric.adapt(*map(self._pieces, moves)):
            self._reweigh()
            self._z, self._u = z * self._weights, y / self._weights
            self._next = self._z + self._u
            self._accelerator.reset()

    def multipliers(self) -> Array:
        """Those of all the constraints' rows."""
        return self._form.gathered(self._pieces(self._duals() * self._weights), self._push)

    def point(self, is_exact: bool) -> list[Array]:
        """The unknowns, inside their own cones; see `StandardForm.inside_cones`."""
        slacks = []
        for split, cone, at in zip(self._form.splits, self._sets, self._spans, strict=True):
            if isinstance(cone, Cone) and split.floor:
                slack = cone.slack(self._z[at] + self._u[at])
                slacks.append((split.floor, slack / cone.by_entry(self._weights[at])[..., 0]))
        return self._form.inside_cones(self.x, slacks, is_exact)

    def _duals(self) -> Array:
        """u, but for an equation, which sets no sign, the one that the linear step has found."""
        return self._u + self._is_equation * self._move

    def _reweigh(self) -> None:
        weights = self._metric.weights()
        pairs = list(zip(self._form.splits, weights, strict=True))
        self._weights = flattened(weights)
        self._sets = [split.within.stretched(w) for split, w in pairs]
        self.linear.factor([(split.rows, w * w) for split, w in pairs])

    def _pieces(self, v: Array) -> list[Array]:
        return [v[at] for at in self._spans]

    def _apply(self, x: Array) -> Array:
        return self._weights * flattened(split.rows.apply(x) for split in self._form.splits)

    def _adjoint(self, v: Array) -> Array:
        pairs = zip(self._form.splits, self._pieces(self._weights * v), strict=True)
        return sum((split.rows.adjoint(y) for split, y in pairs), np.zeros(self._form.dimension))
