"""The eigenvalues that explain why a low-rank iteration failed."""

from __future__ import annotations

import numpy as np

from ...linalg.dense import Array
from ...linalg.low_rank import LowRank
from ...text.formats import number_text
from ..protocol import Unstable
from .pencil import Eigenpair, Pencil
from .sylvester_form import Form

#: Without solves to refine it, a Ritz value counts as an eigenvalue once its residual is below this
#: share of its distance from the axis. A stable matrix with such an unstable Ritz value would be
#: singular to working precision.
_CONVERGED = 1e-7


class Marginal(Unstable):
    """The eigenvalue is on the boundary to working precision, so the operator is singular."""


def unstable_eigenpair(
    pencil: Pencil, directions: Array, side: float, may_factor: bool
) -> Eigenpair | None:
    """An eigenvalue with side · Re λ ≥ 0, if these directions lead to one."""
    modes = pencil.modes(directions)
    if not len(modes.values):
        return None
    _, masses, residuals = pencil.measured(modes)
    depths, error_bounds = side * modes.values.real, residuals / masses
    best = np.argmax(np.nan_to_num(depths / error_bounds) if (depths > 0).any() else depths)
    if not may_factor:
        is_sure = error_bounds[best] <= _CONVERGED * depths[best]
        return Eigenpair(modes.values[best].item(), error_bounds[best], None) if is_sure else None
    vector = modes.basis @ modes.coordinates[:, best : best + 1]
    value = modes.values[best].item()
    if not (value.imag or pencil.is_complex or np.iscomplexobj(modes.basis)):
        vector = vector.real
    pair = pencil.eigenpair(value, vector)
    return pair if pair and side * pair.value.real >= -pair.error_bound else None


def is_on_axis(pair: Eigenpair) -> bool:
    """Whether the eigenvalue is imaginary to working precision."""
    return abs(pair.value.real) <= pair.error_bound


def unstable(form: Form, pairs: list[Eigenpair]) -> Unstable:
    """The failure for a Lyapunov equation with an eigenvalue on the axis, or one on each side."""
    pencil = form.left
    mass = pencil.powers[1] if pencil.powers else pencil.M
    name = "(A, E)" if mass.factors else "A"
    boundary = "the unit circle" if pencil.powers else "the imaginary axis"

    def text(pair: Eigenpair) -> str:
        value = pair.value - pair.value.real * is_on_axis(pair)
        value = form.unit * value * (abs(value) > pair.error_bound)
        if pencil.powers:
            return number_text((1 + value) / (1 - value)) if value != 1 else "∞"
        return number_text(value)

    if on_axis := [pair for pair in pairs if is_on_axis(pair)]:
        where = f"its eigenvalue {text(on_axis[0])} lies on {boundary}"
    else:
        outer, *inner = sorted(pairs, key=lambda pair: -pair.value.real)
        others = text(inner[-1]) if inner else "others"
        where = f"it has the eigenvalue {text(outer)}, and {others} on the other side of {boundary}"
    lefts = [pair.left for pair in pairs if pair.left is not None]
    multipliers = [form.flipped(LowRank(y, y) * (abs(form.factor) / form.factor)) for y in lefts]
    return (Marginal if on_axis else Unstable)(f"{name} is unstable: {where}", multipliers)


def marginal(form: Form, X: LowRank, may_factor: bool) -> Unstable | None:
    """The failure for an eigenvalue on the axis, if that is what the largest part of X shows."""
    for side in (1.0, -1.0) if form.is_lyapunov and X.rank else ():
        pair = unstable_eigenpair(form.left, X.right[:, :100], side, may_factor)
        if pair and is_on_axis(pair):
            return unstable(form, [pair])
    return None
