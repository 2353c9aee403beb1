"""X[k+1] - A[k] X[k] B[k]ᴴ = C[k] round a cycle, in time linear in the period.

Going once round gives a Stein equation for X[0], and the recurrence gives the rest. That is stable
only if errors do not grow on the way. So where some multipliers are large, both cycles are made
block triangular, and each block of X is run forwards or backwards, whichever way its errors shrink.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .dense import Array
from .periodic_schur import Block, log_multipliers, periodic_schur, scaled_product
from .schur import schur
from .tolerances import EPS
from .triangular import TriangularEquation

#: log₂ of the largest error growth over one period that iterative refinement quickly corrects.
_LOG_SAFE_GROWTH = 10.0

Span = tuple[int, int]


class PeriodicStein:
    """The factorisation for stacks A and B, perturbed by `perturbations` rounding errors."""

    def __init__(self, A: Array, B: Array, perturbations: int = 0) -> None:
        self._stacks, self._perturbations = (A, B), perturbations
        self._left = periodic_schur(A, _LOG_SAFE_GROWTH - log_multipliers(B)[0])
        floor = _LOG_SAFE_GROWTH - self._left.blocks[0].greatest
        self._right = self._left if np.array_equal(A, B) else periodic_schur(B, floor)
        self._cycles: dict[tuple[Span, Span], _Cycle] = {}

    def perturbed(self) -> PeriodicStein:
        """The factors of an equation a rounding error away."""
        return PeriodicStein(*self._stacks, self._perturbations + 1)

    def solve(self, C: Array) -> Array:
        """The stack X."""
        U, V = self._left.bases, self._right.bases
        C = C if U is None else np.roll(U, -1, 0).mT.conj() @ C
        X = C if V is None else C @ np.roll(V, -1, 0)
        X = X.astype(np.result_type(X, *self._stacks))
        self._solve(X, self._left.blocks, self._right.blocks)
        X = X if U is None else U @ X
        return X if V is None else X @ V.mT.conj()

    def solve_adjoint(self, W: Array) -> Array:
        """The Y with Y[k-1] - A[k]ᴴ Y[k] B[k] = W[k], which is such a cycle in reverse."""
        return self._reversed.solve(W[::-1])[::-1]

    @cached_property
    def _reversed(self) -> PeriodicStein:
        A, B = (M[::-1].mT.conj() for M in self._stacks)
        return PeriodicStein(A, B, self._perturbations)

    def _solve(self, X: Array, down: Sequence[Block], across: Sequence[Block]) -> None:
        """Turn these blocks of the right side into those of the solution."""
        (rows, A), (columns, B) = _part(self._left.forms, down), _part(self._right.forms, across)
        greatest, least = down[0].greatest + across[0].greatest, down[-1].least + across[-1].least
        part = X[:, slice(*rows), slice(*columns)]
        if (
            not greatest > _LOG_SAFE_GROWTH
            or least > -_LOG_SAFE_GROWTH
            or len(down) == len(across) == 1
        ):
            if (rows, columns) not in self._cycles:
                is_backward = greatest > max(_LOG_SAFE_GROWTH, -least)
                self._cycles[rows, columns] = _Cycle(A, B, is_backward, self._perturbations)
            part[...] = self._cycles[rows, columns].solve(part)
        elif len(down) >= len(across):
            first, last = down[: len(down) // 2], down[len(down) // 2 :]
            k = last[0].start - rows[0]
            self._solve(X, last, across)
            part[:, :k] += A[:, :k, k:] @ part[:, k:] @ B.mT.conj()
            self._solve(X, first, across)
        else:
            first, last = across[: len(across) // 2], across[len(across) // 2 :]
            k = last[0].start - columns[0]
            self._solve(X, down, last)
            part[:, :, :k] += A @ (part[:, :, k:] @ B[:, :k, k:].mT.conj())
            self._solve(X, down, first)


def _part(forms: Array, blocks: Sequence[Block]) -> tuple[Span, Array]:
    start, stop = blocks[0].start, blocks[-1].stop
    return (start, stop), forms[:, start:stop, start:stop]


class _Cycle:
    """The equation by its recurrence, in one direction."""

    def __init__(self, A: Array, B: Array, is_backward: bool, perturbations: int) -> None:
        if is_backward:
            A, B = np.linalg.inv(A[::-1]), np.linalg.inv(B[::-1])
        self._A, self._B, self._is_backward = A, B.mT.conj(), is_backward
        (P, p), (Q, q) = scaled_product(A), scaled_product(B)
        self._stein = None
        if (scale := np.exp2(p + q) * (1 + 2 * perturbations * EPS)) * len(P) * len(Q) > EPS**2:
            (S, U), (T, V) = schur(P), schur(Q)
            self._stein = U, TriangularEquation([1.0, -scale * S], [1.0, T]), V

    def solve(self, C: Array) -> Array:
        if self._is_backward:
            return np.roll(self._run(-self._A @ C[::-1] @ self._B)[::-1], 1, 0)
        return self._run(C)

    def _run(self, C: Array) -> Array:
        X, steps = np.empty_like(C), list(zip(self._A, self._B, C, strict=True))
        Y = C[0]
        for A, B, constant in steps[1:]:
            Y = A @ Y @ B + constant
        if self._stein:
            U, triangular, V = self._stein
            Y = U @ triangular.solve(U.conj().T @ Y @ V) @ V.conj().T
        for k, (A, B, constant) in enumerate(steps):
            X[k], Y = Y, A @ Y @ B + constant
        return X
