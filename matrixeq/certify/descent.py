"""How far a quadratic can still decrease where its gradient is small."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..ir.affine import Point
from ..ir.system import System
from ..ir.weak_directions import weak_frames
from ..linalg.dense import Array, flattened, inner, joint_norm, norm, unflattened

#: The search keeps two vectors a step, so it is limited both in steps and in numbers stored.
#: It is exhaustive for models with no more degrees of freedom than it has steps.
_MOST_STEPS = 120
_FEWEST_STEPS = 4
_MOST_STORED = 4_000_000

#: Besides the whole Newton step, those that leave out the gains below these are tried.
_LEAST_GAINS = (1e-10, 1e-6)


def hidden_descent(system: System, gradient: Point, noise: float, enough: float) -> float:
    """How far the Lagrangian still falls: ‖y‖² / 4, for the least y with Aᴴ y = gradient.

    Along a singular value σ of the fits' operator A, a gradient g hides a fall of (g / 2σ)².
    Reorthogonalised Golub-Kahan steps raise a lower bound on ‖y‖ until the gradient is explained
    down to `noise`, or the fall exceeds `enough`. Equations count as rows of A, since adding
    their squares changes nothing on the feasible set.

    Those steps meet small singular values last. If they end before either test is met, the
    fall along the coefficients' own weak directions is measured too.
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
    unexplained, fall = target[:1], 0.0
    for k in range(steps):
        whole[kept] = us[-1]
        u = system.project(unflattened(whole, sources))
        v, alpha = _new_direction(flattened([block.apply(u) for block in blocks]), vs)
        # The rest of the gradient is in the null space of A, so further steps cannot explain it.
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
        fall = float(np.sum((np.maximum(np.abs(components) - noise, 0) / (2 * s)) ** 2))
        unexplained = target[: k + 2] - U @ components
        if fall > enough or norm(unexplained) <= noise:
            return fall
    return max(fall, fall_along_weak_directions(system, gradient, noise))


def _kept_entries(system: System) -> Array | slice:
    """Of the unknowns in one vector, all but the entries that a pattern leaves at zero."""
    if not any(space.subspaces for space in system.spaces):
        return slice(None)
    starts = np.cumsum([0] + [space.size for space in system.spaces])
    return np.concatenate([k + s.support for k, s in zip(starts, system.spaces, strict=False)])


def operator_noise(system: System) -> float:
    """The size of a change in a normalised operator that counts as none."""
    # The user's cutoff is relative to the operator's norm, which normalising leaves below 4.
    return max(system.rounding, 4 * (system.rcond or 0.0))


def fall_along_weak_directions(system: System, gradient: Point, noise: float) -> float:
    """The fall along a Newton step for the frames' gains, which is exact for one product A X B.

    The fall is measured on the model itself, so a poor frame cannot reject a correct answer.
    """
    falls, blocks, cutoff = [0.0], system.fits + system.equations, operator_noise(system)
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
                falls.append((max(inner(G, step[index]) - noise * length, 0) / (2 * image)) ** 2)
    return max(falls)


def _new_direction(vector: Array, basis: Sequence[Array]) -> tuple[Array, float]:
    """The direction and the length of the part of `vector` that is orthogonal to the basis."""
    if basis:
        Q = np.array(basis)
        for _ in range(2):
            vector = vector - (Q @ vector.conj()).real @ Q
    length = norm(vector)
    return vector / (length or 1.0), length
