"""A Riccati equation at one X: gain, residual, closed loop, and the equation's derivative."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .cones import hermitian_part
from .dense import Array, norm, probe, ratio
from .double_double import DoubleDouble, accurate_product, accurate_sum
from .lyapunov_operator import LyapunovOperator
from .riccati_matrices import RiccatiMatrices, adjoint, perron_bound, solved
from .tolerances import (
    CANCELLED_SOLUTION,
    CHANCE_MARGIN,
    EPS,
    NEAR_BOUNDARY,
    SAME_CLOSED_LOOP,
    STABILITY_MARGIN,
    rounding,
)

#: The stability test examines at most this many points of the boundary, those nearest to the
#: eigenvalues. Each costs an inverse and an eigenvalue decomposition.
_MOST_BOUNDARY_POINTS = 3


class ClosedLoop:
    """The gain K for a Hermitian X, the closed loop A - B K, and their error estimates.

    The factorisation of the closed loop `near` is reused if the two loops hardly differ. Raises
    LinAlgError if the matrix that the equation inverts is singular at X.
    """

    def __init__(self, matrices: RiccatiMatrices, X: Array, near: ClosedLoop | None = None) -> None:
        self.matrices, self.X = matrices, X
        self._earlier = vars(near).get("operator") if near else None
        m, XB = matrices, X @ matrices.B
        outer = m.A if m.is_discrete else m.E
        #: The quadratic term is `coupling` K. The gain solves `_inverted` K = `coupling`ᴴ, with
        #: both sides multiplied by R⁻¹ if that is what was given.
        self.coupling = (XB if outer is None else adjoint(outer) @ XB) + m.S
        self._inverted: Array | None = None if m.is_inverted else m.weight
        if m.is_discrete:
            R = np.eye(len(m.weight)) if m.is_inverted else m.weight
            self._inverted = R + self._weighted(adjoint(m.B) @ XB)
        self.K = self._divided(self._weighted(adjoint(self.coupling)))
        self.A = m.A - m.B @ self.K

    @cached_property
    def operator(self) -> LyapunovOperator:
        """The derivative of the equation with respect to X."""
        if earlier := self._earlier:
            size = earlier.size(self.A)
            is_clear = self._least_margin(earlier, size) > NEAR_BOUNDARY * size
            if earlier.size(self.A - earlier.A) <= is_clear * SAME_CLOSED_LOOP * size:
                return earlier
        return LyapunovOperator(self.A, self.matrices.E, self.matrices.is_discrete)

    @cached_property
    def margin(self) -> float:
        """The least distance of an eigenvalue inside the wanted region, over ‖|A| + |B| |K|‖."""
        m = self.matrices
        size = self.operator.size(np.abs(m.A) + np.abs(m.B) @ np.abs(self.K))
        size = max(size, m.is_discrete) or 1.0
        return self._least_margin(self.operator, size) / size

    def _least_margin(self, operator: LyapunovOperator, size: float) -> float:
        """The unscaled margin. A bound that is well above zero saves computing eigenvalues."""
        if operator.proven_margin > NEAR_BOUNDARY * size and not self.matrices.is_antistabilising:
            return operator.proven_margin
        return float(self.matrices.margins(operator.eigenvalues).min())

    @cached_property
    def is_stable(self) -> bool:
        """Whether the eigenvalues are in the wanted region, and rounding cannot move one out."""
        if not 0 < self.margin < NEAR_BOUNDARY:
            return self.margin > 0
        m, values = self.matrices, self.operator.eigenvalues
        values = values[np.argsort(m.margins(values))]
        values = values[m.margins(values) < m.margins(values[0]) / self.margin * NEAR_BOUNDARY]
        values = values if np.iscomplexobj(self.A) else values[values.imag >= 0]
        nearest_points = list(dict.fromkeys(map(m.onto_boundary, values.tolist())))
        return all(map(self._is_separated_from, nearest_points[:_MOST_BOUNDARY_POINTS]))

    def _is_separated_from(self, z: complex) -> bool:
        """Whether no componentwise rounding errors can move an eigenvalue to z, on the boundary.

        That is so if |(A - z E)⁻¹| |errors| has a spectral radius below 1 (Bauer, 1966). Unlike a
        bound in norms, this lets the slow modes of a stiff system count as stable.
        """
        m, eye = self.matrices, np.eye(len(self.A))
        try:
            inverse = solved(self.A - (z if z.imag else z.real) * m.mass, eye)
        except np.linalg.LinAlgError:
            return False
        outer = m.A if m.is_discrete else m.mass
        coupling = np.abs(m.B.T) @ np.abs(self.X) @ np.abs(outer) + np.abs(m.S.T)
        inputs = inverse @ m.B @ self._divided(self._weighted(np.eye(len(m.weight))))
        growth = np.abs(inverse) @ (np.abs(m.A) + abs(z) * np.abs(m.mass))
        if not STABILITY_MARGIN * perron_bound(growth + np.abs(inputs) @ coupling) < 1:
            return False
        # The Schur form may have put an eigenvalue this near z on the wrong side. Shift and invert
        # makes it the largest eigenvalue, which is computed accurately.
        large = np.linalg.eigvals(m.times_mass(inverse))
        large = large[np.abs(large) >= NEAR_BOUNDARY * np.abs(large).max()]
        return bool((m.margins(z + 1 / large) > 0).all())

    @cached_property
    def residual(self) -> Array:
        """The left side of the equation."""
        m, X = self.matrices, self.X
        if m.is_discrete:
            linear = adjoint(m.A) @ X @ m.A - m.times_mass(adjoint(m.times_mass(X)))
        else:
            linear = 2 * adjoint(m.A) @ m.times_mass(X)
        return hermitian_part(linear - self.coupling @ self.K + m.Q)

    def accurate_residual(self) -> Array:
        """The same, computed with about 30 digits and then rounded."""
        m, X = self.matrices, DoubleDouble.of(self.X)

        def times(M: Array | None, Y: DoubleDouble) -> DoubleDouble:
            return Y if M is None else accurate_product(adjoint(M), Y)

        def negated(Y: DoubleDouble) -> DoubleDouble:
            return Y.mapped(np.negative)

        XA, XE = (times(M, X).mapped(adjoint) for M in (m.A, m.E))
        if m.is_discrete:
            linear = [*times(m.A, XA), *negated(times(m.E, XE))]
        else:
            linear = [*(half := times(m.A, XE)), *half.mapped(adjoint)]
        coupling = accurate_sum([*times(m.B, XA if m.is_discrete else XE), adjoint(m.S)])
        # K has been rounded. One step of iterative refinement finds its error.
        K, defect = DoubleDouble.of(self.K), coupling
        if m.is_discrete:
            curvature = times(m.B, times(self.X, accurate_product(m.B, K)))
            defect = accurate_sum([*defect, *negated(curvature)])
        defect, K = (times(m.weight, defect), K) if m.is_inverted else (defect, times(m.weight, K))
        rest = self.coupling @ self._divided(accurate_sum([*defect, *negated(K)]).high)
        quadratic = times(self.K, coupling).mapped(adjoint)
        return hermitian_part(accurate_sum([*linear, *negated(quadratic), -rest, m.Q]).high)

    @cached_property
    def backward_error(self) -> float:
        """The residual, relative to the most that componentwise changes in the data add to it.

        It is the larger of the values in the user's units and in the balanced units of `matrices`.
        """
        m, residual = self.matrices, np.abs(self.residual)
        A, B, Q, S, E, X, K = map(np.abs, (m.A, m.B, m.Q, m.S, m.mass, self.X, self.K))
        ends = np.abs(self._weighted_factor)
        units = np.ones((len(A), 2))
        units[:, 1] = m.residual_units / np.max(m.residual_units)
        Ev, Av = E @ units, A @ units + B @ (K @ units)

        def loop(Y: Array) -> Array:
            return A.T @ Y + K.T @ (B.T @ Y)

        if m.is_discrete:
            closed = np.abs(self.A)
            sizes = loop(X @ (closed @ units)) + closed.T @ (X @ Av) + E.T @ (X @ Ev)
            sizes += A.T @ (X @ (A @ units))
        else:
            sizes = loop(X @ Ev) + E.T @ (X @ Av)
        sizes += Q @ units + S @ (K @ units) + K.T @ (S.T @ units)
        sizes += ends.T @ (np.abs(m.weight) @ (ends @ units))
        errors, sizes = ((units * M).max(axis=0) for M in (residual @ units, sizes))
        return max(map(ratio, errors.tolist(), sizes.tolist()))

    def relative(self, change: Array, as_stated: bool = True) -> float:
        """‖change‖ / ‖X‖.

        With a cross term S, X may be small through cancellation. ‖X‖ is then raised to a fraction
        of the size that Q alone would give it.
        """
        m = self.matrices
        convert = m.as_stated if as_stated else np.asarray
        size = norm(convert(self.X))
        if m.S.any():
            A, E = norm(self.A) + norm(m.A), norm(m.mass)
            gain = A * A + E * E if m.is_discrete else 2 * A * E
            size = max(size, ratio(norm(convert(m.Q)), gain) * CANCELLED_SOLUTION)
        return ratio(norm(convert(change)), size)

    def condition(self, samples: int = 1) -> float:
        """The condition number of X for componentwise relative changes in the data.

        It is estimated by random changes (Kenney and Laub, 1994), to first order.
        """
        others = [self.operator.solve(self._change(seed)) for seed in range(1, samples)]
        return max(map(self.relative, [self._sample_derivative, *others]))

    @cached_property
    def _sample_derivative(self) -> Array:
        """The derivative of X along one random relative change of the data."""
        return self.operator.solve(self._change(0))

    def is_stable_by_chance(self, error: float) -> bool:
        """Whether the last digits of the data decide if there is a stabilising solution at all.

        They do if rounding the data moves X enough to change the Fréchet derivative by a sizeable
        fraction, so that Kantorovich's condition fails. The power method estimates that fraction.
        Near the boundary, they also do if Newton's method left an `error` well above rounding.
        """
        if self.margin < NEAR_BOUNDARY and error > CHANCE_MARGIN * rounding(len(self.X)):
            return True
        m, Y = self.matrices, EPS * self._sample_derivative
        outer = self.A if m.is_discrete else m.mass
        change = m.B @ self._divided(self._weighted(adjoint(m.B) @ Y @ outer))
        if self.operator.size(change) < math.sqrt(EPS) * self._least_margin(self.operator, 0.0):
            return False
        for _ in range(3):
            Y = self.operator.solve(
                hermitian_part(2 * adjoint(change) @ Y @ outer) / (norm(Y) or 1)
            )
        return not norm(Y) < 1 / CHANCE_MARGIN

    def _change(self, seed: int) -> Array:
        """The derivative of the residual along one random relative change of the data."""
        m, ends = self.matrices, self._weighted_factor
        noise = probe((max(m.B.shape) + 5, max(m.B.shape)), seed=seed)
        dA, dB, dQ, dS, dE, dW = (
            M * noise[k : k + len(M), : M.shape[1]]
            for k, M in enumerate((m.A, m.B, m.Q, m.S, m.mass, m.weight))
        )
        XE = m.times_mass(self.X)
        XA = self.X @ self.A if m.is_discrete or m.E is not None else None
        half = adjoint(dA - dB @ self.K) @ (XA if m.is_discrete else XE) - dS @ self.K
        if m.E is not None:
            half = half + adjoint(dE) @ (-XE if m.is_discrete else XA)
        return hermitian_part(2 * half + dQ + adjoint(ends) @ dW @ ends)

    @cached_property
    def _weighted_factor(self) -> Array:
        """F such that a change D in the weight changes the residual by ±Fᴴ D F."""
        m = self.matrices
        if not m.is_inverted:
            return self.K
        return adjoint(m.B) @ self.X @ self.A if m.is_discrete else adjoint(self.coupling)

    def _weighted(self, M: Array) -> Array:
        return self.matrices.weight @ M if self.matrices.is_inverted else M

    def _divided(self, M: Array) -> Array:
        return M if self._inverted is None else solved(self._inverted, M)
