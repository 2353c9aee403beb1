"""Sparse least squares with equations, by LU of the normal or the augmented equations.

See Björck, Numerical Methods for Least Squares Problems (1996), sections 2.5 and 6.6.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .dense import Array, norm, powers_of_two, probe
from .sparse_lu import Singular, sparse_lu
from .tolerances import EPS, UNSEEN_NULL_VECTOR

#: Regularises the zero block of the saddle-point matrix, so that the equations may be dependent.
_REGULARISATION = 1e-13

#: The weight of the residual in the augmented equations. The best is the least singular value.
_RESIDUAL_WEIGHT = 1e-7


#: Refinement that needs more steps than this converges too slowly to be trusted.
_MOST_REFINEMENTS = 8


class SparseLeastSquares:
    """The linear map from b and d to the x that minimises ‖A x - b‖ subject to E x = d.

    Raises `Singular` unless it can show that there is only one such x.
    """

    def __init__(self, A: sp.csr_array, E: sp.csr_array | None = None) -> None:

        M = A if E is None else sp.vstack([A, E], format="csr")
        self._rows, self._used = M.shape[0], np.flatnonzero(np.diff(M.indptr))
        M, fits = M[self._used], int(np.searchsorted(self._used, A.shape[0]))
        if M.shape[0] < M.shape[1]:
            raise Singular("there are too few equations")
        # A square system is solved exactly, so there the weights of the rows do not matter.
        fits = 0 if M.shape[0] == M.shape[1] else fits
        rows = np.repeat(np.arange(M.shape[0]), np.diff(M.indptr))
        self._row_units = _units(M.data, rows, M.shape[0])
        self._row_units[:fits] = 1.0
        M.data /= self._row_units[rows]
        self._column_units = _units(M.data, M.indices, M.shape[1])
        M.data /= self._column_units[M.indices]
        self._M, self._transpose, self._fits = M, M.T, fits
        x = probe((M.shape[1], 1))[:, 0]
        for weight, inverse, steps in self._inverses():
            self._weight, self._inverse = weight, inverse
            # No solve recovers the part of x that lies in a null space.
            if norm(self._solved(self._M @ x, 0 * x, steps)[1] - x) < UNSEEN_NULL_VECTOR:
                return
        raise Singular("it is singular, or nearly so")

    def solve(self, sides: Array) -> Array:
        """x, for b and d in one vector."""
        scaled = sides[self._used] / self._row_units
        return self._solved(scaled, np.zeros(self._M.shape[1]))[1] / self._column_units

    def adjoint(self, g: Array) -> Array:
        """The transpose of `solve`."""
        sides = np.zeros(self._rows)
        y = self._solved(np.zeros(self._M.shape[0]), g / self._column_units)[0]
        sides[self._used] = y / self._row_units
        return sides

    def _solved(self, f: Array, g: Array, steps: int = _MOST_REFINEMENTS) -> tuple[Array, Array]:
        """y and x with M x - D y = f and Mᵀ y = g, where D is the weight on the rows of A."""
        y, x = self._inverse(f, g)
        last = np.inf
        for _ in range(steps):
            rest = f - self._M @ x
            rest[: self._fits] += self._weight * y[: self._fits]
            dy, dx = self._inverse(rest, g - self._transpose @ y)
            if not (size := norm(dx) if f.any() else norm(dy)) < last / 2:
                break
            y, x, last = y + dy, x + dx, size
            if size <= 1e3 * EPS * norm(x if f.any() else y):
                break
        return y, x

    def _inverses(self) -> Iterator[tuple[float, Callable[..., tuple[Array, Array]], int]]:
        """Inverses in order of increasing stability, each with its weight and refinement steps."""
        M, fits, (rows, columns) = self._M, self._fits, self._M.shape
        with suppress(Singular):
            if rows == columns:
                factors = sparse_lu(M)
                yield 0.0, lambda f, g: (factors.solve(g, "T"), factors.solve(f)), 1
                return
            A, E = M[:fits], M[fits:]
            products = (np.diff(A.indptr).astype(float) ** 2).sum()
            if min(products, columns**2) <= 30 * M.nnz:  # Else a dense row would fill Aᵀ A.
                G, slack = (At := A.T) @ A, -_REGULARISATION * sp.eye_array(rows - fits)
                G = G if fits == rows else sp.block_array([[G, E.T], [E, slack]])
                factors = sparse_lu(G, is_definite=fits == rows)

                def by_normal_equations(f: Array, g: Array) -> tuple[Array, Array]:
                    z = factors.solve(np.concatenate([g + At @ f[:fits], f[fits:]]))
                    return np.concatenate([A @ z[:columns] - f[:fits], z[columns:]]), z[:columns]

                yield 1.0, by_normal_equations, 0
        if rows > columns:
            D = np.where(np.arange(rows) < fits, _RESIDUAL_WEIGHT, _REGULARISATION)
            factors = sparse_lu(sp.block_array([[sp.diags_array(-D), M], [M.T, None]]))

            def augmented(f: Array, g: Array) -> tuple[Array, Array]:
                z = factors.solve(np.concatenate([f, g]))
                return z[:rows], z[rows:]

            yield _RESIDUAL_WEIGHT, augmented, _MOST_REFINEMENTS


def _units(values: Array, owners: Array, count: int) -> Array:
    """For each row or column, a power of two near its largest entry."""
    largest = np.zeros(count)
    np.maximum.at(largest, owners, np.abs(values))
    return powers_of_two(largest)


def front_sizes(M: sp.csr_array, widths: Array) -> Array:
    """The front size at each row's elimination, in reverse Cuthill-McKee order.

    Column k of M stands for widths[k] unknowns. The factors have about Σ front entries, and take
    Σ front² multiplications. A better order, as SuperLU finds, only lessens that.
    """
    rows = M.shape[0]
    pattern = sp.csr_array((np.ones(M.nnz, bool), M.indices, M.indptr), shape=M.shape)
    graph = sp.block_array([[None, pattern], [pattern.T, None]], format="csr")
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    times = np.empty(rows, int)
    times[order[order < rows]] = np.arange(rows)
    columns = pattern.tocsc()
    used = np.flatnonzero(np.diff(columns.indptr))
    first, last = (
        extreme.reduceat(times[columns.indices], columns.indptr[used])
        for extreme in (np.minimum, np.maximum)
    )
    changes = np.bincount(first, widths[used], rows + 1)
    return np.cumsum(changes - np.bincount(last + 1, widths[used], rows + 1))[:rows]
