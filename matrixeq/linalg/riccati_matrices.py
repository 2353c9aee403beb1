"""The dense matrices of an algebraic Riccati equation, their balancing, and their pencils."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from .cones import hermitian_part
from .dense import Array, matrix_norm, powers_of_two
from .schur import balancing
from .tolerances import rounding

#: Each sweep of Ruiz's equilibration halves the exponents by which rows and columns differ.
_SWEEPS = 8


def adjoint(M: Array) -> Array:
    """The conjugate transpose."""
    return M.conj().T


def solved(M: Array, C: Array) -> Array:
    """M⁻¹ C. The rows are equilibrated, so that the choice of pivots does not depend on units."""
    units = powers_of_two(np.abs(M).max(axis=1, keepdims=True, initial=0.0))
    return np.linalg.solve(M / units, C / units)


def perron_bound(M: Array) -> float:
    """An upper bound on the spectral radius of a non-negative matrix (Collatz, 1942)."""
    vector = np.ones(len(M))
    for _ in range(8):
        vector = np.maximum(M @ (vector / vector.max()), 1e-300)
    return float((M @ vector / vector).max())


@dataclass(frozen=True, eq=False)
class RiccatiMatrices:
    """One of these two equations, where an E of None is the identity::

        Aᴴ X E + Eᴴ X A - (Eᴴ X B + S) R⁻¹ (Bᴴ X E + Sᴴ) + Q = 0
        Aᴴ X A - Eᴴ X E - (Aᴴ X B + S) (R + Bᴴ X B)⁻¹ (Bᴴ X A + Sᴴ) + Q = 0

    `weight` is R, or R⁻¹ if `is_inverted`. It is kept as it was given, since it may be singular.
    """

    A: Array
    B: Array
    Q: Array
    S: Array
    weight: Array
    E: Array | None = None
    is_inverted: bool = False
    is_discrete: bool = False
    #: Whether the closed loop is to have all its eigenvalues outside the stable region.
    is_antistabilising: bool = False
    #: The stated equation's solution is diag(units) X diag(units), where X solves this one.
    units: Array | float = 1.0
    #: The same for the residual.
    residual_units: Array | float = 1.0

    @property
    def mass(self) -> Array:
        """E as an array."""
        return np.eye(len(self.A)) if self.E is None else self.E

    def times_mass(self, M: Array) -> Array:
        """M E."""
        return M if self.E is None else M @ self.E

    def as_stated(self, X: Array) -> Array:
        """The solution of the stated equation, from that of this scaled one."""
        return X * np.outer(self.units, self.units)

    def from_stated(self, X: Array) -> Array:
        """The inverse of `as_stated`."""
        return X / np.outer(self.units, self.units)

    def margins(self, eigenvalues: Array) -> Array:
        """How far inside the region that is wanted each eigenvalue lies."""
        inside = 1 - np.abs(eigenvalues) if self.is_discrete else -eigenvalues.real
        return -inside if self.is_antistabilising else inside

    def onto_boundary(self, value: complex) -> complex:
        """The nearest point of the imaginary axis, or of the unit circle."""
        return (
            complex(value / abs(value) if value else 1.0) if self.is_discrete else 1j * value.imag
        )

    @cached_property
    def without_cross_term(self) -> tuple[Array, Array, Array]:
        """A - B R⁻¹ Sᴴ, G = B R⁻¹ Bᴴ and Q - S R⁻¹ Sᴴ."""

        def weighted(M: Array) -> Array:
            return self.weight @ M if self.is_inverted else solved(self.weight, M)

        G = hermitian_part(self.B @ weighted(adjoint(self.B)))
        if not self.S.any():
            return self.A, G, self.Q
        K = weighted(adjoint(self.S))
        return self.A - self.B @ K, G, hermitian_part(self.Q - self.S @ K)

    def standard_form(self) -> tuple[Array, Array, Array]:
        """A, G and Q of the equation for Eᴴ X E, which has neither E nor S."""
        A, G, Q = self.without_cross_term
        if self.E is None:
            return A, G, Q
        inverse = np.linalg.inv(self.E)
        return inverse @ A, hermitian_part(inverse @ G @ adjoint(inverse)), Q

    def from_standard_form(self, Y: Array) -> Array:
        """X from Y = Eᴴ X E."""
        return self.from_subspace(Y if self.E is None else solved(adjoint(self.E), Y))

    def from_subspace(self, Y: Array) -> Array:
        """X from Y = X E."""
        return hermitian_part(Y if self.E is None else solved(adjoint(self.E), adjoint(Y)))

    def pencil_with_inputs(self) -> tuple[Array, Array]:
        """The pencil of order 2n + m for the state, the costate and the input."""
        A, B, Q, S, E = self.A, self.B, self.Q, self.S, self.mass
        R, St, Bt, zero = self.weight, adjoint(S), adjoint(B), np.zeros_like(A)
        if self.is_inverted:
            R, St, Bt = np.eye(len(R)), self.weight @ St, self.weight @ Bt
        if self.is_discrete:
            M = np.block([[A, zero, B], [-Q, adjoint(E), -S], [St, 0 * Bt, R]])
            return M, np.block([[E, zero, 0 * B], [zero, adjoint(A), 0 * S], [0 * St, -Bt, 0 * R]])
        M = np.block([[A, zero, B], [-Q, -adjoint(A), -S], [St, Bt, R]])
        return M, scipy.linalg.block_diag(E, adjoint(E), 0 * R)

    def extended_pencil(self) -> tuple[Array, Array]:
        """A pencil of order 2n with the deflating subspace [I; X E], found without inverting R.

        A QR factorisation removes the input from `pencil_with_inputs` (Van Dooren, 1981).
        """
        (n, m), (M, N) = self.B.shape, self.pencil_with_inputs()
        rows = np.ones((2 * n + m, 1))
        rows[2 * n :, 0] = powers_of_two((abs(M) + abs(N))[2 * n :].max(axis=1, initial=0.0))
        inputs, M, N = M[:, 2 * n :], M[:, : 2 * n], N[:, : 2 * n]
        # With its largest rows first, Householder's QR keeps the digits of the small ones.
        order = np.argsort(-np.abs(inputs / rows).max(axis=1, initial=0.0), kind="stable")
        complement = adjoint(scipy.linalg.qr((inputs / rows)[order], check_finite=False)[0][:, m:])
        return complement @ (M / rows)[order], complement @ (N / rows)[order]

    def scaled(self, rows: Array, columns: Array) -> RiccatiMatrices:
        """The equation for the pencil diag(rows) (A, E) diag(columns), with inputs of unit size."""
        B, S, both = rows[:, None] * self.B, columns[:, None] * self.S, np.outer(rows, columns)
        inputs = powers_of_two(np.abs(np.vstack([B, S])).max(axis=0))
        sizes = np.outer(inputs, inputs)
        return replace(
            self,
            A=self.A * both,
            B=B / inputs,
            Q=self.Q * np.outer(columns, columns),
            S=S / inputs,
            weight=self.weight * sizes if self.is_inverted else self.weight / sizes,
            E=None if self.E is None else self.E * both,
            units=self.units * rows,
            residual_units=self.residual_units / columns,
        )

    def balanced(self) -> RiccatiMatrices:
        """The equation in the units that balance its Hamiltonian matrix (Benner, 2001).

        They are powers of two, so nothing is rounded.
        """
        n, explicit = len(self.A), self
        if self.E is not None and (inverse := inverse_if_regular(self.E)) is not None:
            explicit = replace(self, A=inverse @ self.A, B=inverse @ self.B, E=None)
        A, G, Q = explicit.magnitudes()
        scaling = np.log2(balancing(np.block([[A, G], [Q, A.T]])))
        columns = np.exp2(np.rint((scaling[:n] - scaling[n:]) / 2))
        if self.E is None:
            return self.scaled(1 / columns, columns)
        return self.scaled(1 / powers_of_two(np.abs(self.E * columns).max(axis=1)), columns)

    def magnitudes(self) -> tuple[Array, Array, Array]:
        """Approximate moduli of the Hamiltonian's blocks, with R replaced by its diagonal."""
        A, B, Q, weight = (np.abs(M) for M in (self.A, self.B, self.Q, self.weight))
        if self.is_discrete:
            A = A + np.abs(self.mass)
        if self.is_inverted:
            return A, B @ weight @ B.T, Q
        R = weight.diagonal() + (Q.diagonal() @ B**2 if self.is_discrete else 0.0)
        return A, np.divide(B, R, out=np.zeros_like(B), where=R > 0) @ B.T, Q


def _equilibrating(E: Array) -> tuple[Array, Array]:
    """Powers of two for rows and columns, which bring the largest entry of each near 1."""
    M, rows, columns = np.abs(E), np.ones(len(E)), np.ones(len(E))
    for _ in range(_SWEEPS):
        down, across = (
            powers_of_two(np.sqrt(M.max(axis=axis, initial=0.0) / 2)) for axis in (1, 0)
        )
        M, rows, columns = M / np.outer(down, across), rows / down, columns / across
    return rows, columns


def inverse_if_regular(M: Array) -> Array | None:
    """M⁻¹; None if M is singular to rounding, even with its rows and columns equilibrated."""
    rows, columns = _equilibrating(M)
    scaled = M * np.outer(rows, columns)
    try:
        inverse = np.linalg.inv(scaled)
    except np.linalg.LinAlgError:
        return None
    is_regular = matrix_norm(scaled) * matrix_norm(inverse) * rounding(len(M)) < 1
    return inverse * np.outer(columns, rows) if is_regular else None
