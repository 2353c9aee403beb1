"""Norms, inner products and decompositions that are safe at any scale."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .tolerances import EPS, rounding

Array = NDArray[Any]

#: Deflation in LAPACK's divide and conquer SVD changes singular values by well under this fraction
#: of the largest.
_DEFLATION_ERROR = 200 * EPS


def norm(A: Array) -> float:
    """The Frobenius norm, without the overflow and underflow of summing squares."""
    flat = A.ravel(order="K")
    squares = float(np.vdot(flat, flat).real)
    # In this range no square has overflowed, and none that matters has underflowed.
    if 1e-280 < squares < 1e280:
        return math.sqrt(squares)
    return float(scipy.linalg.norm(flat, check_finite=False)) if flat.size else 0.0


def joint_norm(arrays: Iterable[Array]) -> float:
    """The Frobenius norm of several arrays taken together."""
    return math.hypot(*map(norm, arrays))


def inner(A: Array, B: Array) -> float:
    """Re tr(Aᴴ B): the inner product in which conjugation is a linear map too."""
    return float(np.vdot(A, B).real)


def ratio(size: float, scale: float) -> float:
    """size / scale, where 0 / 0 is 0, and NaN or any other division by 0 gives infinity."""
    if size == 0:
        return 0.0
    return size / scale if scale > 0 and math.isfinite(size) else math.inf


def power_of_two(size: float) -> float:
    """The power of two nearest `size`, or 1 for 0. Scaling by it commits no rounding error."""
    if size == 0 or not math.isfinite(size):
        return 1.0
    return 2.0 ** min(max(round(math.log2(size)), -1022), 1022)


def powers_of_two(sizes: Array) -> Array:
    """For each size the power of two just above it, or 1 for 0."""
    return np.ldexp(1.0, np.frexp(sizes)[1].clip(-1022, 1022))


def probe(shape: tuple[int, ...], is_complex: bool = False, seed: int = 0) -> Array:
    """A reproducible Gaussian array, for testing identities between linear maps.

    A linear map that takes it to zero is, with probability 1, the zero map.
    """
    size = math.prod(shape)
    draw = _small_probe if size <= 1000 else _medium_probe if size <= 200 * 200 else _drawn
    return draw(shape, is_complex, seed)


def _drawn(shape: tuple[int, ...], is_complex: bool, seed: int) -> Array:
    # The constant keeps probes unrelated to data that a user drew with a small seed.
    generator = np.random.default_rng(0x9E3779B97F4A7C15 + seed)
    array = generator.standard_normal(shape)
    array = array + 1j * generator.standard_normal(shape) if is_complex else array
    array.flags.writeable = False
    return array


# Cached, since for a small model drawing the numbers takes longer than using them.
_small_probe, _medium_probe = lru_cache(maxsize=256)(_drawn), lru_cache(maxsize=4)(_drawn)


def estimate_norm(
    apply: Callable[[Array], Array], adjoint: Callable[[Array], Array], start: Array, steps: int = 5
) -> float:
    """The 2-norm of a linear map, from below, by alternating power steps."""
    size = norm(start)
    for step in range(steps):
        if not 0 < size < math.inf:
            break
        start = (adjoint if step % 2 else apply)(start / size)
        size = norm(start)
    return size


def svd(A: Array, full_matrices: bool = False) -> tuple[Array, Array, Array]:
    """U, s, Vᴴ, by the slower QR iteration where divide and conquer fails to converge."""
    try:
        U, s, Vh = np.linalg.svd(A, full_matrices=full_matrices)
        # Divide and conquer can return a zero singular value as one above the rank cutoff. Without
        # vectors, LAPACK computes small values more accurately.
        is_tiny = s < _DEFLATION_ERROR * s.max(initial=0.0)
        if (s[is_tiny] > rounding(0) / 2 * s.max(initial=0.0)).any():
            s[is_tiny] = np.minimum(s, np.linalg.svd(A, compute_uv=False))[is_tiny]
        return U, s, Vh
    except np.linalg.LinAlgError:
        if not np.isfinite(A).all():
            raise
        return scipy.linalg.svd(A, full_matrices=full_matrices, lapack_driver="gesvd")


def truncated(factors: tuple[Array, Array, Array], cutoff: float) -> tuple[Array, Array, Array]:
    """An SVD without its singular values at or below `cutoff`."""
    U, s, Vh = factors
    rank = int(np.count_nonzero(s > cutoff))
    return U[:, :rank], s[:rank], Vh[:rank]


def flattened(arrays: Iterable[Array]) -> Array:
    """Several arrays as one new vector, each row by row."""
    return np.concatenate([np.zeros(0), *(A.ravel() for A in arrays)])


def unflattened(vector: Array, shapes: Iterable[tuple[int, int]]) -> list[Array]:
    """The inverse of `flattened`, as views of the vector."""
    arrays, start = [], 0
    for rows, columns in shapes:
        arrays.append(vector[start : start + rows * columns].reshape(rows, columns))
        start += rows * columns
    return arrays


class Flip(NamedTuple):
    """Transposition, conjugation and a sign. It is its own inverse and its own adjoint."""

    transposed: bool = False
    conjugated: bool = False
    negated: bool = False

    def __call__(self, X: Array) -> Array:
        X = X.T if self.transposed else X
        X = X.conj() if self.conjugated else X
        return -X if self.negated else X

    def fixed_part(self, X: Array) -> Array:
        """(X + flip(X)) / 2: the projection on the matrices that the flip leaves unchanged."""
        half = X / 2
        return half + self(half)


ADJOINT = Flip(transposed=True, conjugated=True)


def mirrored_product(P: Array, Q: Array, mirror: Flip | None) -> Array:
    """P Q. If it is known that mirror(P Q) = P Q, only the upper block triangle is computed."""
    n = len(P)
    if mirror is None:
        return P @ Q
    if n < 256:  # One product is then faster than six block rows.
        return mirror.fixed_part(P @ Q)
    product = np.empty((n, n), np.result_type(P, Q))
    for start, stop in itertools.pairwise(np.linspace(0, n, 7, dtype=int)):
        band = slice(start, stop)
        np.matmul(P[band], Q[:, start:], out=product[band, start:])
        product[band, band] = mirror.fixed_part(product[band, band])
        product[stop:, band] = mirror(product[band, stop:])
    return product


def matrix_norm(M: Array) -> float:
    """An estimate of the 2-norm, from below and in practice within a factor of two."""
    return estimate_norm(M.__matmul__, lambda y: (y.conj() @ M).conj(), probe(M.shape[1:]))
