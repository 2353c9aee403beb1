"""Householder QR for several small real systems side by side, as the entries of SIMD vectors.

All members have the same shape, and QR needs no pivoting, so they all take the same steps.
"""

from __future__ import annotations

from ..dense import Array
from .instructions import ONE, ZERO
from .jit import helper
from .simd import load, signed_root, store


@helper
def least_squares(work: Array, start: int, rows: int, columns: int, sides: int) -> None:
    """Minimise ‖M x - side‖, in place of each side, and find ‖M⁺‖² in the Frobenius norm.

    The registers from `start` on hold, in order: the columns of M, the right sides, a spare column,
    the norm, the reciprocals of R's diagonal, and one column of R⁻¹.
    """
    zero, one, end = load(work, ZERO), load(work, ONE), start + rows * (columns + sides)
    reciprocals, row, squares = end + rows + 1, end + rows + 1 + columns, zero
    for k in range(columns):
        v, length = start + k * rows, zero
        for i in range(k, rows):
            length = length + load(work, v + i) * load(work, v + i)
        length = signed_root(length, load(work, v + k))
        store(work, v + k, load(work, v + k) + length)
        store(work, reciprocals + k, (zero - one) / length)
        weight, p = one / (length * load(work, v + k)), v + rows
        while p < end:  # Four columns share each load of the reflector.
            q, r, s = min(p + rows, end), min(p + 2 * rows, end), min(p + 3 * rows, end)
            a = b = c = d = zero
            for i in range(k, rows):
                x = load(work, v + i)
                a, b = a + x * load(work, p + i), b + x * load(work, q + i)
                c, d = c + x * load(work, r + i), d + x * load(work, s + i)
            a, b, c, d = weight * a, weight * b, weight * c, weight * d
            for i in range(k, rows):
                x = load(work, v + i)
                store(work, p + i, load(work, p + i) - a * x)
                store(work, q + i, load(work, q + i) - b * x)
                store(work, r + i, load(work, r + i) - c * x)
                store(work, s + i, load(work, s + i) - d * x)
            p += 4 * rows
    # Back substitution: for each side, and then for each column of the identity.
    for side in range(sides + columns):
        p, top = start + (columns + side) * rows, columns - 1
        if side >= sides:
            p, top = row, side - sides
            for i in range(top):
                store(work, p + i, zero)
            store(work, p + top, one)
        for j in range(top, -1, -1):
            x = load(work, p + j) * load(work, reciprocals + j)
            store(work, p + j, x)
            if side >= sides:
                squares = squares + x * x
            for i in range(j):
                store(work, p + i, load(work, p + i) - x * load(work, start + j * rows + i))
    store(work, end + rows, squares)
