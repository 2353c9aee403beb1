"""The QR factorisation of a tall matrix, and the distance of another matrix from its range.

`triangle` gives R alone, in one pass over the rows. `Reflectors` also keeps Q.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_lapack_funcs

from . import lapack
from .dense import Array, norm

#: A slab of this many entries stays in the cache, where QR runs several times as fast.
_SLAB_ENTRIES = 50_000
#: With fewer rows in a slab, the time would go to calls and to updating R.
_LEAST_SLAB_ROWS = 512

#: ‖f‖² - ‖projection of f‖² loses at most two digits while the projection has less than this.
_SAFE_SHARE = 0.99


def spans(count: int, step: int) -> Iterator[slice]:
    """Consecutive slices of at most `step` that cover range(count)."""
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def slabs(rows: int, width: int) -> Iterator[slice]:
    """The bands of rows in which a tall matrix is best worked through."""
    return spans(rows, max(_LEAST_SLAB_ROWS, _SLAB_ENTRIES // max(width, 1)))


def triangle(parts: Sequence[Any]) -> Array:
    """The square R with [parts, side by side] = Q R, by Householder reflections.

    The parts are dense or CSR. Neither Q nor the joined matrix is formed.
    """
    ends = np.cumsum([part.shape[1] for part in parts])
    width, dtype = int(ends[-1]), np.result_type(float, *(part.dtype for part in parts))
    R = np.zeros((width, width), dtype, order="F")
    panel = min(width, 8 if width < 128 else 32)
    reflectors, work = np.empty((2, panel * width), dtype)
    name = "ztpqrt" if dtype.kind == "c" else "dtpqrt"
    for span in slabs(parts[0].shape[0] if width else 0, width):
        height = span.stop - span.start
        slab = np.empty((height, width), dtype, order="F")
        for part, end in zip(parts, ends, strict=True):
            band = part[span]
            slab[:, end - part.shape[1] : end] = band.toarray() if sp.issparse(band) else band
        lapack.call(name, height, width, 0, panel, R, width, slab, height, reflectors, panel, work)
    return R


class Reflectors:
    """A thin QR factorisation Q R, of which Q is applied but never formed."""

    def __init__(self, M: Array) -> None:
        geqrt, self._gemqrt = get_lapack_funcs(("geqrt", "gemqrt"), (M,))
        rank = min(M.shape)
        self._blocks: Any
        packed, self._blocks = geqrt(min(32, rank), M)[:2] if rank else (M, None)
        self._vectors, self.R = packed[:, :rank], np.triu(packed[:rank])

    def times(self, Y: Array) -> Array:
        """Q Y."""
        padded = np.zeros((len(self._vectors), Y.shape[1]), self.R.dtype, order="F")
        if not Y.size:
            return padded
        padded[: len(Y)] = Y
        return self._gemqrt(self._vectors, self._blocks, padded, overwrite_c=True)[0]

    def adjoint_times(self, B: Array) -> Array:
        """Qᴴ B."""
        if not (B.size and self.R.size):
            return np.zeros((len(self.R), B.shape[1]), self.R.dtype)
        star = "C" if np.iscomplexobj(self.R) else "T"
        return self._gemqrt(self._vectors, self._blocks, B, trans=star)[0][: len(self.R)]


def split_rows(F: Any, P: Array) -> tuple[Array, float]:
    """H and ‖F - H Pᵀ‖, where H Pᵀ is nearest F and P has orthonormal columns. F is dense or CSR.

    The distance is accurate to the rounding of F, however small it is.
    """
    H = F @ P.conj()
    if not sp.issparse(F):
        return H, norm(F - H @ P.T)
    unit = np.abs(F.data).max(initial=0.0) or 1.0
    whole = np.asarray(abs(F / unit).power(2).sum(axis=1)).ravel()
    inside = np.sum(np.abs(H / unit) ** 2, axis=1)
    cancels = inside > _SAFE_SHARE * whole
    safe = unit * math.sqrt(np.sum((whole - inside)[~cancels]))
    return H, math.hypot(safe, _distance_on_support(F[cancels], H[cancels], P))


def _distance_on_support(F: Any, H: Array, P: Array) -> float:
    """‖F - H Pᵀ‖, entry by entry in the columns where F has entries, and by QR in the others."""
    if not F.nnz:
        return 0.0
    is_used = np.zeros(len(P), bool)
    is_used[F.indices] = True
    F, P_used = F[:, is_used], P[is_used]
    distance = norm(H @ triangle([P[~is_used]]).T)
    for span in spans(len(H), max(1, 10 * _SLAB_ENTRIES // len(P_used))):
        distance = math.hypot(distance, norm(F[span].toarray() - H[span] @ P_used.T))
    return distance
