"""Solves with a sparse matrix, or a sparse plus a thin one, and what they cost."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee, structural_rank

from .dense import Array
from .low_rank import LowRank, joined
from .superlu import SparseFactors

#: Threshold pivoting: a diagonal entry is the pivot if it is this fraction of its column's largest.
_PIVOT_SHARE = 0.1

#: Bytes per entry of the factors, including indices and SuperLU's spare capacity.
_REAL_ENTRY_BYTES, _COMPLEX_ENTRY_BYTES = 16, 28


class Singular(np.linalg.LinAlgError):
    """Elimination met a pivot that is exactly zero."""


@dataclass(frozen=True)
class Cost:
    """Seconds to factor a real matrix and to solve for one column, and the entries in the factors.

    They depend on the pattern alone and on no clock, so whatever they decide is reproducible.
    """

    factor: float
    solve: float
    entries: float

    @property
    def memory(self) -> float:
        """Bytes for the factors, if they are complex."""
        return _COMPLEX_ENTRY_BYTES * self.entries


@dataclass(frozen=True, eq=False)
class Explicit:
    """A square matrix with entries to factor: a sparse or dense `base`, plus a thin `update`."""

    base: Any
    update: LowRank | None = None

    @staticmethod
    def combination(terms: list[tuple[complex, Explicit]]) -> Explicit:
        """Σ weight · matrix, which is real if all of that is."""
        weighted = [(w if w.imag else w.real, M) for w, M in terms if w] or [(0.0, terms[0][1])]
        bases = [w * M.base for w, M in weighted]
        updates = [w * M.update for w, M in weighted if M.update]
        return Explicit(sum(bases[1:], bases[0]), joined(updates) if updates else None)

    def __matmul__(self, X: Array) -> Array:
        return self.base @ X + self.update @ X if self.update else self.base @ X

    @property
    def is_complex(self) -> bool:
        """Whether either part has a complex type."""
        return any(M is not None and M.dtype.kind == "c" for M in (self.base, self.update))

    def identity(self) -> Explicit:
        """The identity of the same order."""
        return Explicit(sp.eye_array(self.base.shape[0], format="csr"))

    def adjoint(self) -> Explicit:
        """The conjugate transpose."""
        return Explicit(self.base.conj().T, self.update and self.update.H)


def elimination_cost(first: Explicit, second: Explicit) -> Cost:
    """The cost of factoring a combination of two matrices, from a breadth-first search.

    Each level of the search is a separator of their graph, and elimination makes a separator dense.
    The fill and the work are the lesser of the estimates for a band and for nested dissection.
    """
    n = first.base.shape[0]
    if not (sp.issparse(first.base) and sp.issparse(second.base)):
        return Cost(1e-4 + n**3 / 3e10 + n * n / 1e8, 2e-5 + n * n / 2e9, n * n)
    pattern = abs(first.base) + abs(second.base)
    graph = sp.csr_array(pattern + pattern.T + sp.eye_array(n))
    ordinary = ~_are_dense(graph)
    graph = graph if ordinary.all() else graph[ordinary][:, ordinary]
    widths: Array = np.zeros(1)
    if graph.shape[0]:
        place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
        widths = 1.0 * (place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1]))
    level = float(widths.max())
    fill = min(2 * widths.sum(), 4 * n * math.log2(level + 1) + 20 * level**2)
    entries = float(fill) + n * (1 + 2 * np.count_nonzero(~ordinary))
    work = min(2 * float(widths @ widths), 10 * level * max(level**2, n))
    return Cost(3e-4 + 4e-7 * n + 3e-8 * entries + work / 3e9, 2e-5 + 1.5e-9 * entries, entries)


def _are_dense(M: Any) -> Array:
    """The rows or columns, as the format has them, that an ordering must set aside as dense."""
    return np.diff(M.indptr) > 10 * math.sqrt(M.shape[0])


class LU:
    """The factors of an `Explicit` matrix; an update is taken in by Woodbury's identity."""

    def __init__(self, matrix: Explicit) -> None:
        base = matrix.base
        self._is_complex, self._is_adjoint = base.dtype.kind == "c", False
        self._factors: Any = (sparse_lu if sp.issparse(base) else _dense_lu)(base)
        self._updated = matrix if matrix.update else None
        entries = self._factors.nnz if sp.issparse(base) else base.size
        #: Bytes held.
        self.memory = (_COMPLEX_ENTRY_BYTES if self._is_complex else _REAL_ENTRY_BYTES) * entries
        if matrix.update:
            self._images = self._solve_base(matrix.update.left, False)
            small = np.eye(matrix.update.rank) + matrix.update.right.conj().T @ self._images
            self._capacitance = LU(Explicit(small))

    def adjoint(self) -> LU:
        """The factors of the conjugate transpose, which take no room of their own."""
        other = copy.copy(self)
        other._is_adjoint = not self._is_adjoint
        return other

    def solve(self, F: Array, adjoint: bool = False) -> Array:
        """The solution for each column of F, with the matrix or its adjoint."""
        adjoint = adjoint != self._is_adjoint
        if self._updated is None:
            return self._solve_base(F, adjoint)
        # Woodbury's identity is not backward stable if the base is worse conditioned than the sum,
        # so one step of iterative refinement follows.
        X, matrix = self._woodbury(F, adjoint), self._updated
        return X + self._woodbury(F - (matrix.adjoint() if adjoint else matrix) @ X, adjoint)

    def _woodbury(self, F: Array, adjoint: bool) -> Array:
        assert self._updated is not None and self._updated.update is not None
        right = self._updated.update.right
        if adjoint:
            weights = self._capacitance.solve(self._images.conj().T @ F, True)
            return self._solve_base(F - right @ weights, True)
        X = self._solve_base(F, False)
        return X - self._images @ self._capacitance.solve(right.conj().T @ X)

    def _solve_base(self, F: Array, adjoint: bool) -> Array:
        if np.iscomplexobj(F) and not self._is_complex:
            return self._solve_base(F.real, adjoint) + 1j * self._solve_base(F.imag, adjoint)
        if isinstance(self._factors, tuple):
            factors, pivots = self._factors
            # SciPy shifts the pivots in place during the call, so threads cannot share them.
            return scipy.linalg.lu_solve(
                (factors, pivots.copy()), F, 2 * adjoint, check_finite=False
            )
        return self._factors.solve(F, "H" if adjoint else "N")


def _dense_lu(M: Array) -> Any:
    # lu_factor would warn of a zero pivot, and no warning can be silenced for one thread alone.
    factors, pivots, _ = scipy.linalg.get_lapack_funcs("getrf", (M,))(M)
    if not factors.diagonal().all():
        raise Singular("a pivot is zero")
    return factors, pivots


def sparse_lu(M: Any, is_definite: bool = False) -> SparseFactors:
    """SuperLU's factors. A positive definite matrix needs no pivoting."""
    M = sp.csc_array(M)
    # SuperLU reads uninitialised memory if it comes to a column with no entry left to pivot on.
    if not M.diagonal().all() and _structural_rank(M) < M.shape[0]:
        raise Singular("a pivot is zero")
    # Ordering A + Aᵀ halves the fill of a discretised operator, but only if pivots stay on the
    # diagonal. COLAMD bounds the fill whatever the pivots are.
    sizes = abs(M)
    is_dominant = (sizes.diagonal() >= _PIVOT_SHARE * sizes.max(axis=0).toarray().ravel()).all()
    options: dict[str, Any] = {"permc_spec": "COLAMD"}
    if is_definite or (is_dominant and not (_are_dense(M).any() or _are_dense(M.tocsr()).any())):
        options = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": _PIVOT_SHARE * (not is_definite),
        }
        options["options"] = {"SymmetricMode": True}
    try:
        # Narrow panels suit the small supernodes of most sparse matrices.
        return SparseFactors(M, panel_size=4, relax=4, **options)
    except RuntimeError as error:
        if "alloc" in str(error).lower():
            raise MemoryError from error
        raise Singular("a pivot is zero") from error


def _structural_rank(M: Any) -> int:
    """The most nonzero entries of which no two share a row or a column."""
    pattern = sp.csr_array(M != 0)
    pattern.indices, pattern.indptr = sp.safely_cast_index_arrays(pattern, np.int32)
    return int(structural_rank(pattern))
