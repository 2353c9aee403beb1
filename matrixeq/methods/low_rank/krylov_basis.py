"""An orthonormal basis of a block Krylov space, which may have inverse powers as well."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ...ir.coefficient import Coefficient
from ...ir.low_rank_points import explicit
from ...linalg.conjugate_gradients import Map
from ...linalg.dense import Array, svd
from ...linalg.low_rank import column_norms
from ...linalg.sparse_lu import LU, Explicit, Singular
from ...linalg.tall import triangle
from ...linalg.tolerances import EPS, SAME_VALUE
from .pencil import Pencil
from .projected_equation import Images

#: The steps of GMRES between restarts, and the most restarts, for solves with a matrix-free M.
_RESTART, _MOST_RESTARTS = 40, 10


@dataclass
class _Chain:
    """A sequence of blocks, each the image of the one before."""

    next_block: Map
    block: Array


def inverse_map(M: Coefficient) -> Map | None:
    """X ↦ M⁻¹ X, by iteration if M is matrix-free; None if M is singular."""
    if not M.factors:
        return (lambda X: X / M.scale) if M.scale else None
    # One solve by iteration may take more products than reading all the entries does.
    is_small = M.shape[0] <= _RESTART * _MOST_RESTARTS
    if entries := explicit(M) or (Explicit(M.dense()) if is_small else None):
        try:
            return LU(entries).solve
        except Singular:
            return None

    def solve(X: Array) -> Array:
        # It only chooses the basis, so an inexact solve can slow convergence but cannot falsify X.
        operator = LinearOperator(M.shape, lambda x: M.times(x.reshape(-1, 1)), dtype=X.dtype)
        limits = {"rtol": 1e-13, "restart": _RESTART, "maxiter": _MOST_RESTARTS}
        return np.column_stack([gmres(operator, x, **limits)[0] for x in X.T])

    return solve


class KrylovBasis:
    """The span of M⁻¹ F under powers of M⁻¹ A; if discrete, of the pair as it was written."""

    def __init__(self, pencil: Pencil, F: Array, limit: int) -> None:
        self._pencil, self._F, self.limit = pencil, F, min(limit, pencil.size)
        self._columns = np.empty((len(F), 0), F.dtype, order="F")
        self._chains: list[_Chain] = []
        self.size, self.is_extended = 0, False
        P, E = pencil.powers or (pencil.A, pencil.M)
        if not self._start_chain(inverse_map(E), P):
            self.extend()

    @property
    def basis(self) -> Array:
        """The orthonormal columns. Later growth leaves them as they are."""
        return self._columns[:, : self.size]

    @property
    def can_grow(self) -> bool:
        """Whether there is room, and the space is not yet invariant."""
        return self.size < self.limit and bool(self._chains)

    def extend(self) -> None:
        """From now on add inverse powers too (Druskin and Knizhnerman, 1998; Simoncini, 2007)."""
        pencil, self.is_extended = self._pencil, True
        for shift in (0.0, -1e-6) if pencil.entries else ():
            with suppress(Singular):
                self._start_chain(pencil.shifted(shift).solve, pencil.M)
                break
        if pencil.powers and pencil.entries:  # Eigenvalues near -1 are as slow as those near 1.
            self._start_chain(inverse_map(pencil.M), pencil.A)

    def grow(self, size: int) -> None:
        """Add blocks, a chain at a time, until there are `size` columns or there can be no more."""
        while self.size < size and self.can_grow:
            chain = self._chains.pop(0)
            self._append(chain, chain.next_block(chain.block))

    def images(self) -> Images:
        """A V, M V and F in one orthonormal basis, by products and not by Arnoldi's relation."""
        V, k, has_mass = self.basis, self.size, bool(self._pencil.M.factors)
        blocks = [self._pencil.A.times(V), *[self._pencil.M.times(V)][:has_mass], self._F]
        inside = [V.conj().T @ block for block in blocks]
        T = triangle([block - V @ part for block, part in zip(blocks, inside, strict=True)])
        # In exact arithmetic only a block's worth of rows is left outside the space.
        lengths = column_norms(np.vstack([np.hstack(inside), T]))
        U, s, _ = svd(T / np.where(lengths > 0, lengths, 1.0))
        whole = np.vstack([np.hstack(inside), U[:, s > 2 * EPS].conj().T @ T])
        M = whole[:, k : 2 * k] if has_mass else np.eye(len(whole), k, dtype=whole.dtype)
        return Images(whole[:, :k], M, whole[:, k * (1 + has_mass) :])

    def _start_chain(self, solve: Map | None, multiplier: Coefficient) -> bool:
        if solve is not None and self.size < self.limit:
            chain = _Chain(lambda V: solve(multiplier.times(V)), self._F)
            self._append(chain, solve(self._F))
        return solve is not None

    def _append(self, chain: _Chain, block: Array) -> None:
        """Orthogonalise a chain's next block and append it. The chain ends if nothing is left."""
        V, lengths = self.basis, column_norms(block)
        usable = (lengths > 0) & np.isfinite(lengths)
        block = block[:, usable] / lengths[usable]
        for floor in (SAME_VALUE, 0.5):
            block = block - V @ (block.conj().T @ V).conj().T
            Q, T = np.linalg.qr(block)
            U, s, _ = svd(T)
            block = Q @ U[:, s > floor]
        chain.block = block[:, : self.limit - self.size]
        if not (added := chain.block.shape[1]):
            return
        if self.size + added > self._columns.shape[1]:
            capacity = min(2 * (self.size + added), self.limit)
            self._columns = np.empty((len(V), capacity), V.dtype, order="F")
            self._columns[:, : self.size] = V
        self._columns[:, self.size : self.size + added] = chain.block
        self.size += added
        self._chains.append(chain)
