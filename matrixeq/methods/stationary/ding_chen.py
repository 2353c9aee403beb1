"""Coupled equations Σⱼ Aᵢⱼ Xⱼ Bᵢⱼ = Cᵢ, by the least-squares iteration of Ding and Chen.

Each unknown is fitted to all residuals Rᵢ as if the others were right::

    Xⱼ ← Xⱼ + μ (Σᵢ AᵢⱼᴴAᵢⱼ)⁻¹ (Σᵢ Aᵢⱼᴴ Rᵢ Bᵢⱼᴴ) (Σᵢ BᵢⱼBᵢⱼᴴ)⁻¹

The middle sum is their star product. A side on which all coefficients are the identity has no
factor, as in their scheme for A X + Y B = C, D X + Y E = F. Their general formula would divide by
2 there, and so take half the step.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from operator import matmul

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ...ir.coefficient import Coefficient
from ...ir.products import Side
from ...ir.system import System
from ...linalg.dense import matrix_norm
from ...linalg.sparse_lu import LU, Explicit, Singular
from ...linalg.tall import triangle
from ...linalg.tolerances import rounding
from ..krylov.block_scaling import Sides, inner_sides, substituted
from ..krylov.flat_operator import StackedMap, bare_unknowns
from ..protocol import MethodFailed, Settings
from .stationary_method import stationary
from .step_size import Scheme


def why_not_products(system: System, settings: Settings) -> str | None:
    """The reason to decline a model whose terms are not all products of stored matrices."""
    terms = [term for block in system.blocks for term in block.terms]
    if not all(term.product for term in terms):
        return "a term has entrywise weights"
    if not all(side.is_explicit for term in terms for side in term.coefficients):
        return "it needs the entries of a coefficient that is matrix-free"
    return None


def least_squares_scheme(model: System, A: StackedMap, settings: Settings) -> Scheme:
    """The paper's step is 1 / p, for p terms in an equation."""
    sides: list[list[Sides]] = [[] for _ in model.spaces]
    for term in (term for block in model.blocks for term in block.terms):
        P, Q = inner_sides(term)
        scale = abs(term.scale)
        for side in (Side(P), Side(Q)):
            scale *= 1.0 if side.scalar is None else abs(side.scalar)
        P, Q = (M if Side(M).scalar is None else Coefficient.identity(M.shape[0]) for M in (P, Q))
        is_on_right = Q.factors and not P.factors
        sides[term.unknown].append((P, Q.scaled(scale)) if is_on_right else (P.scaled(scale), Q))
    factors = []
    for space, pairs in zip(model.spaces, sides, strict=True):
        left, right = [P for P, _ in pairs], [Q.H for _, Q in pairs]
        if not any(P.factors for P in left) and any(Q.factors for Q in right):
            left, right = [], [Q.H.scaled(P.scale) for P, Q in pairs]
        elif not any(Q.factors for Q in right):
            right = []
        (m, n), name = space.shape, space.name
        factors.append((_inverse_gram(left, m, name), _inverse_gram(right, n, name)))
    G = StackedMap(substituted(model, factors)).backward
    if any(space.structure or space.is_complex != model.is_complex for space in model.spaces):
        # Projecting before the factors as well as after them keeps G A semidefinite.
        after = substituted(replace(model, fits=tuple(bare_unknowns(model)), equations=()), factors)
        G = A.backward.then(StackedMap(after).backward)
    most = max(len(block.terms) for block in model.blocks)
    return Scheme(G, lambda: 1 / most, is_semidefinite=True)


def _inverse_gram(matrices: list[Coefficient], size: int, name: str) -> Coefficient:
    if not any(M.factors for M in matrices):
        return Coefficient.identity(size).scaled(
            1 / (sum(abs(M.scale) ** 2 for M in matrices) or 1)
        )
    failure = MethodFailed(f"the coefficients on one side of {name} lack full rank")
    if all(sp.issparse(factor) for M in matrices for factor in M.factors):
        stack = sp.vstack([sparse_entries(M) for M in matrices])
        try:
            solve = LU(Explicit(sp.csr_array(stack.conj().T @ stack))).solve
        except Singular:
            raise failure from None
        shape = (size, size)
        return Coefficient.of(LinearOperator(shape, solve, solve, solve, stack.dtype, solve))
    R = triangle([np.vstack([M.dense() for M in matrices])])
    if not np.diagonal(R).all():
        raise failure
    S = np.linalg.inv(R)
    if not matrix_norm(S) * matrix_norm(R) < 1 / rounding(size):
        raise failure
    return Coefficient.of(S @ S.conj().T)


def sparse_entries(M: Coefficient) -> sp.csr_array:
    """A stored coefficient as one sparse matrix."""
    factors = [sp.csr_array(factor) for factor in M.factors] or [sp.eye_array(M.shape[0])]
    return sp.csr_array(M.scale * reduce(matmul, factors))


DING_CHEN = stationary(
    "ding-chen",
    "coupled equations or fits whose terms are products A X B",
    why_not_products,
    least_squares_scheme,
    keeps_structure=True,
)
