"""How far a quadratic can still decrease where its gradient is small."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..ir.affine import Point
from ..ir.system import System
from ..ir.weak_directions import weak_frames
from ..linalg.dense import Array, flattened, inner, joint_norm, norm, unflattened

#: The search stores two vectors a step, so both its steps and the numbers that it stores (32 MB)
#: are limited. It is exhaustive if the model has no more degrees of freedom than there are steps.
_MOST_STEPS = 120
_FEWEST_STEPS = 4
_MOST_STORED = 4_000_000

#: Truncated Newton steps are tried too, which omit the singular values below each of these.
_LEAST_GAINS = (1e-10, 1e-6)


def hidden_decrease(system: System, gradient: Point, noise: float, enough: float) -> float:
    """How far the Lagrangian can still decrease: ‖y‖² / 4, for the least y with Aᴴ y = gradient.

    Along a singular vector of the fits' operator A, with singular value σ, a gradient g allows a
    decrease of (g / 2σ)². Golub-Kahan bidiagonalisation with reorthogonalisation raises a lower
    bound on ‖y‖ until ‖Aᴴ y - gradient‖ ≤ `noise`, or the decrease exceeds `enough`. Equations
    count as rows of A, since adding their squares changes nothing on the feasible set.

    Bidiagonalisation finds small singular values last. If it ends before either test is met, the
    decrease along the coefficients' own small singular vectors is measured too.
    """
    length = joint_norm(gradient)
    if length <= noise:
        return 0.0
    blocks = system.fits + system.equations
    sources, targets = [s.shape for s in system.spaces], [block.shape for block in blocks]
    stored = sum(space.size for space in system.spaces) + sum(block.size for block in blocks)
    steps = min(_MOST_STEPS, system.dimension, max(_FEWEST_STEPS, _MOST_STORED // stored))
    kept = _kept_entries(system)
    whole = flattened(gradient).astype(complex if system.is_complex else float, copy=False)
    us: list[Array] = [whole[kept] / length]
    vs: list[Array] = []
    bidiagonal = np.zeros((steps + 1, steps))
    target = np.r_[length, np.zeros(steps)]
    cutoff = operator_noise(system)
    unexplained, decrease = target[:1], 0.0
    for k in range(steps):
        whole[kept] = us[-1]
        u = system.project(unflattened(whole, sources))
        v, alpha = _new_direction(flattened([block.apply(u) for block in blocks]), vs)
        # The rest of the gradient is in the null space of A, so further steps cannot reduce it.
        if alpha * abs(unexplained[-1]) <= 100 * system.rounding * norm(unexplained):
            break
        vs.append(v)
        back = system.adjoint(blocks, unflattened(v, targets))
        following, beta = _new_direction(flattened(back)[kept], us)
        us.append(following)
        bidiagonal[k : k + 2, k] = alpha, beta
        U, s, _ = np.linalg.svd(bidiagonal[: k + 2, : k + 1], full_matrices=False)
        U, s = U[:, s > cutoff], s[s > cutoff]
        components = U.T @ target[: k + 2]
        decrease = float(np.sum((np.maximum(np.abs(components) - noise, 0) / (2 * s)) ** 2))
        unexplained = target[: k + 2] - U @ components
        if decrease > enough or norm(unexplained) <= noise:
            return decrease
    return max(decrease, decrease_along_weak_directions(system, gradient, noise))


def _kept_entries(system: System) -> Array | slice:
    """The indices, in the flattened unknowns, of the entries that can be nonzero."""
    if not any(space.subspaces for space in system.spaces):
        return slice(None)
    starts = np.cumsum([0] + [space.size for space in system.spaces])
    return np.concatenate([k + s.support for k, s in zip(starts, system.spaces, strict=False)])


def operator_noise(system: System) -> float:
    """The norm below which a change in a normalised operator counts as zero."""
    return max(system.rounding, system.truncation_error)


def decrease_along_weak_directions(system: System, gradient: Point, noise: float) -> float:
    """The decrease along a Newton step with the diagonal Hessian that `weak_frames` gives.

    That Hessian is exact for one product A X B. The decrease is measured on the model itself, so a
    poor approximation cannot reject a correct answer.
    """
    decreases, blocks, cutoff = [0.0], system.fits + system.equations, operator_noise(system)
    for index, (frame, G) in enumerate(zip(weak_frames(system), gradient, strict=True)):
        if frame is None:
            continue
        slopes = frame.left.conj().T @ G @ frame.right
        # Rounding spoils the image of a very long step, so shorter ones are tried as well.
        for least_gain in (cutoff, *(g for g in _LEAST_GAINS if g > cutoff)):
            is_significant = (np.abs(slopes) > noise) & (frame.gains > least_gain)
            newton = (
                np.where(is_significant, slopes, 0) / np.where(is_significant, frame.gains, 1) ** 2
            )
            step = system.zeros()
            step[index] = system.spaces[index].project(frame.left @ newton @ frame.right.conj().T)
            length, image = norm(step[index]), joint_norm(block.apply(step) for block in blocks)
            if image > cutoff * length:
                decreases.append(
                    (max(inner(G, step[index]) - noise * length, 0) / (2 * image)) ** 2
                )
    return max(decreases)


def _new_direction(vector: Array, basis: Sequence[Array]) -> tuple[Array, float]:
    """The direction and the length of the part of `vector` that is orthogonal to the basis."""
    if basis:
        Q = np.array(basis)
        for _ in range(2):
            vector = vector - (Q @ vector.conj()).real @ Q
    length = norm(vector)
    return vector / (length or 1.0), length
