"""The two things that can keep a Riccati equation from having a stabilising solution.

Each is established by a singular value at the level of rounding, and so holds for data that differs
from the given data by no more than that. Eigenvalues only suggest where to look.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..ir.riccati_equation import RiccatiEquation
from ..linalg.cones import is_semidefinite
from ..linalg.dense import Array, matrix_norm, norm
from ..linalg.low_rank import column_norms
from ..linalg.riccati_matrices import RiccatiMatrices, adjoint, perron_bound, solved
from ..linalg.tolerances import DEFECTIVE_SPREAD, EPS, NEAR_BOUNDARY, rounding

#: At most this many eigenvalues are examined, since each costs a few factorisations.
_MOST_CANDIDATES = 6


def uncontrollable_mode(m: RiccatiMatrices) -> complex | None:
    """A λ outside the wanted region at which [A - λ E, B] loses rank (Hautus, 1969)."""
    B = m.B @ m.weight if m.is_inverted else m.B
    A, E, B = m.A, m.mass, B / np.maximum(column_norms(B), 1e-300)
    size = max(matrix_norm(A) / matrix_norm(E), m.is_discrete) or 1.0
    values, left = scipy.linalg.eig(A, m.E, left=True, right=False)
    is_suspect = np.isfinite(values) & (m.margins(values) < DEFECTIVE_SPREAD * size)
    values, input_gains = values[is_suspect], column_norms(adjoint(B) @ left[:, is_suspect])
    # Of a multiple eigenvalue, some combination of the eigenvectors may be uncontrollable.
    gaps = np.abs(values - values[:, None]) + np.diag(np.full(len(values), np.inf))
    order = np.argsort(
        np.minimum(input_gains, gaps.min(axis=0, initial=np.inf) / size + np.sqrt(EPS))
    )
    for value in _candidates(values[order], size):
        for _ in range(3):
            value = value if m.margins(np.array(value)) <= 0 else m.onto_boundary(value)
            U, s, _ = np.linalg.svd(np.hstack([(A - value * E) / matrix_norm(E) / size, B]), False)
            if s[-1] <= rounding(len(A)):
                return _cleaned(value, size)
            row = U[:, -1].conj()
            value = complex(np.vdot(row @ E, row @ A) / norm(row @ E) ** 2)
    return None


def unreached_eigenvalue(equation: RiccatiEquation, w: Array) -> complex | None:
    """λ, if w is a left eigenvector for an uncontrollable λ outside the wanted region."""
    image, mass, level = equation.A.H.times(w), equation.E.H.times(w), rounding(len(w)) * norm(w)
    value = complex(np.vdot(image, mass)) / norm(mass) ** 2
    size = equation.A.norm + abs(value) * equation.E.norm
    is_mode = norm(image - value.conjugate() * mass) <= level * size
    is_unwanted = (-1) ** equation.is_antistabilising * value.real * norm(mass) >= -level * size
    B = equation.B.dense()
    is_unreached = (np.abs(adjoint(B) @ w)[:, 0] <= level * column_norms(B)).all()
    return (
        _cleaned(value, size / equation.E.norm)
        if is_mode and is_unwanted and is_unreached
        else None
    )


def boundary_eigenvalues(m: RiccatiMatrices) -> Array:
    """Points on the boundary of stability at which the extended pencil is singular."""
    M, N = m.extended_pencil()
    if not (np.isfinite(M).all() and np.isfinite(N).all()):
        raise np.linalg.LinAlgError("the pencil overflowed")
    size = 1.0 if m.is_discrete else (matrix_norm(M) / matrix_norm(N) or 1.0)
    values = scipy.linalg.eigvals(M, N)
    values = values[np.isfinite(values)]
    distances = np.abs(m.margins(values))
    order = np.argsort(distances)[: np.count_nonzero(distances < DEFECTIVE_SPREAD * size)]
    found = []
    for value in _candidates(values[order], size):
        value = m.onto_boundary(value)
        s = np.linalg.svd(M - value * N, compute_uv=False)
        if s[-1] <= rounding(len(M)) * s[0] and _may_be_on_boundary(m, value):
            if _is_singular_by_entries(m, _cleaned(value, size)):
                found.append(_cleaned(value, size))
    return np.sort_complex(np.array(found))


def _is_singular_by_entries(m: RiccatiMatrices, value: complex) -> bool:
    """A componentwise test that the pencil is singular, for scalings that balancing misses."""
    M, N = m.pencil_with_inputs()
    try:
        inverse = solved(M - value * N, np.eye(len(M)))
    except np.linalg.LinAlgError:
        return True
    return not perron_bound(abs(inverse) @ (abs(M) + abs(value * N))) * rounding(len(M)) < 1


def _may_be_on_boundary(m: RiccatiMatrices, value: complex) -> bool:
    """With semidefinite G and Q, only an eigenvalue of A can lie on the boundary (Kučera, 1972).

    This separates true boundary eigenvalues from the slow modes of cheap control, which are also
    within rounding of the boundary.
    """
    try:
        A, G, Q = m.without_cross_term
    except np.linalg.LinAlgError:
        return True
    if not all(is_semidefinite(M, rounding(len(A)) * norm(M)) for M in (G, Q)):
        return True
    least = np.linalg.svd(A - value * m.mass, compute_uv=False)[-1]
    return least <= NEAR_BOUNDARY * (norm(m.A) + norm(A) + abs(value) * norm(m.mass))


def _candidates(values: Array, size: float) -> list[complex]:
    """The first few values, each preceded by its cluster's mean, which is better conditioned."""
    points: dict[complex, None] = {}
    for value in values[:_MOST_CANDIDATES]:
        cluster = values[np.abs(values - value) <= DEFECTIVE_SPREAD * size]
        points |= dict.fromkeys([complex(cluster.mean()), complex(value)])
    return list(points)


def _cleaned(value: complex, size: float) -> complex:
    """The value, with a real or imaginary part at the level of rounding set to zero."""
    return complex(*(part * (abs(part) > 100 * EPS * size) for part in (value.real, value.imag)))
