"""ADMM on a standard form, whose splits are projected on intervals and cones."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ....ir.answer import Answer
from ....ir.system import System
from ....linalg.dense import Array, flattened, inner, norm
from ...monitor import Monitor
from ..faces import off_the_face
from .admm_run import AdmmRun
from .first_weights import curvatures_of, first_weights
from .linear_step import LinearStep
from .penalties import Penalties
from .sets import Cone
from .standard_form import StandardForm
from .step_costs import StepCosts

#: The accelerator remembers as many steps as fit in this many numbers, within these limits.
_REMEMBERED = 2_000_000
_MEMORIES = (5, 20)


class ProjectionRun(AdmmRun):
    """For a normalised model without norms."""

    # Measuring takes a product with every block.
    _check_every = 5

    def __init__(self, model: System, monitor: Monitor, memory_limit: float) -> None:
        self.model, self.memory_limit = model, memory_limit
        self.form = form = StandardForm(model)
        self.x = form.coordinates.of_point(monitor.start or model.zeros()) / form.unit
        #: `error` hardly reflects coordinates of small weight. This one also includes the gradient
        #: divided by each coordinate's curvature.
        self.strict_error = math.inf
        self._costs, self._curvatures = StepCosts(model, memory_limit), curvatures_of(form)
        fits = [(F, np.full(F.count, 2.0)) for F, _ in form.fits]
        self._linear = LinearStep(fits, form.dimension, self._costs.allowance)
        self._fit_norm = form.model.fit_norm
        self._data = np.hypot.reduce([0.0] + [norm(f) for _, f in form.fits])
        self._slope = form.gradient(np.zeros(form.dimension))
        self._is_equation = flattened(split.within.is_equation for split in form.splits)
        #: The box's multipliers, where the linear step enforces it.
        self._box_duals = np.zeros(form.dimension)
        guesses = [first_weights(split, self._curvatures) for split in form.splits]
        penalties = Penalties([split.within for split in form.splits], guesses)
        rows = [split.rows.apply(self.x) for split in form.splits]
        memory = int(np.clip(_REMEMBERED // (sum(map(len, rows)) + 1), *_MEMORIES))
        super().__init__(monitor, penalties, rows, memory)
        #: How long it took to get ready, which nothing can interrupt.
        self.setup_seconds = monitor.seconds

    @property
    def seconds(self) -> float:
        return self._costs.seconds(self.steps, self._linear.products)

    @property
    def growth(self) -> float:
        """How many times larger the unknowns are than the data suggests."""
        return norm(self.x) / max(self.form.sizes)

    def violation(self) -> float:
        """How far the splits are from their rows, relative to the size that the data suggests."""
        return norm(self.move / self._W) / max(self.form.sizes)

    def point(self, is_exact: bool = False) -> list[Array]:
        """The unknowns, inside their own cones; see `StandardForm.inside_cones`."""
        slacks = []
        for split, cone, at in zip(self.form.splits, self._sets, self._spans, strict=True):
            if isinstance(cone, Cone) and split.floor:
                slack = cone.slack(self.v[at]) / cone.by_entry(self._W[at])[..., 0]
                slacks.append((split.floor, slack))
        return self.form.inside_cones(self.x, slacks, is_exact)

    def answers(self) -> Iterator[Answer]:
        """First with fixed entries and bounds made exact, and then without, in case that fails."""
        form = self.form
        gathered = form.gathered(self._pieces(self._duals() * self._W), self._box_duals)
        multipliers = form.multipliers(gathered)
        ray = form.multipliers(form.exposure) if form.exposure.any() else None
        for is_exact in (True, False):
            yield from off_the_face(self.model, Answer(self.point(is_exact), multipliers), ray)

    def _excess(self, v: Array) -> Array:
        return flattened(s.excess(v[at]) for s, at in zip(self._sets, self._spans, strict=True))

    def _move(self, v: Array, u: Array) -> Array:
        form, z = self.form, v - u
        if form.is_separable:
            free = (self._adjoint(z - u) - self._slope) / self._linear.diagonal
            self.x = form.box.clip(free)
            self._box_duals = self._linear.diagonal * (free - self.x)
            return self._apply(self.x) - z
        # Solving for a correction keeps the rounding errors of heavy rows out of the multipliers.
        gap = self._apply(self.x) - z
        change = self._linear.solve(-self._adjoint(gap + u) - form.gradient(self.x))
        self.x = self.x + change
        return gap + self._apply(change)

    def _residual(self) -> float:
        return self.form.unit * norm(self.move / self._W)

    def _error(self, residual: float) -> float:
        form = self.form
        size = max(norm(self.x), min(form.sizes))
        slope = 2 * self._fit_norm * (self._fit_norm * size + self._data) + norm(form.cost)
        self.strict_error = error = residual / form.unit / size
        if slope:
            gradient = form.gradient(self.x) + self._adjoint(self._duals()) + self._box_duals
            # Where multipliers are large, a small violation can lower the objective by much.
            gain = abs(inner(self.u, self.move)) / size
            error = float(np.max([error, norm(gradient) / slope, gain / slope]))
            self.strict_error = max(error, norm(gradient / self._curvatures) / size / 10)
        return error

    def _factor(self) -> None:
        pairs = list(zip(self.form.splits, self._weights, strict=True))
        self._W = flattened(self._weights)
        self._sets = [split.within.stretched(w) for split, w in pairs]
        self._linear.factor([(split.rows, w * w) for split, w in pairs])

    def _duals(self) -> Array:
        """The scaled multipliers. Those of equations have no sign, and include the last move."""
        return self.u + self._is_equation * self.move

    def _apply(self, x: Array) -> Array:
        return self._W * flattened(split.rows.apply(x) for split in self.form.splits)

    def _adjoint(self, v: Array) -> Array:
        pairs = zip(self.form.splits, self._pieces(self._W * v), strict=True)
        return sum((split.rows.adjoint(y) for split, y in pairs), np.zeros(self.form.dimension))
