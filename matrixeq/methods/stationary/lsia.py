"""A X + X Aᴴ = C, by the least-squares iterations that Sun et al. analyse.

With R the residual, a step adds μ times:

=======  ==============================
`lsia`   (A⁻¹ R + R A⁻ᴴ) / 2
`lsia1`  (Aᴴ A)⁻¹ (Aᴴ R + R A) / 2
`lsia2`  A⁻¹ R
=======  ==============================

`lsia1` converges for short steps whenever there is one solution. The others need more of the
ratios ρ = λᵢ / conj(λⱼ) of A's eigenvalues: that 1 + (ρ + 1/ρ) / 2, or 1 + ρ, has a positive real
part. The paper's bound for `lsia2` takes that for granted, and fails for A = diag(1, -2).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...ir.affine import Affine
from ...ir.coefficient import Coefficient
from ...ir.forms import MatrixEquation, matrix_equation
from ...ir.products import real_unknown_among_complex_data
from ...ir.system import System
from ...linalg.dense import Array, matrix_norm
from ..krylov.flat_operator import StackedMap
from ..protocol import MethodFailed, Settings
from .stationary_method import Scheme, stationary
from .step_size import Spectrum


def _why_not(system: System, settings: Settings) -> str | None:
    if isinstance(equation := matrix_equation(system.normalised), str):
        return equation
    form = equation.lyapunov
    if not form or form.is_discrete or form.E or system.fits or system.spaces[0].subspaces:
        return "the model is not the equation A X + X Aᴴ = C"
    if 8 * 12 * form.A.shape[0] ** 2 > settings.memory_limit:
        return "the inverse of A does not fit in memory"
    return real_unknown_among_complex_data(system)


class _Lyapunov:
    """A, its inverse, and the map R from the model's residual to that of A X + X Aᴴ = C."""

    def __init__(self, model: System) -> None:
        equation = matrix_equation(model)
        assert isinstance(equation, MatrixEquation) and equation.lyapunov
        self._model, self.A = model, equation.lyapunov.A.dense()
        try:
            self.inverse = np.linalg.inv(self.A)
        except np.linalg.LinAlgError:
            self.inverse = np.full_like(self.A, np.inf)
        if not matrix_norm(self.inverse) * matrix_norm(self.A) * model.cutoff < 1:
            raise MethodFailed("A is singular", singular=not model.spaces[0].structure)
        self.R = (
            Affine.unknown(0, self.A.shape).flipped(equation.flip).scaled(equation.lyapunov.factor)
        )

    def ratios(self) -> Array:
        values = np.linalg.eigvals(self.A)
        return (values[:, None] / values.conj()).ravel()

    def left(self, M: Array) -> Affine:
        return self.R.premultiplied(Coefficient.of(M))

    def scheme(
        self, updates: list[Affine], step: Callable[[], float], values: Array | None
    ) -> Scheme:
        G = StackedMap(self._model, [Affine.sum(updates).scaled(1 / len(updates))]).forward
        spectrum = None if values is None else Spectrum(values)
        return Scheme(G, step, spectrum=spectrum, is_semidefinite=values is None)


def _original(model: System, A: StackedMap, settings: Settings) -> Scheme:
    form = _Lyapunov(model)
    updates = [form.left(form.inverse), form.R.postmultiplied(Coefficient.of(form.inverse).H)]
    ratios = form.ratios()
    # The interval 0 < μ < 4 that was first claimed is too wide: nothing above 1 converges.
    return form.scheme(updates, lambda: 0.5, 1 + (ratios + 1 / ratios) / 2)


def _first(model: System, A: StackedMap, settings: Settings) -> Scheme:
    form = _Lyapunov(model)
    gram = form.left(form.inverse @ form.inverse.conj().T)
    updates = [form.left(form.inverse), gram.postmultiplied(Coefficient.of(form.A))]
    return form.scheme(updates, lambda: 1 / (1 + float(np.linalg.cond(form.A)) ** 2), None)


def _second(model: System, A: StackedMap, settings: Settings) -> Scheme:
    form = _Lyapunov(model)
    ratios = form.ratios()
    least, largest = float(ratios.real.min()), float(np.abs(ratios).max())
    step = (1 + least) / (1 + largest**2 + 2 * least)
    return form.scheme([form.left(form.inverse)], lambda: step, 1 + ratios)


_SOLVES = "the Lyapunov equation A X + X Aᴴ = C"
LSIA = stationary("lsia", _SOLVES, _why_not, _original)
LSIA1 = stationary("lsia1", _SOLVES, _why_not, _first)
LSIA2 = stationary("lsia2", _SOLVES, _why_not, _second)
