"""Keeping the few largest eigenvalues of the scaling out of the Schur complement.

Near an optimum V = R⁻ᴴ R⁻¹ has eigenvalues of order 1/√μ and √μ, so V ⊗ V has a condition number of
1/μ². Where the optimum is not unique, as in most inequalities of control, so has the Schur
complement, and Cholesky's method fails near μ = 1e-7. But there the multiplier has low rank r. If C
is V with its r large eigenvalues capped, V ⊗ V - C ⊗ C has rank r n at most. So only the Schur
complement of C is factored, and the rest is added as an update of low rank.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....linalg.dense import Array
from .nesterov_todd import Cones, Scaling, adjoints, packed

#: Eigenvalues are capped only where the largest is this many times the cap.
_WORTH_CAPPING = 1e4

#: A cap this much higher is taken, if that leaves fewer rows.
_SLACK = 30.0


class Deflation(NamedTuple):
    """V X V = C X C + Σ ⟨row, X⟩ row, and the same sum for the scaled matrix R⁻¹ X R⁻ᴴ.

    Taken from the factor, the coefficients ⟨row, X⟩ are far more accurate than X itself allows.
    """

    #: For each kind of cone: the stack of C, and the congruence that gives Rᴴ C X C R.
    capped: list[Array]
    congruences: list[Array]
    rows: Array
    scaled_rows: Array


def deflation(scaling: Scaling, most_rows: int) -> Deflation:
    """The deflation with the lowest cap that needs at most `most_rows`. With no cap, C is V."""
    size, inverses = len(scaling.point), [T for _, T, _ in scaling.factors]
    plain = Deflation([adjoints(T) @ T for T in inverses], inverses, *np.zeros((2, 0, size)))
    largest = max((np.abs(V).max() for V in plain.capped), default=0.0)
    inverse_of_least = max((np.abs(R).max() ** 2 for R, _, _ in scaling.factors), default=0.0)
    if not most_rows or largest * inverse_of_least < _WORTH_CAPPING:
        return plain
    spectra = [np.linalg.svd(adjoints(T)) for T in inverses]
    if (cap := _cap(scaling, [roots**2 for _, roots, _ in spectra], most_rows)) is None:
        return plain
    capped, congruences, rows = [], [], []
    for cones, (U, roots, Wh) in zip(scaling.cones, spectra, strict=True):
        values, W, entries = roots**2, adjoints(Wh), cones.order**2
        least = np.minimum(values, cap)[:, None, :]
        capped.append(U * least @ adjoints(U))
        congruences.append(W * (least / roots[:, None, :]) @ adjoints(U))
        for k in np.flatnonzero(values[:, 0] > cap):
            own = [_rows(basis, values[k], cap, cones) for basis in (U[k], W[k] / roots[k])]
            rows.append(np.zeros((2, len(own[0]), size)))
            rows[-1][:, :, cones.start + k * entries :][:, :, :entries] = own
    return Deflation(capped, congruences, *np.concatenate(rows, axis=1))


def _cap(scaling: Scaling, spectra: list[Array], most_rows: int) -> float | None:
    """Each capped eigenvalue adds a row for itself, and one or two for each smaller one."""
    added = [
        np.tile(1 + (1 + cones.is_complex) * np.arange(cones.order)[::-1], cones.count)
        for cones in scaling.cones
    ]
    values = np.concatenate([v.ravel() for v in spectra])
    order = np.argsort(-values)
    values, counts = values[order], np.cumsum(np.concatenate(added)[order])
    lowest = values[min(int(np.searchsorted(counts, most_rows, "right")), len(values) - 1)]
    cap = float(values[values <= _SLACK * lowest][0])
    return cap if values[0] > _WORTH_CAPPING * cap else None


def _rows(U: Array, values: Array, cap: float, cones: Cones) -> Array:
    """The Hermitian parts of uᵢ uⱼᴴ, each with the weight that capping has taken from it."""
    i, j = np.triu_indices(cones.order)
    i, j, capped = i[values[i] > cap], j[values[i] > cap], np.minimum(values, cap)
    weights = np.sqrt((values[i] * values[j] - capped[i] * capped[j]) * np.where(i == j, 1, 2))
    outer = (U.T[i] * weights[:, None])[:, :, None] * U.T[j, None, :].conj()
    if cones.is_complex:
        outer = np.concatenate([outer, 1j * outer[i != j]])
    return packed(outer).reshape(len(outer), -1)
