"""The inverse of X ↦ A₁ X B₁ᴴ + A₂ X B₂ᴴ and its adjoint, as compiled maps, for small orders."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..dense import Array
from ..schur import Pencil
from .jit import helper, map_routine, pointer_at
from .maps import LinearMap


def inverse_maps(left: Pencil, right: Pencil, is_complex: bool) -> tuple[LinearMap, LinearMap]:
    """From triangular forms of (A₁, A₂) and (B₁, B₂) that have no 2×2 blocks.

    In reverse order of rows and columns, the adjoint of a triangular form is upper triangular too.
    """
    forms = [*left.dense_forms(), *right.dense_forms()]
    Q, P, U, V = left.left, right.left.conj().T, left.right, right.right.conj().T
    reversed_forms = [M.conj().T[::-1, ::-1] for M in forms]
    reversed_bases = [M.conj().T for M in (U[:, ::-1], V[::-1], Q[::-1], P[:, ::-1])]
    return _map(forms, [Q, P, U, V], is_complex), _map(reversed_forms, reversed_bases, is_complex)


def _map(forms: list[Array], bases: list[Array], is_complex: bool) -> LinearMap:
    """C ↦ U Y V for the bases Q, P, U and V, where Y solves the triangular equation for Q C P."""
    m, n = len(forms[0]), len(forms[-1])
    arrays = [np.ascontiguousarray(M, complex) for M in (*forms, *bases, np.empty((3, m, n)))]
    size = (1 + is_complex) * m * n
    return LinearMap(map_routine(_run, False).address, [m, n, is_complex, *arrays], (size, size))


def _run(context: Any, source: Any, target: Any) -> None:
    m, n, is_complex = context[1], context[2], context[3]
    size = m * n
    Y, Z = pointer_at(context[12], 0j), pointer_at(context[12] + 16 * size, 0j)
    for k in range(size):
        Y[k] = complex(source[2 * k], source[2 * k + 1]) if is_complex else complex(source[k], 0.0)
    _multiply(pointer_at(context[8], Y), Y, Z, m, m, n)
    _multiply(Z, pointer_at(context[9], Y), Y, m, n, n)
    _solve(context, Y, Z)
    _multiply(pointer_at(context[10], Y), Y, Z, m, m, n)
    _multiply(Z, pointer_at(context[11], Y), Y, m, n, n)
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
def _solve(context: Any, Y: Any, Z: Any) -> None:
    """Overwrite C in Y by the solution of S₁ Y T₁ᴴ + S₂ Y T₂ᴴ = C. Z takes Y T₁ᴴ and Y T₂ᴴ."""
    m, n = context[1], context[2]
    S1, S2 = pointer_at(context[4], Y), pointer_at(context[5], Y)
    T1, T2 = pointer_at(context[6], Y), pointer_at(context[7], Y)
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
