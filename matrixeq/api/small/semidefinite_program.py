"""A program for a small fit in one semidefinite unknown, perhaps beside equations.

For minimising ‖M x - b‖² subject to E x = d and X ⪰ 0, let X be the projection Π(Z) on the cone,
and its multiplier be ρ (Π(Z) - Z). Two conditions remain, and a semismooth Newton method (Qi and
Sun, 2006) solves them: with H = Mᵀ M,

    H Π(z) + ρ (z - Π(z)) + Eᵀ y = Mᵀ b,   E Π(z) = d.
"""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from ...linalg.programs.program import Unsuited
from ...linalg.programs.routines import eigh, solved
from ...linalg.programs.traced import Traced, combined, identity, joined, total
from ...linalg.tolerances import COMPILED_SHARE, HUGE_ANSWER
from .program_checks import Residual, require_accurate, require_in_range
from .traced_model import Found, TracedModel, joint_norm

#: A step solves a system of order n²/2. Beyond this n, the ordinary methods are as quick.
_LARGEST = 14

#: Newton's method converges quadratically. A model that needs more goes to the ordinary solve.
_MOST_STEPS = 30


def by_semismooth_newton(model: TracedModel, tol: float) -> Found:
    """The fits alone must have full column rank, so that the answer is unique."""
    (space, *others), program, size = model.spaces, model.program, model.dimension
    n = space.shape[0]
    if others or model.is_complex or not space.has_all_hermitian or n > _LARGEST:
        raise Unsuited
    if model.rows(model.fits) < size or model.rows(model.equations) > size:
        raise Unsuited
    norm_bounds, systems = (
        [block.norm_bound() for block in model.fits],
        map(model.matrix, model.fits),
    )
    M, b = (joined([[part] for part in side]) for side in zip(*systems, strict=True))
    H, g, eye = M.T @ M, M.T @ b, identity(program, size)
    inverse = solved(H, eye) if H.value is None else _constant_inverse(H)
    weight = H.trace() * (1 / size)
    H, g, inverse = H * (1.0 / weight), g * (1.0 / weight), inverse * weight
    units = [1.0 / block.norm_bound() for block in model.equations]
    pairs = zip(units, map(model.matrix, model.equations), strict=True)
    rows = [[unit * E, unit * d] for unit, (E, d) in pairs]
    E, d = (joined([[row[k]] for row in rows]) if rows else None for k in (0, 1))
    basis, start = model.bases[0], inverse @ g
    scale = joint_norm([g, d] if d else [g])

    z, y = start.copy(), Traced.of(program, np.zeros((d.size if d else 1, 1))).copy()
    with program.loop(_MOST_STEPS) as leave_if:
        values, U = eigh((basis @ z).reshape(n, n))
        positive = values.maximum(0.0)
        x = basis.T @ ((U * positive.T) @ U.T).reshape(-1, 1)
        slope = combined([(1.0, H @ x), (1.0, z), (-1.0, x), (-1.0, g)])
        misses = [slope + E.T @ y, E @ x - d] if E and d else [slope]
        leave_if(joint_norm(misses).registers, (COMPILED_SHARE * tol / 10 * scale).registers)
        K, shares = _projection_derivative(values, positive, U)
        J = K + ((H @ K) - K) * shares.T
        if E and d:
            zeros = Traced.of(program, np.zeros((d.size, d.size)))
            w = solved(joined([[J, E.T], [(E @ K) * shares.T, zeros]]), joined([[g], [d]]))
            y.assign(w[size:])
        else:
            w = solved(J, g)
        z.assign(K @ w[:size])

    # X and S are semidefinite and complementary, since one eigendecomposition gave both.
    (X,), S = model.point(x), (U * ((positive - values) * weight).T) @ U.T
    fits, equations = (
        [Residual.of(B, [X]) for B in part] for part in (model.fits, model.equations)
    )
    ends, images = np.cumsum([block.constant.size for block in model.equations]), []
    for block, unit, end in zip(model.equations, units, ends, strict=True):
        Y = y[end - block.constant.size : end].reshape(*block.constant.shape)
        images.append(Y * (unit * weight))
    (G,) = model.gradient(model.fits + model.equations, [*(R.value for R in fits), *images])
    magnitude, length = total([R.magnitude for R in fits]), X.norm()
    require_in_range(length, weight.sqrt(), magnitude, *(R.magnitude for R in equations))
    y.norm().require_at_most(math.sqrt(HUGE_ANSWER) * scale)
    errors = [
        (G - S).norm() / (weight.sqrt() * magnitude),
        *(R.norm / R.magnitude for R in equations),
    ]
    error = reduce(Traced.maximum, errors)
    condition = inverse.norm() * joint_norm(norm_bounds) * magnitude / (weight * length)
    require_accurate(error, tol, condition, error)
    return Found([X], joint_norm([R.norm for R in fits]), error)


def _constant_inverse(H: Traced) -> Traced:
    try:
        return Traced.of(H.program, np.linalg.inv(H.value))  # type: ignore[arg-type]
    except np.linalg.LinAlgError:
        raise Unsuited from None


def _projection_derivative(values: Traced, positive: Traced, U: Traced) -> tuple[Traced, Traced]:
    """Orthogonal K and ω in [0, 1] with Π′(Z) = K diag(ω) Kᵀ, in the coordinates of X."""
    i, j = np.triu_indices(values.size)
    sizes = (2.0 * positive - values).maximum(np.finfo(float).tiny)
    shares = (positive[i] + positive[j]) / (sizes[i] + sizes[j])
    # An entry is Uᵢₖ Uⱼₗ + Uᵢₗ Uⱼₖ, with a factor √½ for each of (i, j) and (k, l) on the diagonal.
    plain, root = U.registers, (U * math.sqrt(0.5)).registers
    rows, columns, on_diagonal = np.stack([i, j], -1), np.stack([j, i], -1), (i == j)[:, None]
    first = np.where(on_diagonal[:, None], *(M[i[:, None, None], rows] for M in (root, plain)))
    second = np.where(on_diagonal, *(M[j[:, None, None], columns] for M in (root, plain)))
    return Traced(U.program, U.program.sums(first, second)), shares
