"""Hodel and Misra's three blocks, their preconditioner, and the runs on them.

LSQR on A L⁻¹ has the iterates of conjugate gradients on the normal equations with the
preconditioner LᴴL (Paige and Saunders, 1982), so its kernel serves both algorithms.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...ir.affine import Affine
from ...ir.answer import Answer
from ...ir.coefficient import Coefficient
from ...ir.forms import MatrixEquation, matrix_equation
from ...ir.system import System
from ...ir.uniqueness import injectivity
from ...linalg.dense import Array, norm, power_of_two, probe
from ...linalg.kernels.maps import LinearMap
from ...linalg.kernels.two_term_map import inverse_maps
from ...linalg.kernels.vectors import FLOOR
from ...linalg.schur import qz
from ...linalg.tolerances import EPS
from ...linalg.two_term import TwoTermFactorisation
from ..monitor import Monitor
from ..protocol import LinearSolver, Settings
from .flat_operator import StackedMap
from .kernel_loop import SMALL, Progress
from .lsqr_run import LsqrRun

#: Past this condition number of L, rounding errors make the preconditioner useless.
_ILL_CONDITIONED = 1e9

#: L's condition number bounds the model's, but above this the bound is too poor to report.
_POOR_BOUND = 1e4

#: Up to this many unknowns, the condition number then comes from an SVD.
_WORTH_AN_SVD = 1000


class ReducedSolver(LinearSolver):
    """The preconditioner is factored once, and left out if it is ill-conditioned (Remark 4.2)."""

    def __init__(self, system: System, settings: Settings, is_preconditioned: bool) -> None:
        equation = matrix_equation(system.normalised)
        assert isinstance(equation, MatrixEquation)
        self._equation, (m, n) = equation, equation.space.shape
        self._tol, self._rounding = (settings.tol or 0.0) / 10, system.rounding
        self._history_unit = power_of_two(system.blocks[0].norm)
        (A, B), (C, D) = (
            (p.left.matrix.dense(), p.right.matrix.H.dense()) for p in equation.products
        )
        (self._Q, R), (self._P, T) = (
            np.linalg.qr(np.hstack([C, A])),
            np.linalg.qr(np.hstack([B, D])),
        )
        (C1, A1, A2), (B1, D1, D2) = (
            (R[:m, :m], R[:m, m:], R[m:, m:]),
            (T[:n, :n], T[:n, n:], T[n:, n:]),
        )
        square = Affine.sum([self._product(A1, B1), self._product(C1, D1)])
        reduced = System((equation.space,), (square, self._product(A2, B1), self._product(C1, D2)))
        self._A = StackedMap(reduced)
        known = injectivity(reduced, SMALL)
        self.unique, self.condition = known.injective, known.condition
        self._preconditioner = self._factored(A1, C1, B1, D1) if is_preconditioned else None
        if known.condition is None and (self.condition or 0.0) > _POOR_BOUND:
            self.condition = injectivity(reduced, _WORTH_AN_SVD).condition or self.condition

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        self.uses_start = bool(self.unique)
        return super().answers(system, monitor)

    def solve(self, system: System, monitor: Monitor) -> Answer:
        F, (m, n) = self._equation.right_side(system.normalised), self._equation.space.shape
        G = self._Q.conj().T @ F @ self._P
        b = self._A.vector([G[:m, :n], G[m:, :n], G[:m, n:]])
        G[m:, n:] = 0
        outside_range = norm(F - self._Q @ G @ self._P.conj().T)
        x, converged = self._corrected(np.zeros(self._A.columns), b, outside_range, monitor)
        if self._preconditioner and not converged and monitor.may_go_on:
            self._preconditioner = None
            return self.solve(system, monitor)
        if self._preconditioner and converged and monitor.may_go_on:
            # Forming x = L⁻¹ z loses digits in proportion to L's condition. A restart regains them.
            gradient = self._A.backward(b - self._A.forward(x))
            if norm(gradient) > max(self._tol, 4 * EPS) * (norm(b) + norm(x)):
                x = self._corrected(x, b, outside_range, monitor)[0]
        return Answer(self._A.point(x), converged=converged)

    def _corrected(
        self, x: Array, b: Array, outside_range: float, monitor: Monitor
    ) -> tuple[Array, bool]:
        """One run from x, and whether it converged."""
        residual = b - self._A.forward(x)
        unit = power_of_two(norm(residual))
        forward, backward = self._A.forward, self._A.backward
        lift: Callable[[Array], Array] = np.asarray
        if self._preconditioner:
            lift, adjoint = self._preconditioner
            forward, backward = lift.then(forward), backward.then(adjoint)
        progress = Progress(
            lambda history: np.hypot(history * unit, outside_range) * self._history_unit,
            lambda z: self._A.point(x + lift(z) * unit),
        )
        run = LsqrRun(forward, backward, residual / unit, self._rounding, monitor, progress)
        run.stop_at(self._tol, unit)
        run.state.scalars[FLOOR] += norm(x) / unit
        # Past this many steps, plain LSQR would long have finished in exact arithmetic.
        most = 100 + 4 * self._A.columns if self._preconditioner else math.inf
        run.go(until=lambda run: run.steps > most)
        return x + lift(run.x) * unit, run.has_converged

    def _product(self, left: Array, right: Array) -> Affine:
        shape = self._equation.space.shape
        bare = Affine.unknown(0, shape)
        return bare.multiplied(Coefficient.of(left), Coefficient.of(right).H)

    def _factored(
        self, A: Array, C: Array, B: Array, D: Array
    ) -> tuple[LinearMap, LinearMap] | None:
        """L⁻¹ and its adjoint, within the unknown's structure. None if L is ill-conditioned."""
        left, right = (qz(M.astype(complex), N.astype(complex)) for M, N in [(A, C), (B, D)])
        space = self._equation.space
        size = TwoTermFactorisation(left, right, 0.0).estimate_norm([probe(space.shape, True)], 3)
        if not size * self._equation.norm < _ILL_CONDITIONED:
            return None
        # The other two blocks can only raise the least singular value.
        self.unique, self.condition = True, self.condition or size * self._equation.norm
        inverse, adjoint = inverse_maps(left, right, self._A.dtype is complex)
        if space.structure:
            return inverse.then(self._A.projection), self._A.projection.then(adjoint)
        return inverse, adjoint
