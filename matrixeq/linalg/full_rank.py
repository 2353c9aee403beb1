"""The pseudo-inverse of a real matrix whose full column rank is beyond doubt, by LU or by QR."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgetrf, dgetrs, dormqr, dtrtrs

from .dense import Array, estimate_norm, probe
from .threads import unstalled


class FullRankInverse:
    """It costs a twentieth of an SVD, but says only through `norm` whether it can be trusted."""

    def __init__(self, A: Array) -> None:
        self._rows, self._columns = A.shape
        self._is_square = self._rows == self._columns
        with unstalled(max(A.shape)):
            if self._is_square:
                self._factors, self._pivots, _ = dgetrf(A)
            else:
                self._reflectors, self._scalings, *_ = dgeqrf(A, lwork=64 * self._columns)
                self._factors = np.asfortranarray(self._reflectors[: self._columns])
        #: An estimate of the 2-norm, from below; not finite for an exactly singular matrix.
        self.norm = np.inf
        if self._factors.diagonal().all():
            start = probe((self._columns,))
            self.norm = estimate_norm(self._divided, lambda y: self._divided(y, 1), start)

    def __call__(self, b: Array) -> Array:
        if not self._is_square:
            turned, *_ = dormqr("L", "T", self._reflectors, self._scalings, b[:, None], 1)
            b = turned[: self._columns, 0]
        return self._divided(b)

    def _divided(self, b: Array, transposed: int = 0) -> Array:
        if self._is_square:
            # The wrapper changes the pivots for the length of the call, which threads would see.
            return dgetrs(self._factors, self._pivots.copy(), b, trans=transposed)[0]
        return dtrtrs(self._factors, b, trans=transposed)[0]
