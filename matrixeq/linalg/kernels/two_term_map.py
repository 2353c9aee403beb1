"""(Lᴴ L)⁻¹ for L(X) = A₁ X B₁ᴴ + A₂ X B₂ᴴ, as a compiled map. It is meant for small orders."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..schur import Pencil
from .jit import helper, map_routine, pointer_at
from .maps import LinearMap


def normal_inverse(left: Pencil, right: Pencil, is_complex: bool) -> LinearMap:
    """From unitary, truly triangular forms of (A₁, A₂) and (B₁, B₂).

    With L = U T Vᴴ it is V T⁻¹ T⁻ᴴ Vᴴ. In reverse order of rows and columns, Tᴴ is upper
    triangular too.
    """
    m, n = len(left.right), len(right.right)
    forms = [*left.dense_forms(), *right.dense_forms()]
    turned = [M.conj().T[::-1, ::-1] for M in forms]
    inward = [left.right.conj().T[::-1], right.right[:, ::-1]]
    matrices = [*turned, *forms, *inward, left.right, right.right.conj().T, np.empty((3, m, n))]
    arrays = [np.ascontiguousarray(M, dtype=complex) for M in matrices]
    size = (1 + is_complex) * m * n
    return LinearMap(map_routine(_run, False).address, [m, n, is_complex, *arrays], (size, size))


def _run(context: Any, source: Any, target: Any) -> None:
    m, n, is_complex = context[1], context[2], context[3]
    size = m * n
    Y, Z = pointer_at(context[16], 0j), pointer_at(context[16] + 16 * size, 0j)
    for k in range(size):
        Y[k] = complex(source[2 * k], source[2 * k + 1]) if is_complex else complex(source[k], 0.0)
    _multiply(pointer_at(context[12], Y), Y, Z, m, m, n)
    _multiply(Z, pointer_at(context[13], Y), Y, m, n, n)
    _solve(context, 4, Y, Z)
    for k in range(size // 2):
        Y[k], Y[size - 1 - k] = Y[size - 1 - k], Y[k]
    _solve(context, 8, Y, Z)
    _multiply(pointer_at(context[14], Y), Y, Z, m, m, n)
    _multiply(Z, pointer_at(context[15], Y), Y, m, n, n)
    for k in range(size):
        if is_complex:
            target[2 * k], target[2 * k + 1] = Y[k].real, Y[k].imag
        else:
            target[k] = Y[k].real


@helper
def _multiply(A: Any, B: Any, C: Any, rows: int, inner: int, columns: int) -> None:
    for i in range(rows):
        for j in range(columns):
            C[i * columns + j] = 0
        for k in range(inner):
            for j in range(columns):
                C[i * columns + j] += A[i * inner + k] * B[k * columns + j]


@helper
def _solve(context: Any, first: int, Y: Any, Z: Any) -> None:
    """Overwrite C in Y by the solution of S₁ Y T₁ᴴ + S₂ Y T₂ᴴ = C. Z takes Y T₁ᴴ and Y T₂ᴴ."""
    m, n = context[1], context[2]
    S1, S2 = pointer_at(context[first], Y), pointer_at(context[first + 1], Y)
    T1, T2 = pointer_at(context[first + 2], Y), pointer_at(context[first + 3], Y)
    for i in range(m - 1, -1, -1):
        for k in range(i + 1, m):
            s1, s2 = S1[i * m + k], S2[i * m + k]
            for j in range(n):
                Y[i * n + j] -= s1 * Z[k * n + j] + s2 * Z[(m + k) * n + j]
        s1, s2 = S1[i * m + i], S2[i * m + i]
        for j in range(n - 1, -1, -1):
            z1 = z2 = 0j
            for k in range(j + 1, n):
                z1 += Y[i * n + k] * T1[j * n + k].conjugate()
                z2 += Y[i * n + k] * T2[j * n + k].conjugate()
            t1, t2 = T1[j * n + j].conjugate(), T2[j * n + j].conjugate()
            divisor = s1 * t1 + s2 * t2
            y = (Y[i * n + j] - s1 * z1 - s2 * z2) * divisor.conjugate()
            y *= 1 / (divisor.real**2 + divisor.imag**2)
            Y[i * n + j], Z[i * n + j], Z[(m + i) * n + j] = y, z1 + y * t1, z2 + y * t2
