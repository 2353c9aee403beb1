"""A X + B X (C₁ ⊗ ⋯ ⊗ Cₚ) = D, from the Schur form of each factor (after Kameník, 2005).

A Kronecker product of triangular matrices is triangular, so X is found by block substitution. Each
block of columns solves an equation of the same kind with one factor fewer.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np

from .dense import Array, norm, probe
from .factorisation import Factorisation, Matrices
from .schur import Member, qz, schur
from .tolerances import SAME_VALUE
from .triangular import TriangularEquation


class KroneckerSylvester(Factorisation):
    """Nothing is inverted, so either of A and B may be singular."""

    def __init__(self, A: Array, B: Member, factors: Sequence[Array]) -> None:
        self._is_real = not any(map(np.iscomplexobj, (A, B, *factors)))
        self._pencil = qz(A.astype(complex), B.astype(complex) if np.ndim(B) else B)
        forms = [schur(C.conj().T.astype(complex)) for C in factors]
        self._triangles, self._bases = zip(*forms, strict=True)

    def solve(self, images: Matrices) -> list[Array]:
        pencil, (D,) = self._pencil, images
        Y = times_kronecker(pencil.left @ D, self._bases)
        _substitute(*pencil.dense_forms(), self._triangles, Y)
        return self._restored(pencil.right @ Y, D)

    def adjoint(self, point: Matrices) -> list[Array]:
        # In reverse order of rows and columns, the adjoint equation is of the same kind.
        pencil, (W,) = self._pencil, point
        S, T, *triangles = (
            M.conj().T[::-1, ::-1] for M in (*pencil.dense_forms(), *self._triangles)
        )
        Y = times_kronecker(pencil.right.conj().T @ W, self._bases)[::-1, ::-1].copy()
        _substitute(S, T, triangles, Y)
        return self._restored(pencil.left.conj().T @ Y[::-1, ::-1], W)

    def perturbed(self) -> Factorisation:
        other = copy.copy(self)
        other._pencil = self._pencil.perturbed()
        return other

    def _restored(self, Y: Array, given: Array) -> list[Array]:
        X = times_kronecker(Y, [U.conj().T for U in self._bases])
        return [X.real.copy() if self._is_real and not np.iscomplexobj(given) else X]


def _substitute(S: Array, T: Array, triangles: Sequence[Array], Y: Array) -> None:
    """Overwrite Y with the Z for which S Z + T Z (triangles[0] ⊗ ⋯)ᴴ = Y."""
    first, *rest = triangles
    if not rest:
        Y[...] = TriangularEquation([S, T], [1.0, first]).solve(Y)
        return
    width, adjoints = Y.shape[1] // len(first), [M.conj().T for M in rest]
    images = np.empty((len(first), len(Y) * width), complex)
    for j in reversed(range(len(first))):
        block = Y[:, j * width : (j + 1) * width]
        block -= (first[j, j + 1 :].conj() @ images[j + 1 :]).reshape(block.shape)
        _substitute(S, first[j, j].conj() * T, rest, block)
        images[j] = times_kronecker(T @ block, adjoints).ravel()


def times_kronecker(X: Array, factors: Sequence[Array]) -> Array:
    """X (factors[0] ⊗ factors[1] ⊗ ⋯), for square factors, in a new array."""
    Y = X
    for C in reversed(factors):  # Each product moves the last axis to the front.
        Y = C.T @ Y.reshape(-1, len(C)).T
    return Y.reshape(-1, len(X)).T.copy()


def kronecker_factors(M: Array) -> list[Array]:
    """Square factors of one size whose Kronecker product is M, if there are any; else M alone."""
    n, vectors = len(M), probe((2, len(M)))
    roots = {round(n ** (1 / p)) for p in range(2, n.bit_length())}
    for m in sorted(m for m in roots if m ** round(math.log(n, m)) == n):
        blocks, image = M.reshape(m, n // m, m, n // m), vectors @ M
        # Any large entry will do for a pivot.
        column = int(np.abs(image[0]).argmax())
        row = int(np.abs(M[:, column]).argmax())
        (i, k), (j, l) = divmod(row, n // m), divmod(column, n // m)  # noqa: E741
        if pivot := M[row, column]:
            factors = [blocks[:, k, :, l] / pivot, blocks[i, :, j, :]]
            if norm(times_kronecker(vectors, factors) - image) <= SAME_VALUE * norm(image):
                return [factors[0], *kronecker_factors(factors[1])]
    return [M]
