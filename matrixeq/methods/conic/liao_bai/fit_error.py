"""How far a semidefinite fit's X may be from the optimum, although its duality gap is closed.

Rounding changes the gradient by ε ‖residual‖, and that can move X by the square of the condition
number times as much (Wedin, 1973). Where the cone is active along the ill-conditioned directions, X
does not move at all. So if the bound is large enough to matter, the data is perturbed and the
effect is measured.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from ....linalg.cones import hermitian_part
from ....linalg.deadline import OutOfTime
from ....linalg.dense import Array, norm, probe
from ....linalg.tolerances import EPS
from ...protocol import MethodFailed
from .completion import Completer
from .core import Iterate
from .diagonalising_basis import ReducedData


def stopping_error(data: ReducedData, iterate: Iterate) -> float:
    """The error in X from stopping the core's iteration, as if the cone were inactive."""
    core, L, W = data.core, iterate.factor(), data.basis.W[:, data.basis.second]
    miss = core.target + iterate.multiplier / core.weights - L @ L.conj().T
    return norm(W @ miss @ W.conj().T)


def rounding_error(
    data: ReducedData,
    iterate: Iterate,
    condition: float,
    harmless: float,
    solve: Callable[[ReducedData], Iterate],
) -> float:
    """The change in X from rounding errors in the gradient; 0 if it is bounded by `harmless`."""
    basis, noise = data.basis, EPS * iterate.misfit
    if (bound := condition * condition * noise) <= harmless:
        return 0.0
    n, is_complex = basis.W.shape[0], data.is_complex
    direction = hermitian_part(probe((n, n), is_complex)) / n**0.5  # Its 2-norm is near 1.
    change = basis.data_with_gradient(noise * direction)
    X = _completed(data, iterate)
    with suppress(OutOfTime, MethodFailed):
        # The cone may block a perturbation and not its negative, so try both.
        others = [ReducedData(basis, data.D + sign * change, is_complex) for sign in (1, -1)]
        return min(bound, max(norm(_completed(other, solve(other)) - X) for other in others))
    return bound


def _completed(data: ReducedData, iterate: Iterate) -> Array:
    F = Completer(data, iterate).within_range.factor
    return F @ F.conj().T
