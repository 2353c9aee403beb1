"""Recognising a nearest correlation matrix and its relatives, however they are spelled.

The form is: minimise ‖M^½ (X - G) M^½‖² over X ⪰ L, with equations on the entries of X.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ....ir.coefficient import Coefficient
from ....ir.memo import once_per_system
from ....ir.system import System
from ....linalg.dense import Array, flattened, norm, unflattened
from ....linalg.tolerances import LINEAR_TOL
from ...protocol import MethodFailed
from ..entrywise_terms import sparse_matrices, summed
from ..floors import floor_of, implies_semidefinite

_OTHER_WEIGHTS = "the fit is not a distance ‖W (X - G) Wᴴ‖ with W invertible"


class EntryEquations:
    """Equations on the entries of a Hermitian matrix, as ``matrix @ X[i, j] == right_side``.

    The positions include their mirror images. Rows that say nothing new are left out.
    """

    def __init__(self, system: System, stacked: sp.coo_array) -> None:
        self._shapes = [block.shape for block in system.equations]
        self._total = stacked.shape[0]
        n, self._is_complex = system.spaces[0].shape[0], system.spaces[0].is_complex
        b = -flattened(block.offset() for block in system.equations)
        i, j = np.divmod(stacked.col.astype(np.int64), n)
        lengths = np.bincount(stacked.row, minlength=self._total)
        is_needed = (lengths > 0) | (b != 0)

        alone = np.flatnonzero(lengths[stacked.row] == 1)
        values = b[stacked.row[alone]] / stacked.data[alone]
        values = np.where(i[alone] <= j[alone], values, values.conj())
        places = np.minimum(i, j)[alone] * n + np.maximum(i, j)[alone]
        _, first, owner = np.unique(places, return_index=True, return_inverse=True)
        agrees = np.abs(values - values[first][owner]) <= LINEAR_TOL * np.abs(values).max(initial=0)
        agrees[first] = False
        is_needed[stacked.row[alone[agrees]]] = False
        self._rows = np.flatnonzero(is_needed)
        fixing = alone[first]
        #: The entries that some row fixes by itself.
        self.fixed = i[fixing], j[fixing]
        self._fixing = np.searchsorted(self._rows, stacked.row[fixing]), stacked.data[fixing]

        support = np.unique(np.r_[i * n + j, j * n + i])
        self.i, self.j = np.divmod(support, n)
        #: Whether they are those of the whole diagonal, and no others.
        self.is_diagonal = len(support) == n and bool((self.i == self.j).all())
        self.mirror = np.searchsorted(support, self.j * n + self.i)
        layout = (stacked.data, (stacked.row, np.searchsorted(support, stacked.col)))
        self.matrix = sp.csr_array(layout, shape=(self._total, len(support)))[self._rows]
        self._adjoint = sp.csr_array(self.matrix.conj().T)

    def spread(self, y: Array) -> Array:
        """The adjoint: the entries at (i, j) of the Hermitian matrix that y stands for."""
        half = self._adjoint @ y / 2
        both = half + half[self.mirror].conj()
        return both if self._is_complex else both.real

    def fixed_values(self, right_side: Array) -> Array:
        """The values of the `fixed` entries."""
        values = right_side[self._fixing[0]] / self._fixing[1]
        return values if self._is_complex else values.real

    def fixing(self, E: Array) -> Array:
        """The y that stands for E, a Hermitian matrix that is zero but on the `fixed` entries."""
        (i, j), (rows, gains) = self.fixed, self._fixing
        y = np.zeros(len(self._rows), np.result_type(E, gains))
        y[rows] = np.where(i == j, 1, 2) * E[i, j] / gains.conj()
        return y

    def of_blocks(self, values: Sequence[Array]) -> Array:
        """One number for each row, from one array for each equation."""
        return flattened(values)[self._rows]

    def as_blocks(self, y: Array) -> list[Array]:
        """The inverse of `of_blocks`, with zeros for the rows that were left out."""
        whole = np.zeros(self._total, y.dtype)
        whole[self._rows] = y
        return unflattened(whole, self._shapes)


@dataclass(frozen=True)
class Nearness:
    """What was recognised of a normalised model."""

    equations: EntryEquations
    #: M², or only its diagonal if it has no other entries.
    squared_metric: Array


@once_per_system
def nearness(system: System) -> Nearness | str:
    """The normalised model as a nearness problem, or the reason why it is not one."""
    space = system.spaces[0]
    if len(system.spaces) > 1:
        return "there are several unknowns"
    if system.inequalities:
        return "there are entrywise inequalities"
    if not (space.psd or system.cones):
        return "there is no semidefinite unknown"
    if not system.fits:
        return "there is no fit"
    if space.low_rank:
        return f"{space.name} is wanted in factors"
    if not space.has_all_hermitian:
        return f"{space.name} is {space.structure}"
    floors = [floor_of(system, cone) for cone in system.cones]
    floor = floors[0][1] if floors and floors[0] else None
    if floors and (len(floors) > 1 or floor is None):
        return "there are matrix inequalities other than one floor"
    if floor is not None and space.psd and not implies_semidefinite(floor):
        return "the floor is not semidefinite"
    if not (system.equations or floors):
        return "no entries are prescribed"
    if (stacked := _stacked(system)) is None:
        return "an equation does more than pick and add entries"
    if (squared_metric := _squared_metric(system)) is None:
        return _OTHER_WEIGHTS
    return Nearness(EntryEquations(system, stacked), squared_metric)


def _stacked(system: System) -> sp.coo_array | None:
    n = system.spaces[0].shape[0]
    bands = [sp.csr_array((0, n * n))]
    for block in system.equations:
        if (matrices := sparse_matrices(block)) is None:
            return None
        for term, M in zip(block.terms, matrices, strict=True):
            if term.conjugated:  # The conjugate of an entry is its mirror image.
                M.col = M.col % n * n + M.col // n
        bands.append(summed(matrices or [sp.coo_array((block.size, n * n))]))
    return sp.vstack(bands, format="coo")


def _curvature(system: System) -> Callable[[Array], Array]:
    """Half the Hessian of the objective."""
    return lambda Z: system.adjoint(system.fits, [fit.apply([Z]) for fit in system.fits])[0]


def _squared_metric(system: System) -> Array | None:
    """M², if the curvature H is Z ↦ M Z M.

    Then H(I) = M² and H(H(Z)) = M² Z M². The converse holds too, as a semidefinite map has only
    one semidefinite square root. So nothing need be factored to find out.
    """
    space = system.spaces[0]
    if _are_bare(system):
        return np.full(space.shape[0], sum(fit.norm**2 for fit in system.fits))
    H, Z = _curvature(system), space.random(0)
    N = H(np.eye(len(Z), dtype=space.dtype))
    diagonal = N.diagonal().real
    is_diagonal = np.count_nonzero(N) == np.count_nonzero(diagonal)
    expected = diagonal[:, None] * Z * diagonal if is_diagonal else N @ Z @ N
    if (diagonal <= 0).any() or not norm(H(H(Z)) - expected) <= LINEAR_TOL * norm(expected):
        return None
    return diagonal if is_diagonal else N


def _are_bare(system: System) -> bool:
    return all(len(fit.terms) == 1 and fit.terms[0].is_bare for fit in system.fits)


def whitening(system: System, squared_metric: Array) -> Coefficient:
    """T such that, with X = T Y Tᴴ, the fit is a plain distance in Y."""
    if _are_bare(system):
        return Coefficient.identity(len(squared_metric)).scaled(float(squared_metric[0]) ** -0.25)
    H, Z = _curvature(system), system.spaces[0].random(1)

    def whitened(T: Coefficient, Y: Array) -> Array:
        return T.H.times(T.after(H(T.times(T.H.after(Y)))))

    if squared_metric.ndim == 1:
        T = Coefficient.of(sp.diags_array(squared_metric**-0.25, format="csr"))
    else:
        # M² has lost the small eigenvalues of M to rounding. Further passes get them back.
        T, N = Coefficient.identity(len(Z)), squared_metric
        for _ in range(3):
            values, vectors = np.linalg.eigh(N)
            values = np.maximum(values, system.rounding * values[-1])
            T = Coefficient.of(T.times(vectors * values**-0.25))
            N = whitened(T, np.eye(len(Z), dtype=Z.dtype))
    # The first test could not see small weights of another form beside the large ones.
    if not norm(whitened(T, Z) - Z) <= system.default_tol * norm(Z):
        raise MethodFailed(_OTHER_WEIGHTS)
    return T
