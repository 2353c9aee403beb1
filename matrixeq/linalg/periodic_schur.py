"""A block periodic Schur form, for matrices whose product may overflow or underflow.

The eigenvalues of A[K-1] ⋯ A[0], the Floquet multipliers, may span thousands of decades. A scaled
product gives only the largest accurately. Their invariant subspace is propagated through the period
by orthogonal iteration and deflated, and the process repeats on the rest (after Lust, 2001).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .dense import Array, norm
from .tolerances import EPS

#: Base-2 logarithms of ratios of multipliers. A split deflates all those within the first of the
#: largest, so that there are few blocks. No block spans more than the second, so that its product
#: loses at most four digits.
_NARROWEST, _WIDEST = 7.0, 13.0

#: Each period of orthogonal iteration divides the subspace's error by the gap at the split. The
#: start is accurate already, so a few suffice.
_MOST_ROUNDS = 4


class Block(NamedTuple):
    """A diagonal block: its rows, and log₂ of the least and greatest modulus of its multipliers."""

    start: int
    stop: int
    least: float
    greatest: float


class PeriodicSchur(NamedTuple):
    """forms[k] = bases[k + 1]ᴴ A[k] bases[k], block upper triangular. No bases means identities."""

    forms: Array
    bases: Array | None
    blocks: list[Block]


def scaled_product(factors: Array) -> tuple[Array, float]:
    """P of norm near 1 and e with factors[K-1] ⋯ factors[0] = 2ᵉ P. For zero, e is -∞."""
    exponent = 0.0
    while True:
        sizes = np.abs(factors).max(axis=(1, 2), keepdims=True)
        if not sizes.all():
            return np.zeros_like(factors[0]), -math.inf
        powers = np.frexp(sizes)[1].clip(-1000, 1000)
        factors, exponent = factors * np.exp2(-powers), exponent + int(powers.sum())
        if len(factors) == 1:
            return factors[0], exponent
        even = len(factors) // 2 * 2
        factors = np.concatenate([factors[1:even:2] @ factors[:even:2], factors[even:]])


def log_multipliers(factors: Array) -> Array:
    """The base-2 logarithms of the moduli, largest first. Only the leading ones are accurate."""
    P, exponent = scaled_product(factors)
    with np.errstate(divide="ignore"):
        return exponent + np.log2(np.sort(np.abs(np.linalg.eigvals(P)))[::-1])


def periodic_schur(A: Array, floor: float) -> PeriodicSchur:
    """The form of a stack. Multipliers below 2 to the `floor` may stay in one last block."""
    (period, n, _), start, forms, bases = A.shape, 0, A, None
    blocks: list[Block] = []
    while True:
        rest = forms[:, start:, start:]
        logs = log_multipliers(rest)
        if logs[0] <= floor or not (count := _cut(logs)):
            least = logs[-1] if logs[0] - logs[-1] <= _WIDEST else -math.inf
            return PeriodicSchur(forms, bases, [*blocks, Block(start, n, least, logs[0])])
        if bases is None:
            forms, bases = A.copy(), np.tile(np.eye(n, dtype=A.dtype), (period, 1, 1))
        Q = _dominant_bases(rest, count)
        bases[:, :, start:] = bases[:, :, start:] @ Q
        forms[:, :, start:] = forms[:, :, start:] @ Q
        forms[:, start:, start:] = np.roll(Q, -1, 0).mT.conj() @ forms[:, start:, start:]
        forms[:, start + count :, start : start + count] = 0
        blocks.append(Block(start, start + count, logs[count - 1], logs[0]))
        start += count


def _cut(logs: Array) -> int:
    """How many multipliers lie above the widest admissible gap; 0 if no split is needed."""
    depths = np.minimum(logs[0] - logs, 100.0)
    gaps = np.diff(depths) * (depths[1:] > _NARROWEST) * (depths[:-1] <= _WIDEST)
    return 1 + int(np.argmax(gaps)) if gaps.any() else 0


def _dominant_bases(A: Array, count: int) -> Array:
    """Unitary matrices whose first columns span the subspaces of the largest multipliers."""
    P, _ = scaled_product(A)
    moduli = np.sort(np.abs(np.linalg.eigvals(P)))[::-1]
    threshold = (moduli[count - 1] + moduli[count]) / 2
    U = scipy.linalg.schur(P, sort=lambda x, y=0.0: abs(x + 1j * y) > threshold)[1]
    thin = np.empty((len(A), len(P), count), A.dtype)
    V = U[:, :count]
    for _ in range(_MOST_ROUNDS):
        for k, factor in enumerate(A):
            thin[k], V = V, np.linalg.qr(factor @ V)[0]
        if norm(V - thin[0] @ (thin[0].conj().T @ V)) <= 10 * EPS * len(P):
            break
    return np.linalg.qr(thin, mode="complete")[0]
