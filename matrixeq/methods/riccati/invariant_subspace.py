"""Riccati equations by an ordered Schur form (Laub, 1979) or QZ form (Van Dooren, 1981).

The columns of [I; X E] span the subspace that belongs to the closed loop's eigenvalues.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg

from ...linalg.dense import Array, norm
from ...linalg.riccati_matrices import RiccatiMatrices, adjoint, solved
from ...linalg.threads import serial_blas
from ..monitor import Monitor
from ..protocol import MethodFailed
from .newton import dense_method

#: A relative change in Q that is well above rounding, and that Newton's method soon undoes.
_PERTURBATION = 1e-10


def _by_schur(matrices: RiccatiMatrices, monitor: Monitor) -> Array:
    if matrices.is_discrete:
        # The Cayley transform takes the unit disc to the left half-plane, and inverts neither
        # A nor R.
        M, N = matrices.extended_pencil()
        H = solved(M + N, M - N)
    else:
        A, G, Q = matrices.standard_form()
        H = np.block([[A, -G], [-Q, -adjoint(A)]])
    _require_finite(H)
    with serial_blas(len(H)):
        _, U, count = scipy.linalg.schur(H, sort="rhp" if matrices.is_antistabilising else "lhp")
    Y = _graph(U, count)
    return matrices.from_subspace(Y) if matrices.is_discrete else matrices.from_standard_form(Y)


def _by_qz(matrices: RiccatiMatrices, monitor: Monitor) -> Array:
    def is_wanted(alpha: Array, beta: Array) -> Array:
        if matrices.is_discrete:
            inside = np.abs(beta) - np.abs(alpha)
        else:
            inside = -(alpha * beta.conj()).real
        return inside < 0 if matrices.is_antistabilising else inside > 0

    M, N = matrices.extended_pencil()
    _require_finite(M + N)
    try:
        with serial_blas(len(M)):
            *_, alpha, beta, _, Z = scipy.linalg.ordqz(M, N, is_wanted)
    except ValueError:
        raise MethodFailed("its eigenvalues are too close to be reordered") from None
    return matrices.from_subspace(_graph(Z, int(is_wanted(alpha, beta).sum())))


def _by_qz_off_boundary(matrices: RiccatiMatrices, monitor: Monitor) -> Array:
    """The solution for a slightly larger Q, whose eigenvalues are farther from the boundary."""
    A, G, Q = map(norm, matrices.magnitudes())
    sign = np.sign(matrices.weight.trace().real) or 1.0
    more = sign * _PERTURBATION * (Q + (A * A / G if G else 0.0)) * np.eye(len(matrices.A))
    return _by_qz(replace(matrices, Q=matrices.Q + more), monitor)


def _require_finite(M: Array) -> None:
    if not np.isfinite(M).all():
        raise MethodFailed("a coefficient overflowed")


def _graph(U: Array, count: int) -> Array:
    """Y such that [I; Y] spans what the first half of U's columns span."""
    n = len(U) // 2
    if count != n:
        raise MethodFailed(f"{count} of the {2 * n} eigenvalues are stable, and not half of them")
    try:
        return np.linalg.solve(U[:n, :n].T, U[n:, :n].T).T
    except np.linalg.LinAlgError:
        raise MethodFailed("the invariant subspace belongs to no finite solution") from None


RICCATI_SCHUR = dense_method(
    "schur", "closed-form", [_by_schur], "an ordered Schur form of twice the order", lambda _: 150
)
RICCATI_QZ = dense_method(
    "qz",
    "closed-form",
    [_by_qz, _by_qz_off_boundary],
    "an ordered QZ form of the extended pencil",
    lambda _: 2000,
)
