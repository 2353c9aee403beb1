"""A homogeneous fit on a sphere, by the singular vector of the least singular value."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...ir.answer import Accuracy, Answer
from ...ir.explicit import explicit_entries
from ...ir.sphere_fit import SphereFit
from ...ir.uniqueness import is_complex_linear
from ...linalg.dense import flattened
from ...linalg.tolerances import EPS, MAX_EXCUSED_RESIDUAL, RANK_GAP
from ..monitor import Monitor
from ..protocol import PRODUCT_RATE, Estimate, Method, Settings, Solver


def _estimate(fit: Any, settings: Settings) -> Estimate:
    rows, columns = fit.system.rows + 2 * fit.measure.size, fit.system.dimension
    return Estimate(
        1.5e-3 + columns**2 * (4.0 * rows + 12 * columns + 3000) / PRODUCT_RATE,
        8 * (5 * explicit_entries(fit.system) + 10 * columns**2),
        f"SVD of a {fit.system.rows}×{columns} matrix",
    )


class _LeastSingularVector(Solver):
    """The answer counts as unique if it is unique up to a factor of modulus 1."""

    def __init__(self, fit: Any, settings: Settings) -> None:
        values, _, noise, has_free_direction = fit.spectrum
        # Over ℂ, X and i X have the same value.
        count = 1 + is_complex_linear(fit.spaces, (*fit.system.blocks, fit.measure))
        others = values[values > values[:1] + RANK_GAP**0.5 * noise] if values.size else values
        self.unique = len(values) - len(others) <= count and not has_free_direction
        self.condition = float(values[-1] / (others[0] - values[0])) if others.size else 1.0
        self._is_complex_linear = count == 2

    def answers(self, fit: SphereFit, monitor: Monitor) -> Iterator[Answer]:  # type: ignore[override]
        if not fit.spectrum.values.size:
            yield Answer(fit.system.zeros())
            return
        point = fit.coordinates.point(fit.spectrum.direction)
        # The free factor is chosen to make the largest entry positive, if it can.
        largest = (entries := flattened(point))[np.argmax(np.abs(entries))]
        sign = np.sign(largest.real or largest.imag)
        factor = abs(largest) / largest if self._is_complex_linear else sign
        error = min(EPS * (self.condition or 1.0), MAX_EXCUSED_RESIDUAL)
        point = fit.system.project([fit.radius * factor * X for X in point])
        yield Answer(point, accuracy=Accuracy(error, error))


SPHERE_SVD = Method(
    "svd",
    "closed-form",
    "a homogeneous fit with norm(X) == c",
    _estimate,
    _LeastSingularVector,
    options=("rcond",),
)
