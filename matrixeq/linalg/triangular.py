"""The triangular equation S₁ Y T₁ᴴ + S₂ Y T₂ᴴ = C, by recursive blocking.

The scheme is that of Jonsson and Kågström (2002): halve a dimension, solve for one half, and update
the other half's right side by matrix products, which then do nearly all the arithmetic.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg.lapack
from scipy.linalg import get_blas_funcs

from . import lapack
from .dense import Array, Flip
from .schur import Member, Pencil, qz
from .threads import side_by_side

#: Below this size, solving entry by entry costs less than Python's recursion.
LEAF = 64


class TriangularEquation:
    """Each S and T is a number, or upper triangular but for the 2×2 blocks of a real form.

    Where the equation is singular, Y comes out huge or infinite: the caller must judge that.
    """

    def __init__(self, S: Sequence[Member], T: Sequence[Member]) -> None:
        self._S, self._T = S, T
        self._dtype = np.result_type(float, *S, *T)
        self._complex_leaves: dict[tuple[bool, int], Pencil] = {}

    def solve_adjoint(self, Y: Array, mirror: Flip | None = None) -> Array:
        """The adjoint of `solve`. In reverse order of rows and columns, it is of the same kind."""

        def turned(M: Member) -> Member:
            return np.ascontiguousarray(M.conj().T[::-1, ::-1]) if np.ndim(M) else np.conj(M)

        adjoint = TriangularEquation([*map(turned, self._S)], [*map(turned, self._T)])
        return adjoint.solve(Y[::-1, ::-1], mirror)[::-1, ::-1]

    def solve(self, C: Array, mirror: Flip | None = None) -> Array:
        """Y. If both C and the operator are unchanged by a `mirror`, half of Y is enough."""
        if np.iscomplexobj(C) and self._dtype.kind == "f":
            imaginary = mirror and mirror._replace(negated=mirror.negated != mirror.conjugated)
            return self.solve(C.real, mirror) + 1j * self.solve(C.imag, imaginary)
        Y = np.array(C, dtype=self._dtype, order="C")
        rows, columns = (slice(0, size) for size in Y.shape)
        if Y.size and mirror:
            self._solve_mirrored(Y, rows, mirror)
        elif Y.size:
            self._solve(Y, rows, columns)
        return Y

    def _solve(self, Y: Array, rows: slice, columns: slice) -> None:
        height, width = rows.stop - rows.start, columns.stop - columns.start
        if max(height, width) <= LEAF:
            Y[rows, columns] = self._leaf(Y[rows, columns], rows, columns)
        elif width <= LEAF or height > 2 * width:
            top, bottom = halves(self._S, rows)
            self._solve(Y, bottom, columns)
            Y[top, columns] -= self._contribution(Y, (bottom, columns), (top, columns))
            self._solve(Y, top, columns)
        elif height <= LEAF or width > 2 * height:
            left, right = halves(self._T, columns)
            self._solve(Y, rows, right)
            Y[rows, left] -= self._contribution(Y, (rows, right), (rows, left))
            self._solve(Y, rows, left)
        else:
            (top, bottom), (left, right) = halves(self._S, rows), halves(self._T, columns)

            def off_diagonal(quarter: tuple[slice, slice]) -> None:
                Y[quarter] -= self._contribution(Y, (bottom, right), quarter)
                self._solve(Y, *quarter)

            self._solve(Y, bottom, right)
            # A triangular solve is about as much work as a decomposition of an eighth the order.
            side_by_side(off_diagonal, [(top, right), (bottom, left)], height // 8)
            Y[top, left] -= self._contribution(Y, (rows, right), (top, left))
            Y[top, left] -= self._contribution(Y, (bottom, left), (top, left))
            self._solve(Y, top, left)

    def _solve_mirrored(self, Y: Array, span: slice, mirror: Flip) -> None:
        if span.stop - span.start <= LEAF:
            Y[span, span] = mirror.fixed_part(self._leaf(Y[span, span], span, span))
            return
        first, last = halves(self._S, span)
        self._solve_mirrored(Y, last, mirror)
        Y[first, last] -= self._contribution(Y, (last, last), (first, last))
        self._solve(Y, first, last)
        Y[last, first] = mirror(Y[first, last])
        half = self._contribution(Y, (last, first), (first, first))
        half = half + self._contribution(Y, (last, last), (first, first)) / 2
        Y[first, first] -= half + mirror(half)
        self._solve_mirrored(Y, first, mirror)

    def _contribution(
        self, Y: Array, source: tuple[slice, slice], target: tuple[slice, slice]
    ) -> Member:
        """What one solved block of Y adds to another block of the left side."""
        (rows, columns), total = source, 0.0
        for S, T in zip(self._S, self._T, strict=True):
            # A multiple of the identity contributes only from the target's own rows or columns.
            down = rows if np.ndim(S) else _within(target[0], rows)
            across = columns if np.ndim(T) else _within(target[1], columns)
            if down and across:
                Z = S[target[0], down] @ Y[down, across] if np.ndim(S) else S * Y[down, across]
                total += Z @ T[target[1], across].conj().T if np.ndim(T) else Z * np.conj(T)
        return total

    def _leaf(self, C: Array, rows: slice, columns: slice) -> Array:
        S = [M[rows, rows] if np.ndim(M) else M for M in self._S]
        T = [M[columns, columns] if np.ndim(M) else M for M in self._T]
        for k in (0, 1):
            if not (np.ndim(T[k]) or np.ndim(S[1 - k])):
                return _sylvester_leaf(S[k] * np.conj(T[k]), T[1 - k] * np.conj(S[1 - k]), C)
        if self._dtype.kind == "c":
            return _column_by_column(S, T, C)
        left, right = self._complex(S, (True, rows.start)), self._complex(T, (False, columns.start))
        Y = _column_by_column(left.forms, right.forms, left.left @ C @ right.left.conj().T)
        return (left.right @ Y @ right.right.conj().T).real

    def _complex(self, forms: Sequence[Member], key: tuple[bool, int]) -> Pencil:
        """The complex Schur form of a leaf's diagonal blocks, cached for its row or column."""
        if key not in self._complex_leaves:
            self._complex_leaves[key] = qz(*(M.astype(complex) if np.ndim(M) else M for M in forms))
        return self._complex_leaves[key]


def halves(forms: Sequence[Member], span: slice) -> tuple[slice, slice]:
    """A split near the middle that does not cut a 2×2 block of a real form."""
    k = (span.start + span.stop) // 2
    k += any(np.ndim(M) and M[k, k - 1] != 0 for M in forms)
    return slice(span.start, k), slice(k, span.stop)


def _within(inner: slice, outer: slice) -> slice | None:
    return inner if outer.start <= inner.start and inner.stop <= outer.stop else None


def _sylvester_leaf(S: Array, T: Array, C: Array) -> Array:
    """S Y + Y Tᴴ = C."""
    # INFO = 1 says that nearly common eigenvalues were perturbed. Y is then huge, which the caller
    # detects. trsyl solves for scale · C.
    name = "ztrsyl" if C.dtype.kind == "c" else "dtrsyl"
    if C.size < (LEAF // 2) ** 2:  # SciPy's wrapper is quicker to call, but holds the GIL.
        Y, scale, _ = getattr(scipy.linalg.lapack, name)(S, T, C, tranb="C")
        return Y if scale == 1 else Y / scale
    S, T, Y = (np.array(M, C.dtype, order="F") for M in (S, T, C))
    (m, n), scale = Y.shape, np.ones(1)
    lapack.call(name, b"N", b"C", 1, m, n, S, m, T, n, Y, m, scale)
    return Y / scale


def _column_by_column(S: Sequence[Member], T: Sequence[Member], C: Array) -> Array:
    """For complex triangular forms, each column of Y is one triangular system."""
    m, n = C.shape
    lefts = np.array([M if np.ndim(M) else M * np.eye(m) for M in S], dtype=complex)
    rights = np.array([M if np.ndim(M) else M * np.eye(n) for M in T], dtype=complex).conj()
    weights = np.ascontiguousarray(rights.transpose(1, 2, 0))  # [j, l, k] is conj(T_k[j, l]).
    flat, stacked = lefts.reshape(2, -1), lefts.reshape(-1, m)
    trsv = get_blas_funcs("trsv", (lefts,))
    Y, images = np.array(C.T, dtype=complex), np.empty((n, 2, m), complex)
    for j in reversed(range(n)):
        rest = Y[j] - weights[j, j + 1 :].ravel() @ images[j + 1 :].reshape(-1, m)
        Y[j] = trsv((weights[j, j] @ flat).reshape(m, m).T, rest, lower=1, trans=1)
        images[j] = (stacked @ Y[j]).reshape(2, m)
    return Y.T
