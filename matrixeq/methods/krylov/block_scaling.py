"""Ding and Chen's block factors, as a change of the unknowns and of the equations.

For an unknown whose left coefficients have the Gram matrix RᴴR, the unknown R X has orthonormal
ones. The same is done on the right, and then to each equation, a few times in turn.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from operator import matmul

import numpy as np
import scipy.sparse as sp

from ...ir.affine import Affine
from ...ir.coefficient import Coefficient
from ...ir.space import Space
from ...ir.system import System
from ...ir.term import Term
from ...linalg.dense import Array, matrix_norm, norm, probe
from ...linalg.tall import triangle

#: The matrices on the left and on the right of an unknown or of an equation.
Sides = tuple[Coefficient, Coefficient]

#: A side whose coefficients have a smaller condition number than this is left as it is.
_WORTH_A_FACTOR = 2.0

#: A sweep must lower the condition numbers by this factor in all, to be worth its cost.
_WORTH_SCALING = 6.0

#: Scaling the equations disturbs the scaling of the unknowns, so the two alternate a few times.
_MOST_SWEEPS = 4


@dataclass(frozen=True)
class Scaled:
    """The model after X = S Z T for (S, T) in `unknowns`, and U block V for (U, V) in `blocks`."""

    model: System
    unknowns: list[Sides]
    blocks: list[Sides]

    @property
    def magnification(self) -> float:
        """A bound on how much larger the model's inverse is than the scaled model's."""
        kinds = (self.unknowns, self.blocks)
        return math.prod(max(left.norm * right.norm for left, right in kind) for kind in kinds)


def scaled(model: System, unknowns: bool, equations: bool) -> Scaled | None:
    """Scale the unknowns, the equations or both. None if that would gain little."""
    result = Scaled(model, _identities(model.spaces), _identities(model.blocks))
    for sweep in range(_MOST_SWEEPS if unknowns and equations else 2):
        gain = 1.0
        for change in [_scale_unknowns] * unknowns + [_scale_blocks] * equations:
            for axis in (0, 1):
                result, gained = change(result, axis)
                gain *= gained
        if gain < _WORTH_SCALING:
            return result if sweep else None
    return result


def sandwiched(sides: Sequence[Sides], matrices: Sequence[Array]) -> list[Array]:
    """left · M · right for each matrix."""
    return [right.after(left.times(M)) for (left, right), M in zip(sides, matrices, strict=True)]


def inner_sides(term: Term) -> Sides:
    """P and Q such that the term begins with P X Q, or with its transpose or conjugate."""
    stage = term.chain.first
    return _flipped(term, (stage.left, stage.right))


def substituted(model: System, unknowns: Sequence[Sides]) -> System:
    """The model of Z, where X = S Z T."""

    def substitute(term: Term) -> Term:
        return term.with_inner_sides(*_flipped(term, unknowns[term.unknown]))

    return model.with_blocks(lambda b: replace(b, terms=tuple(map(substitute, b.terms))))


def _flipped(term: Term, sides: Sides) -> Sides:
    left, right = (sides[1].T, sides[0].T) if term.transposed else sides
    return (left.conj(), right.conj()) if term.conjugated else (left, right)


def _identities(items: Sequence[Space | Affine]) -> list[Sides]:
    return [
        (Coefficient.identity(item.shape[0]), Coefficient.identity(item.shape[1])) for item in items
    ]


def _scale_unknowns(so_far: Scaled, axis: int) -> tuple[Scaled, float]:
    model, changes, gains = so_far.model, _identities(so_far.model.spaces), []
    matrices: list[list[Coefficient]] = [[] for _ in model.spaces]
    for term in (term for block in model.blocks for term in block.terms):
        space, (P, Q) = model.spaces[term.unknown], inner_sides(term)
        Q = Q.T if space.symmetric or space.skew else Q.H
        for k in (0, 1) if space.structure else (axis,):
            matrices[term.unknown].append((P, Q)[k].scaled(_weight(term) * _rms((Q, P)[k])))
    for index, space in enumerate(model.spaces):
        if matrices[index] and not space.subspaces:
            S, gain = _inverse_root(matrices[index], _stays_real(space), model.cutoff)
            changes[index] = _mirrored(S, space) if space.structure else _on(axis, S, space.shape)
            gains.append((gain, _rms(changes[index][0]) * _rms(changes[index][1])))
    pairs = zip(so_far.unknowns, changes, strict=True)
    unknowns = [(S @ left, right @ T) for (S, T), (left, right) in pairs]
    return Scaled(substituted(model, changes), unknowns, so_far.blocks), _gain(gains)


def _scale_blocks(so_far: Scaled, axis: int) -> tuple[Scaled, float]:
    model, equations, blocks, gains = so_far.model, [], [], []
    for block, (U, V) in zip(model.equations, so_far.blocks, strict=True):
        sides = [(term, term.product) for term in block.terms if term.product]
        if sides and len(sides) == len(block.terms):
            pairs = [(term, (stage.left.H, stage.right)) for term, stage in sides]
            matrices = [P[axis].scaled(abs(term.scale) * _rms(P[1 - axis])) for term, P in pairs]
            S, gain = _inverse_root(matrices, False, model.cutoff)
            left, right = _on(axis, S.H, block.shape)
            block, U, V = block.with_offset(None).multiplied(left, right), left @ U, V @ right
            gains.append((gain, _rms(S)))
        equations.append(block)
        blocks.append((U, V))
    return Scaled(replace(model, equations=tuple(equations)), so_far.unknowns, blocks), _gain(gains)


def _on(axis: int, S: Coefficient, shape: tuple[int, int]) -> Sides:
    rows, columns = map(Coefficient.identity, shape)
    return (rows, S.H) if axis else (S, columns)


def _mirrored(S: Coefficient, space: Space) -> Sides:
    """A congruence keeps the structure. It acts on both sides, so each takes half of the scale."""
    S = S.scaled(1 / math.sqrt(_rms(S)))
    return S, S.T if space.symmetric or space.skew else S.H


def _stays_real(space: Space) -> bool:
    return not space.is_complex or (space.hermitian and (space.symmetric or space.skew))


def _gain(gains: list[tuple[float, float]]) -> float:
    """The largest condition number removed, within one matrix or between their scales."""
    conditions, scales = zip(*gains or [(1.0, 1.0)], strict=True)
    return float(max(*conditions, max(scales) / min(scales)))


def _weight(term: Term) -> float:
    """The typical size of all that follows the term's first product."""
    first = term.chain.first
    if term.product:
        return abs(term.scale)
    gain = term.norm / (first.left.norm * first.right.norm or 1.0)
    if (W := first.weight) is None:
        return gain
    return gain * norm(W) / (math.sqrt(W.size) * np.abs(W).max(initial=0.0) or 1.0)


def _rms(M: Coefficient) -> float:
    """The root mean square of the lengths of the columns."""
    if not M.factors or not M.shape[1]:
        return abs(M.scale)
    vectors = probe((M.shape[1], 4))
    return norm(M.times(vectors)) / norm(vectors)


def _inverse_root(
    matrices: list[Coefficient], is_real: bool, cutoff: float
) -> tuple[Coefficient, float]:
    """S that makes the columns of [M₁; M₂; …] S nearly orthonormal, and its condition number.

    S is diagonal unless the Mᵢ store at least half as many numbers as a dense S would.
    """
    n = matrices[0].shape[1]
    plain = Coefficient.identity(n).scaled(1 / (math.hypot(*map(_rms, matrices)) or 1.0)), 1.0
    if not (n and all(M.is_explicit for M in matrices) and any(M.factors for M in matrices)):
        return plain
    dense = sum(f.size for M in matrices for f in M.factors if isinstance(f, np.ndarray))
    if n * n > 2 * dense:
        lengths = np.sqrt(sum(map(_column_squares, matrices)))
        condition = lengths.max() / max(lengths.min(), 1e-300)
        S = sp.diags_array(1 / np.maximum(lengths, 1e-300), format="csr")
    else:
        R = _triangular_root(matrices, is_real)
        if not R.diagonal().all():
            return plain
        S = np.linalg.inv(R)
        condition = matrix_norm(R) * matrix_norm(S)
    # Scaling up a null direction would make its rounding noise look like data.
    return (Coefficient.of(S), condition) if _WORTH_A_FACTOR < condition < 0.1 / cutoff else plain


def _column_squares(M: Coefficient) -> Array:
    if len(M.factors) == 1:
        return abs(M.scale) ** 2 * np.asarray((abs(M.factors[0]) ** 2).sum(axis=0))
    if not M.factors:
        return np.full(M.shape[1], abs(M.scale) ** 2)
    if all(map(sp.issparse, M.factors)):
        return _column_squares(Coefficient.of(reduce(matmul, M.factors)).scaled(M.scale))
    return np.mean(np.abs(M.H.times(probe((M.shape[0], 16)))) ** 2, axis=1)


def _triangular_root(matrices: list[Coefficient], is_real: bool) -> Array:
    """R with RᴴR = Σ Mᵢᴴ Mᵢ: by Cholesky if that is accurate, and else by QR."""
    stack = np.vstack([M.dense() for M in matrices])
    stack = np.vstack([stack.real, stack.imag]) if is_real and np.iscomplexobj(stack) else stack
    with suppress(np.linalg.LinAlgError):
        R = np.linalg.cholesky(stack.conj().T @ stack).conj().T
        if np.abs(R.diagonal()).min() > 1e-5 * np.abs(R).max():
            return R
    return triangle([stack])
