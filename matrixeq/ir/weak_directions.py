"""The directions in which a model's fits have small singular values, from their coefficients.

Optimality conditions hold only to rounding, so they say nothing about singular values at that
level. If a gap separates those from the others, they count as zero. If the singular values decay to
rounding level with no gap, they are probably nonzero, and a far larger X might fit better.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..linalg.cones import hermitian_part, is_semidefinite
from ..linalg.dense import Array, norm, svd
from ..linalg.numerical_rank import has_no_gap
from ..linalg.product_pair import CoefficientPair
from ..linalg.tolerances import BOUNDING_MARGIN, SEEN_BY_GRADIENT
from .coefficient import Coefficient
from .memo import once_per_system
from .space import Space
from .system import System

#: A Cholesky factorisation of the Gram matrix resolves squared singular values above this fraction
#: of their sum, which saves an SVD.
_RESOLVED_BY_CHOLESKY = 1e-13


#: Up to this order a sparse or matrix-free coefficient may be made dense, to be decomposed.
_SMALL = 500


class Frame(NamedTuple):
    """Unit vectors uᵢ and vⱼ, and about how much the fits magnify each direction uᵢ vⱼᴴ."""

    left: Array
    right: Array
    gains: Array


@once_per_system
def has_unclear_rank(system: System) -> bool:
    """Whether a coefficient has no clear numerical rank, and only cones constrain X."""
    if system.is_linear or system.rcond is not None:
        return False
    if system.equations or system.inequalities or len(system.cones) > len(system.spaces):
        return False
    return any(_lacks_rank_gap(A, system.cutoff) for pair in _sides(system) for A in pair or ())


@once_per_system
def weak_frames(system: System) -> list[Frame | None]:
    """For each unknown, approximate singular vectors of the fits; None if well conditioned."""
    if _is_bounded(system):
        return [None] * len(system.spaces)
    pairs = zip(system.spaces, _sides(system), strict=True)
    return [
        _frame(space, *pair, system.cutoff)
        if pair and not all(_is_regular(A, SEEN_BY_GRADIENT) for A in pair)
        else None
        for space, pair in pairs
    ]


def _is_bounded(system: System) -> bool:
    """Whether the constraints bound every trace, as diag(X) == 1 and trace(X) <= 1 do."""
    blocks = system.equations + system.inequalities
    if not blocks or not all(space.psd for space in system.spaces):
        return False
    weights = [block.offset() for block in system.equations]
    weights += [np.maximum(block.offset().real, 0) for block in system.inequalities]
    slopes = system.adjoint(blocks, weights)
    return all(T.any() and is_semidefinite(-T, -BOUNDING_MARGIN * norm(T)) for T in slopes)


def _sides(system: System) -> list[tuple[Array | float, Array | float] | None]:
    """For each unknown, its left coefficients and the adjoints of its right ones.

    The coefficients of all terms stand one above another, and a lone identity is the number 1.
    """
    stacks: list[tuple[list[Coefficient], list[Coefficient]]] = [([], []) for _ in system.spaces]
    for term in (term for fit in system.fits for term in fit.terms if term.norm):
        stage = term.chain.first
        for k, side in enumerate([stage.left, stage.right.H]):
            side = side.conj() if term.conjugated != term.transposed else side
            stacks[term.unknown][k ^ term.transposed].append(side.scaled(term.norm / side.norm))
    return [
        (_stacked(left), _stacked(right))
        if left and all(map(_can_be_formed, left + right))
        else None
        for left, right in stacks
    ]


def _can_be_formed(side: Coefficient) -> bool:
    return not side.factors or side.shape[0] * side.shape[1] <= max(4 * side.entries, _SMALL**2)


def _stacked(sides: list[Coefficient]) -> Array | float:
    if not any(side.factors for side in sides):
        return 1.0
    A = np.vstack([side.dense() for side in sides])
    return A / norm(A)


def _is_regular(A: Array | float, share: float) -> bool:
    if not isinstance(A, np.ndarray):
        return True
    return is_semidefinite(A @ A.conj().T if len(A) <= A.shape[1] else A.conj().T @ A, -share)


def _lacks_rank_gap(A: Array | float, rcond: float) -> bool:
    if _is_regular(A, _RESOLVED_BY_CHOLESKY):
        return False
    values = np.linalg.svd(A, compute_uv=False)
    return has_no_gap(values, rcond * values[0])


def _frame(space: Space, A: Array | float, Bh: Array | float, rcond: float) -> Frame:
    if space.hermitian or (space.symmetry and not space.is_complex):
        factors = CoefficientPair(A, Bh, space.shape[0], rcond).factors
        lengths = np.linalg.norm(factors.dual, axis=0)
        squares = np.outer(factors.c / lengths, factors.s / lengths) ** 2
        unit = factors.dual / lengths
        return Frame(unit, unit, np.sqrt(hermitian_part(squares)))
    pairs = zip((A, Bh), space.shape, strict=True)
    (_, a, Uh), (_, b, Vh) = (svd(M if isinstance(M, np.ndarray) else np.eye(n)) for M, n in pairs)
    return Frame(Uh.conj().T, Vh.conj().T, np.outer(a / a[0], b / b[0]))
