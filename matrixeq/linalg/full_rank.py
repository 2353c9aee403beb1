"""The pseudo-inverse of a matrix that is taken to have full column rank, by LU or by QR."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs

from .dense import Array, estimate_norm, powers_of_two, probe
from .numerical_rank import equilibrating_units
from .tall import Reflectors
from .threads import serial_blas


class FullRankFactorisation:
    """It costs a twentieth of an SVD, and unlike an SVD it is accurate for a graded matrix.

    Where the rank is not full, its results are huge or infinite: the caller must judge that.
    """

    def __init__(self, A: Array, equilibrate: bool = False) -> None:
        self._rows, self._columns = A.shape
        self._is_square = self._rows == self._columns
        self._row_units, self._column_units = np.ones((1, 1)), np.ones((1, 1))
        if equilibrate and self._is_square:
            self._row_units, self._column_units = equilibrating_units(A)
        elif equilibrate:  # Scaling the rows would change a least-squares solution.
            self._column_units = powers_of_two(np.abs(A).max(axis=0, keepdims=True))
        A = A / self._row_units / self._column_units if equilibrate else A
        with serial_blas(max(A.shape)):
            if self._is_square:
                self._factors, self._pivots, _ = get_lapack_funcs("getrf", (A,))(A)
            else:
                self._qr = Reflectors(A)
                self._factors = np.asfortranarray(self._qr.R)

    @cached_property
    def norm(self) -> float:
        """An estimate of the 2-norm, from below; not finite for an exactly singular matrix."""
        units = self._column_units.T
        return estimate_norm(
            lambda y: self._divided(y / self._row_units) / units,
            lambda x: self._divided(x / units, adjoint=True) / self._row_units,
            probe((self._columns, 1)),
        )

    def solve(self, B: Array) -> Array:
        """A⁺ B."""
        if np.iscomplexobj(B) and not np.iscomplexobj(self._factors):
            return self.solve(B.real) + 1j * self.solve(B.imag)
        B = B / self._row_units
        if not self._is_square:
            B = self._qr.adjoint_times(B)
        return self._divided(B) / self._column_units.T

    def adjoint(self, X: Array) -> Array:
        """A⁺ᴴ X."""
        if np.iscomplexobj(X) and not np.iscomplexobj(self._factors):
            return self.adjoint(X.real) + 1j * self.adjoint(X.imag)
        B = self._divided(X / self._column_units.T, adjoint=True)
        if not self._is_square:
            B = self._qr.times(B)
        return B / self._row_units

    def _divided(self, B: Array, adjoint: bool = False) -> Array:
        if not self._factors.diagonal().all():
            return np.full(B.shape, np.inf)
        if self._is_square:
            getrs = get_lapack_funcs("getrs", (self._factors,))
            # The wrapper changes the pivots for the length of the call, which threads would see.
            return getrs(self._factors, self._pivots.copy(), B, trans=2 * adjoint)[0]
        return get_lapack_funcs("trtrs", (self._factors,))(self._factors, B, trans=2 * adjoint)[0]
