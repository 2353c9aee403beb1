"""Sylvester, Lyapunov and Stein equations with stable coefficients, by doubling (Smith, 1968).

The equation becomes X = F X G + H, a continuous one by a Cayley transform. Its solution is the
series Σ Fᵏ H Gᵏ, and each step doubles the number of terms for three or four matrix products. A
well-damped system needs five to eight steps, which beats a Schur form. The method forecasts its
cost at every step, and gives way as soon as the next method would be quicker.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...ir.answer import Answer
from ...ir.coefficient import Coefficient
from ...ir.forms import MatrixEquation, matrix_equation
from ...ir.memo import once_per_system
from ...ir.products import real_unknown_among_complex_data
from ...ir.system import System
from ...linalg.arnoldi import growth_rate, ritz_values
from ...linalg.dense import (
    ADJOINT,
    Array,
    Flip,
    matrix_norm,
    mirrored_product,
    norm,
    power_of_two,
    probe,
    ratio,
)
from ...linalg.tolerances import EPS, ILL_CONDITIONED, SAME_VALUE
from ..monitor import Monitor
from ..protocol import PRODUCT_RATE, Estimate, LinearSolver, Method, MethodFailed, Settings

#: Below this order a Schur form is always quicker, so planning does not look at the spectrum.
_LEAST_ORDER = 80

#: This many steps sum 10¹² terms. A series that needs more is singular to working precision.
_MOST_STEPS = 40

#: Rounding errors grow with the powers of F and G, and past this even refinement cannot cope.
_MOST_GROWTH = 1e10


@dataclass(frozen=True)
class _Form:
    """A X + X B = factor · C, or if discrete, A X B - X = factor · C. B is None for Aᴴ."""

    equation: MatrixEquation
    A: Coefficient
    B: Coefficient | None
    factor: complex
    is_discrete: bool

    @property
    def step_seconds(self) -> float:
        m, n = self.equation.space.shape
        work = 2.6 * n**3 if self.B is None else m**3 + n**3 + m * n * (m + n)
        return 2e-4 + (1 + 3 * self.equation.space.is_complex) * (work + 200 * m * n) / PRODUCT_RATE


def _form(model: System) -> _Form | str:
    equation = matrix_equation(model)
    if isinstance(equation, str):
        return equation
    space, lyapunov = equation.space, equation.lyapunov
    if reason := real_unknown_among_complex_data(model):
        return reason
    if not (equation.sylvester or equation.stein) or not space.size:
        return "the equation is neither A X + X B = C nor A X B - X = C"
    mirror = space.mirror
    is_kept = lyapunov and mirror and (mirror.conjugated or not lyapunov.A.is_complex)
    if space.structure and not is_kept:
        return f"{space.name} is {space.structure}, which the equation does not preserve"
    if lyapunov and lyapunov.E is None:
        return _Form(equation, lyapunov.A, None, lyapunov.factor, lyapunov.is_discrete)
    if equation.sylvester:
        return _Form(equation, equation.sylvester.A, equation.sylvester.B, 1.0, False)
    assert equation.stein is not None
    return _Form(equation, *equation.stein, True)


@once_per_system
def _shifts_and_rate(model: System) -> tuple[complex, complex, float]:
    """Shifts p and q for the Cayley transform, and the likely ratio of successive terms."""
    form = _form(model)
    assert isinstance(form, _Form)
    left = ritz_values(form.A.times, form.A.shape[0], 20)
    right = left.conj() if form.B is None else ritz_values(form.B.times, form.B.shape[0], 20)
    if form.is_discrete:
        return 0.0, 0.0, float(np.abs(left).max() * np.abs(right).max())
    # Moving a multiple of I from B to A puts both spectra equally far from the imaginary axis.
    sign = -1.0 if left.real.mean() + right.real.mean() > 0 else 1.0
    centre = sign * ((sign * right.real).max() - (sign * left.real).max()) / 2
    if model.spaces[0].is_complex and (form.A.is_complex or (form.B and form.B.is_complex)):
        centre += 0.5j * (right.imag.mean() - left.imag.mean())
    sizes = np.abs(np.concatenate([left + centre, right - centre]))
    low, high = np.log(np.array([sizes.min(), sizes.max()]) + EPS * form.equation.norm + 1e-300)
    shifts = sign * np.exp(low + (high - low) / 29 * np.arange(30))[:, None]
    p, q = shifts + centre, shifts - centre
    with np.errstate(all="ignore"):
        rates = np.abs((left + p) / (left - q)).max(1) * np.abs((right + q) / (right - p)).max(1)
    best = int(np.argmin(np.fmin(rates, np.inf)))
    return p[best].item(), q[best].item(), float(rates[best])


def _steps_for(rate: float, target: float = EPS) -> float:
    """How many more steps bring the terms down to `target`, if their ratio is now `rate`."""
    if not rate < 1:
        return math.inf
    return math.ceil(math.log2(max(math.log(target) / math.log(max(rate, target)), 1.0)))


def _estimate(system: System, settings: Settings) -> Estimate | str:
    model = system.normalised
    if isinstance(form := _form(model), str):
        return form
    m, n = form.equation.space.shape
    rate = _shifts_and_rate(model)[2] if max(m, n) >= _LEAST_ORDER else 1.0
    steps = min(_steps_for(rate), 25) + (0 if form.is_discrete else 2)
    remark = "sums a series, if the system is stable" + " and well damped" * (rate >= 1)
    memory = 8 * (1 + system.is_complex) * (3 * m * m + 3 * n * n + m * n)
    return Estimate(1e-3 + steps * form.step_seconds, memory, remark)


class _DoublingSolver(LinearSolver):
    uses_start = True
    unique = True  # Otherwise the series would not converge.

    def __init__(self, system: System, settings: Settings) -> None:
        model = self._model = system.normalised
        form = _form(model)
        assert isinstance(form, _Form)
        self._form, self._tol = form, settings.tol
        self._target = max((settings.tol or 0.0) / 100, EPS)
        self._history_unit = power_of_two(system.blocks[0].norm)
        self._p, self._q, _ = _shifts_and_rate(model)
        self._resolvents: list[Array] = []
        if not form.is_discrete:
            try:
                pairs = [(form.A, self._q), (form.B, self._p)]
                self._resolvents = [
                    np.linalg.inv(_combined(M.scale, M.unscaled().dense(), -s))
                    for M, s in pairs
                    if M
                ]
            except np.linalg.LinAlgError:
                raise MethodFailed("the system is not stable") from None

    def solve(self, system: System, monitor: Monitor) -> Answer:
        form, model = self._form, system.normalised
        C = form.equation.right_side(model)
        unit = power_of_two(norm(C))
        C /= unit
        earlier = norm(monitor.origin[0]) / unit if monitor.origin else 0.0
        X, error = self._sum(C, None, earlier, unit, monitor)
        # Unless the user asked for less, match the residual of a backward stable method.
        if error > (self._tol or model.rounding / 5) and monitor.may_go_on:
            X, _ = self._sum(C, X, earlier, unit, monitor)
        if self.condition and self.condition > ILL_CONDITIONED:  # The bound is too loose here.
            self.condition = self.sharp_condition()
        if self.condition and self.condition * model.cutoff >= 1:
            raise MethodFailed("the equation is singular, or too ill-conditioned for it")
        X *= unit
        return Answer([X], converged=monitor.may_go_on)

    def sharp_condition(self) -> float | None:
        bound, Z = self.condition, probe(self._form.equation.space.shape)
        for step in range(3):
            Z = Z / (norm(Z) or 1.0)
            *_, Z = self._partial_sums(Z, 1e-3, Monitor(), adjoint=step == 1)
        self.condition = bound
        return self._form.equation.norm * norm(Z)

    def _sum(
        self, C: Array, base: Array | None, earlier: float, unit: float, monitor: Monitor
    ) -> tuple[Array, float]:
        """The solution, or the refinement of `base`; and its backward error."""
        equation = self._form.equation
        rest = C if base is None else C - self._left_side(base, None)
        known = earlier + (0.0 if base is None else norm(base))
        target = min(self._target * max(1.0, equation.norm * known / (norm(rest) or 1.0)), 0.1)
        # For a large X, a few random columns show the residual's norm well enough.
        n = C.shape[1]
        sketch = np.eye(n) if n <= 32 else probe((n, 8)) / math.sqrt(8)
        sketched = rest @ sketch
        for X in self._partial_sums(rest, target, monitor):
            residual = norm(self._left_side(X, sketch) - sketched)
            step = np.array([residual * unit * self._history_unit])
            monitor.record(step, lambda X=X: [unit * (X if base is None else base + X)])  # type: ignore[misc]
            if not monitor.may_go_on:
                break
        X = X if base is None else base + X
        return X, residual / (equation.norm * (norm(X) + earlier) or 1.0)

    def _left_side(self, X: Array, sketch: Array | None) -> Array:
        images = [
            A.matrix.times(B.matrix.after(X) if sketch is None else X @ B.matrix.times(sketch))
            for A, B, *_ in self._form.equation.products
        ]
        return sum(images[1:], images[0])

    def _partial_sums(
        self, C: Array, target: float, monitor: Monitor, adjoint: bool = False
    ) -> Iterator[Array]:
        F, G, X, mirror, bound = self._fixed_point(C, adjoint)
        for step in range(_MOST_STEPS):
            sizes = [matrix_norm(M) for M in ([F] if G is None else [F, G])]
            size = sizes[0] * sizes[-1]
            if step and size <= target:
                return
            if size > 0.5:
                rates = [growth_rate(M) for M in ([F] if G is None else [F, G])]
                self._require_progress(step, size, rates[0] * rates[-1], target, monitor)
            X += mirrored_product(F @ X, F.conj().T if G is None else G, mirror)
            self.condition = bound = bound * (1 + size)
            yield X
            if size * size <= target:
                return
            if G is not None:  # Only the product tends to 0. Rescale, so that neither overflows.
                shift = power_of_two(math.sqrt(ratio(sizes[1], sizes[0])))
                F, G = (F * shift, G / shift) if not 1e-9 < shift < 1e9 else (F, G)
                G = G @ G
            F = F @ F
        raise MethodFailed("the system is not stable, so the series does not converge")

    def _require_progress(
        self, step: int, size: float, rate: float, target: float, monitor: Monitor
    ) -> None:
        if not size < _MOST_GROWTH:
            raise MethodFailed("the system is not stable, or is too far from normal")
        # The first powers may grow though later ones do not.
        if step >= 2 and _steps_for(rate, target) * self._form.step_seconds > monitor.time_budget:
            raise MethodFailed("the system is not stable, or is too lightly damped to gain by it")

    def _fixed_point(
        self, C: Array, adjoint: bool
    ) -> tuple[Array, Array | None, Array, Flip | None, float]:
        """F, G (None for Fᴴ), H, the symmetry that H has if any, and a bound on ‖H‖ / ‖C‖."""
        form, weight = self._form, (self._p + self._q).real
        C = C if form.factor == 1 else C * (np.conj(form.factor) if adjoint else form.factor)
        vector = probe((C.shape[1],))
        is_hermitian = form.B is None and (
            norm(C @ vector - (vector @ C).conj()) <= SAME_VALUE * norm(C @ vector)
        )
        mirror, turn = ADJOINT if is_hermitian else None, ADJOINT if adjoint else Flip()
        bound = form.equation.norm * abs(form.factor)
        if form.is_discrete:
            G = None if form.B is None else turn(form.B.dense())
            H: Array = -C.astype(form.equation.space.dtype)
            return turn(form.A.dense()), G, H, mirror, bound
        P, Q = (turn(R) for R in (self._resolvents[0], self._resolvents[-1]))
        H = mirrored_product(P @ C, P.conj().T if form.B is None else Q, mirror)
        H *= -weight
        G = None if form.B is None else _combined(weight, Q, 1.0)
        bound *= abs(weight) * matrix_norm(P) * matrix_norm(Q)
        return _combined(weight, P, 1.0), G, H, mirror, bound


def _combined(factor: complex, M: Array, shift: complex) -> Array:
    """factor · M + shift · I, in one pass."""
    shifted: Array = np.multiply(M, factor, dtype=np.result_type(M, factor, shift))
    shifted[np.diag_indices_from(shifted)] += shift
    return shifted


DOUBLING = Method(
    "doubling",
    "iterative",
    "Sylvester, Stein and Lyapunov equations of stable systems",
    _estimate,
    _DoublingSolver,
    least_seconds=1.4e-3,  # Its start, and two steps.
)
