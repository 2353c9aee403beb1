"""Large continuous Riccati equations by RADI (Benner, Bujanović, Kürschner and Saak, 2018).

Let the residual at X be R T Rᴴ, where T holds signs, and let A be the closed loop. For any V with
Aᴴ V + Eᴴ V Λ = R H, and the solution Y of the small equation Y Λ + Λᴴ Y + Vᴴ G V + Hᴴ T H = 0,

    X += V Y⁻¹ Vᴴ   turns R into   R + Eᴴ V Y⁻¹ Hᴴ T.

A shifted solve gives such a V, as in ADI. So does an eigenvector, with H = 0: that step reflects in
the imaginary axis an unstable eigenvalue that is unobservable through Q.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...ir.answer import Answer
from ...ir.riccati_equation import RiccatiEquation
from ...ir.thin_riccati import ThinRiccati, thin_form
from ...linalg.dense import Array, norm
from ...linalg.low_rank import LowRank, from_signs, joined, signed_form
from ...linalg.riccati_matrices import adjoint
from ...linalg.threads import one_blas_thread
from ...linalg.tolerances import EPS, FEW_DIGITS
from ...text.formats import number_text
from ..low_rank.adi import factored_cost
from ..low_rank.adi_recurrence import ResidualFactor, factor_room
from ..low_rank.adi_shifts import planned
from ..low_rank.approximation import ITERATION_SHARE, truncated
from ..low_rank.iteration_task import (
    COMPRESSION_COLUMNS,
    INTERMEDIATE_CUTOFF,
    column_bytes,
)
from ..low_rank.pencil import Eigenpair
from ..low_rank.unstable_eigenvalues import is_on_axis, unstable_eigenpair
from ..monitor import Monitor
from ..protocol import Estimate, Method, MethodFailed, Settings, Solver, Unstable
from .feedback_pencil import FeedbackPencil, OpenLoop

#: It has stalled if the residual has not halved in this many steps, nor in the later half of all.
_STALL_STEPS = 100

#: Growth of the residual that prompts a look for a mode that cannot be controlled.
_UNSTABLE_GROWTH = 1e2

#: The shares of the allowed residual that go to truncating the residual's factor, and X's.
_NARROWING_SHARE, _TRUNCATION_SHARE = 0.1, 0.2

#: The most restarts from the true residual, and the most eigenvalues to mirror in each.
_MOST_PASSES, _MOST_MIRRORED = 4, 30


class _Iteration:
    """X, its closed loop and its residual, for the equation divided by the open loop's units."""

    def __init__(self, thin: ThinRiccati, open_loop: OpenLoop, X: LowRank, memory: float) -> None:
        self._thin, self._open_loop, self._memory = thin, open_loop, memory
        a, e = open_loop.units
        self.unit, self._weight = a * e, thin.W * (e / a)
        self._parts, self._compress_at = [X], COMPRESSION_COLUMNS
        self.pencil = FeedbackPencil(open_loop, thin.feedback(X) / a)
        R, self._signs = signed_form(joined(thin.residual_terms(X)), 4 * EPS)
        room = factor_room([self.pencil], memory)
        self._residual_factor = ResidualFactor(self.pencil, R / math.sqrt(self.unit), room)
        self._is_real = not thin.is_complex
        #: The part of the residual that the steps neither see nor reduce.
        self.dropped = 0.0

    @property
    def residual(self) -> float:
        """The norm of the stated equation's residual."""
        return from_signs(self._residual_factor.residual, self._signs).norm() * self.unit

    def narrow(self, negligible: float) -> None:
        """Drop the residual's columns that together are no more than this."""
        sizes = (np.abs(self._residual_factor.residual) ** 2).sum(axis=0) * self.unit
        count = max(int(np.count_nonzero(np.cumsum(sizes[::-1]) > negligible)), 1)
        self._residual_factor = ResidualFactor(
            self.pencil, self._residual_factor.residual[:, :count], self._residual_factor.room
        )
        self._signs, self.dropped = self._signs[:count], float(sizes[count:].sum())

    def iterate(self) -> LowRank:
        """X, with orthogonal columns."""
        return from_signs(*signed_form(joined(self._parts), INTERMEDIATE_CUTOFF))

    def run(self, aim: float, monitor: Monitor) -> None:
        """Take steps until the residual is down to `aim`, or the user's limits end them."""
        last_halved, least, count, halved_at = self.residual, self.residual, 0, 0
        while (residual := self.residual) > aim and monitor.may_go_on:
            if residual <= last_halved / 2:
                last_halved, halved_at = residual, count
            has_stalled = count - halved_at > max(_STALL_STEPS, halved_at)
            if has_stalled or residual > _UNSTABLE_GROWTH * least:
                plant, least = FeedbackPencil(self._open_loop, 0 * self.pencil.F), residual
                if pair := unstable_eigenpair(
                    plant, self._residual_factor.directions(), 1.0, may_factor=True
                ):
                    self._require_control(pair, plant.eigenvector(pair))
            if has_stalled or monitor.seconds > monitor.time_budget:
                raise MethodFailed(f"it was still at a residual of {residual:.0e}, and slow")
            least = min(least, residual)
            spectrum = self._residual_factor.spectrum().reflected(1.0, 1e-8)
            columns, batch = len(self._signs), max(3, len(spectrum.values) // 6)
            wanted = min(aim / residual, 0.1)
            for shift, _ in planned(spectrum, spectrum, columns, self._is_real, wanted, batch):
                for _ in range(1 + (self._is_real and not shift.imag)):
                    self._step(shift if shift.imag else shift.real)
                    count += 1
                    monitor.record(np.array([residual := self.residual]), self.point)
                    if not math.isfinite(residual):
                        raise MethodFailed("it diverged")
                    if residual <= aim or not monitor.may_go_on:
                        return

    def mirror(self, pair: Eigenpair) -> None:
        """Move an unstable eigenvalue to its mirror image. The residual stays as it is."""
        v, value = self.pencil.eigenvector(pair), pair.value
        self._require_control(pair, v)
        if is_on_axis(pair):
            raise MethodFailed(f"the closed loop has the eigenvalue {self._text(1j * value.imag)}")
        V, shifts = v, np.array([[-value if np.iscomplexobj(v) else -value.real]])
        if self._is_real and np.iscomplexobj(v):
            V = np.hstack([v.real, v.imag])
            shifts = -np.array([[value.real, value.imag], [-value.imag, value.real]])
        self._add(V, shifts, np.zeros((len(self._signs), len(shifts))))

    def _require_control(self, pair: Eigenpair, v: Array) -> None:
        if norm(adjoint(B := self._thin.B) @ v) <= math.sqrt(EPS) * norm(B):
            raise Unstable(f"it cannot move the eigenvalue {self._text(pair.value)}", [v])

    def _text(self, value: complex) -> str:
        return number_text(self.pencil.form.unit * value.conjugate())

    def point(self) -> list[Any]:
        """X as it stands."""
        return [joined(self._parts)]

    def _step(self, shift: complex) -> None:
        is_double, eye = self._is_real and bool(shift.imag), np.eye(len(self._signs))
        shifts = [[shift.real, -1], [shift.imag**2, shift.real]] if is_double else [[shift]]
        V = self._residual_factor.solved(shift, is_double)
        self._add(V, np.kron(shifts, eye), np.eye(len(eye), V.shape[1]))

    def _add(self, V: Array, shifts: Array, H: Array) -> None:
        inputs, HT = adjoint(V) @ self._thin.B, H.T * self._signs
        Y = _small_lyapunov(shifts, inputs @ self._weight @ adjoint(inputs) + HT @ H)
        lengths = np.sqrt(np.abs(Y.diagonal()))
        values, vectors = np.linalg.eigh(Y / lengths / lengths[:, None])
        root, signs = vectors / np.sqrt(np.abs(values)) / lengths[:, None], np.sign(values)
        self._parts.append(from_signs(Z := V @ root, signs))
        EZ, back = self.pencil.M.times(Z), adjoint(root * signs)
        self._residual_factor.residual = self._residual_factor.residual + EZ @ (back @ HT)
        F = self.pencil.F + EZ @ (back @ inputs @ self._weight)
        self.pencil = self._residual_factor.pencil = FeedbackPencil(self._open_loop, F)
        if sum(part.rank for part in self._parts) > self._compress_at and np.isfinite(Z).all():
            self._parts = [X := self.iterate()]
            self._compress_at = max(COMPRESSION_COLUMNS, 2 * X.rank)
            if column_bytes(X.shape, not self._is_real) * self._compress_at > self._memory / 2:
                raise MethodFailed(f"the solution has a rank above {X.rank}, too much for memory")


def _small_lyapunov(shifts: Array, C: Array) -> Array:
    """Y with Y Λ + Λᴴ Y + C = 0, where Λ = Re σ · I + N and N² = -(Im σ)² I, or N is imaginary."""
    a = shifts[0, 0].real
    N = (shifts - a * np.eye(len(C))).real
    b2 = -(N @ N)[0, 0]
    turned = (2 * a * a + b2) * C - a * (C @ N + N.T @ C) + N.T @ C @ N
    return turned / (-4 * a * (a * a + b2))


class _RadiSolver(Solver):
    def __init__(self, equation: RiccatiEquation, settings: Settings) -> None:
        self._tol, self._memory = settings.tol or equation.default_tol, settings.memory_limit

    def answers(self, equation: Any, monitor: Monitor) -> Iterator[Answer]:
        thin = thin_form(equation)
        assert isinstance(thin, ThinRiccati)
        open_loop, X = OpenLoop(thin.A, thin.E, thin.B), thin.start(monitor.start)
        allowed = self._tol * thin.size_of_source(thin.start(None))
        for _ in range(_MOST_PASSES):
            iteration = _Iteration(thin, open_loop, X, self._memory)
            iteration.narrow(_NARROWING_SHARE * allowed)
            try:
                answer = self._answer(thin, iteration, allowed, monitor)
                error, sensitivity = answer.accuracy or (0.0, 0.0)
                if (wanted := max(FEW_DIGITS, 1e3 * self._tol, sensitivity)) < error < math.inf:
                    allowed *= wanted / error / 4
                    if iteration.dropped > _NARROWING_SHARE * allowed:
                        iteration = _Iteration(thin, open_loop, iteration.iterate(), self._memory)
                        iteration.narrow(_NARROWING_SHARE * allowed)
                    answer = self._answer(thin, iteration, allowed, monitor)
            except MethodFailed:
                if math.isfinite(iteration.residual):
                    yield Answer(iteration.point(), converged=False)
                raise
            yield answer
            if not monitor.may_go_on:
                return
            X = thin.start(answer.point)
            allowed = self._tol * thin.size_of_source(X)
        raise MethodFailed("it stalled")

    @one_blas_thread()  # Idle BLAS threads would compete with SuperLU.
    def _answer(
        self, thin: ThinRiccati, iteration: _Iteration, allowed: float, monitor: Monitor
    ) -> Answer:
        """An X with the residual allowed, and the Gramian that shows its loop to be stable."""
        open_loop, spare = iteration.pencil.open_loop, _TRUNCATION_SHARE * allowed
        iteration.run(ITERATION_SHARE * allowed, monitor)
        for _ in range(_MOST_MIRRORED):
            X = truncated(iteration.pencil.form, iteration.iterate(), spare / iteration.unit)
            found = _stability(thin, open_loop, X, self._memory) if monitor.may_go_on else None
            if not isinstance(found, Eigenpair):
                break
            iteration.mirror(found)
        else:
            raise MethodFailed("Q leaves too many unstable modes unseen; give a stabilising x0=")
        if found is None and monitor.time_budget < math.inf and monitor.may_go_on:
            raise MethodFailed("it could not establish that the closed loop is stable")
        residual = iteration.residual + iteration.dropped + spare
        point: list[Any] = [X]
        accuracy = thin.estimated_accuracy(X, found, residual) if found else None
        return Answer(point, converged=monitor.may_go_on, stability=found, accuracy=accuracy)


def evidence_of_stability(
    equation: RiccatiEquation, X: LowRank, memory: float
) -> LowRank | complex | None:
    """For an X from elsewhere: a Gramian that proves stability, an unstable eigenvalue, or None."""
    thin = thin_form(equation)
    assert isinstance(thin, ThinRiccati)
    open_loop = OpenLoop(thin.A, thin.E, thin.B)
    if not (open_loop.pencil.entries and math.isfinite(X.norm())):
        return None
    if isinstance(found := _stability(thin, open_loop, X, memory), Eigenpair):
        a, e = open_loop.units
        return (-1) ** equation.is_antistabilising * found.value.conjugate() * a / e
    return found


def _stability(
    thin: ThinRiccati, open_loop: OpenLoop, X: LowRank, memory: float
) -> LowRank | Eigenpair | None:
    pencil = FeedbackPencil(open_loop, thin.feedback(X) / open_loop.units[0])
    return pencil.stability(max(4 * X.rank, 1000), memory)


def _estimate(equation: RiccatiEquation, settings: Settings) -> Estimate | str:
    if not equation.space.low_rank:
        return "the unknown is not declared low_rank=True"
    if isinstance(thin := thin_form(equation), str):
        return thin
    pencil = OpenLoop(thin.A, thin.E, thin.B).pencil
    if not pencil.entries:
        return "a coefficient is a LinearOperator, which cannot be factored"
    seconds, memory = factored_cost([pencil], equation.space, thin.Q.rank + 1, thin.is_complex)
    return Estimate(seconds, memory, "a few shifts, each factored once; the answer in thin factors")


RADI = Method(
    "radi",
    "iterative",
    "large sparse continuous Riccati equations in a low_rank unknown",
    _estimate,
    _RadiSolver,
    is_factored=True,
)
