"""Refining an approximate solution of linear equations in cones until it holds to rounding.

Conic solvers stall near 1e-10, which is too inaccurate for a proof. Each semidefinite matrix is
written as L Lᴴ (Burer and Monteiro), so that it stays in its cone, and Gauss-Newton steps update L.
They converge quadratically, except that an eigenvalue whose limit is zero is only divided by 4 in
each step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from .cones import hermitian_part, psd_factor
from .deadline import check_deadline
from .dense import Array, flattened, joint_norm, norm, unflattened
from .tolerances import EPS

Kind = Literal["free", "nonnegative", "psd"]
Map = Callable[[list[Array]], list[Array]]

#: Limits on the Gauss-Newton steps and on the LSQR steps in each. About 26 divisions by 4 take an
#: eigenvalue from 1 to EPS.
_MOST_STEPS, _MOST_INNER_STEPS = 40, 1000

#: The error must halve within this many steps.
_HALVING_STEPS = 4

#: The forcing term: LSQR stops at this relative residual. Stopping early also keeps steps short.
_FORCING = 1e-2

#: The step lengths of the backtracking line search.
_STEP_LENGTHS = (1.0, 0.5, 0.2, 0.05, 0.01)


def refined_in_cones(
    start: Sequence[Array], kinds: Sequence[Kind], apply: Map, adjoint: Map, target: list[Array]
) -> list[Array]:
    """Matrices near `start` that best satisfy apply(matrices) = target, where ‖apply‖ ≈ 1.

    The matrices are of the given kinds, and complex if the target is. Raises `OutOfTime`.
    """
    dtype, unit = np.result_type(*target), joint_norm(start) or 1.0
    pairs = zip(kinds, start, strict=True)
    factors = [_root(kind, M.astype(dtype) / unit) for kind, M in pairs]
    sources, targets = [L.shape for L in factors], [T.shape for T in target]
    goal = _packed(target, dtype) / unit

    def residual_at(factors: list[Array]) -> Array:
        return goal - _packed(apply(list(map(_square, kinds, factors))), dtype)

    def forwards(x: Array) -> Array:
        check_deadline()
        steps = _unpacked(x, sources, dtype)
        return _packed(apply(list(map(_square_derivative, kinds, factors, steps))), dtype)

    def backwards(y: Array) -> Array:
        slopes = adjoint(_unpacked(y, targets, dtype))
        return _packed(list(map(_derivative_adjoint, kinds, factors, slopes)), dtype)

    shape = len(goal), len(_packed(factors, dtype))
    jacobian = LinearOperator(shape, forwards, backwards, dtype=float)
    rest, errors = residual_at(factors), [math.inf] * _HALVING_STEPS
    for _ in range(_MOST_STEPS):
        errors.append(error := norm(rest))
        noise = EPS * joint_norm(map(_square, kinds, factors))
        if not noise < error < errors[-1 - _HALVING_STEPS] / 2:
            break
        x = lsqr(jacobian, rest / error, 0.0, 0.0, _FORCING, 0.0, _MOST_INNER_STEPS)[0]
        steps = _unpacked(error * x, sources, dtype)
        for length in _STEP_LENGTHS:
            moved = [L + length * D for L, D in zip(factors, steps, strict=True)]
            if norm(rest := residual_at(moved)) < error:
                factors[:] = moved
                break
        else:
            break
    return [unit * M for M in map(_square, kinds, factors)]


def _root(kind: Kind, M: Array) -> Array:
    if kind == "free":
        return M
    return psd_factor(M, 10 * EPS) if kind == "psd" else np.sqrt(M.real.clip(0))


def _square(kind: Kind, L: Array) -> Array:
    return L if kind == "free" else _square_derivative(kind, L, L) / 2


def _square_derivative(kind: Kind, L: Array, step: Array) -> Array:
    """The derivative of `_square` at L, along a step."""
    if kind == "free":
        return step
    return 2 * (hermitian_part(step @ L.conj().T) if kind == "psd" else (L * step).real)


def _derivative_adjoint(kind: Kind, L: Array, slope: Array) -> Array:
    """The adjoint of `_square_derivative`."""
    if kind == "free":
        return slope
    return 2 * (hermitian_part(slope) @ L if kind == "psd" else L * slope.real)


def _packed(arrays: Sequence[Array], dtype: np.dtype) -> Array:
    return flattened(arrays).astype(dtype, copy=False).view(float)


def _unpacked(vector: Array, shapes: Sequence[tuple[int, int]], dtype: np.dtype) -> list[Array]:
    return unflattened(np.ascontiguousarray(vector).view(dtype), shapes)
