"""The linear equations of an interior-point step.

With M = [F; R⁻¹ B R⁻ᴴ] N, they are Mᵀ u = p and u = M ξ + q: a least-squares problem. Its normal
equations are the Schur complement, which is cheap to form from the model's structure. Near the
optimum they lose twice as many digits as a QR decomposition of M does. So QR serves wherever it
costs little, and takes over where the normal equations fail.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ....linalg.dense import Array, norm, svd
from ....linalg.threads import serial_blas
from .conic_programme import Programme
from .deflation import Deflation, deflation
from .free_coordinates import FreeCoordinates
from .nesterov_todd import Scaling, triangles
from .real_map import RealMap, dense
from .schur_complement import SchurComplement

#: Takes p, q and the error that may be left in Mᵀ u = p. Returns ξ and u.
Solve = Callable[[Array, Array, float], tuple[Array, Array]]

#: The multiplications up to which QR is used from the start, and up to which it may take over.
CHEAP_QR, _AFFORDABLE_QR = 1e7, 1e10

#: The most passes of refinement, and how many times the allowed error they may leave.
_REFINEMENTS, _ERROR_ALLOWANCE = 10, 100.0

#: Shares of the diagonal that are added, in turn, if Cholesky's method breaks down.
_SHIFTS = (0.0, 1e-14, 1e-12, 1e-9)

#: In the first factorisation, a squared pivot below this share of the largest may be zero.
_SMALL_PIVOT = 1e-12


class Inaccurate(np.linalg.LinAlgError):
    """The normal equations have failed, and QR has taken over: factor again."""


class NewtonSystem:
    """The Newton equations of one programme. Redundant columns are dropped from `coordinates`."""

    def __init__(self, programme: Programme, coordinates: FreeCoordinates, cutoff: float) -> None:
        self._programme, self.coordinates = programme, coordinates
        self.fit, self._split = RealMap(programme.F), len(programme.f)
        rows, size = self._split + len(programme.h), len(programme.c)
        work = rows * size * len(coordinates.free)
        self._uses_qr, self._may_use_qr = work <= CHEAP_QR, work <= _AFFORDABLE_QR
        self._may_use_qr &= rows * size <= _AFFORDABLE_QR / 500
        #: Directions that change neither the fits nor the slacks, one in each row.
        self.null_space = np.zeros((0, size))
        self._breakdowns = 0
        identity = Scaling(programme.cones)
        #: The solver for the identity scaling.
        self.unscaled = self._if_regular(identity, cutoff) or self._after_dropping(identity, cutoff)

    def factored(self, scaling: Scaling) -> Solve:
        """The solver for one step."""
        if not self._uses_qr:
            with serial_blas():  # Only the factorisation gains from threads.
                parts = deflation(scaling, len(self.coordinates.free) // 3)
            for shift in _SHIFTS[self._breakdowns :]:
                if (factor := self._cholesky(parts.capped, shift)) is not None:
                    return self._by_normal_equations(scaling, parts, factor)
                self._breakdowns += 1
            if not self._may_use_qr:
                raise np.linalg.LinAlgError("the Schur complement is not definite")
            self._uses_qr = True
        return self._by_qr(self._matrix(scaling))[0]

    def _if_regular(self, scaling: Scaling, cutoff: float) -> Solve | None:
        if self._uses_qr:
            M = self._matrix(scaling)
            if M.shape[0] < M.shape[1]:
                return None
            solve, pivots = self._by_qr(M)
        elif (factor := self._cholesky((parts := deflation(scaling, 0)).capped, 0.0)) is not None:
            solve, pivots = self._by_normal_equations(scaling, parts, factor), factor.diagonal()
        else:
            return None
        least = _SMALL_PIVOT * max(pivots.max(initial=0.0) ** 2, 1.0)
        return solve if (pivots**2 > least).all() else None

    def _after_dropping(self, scaling: Scaling, cutoff: float) -> Solve:
        """Find the rank by pivoting, and hold the dependent coordinates at zero."""
        if self._may_use_qr:
            M = self._matrix(scaling)
            M = M if len(M) else np.zeros((1, M.shape[1]))
            R, order = scipy.linalg.qr(M, mode="r", pivoting=True, check_finite=False)
            rank = int(np.count_nonzero(np.abs(R.diagonal()) > cutoff * max(abs(R[0, 0]), 1.0)))
        else:
            R, order, rank, _ = lapack.dpstrf(
                self._gram(deflation(scaling, 0).capped).T, lower=1, overwrite_a=1
            )
            R, order = R.T, order - 1
        null = np.zeros((len(order) - rank, len(order)))
        null[:, order[rank:]] = np.eye(len(null))
        if rank:
            null[:, order[:rank]] = -scipy.linalg.solve_triangular(
                R[:rank, :rank], R[:rank, rank:]
            ).T
        self.null_space = self.coordinates.expanded(null)
        self.coordinates = self.coordinates.keeping(np.sort(order[:rank]))
        vars(self).pop("_columns", None)
        return self.factored(scaling)

    @cached_property
    def _columns(self) -> tuple[Array, Array]:
        """(F N)ᵀ and (B N)ᵀ."""
        maps = (self.fit, self._programme.B)
        F, B = (np.ascontiguousarray(self.coordinates.restricted(M.columns.T).T) for M in maps)
        return F, B

    @cached_property
    def _triangles(self) -> tuple[Array, Array, Array]:
        return triangles(self._programme.cones, self._split)

    def _matrix(self, scaling: Scaling) -> Array:
        """M, with each pair of equal rows as one."""
        (F, B), (kept, weights, _) = self._columns, self._triangles
        return (np.concatenate([F, scaling.scaled(B)], axis=1)[:, kept] * weights).T

    def _by_qr(self, M: Array) -> tuple[Solve, Array]:
        """The solver, and the moduli of the diagonal of R."""
        (kept, weights, sources), size = self._triangles, M.shape[1]
        if not size:
            return (lambda p, q, _: (p, q)), np.zeros(0)
        V, T, _ = lapack.dgeqrt(min(size, 32), M, overwrite_a=1)
        R = np.asfortranarray(V[:size])

        def solve(p: Array, q: Array, _: float) -> tuple[Array, Array]:
            turned = lapack.dgemqrt(V, T, (q[kept] * weights)[:, None], trans="T")[0]
            head = lapack.dtrtrs(R, p, trans=1)[0]
            xi = lapack.dtrtrs(R, head - turned[:size, 0])[0]
            turned[:size, 0] = head
            return xi, (lapack.dgemqrt(V, T, turned)[0][:, 0] / weights)[sources]

        return solve, np.abs(R.diagonal())

    @cached_property
    def _schur_complement(self) -> SchurComplement:
        return SchurComplement(self._programme.B, self._programme.cones)

    @cached_property
    def _fit_gram(self) -> Array:
        return dense(self._programme.F.T @ self._programme.F)

    def _gram(self, weights: list[Array]) -> Array:
        """Mᵀ M without its deflated part. Only the upper triangle is valid."""
        with serial_blas():
            H = self._schur_complement.at(weights)
        if self._split:
            H += self._fit_gram
        if self.coordinates.are_all:
            return H
        H = np.triu(H) + np.triu(H, 1).T
        return np.ascontiguousarray(self.coordinates.restricted(self.coordinates.restricted(H).T))

    def _cholesky(self, weights: list[Array], shift: float) -> Array | None:
        H = self._gram(weights)
        H.flat[:: len(H) + 1] *= 1 + shift
        with serial_blas(len(H)):
            factor, info = lapack.dpotrf(H.T, lower=1, clean=0, overwrite_a=1)
        return None if info else factor

    def _by_normal_equations(self, scaling: Scaling, parts: Deflation, factor: Array) -> Solve:
        """Mᵀ M = L (I + Y Yᵀ) Lᵀ, where L is the factor and Y comes from the deflated rows."""
        B, N, split = self._programme.B, self.coordinates, self._split
        Q, gains, scaled_rows = np.zeros((len(factor), 0)), np.zeros(0), parts.scaled_rows
        if len(parts.rows):
            with serial_blas():
                Y = lapack.dtrtrs(factor, N.restricted(B.adjoint(parts.rows)).T, lower=1)[0]
                Q, gains, turn = svd(Y)
                scaled_rows = turn @ scaled_rows

        def correction(residual: Array) -> tuple[Array, Array]:
            """ξ and M ξ, with Mᵀ M ξ ≈ residual."""
            half = lapack.dtrtrs(factor, residual, lower=1)[0]
            along = half @ Q
            half -= Q @ along
            along /= 1 + gains**2
            xi = lapack.dtrtrs(factor, half + Q @ (along - half @ Q), lower=1, trans=1)[0]
            x = N.expanded(xi)
            u = scaling.scaled(B.apply(x), parts.congruences) + (gains * along) @ scaled_rows
            return xi, np.concatenate([self.fit.apply(x), u])

        def residual_of(p: Array, u: Array) -> Array:
            cone_term = B.adjoint(scaling.unscaled_dual(u[split:]))
            return p - N.restricted(self.fit.adjoint(u[:split]) + cone_term)

        @serial_blas()
        def solve(p: Array, q: Array, allowed: float) -> tuple[Array, Array]:
            """Iterative refinement of ξ and u together, for as long as it gains."""
            xi, u, residual, error = np.zeros(len(p)), q, residual_of(p, q), np.inf
            for _ in range(_REFINEMENTS):
                step, image = correction(residual)
                if allowed == np.inf:
                    return step, q + image
                residual, previous = residual_of(p, u + image), error
                if (error := norm(residual)) < previous:
                    xi, u = xi + step, u + image
                if error <= allowed or not error < previous / 2:
                    break
            if not error <= _ERROR_ALLOWANCE * allowed and self._may_use_qr:
                self._uses_qr = True
                raise Inaccurate
            return xi, u

        return solve
