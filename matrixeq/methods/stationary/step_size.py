"""The step μ of x ← x + μ G (b - A x), from the eigenvalues λ of G A.

The error shrinks by max |1 - μ λ| a step, so some μ converges exactly when all λ lie on one side
of the imaginary axis.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...linalg.arnoldi import ritz_values
from ...linalg.dense import Array
from ...text.formats import number_text
from ..protocol import MethodFailed

if TYPE_CHECKING:
    from ...linalg.kernels.maps import LinearMap

#: Up to this order the eigenvalues are computed, and beyond it estimated by so many Arnoldi steps.
EXACT_ORDER, _ARNOLDI_STEPS = 256, 40

#: Estimates lie inside the spectrum, and a step that is too long diverges.
_MARGIN = 1.03

#: For a non-normal map, a Ritz value may cross the axis by this share of the largest modulus.
_RITZ_TOL = 0.05

#: The paper's bound takes O(n³) work on the dense matrix of G A, which is seconds at this order.
_LARGEST_FOR_THE_BOUND = 2500


class Spectrum(NamedTuple):
    """The eigenvalues of G A, or if not exact, estimates of the outermost."""

    values: Array
    is_exact: bool = True

    @property
    def side(self) -> float:
        """1 or -1, for the half-plane that holds the largest."""
        return -1.0 if self.values.real[np.argmax(np.abs(self.values.real))] < 0 else 1.0

    @property
    def obstacle(self) -> complex | None:
        """An eigenvalue that is not in that half-plane."""
        worst = self.values[np.argmin(self.side * self.values.real)]
        allowed = 1e-14 if self.is_exact else -_RITZ_TOL
        return worst if self.side * worst.real <= allowed * np.abs(self.values).max() else None

    def rate(self, step: float) -> float:
        """The factor by which the error changes in a step, in the long run."""
        return float(np.abs(1 - step * self.values).max())

    def limit(self) -> float:
        """The step beyond which the iteration diverges."""
        values = self._inside()
        return self.side * float((2 * values.real / np.abs(values) ** 2).min())

    def best_step(self) -> float:
        """The step with the least rate."""
        values = self._inside()
        if np.abs(values.imag).max() <= 1e-8 * values.real.max():
            low, high = [2 / (values.real.min() + values.real.max())] * 2
        else:
            low, high = 0.0, abs(self.limit())
        # The rate is convex in the step, so the worst eigenvalue says which way to go.
        while high - low > 1e-9 * high:
            middle = (low + high) / 2
            worst = values[np.argmax(np.abs(1 - middle * values))]
            low, high = (middle, high) if middle * abs(worst) ** 2 < worst.real else (low, middle)
        return self.side * (low if self.is_exact else min(low, abs(self.limit()) / _MARGIN))

    def require_a_step(self) -> None:
        """Raise MethodFailed if no step converges."""
        if (obstacle := self.obstacle) is not None:
            largest = self.values[np.argmax(self.side * self.values.real)]
            first, second = (number_text(value / abs(largest)) for value in (largest, obstacle))
            raise MethodFailed(
                "no step can converge, as the iteration's operator has eigenvalues in the ratio "
                f"{first} to {second}, which are not on one side of the imaginary axis"
            )

    def _inside(self) -> Array:
        values = self.side * self.values
        return values[values.real > 0]


@dataclass(frozen=True)
class Scheme:
    """G, for a model that has been divided by a unit near its norm.

    Attributes
    ----------
    paper_step
        The paper's step, or half of its bound where it gives an open interval.
    degree
        The power of that unit in G A, by which the user's step is converted.
    spectrum
        That of G A, where a formula gives it.
    is_semidefinite
        Whether G is the adjoint, up to a definite change of the unknowns.
    """

    G: LinearMap
    paper_step: Callable[[], float]
    degree: int = 0
    spectrum: Spectrum | None = None
    is_semidefinite: bool = False


def spectrum_of(K: LinearMap, is_semidefinite: bool = False) -> Spectrum:
    """The eigenvalues of K. If it is similar to a semidefinite map, its zeros are left out.

    The iteration never moves along their eigenvectors.
    """
    is_exact = K.rows <= EXACT_ORDER
    values = np.linalg.eigvals(_matrix(K)) if is_exact else ritz_values(K, K.rows, _ARNOLDI_STEPS)
    if is_semidefinite:
        values = values.real[values.real > 1e-13 * values.real.max(initial=0.0)]
    return Spectrum(values if values.size else np.ones(1), is_exact)


def theorem_1_step(K: LinearMap) -> Callable[[], float]:
    """Half of Ding and Chen's sufficient bound λmin(K + Kᵀ) / λmax(Kᵀ K)."""

    def step() -> float:
        if K.rows > _LARGEST_FOR_THE_BOUND:
            raise MethodFailed("the paper's bound is too costly at this size; leave step= out")
        M = _matrix(K)
        if (least := np.linalg.eigvalsh(M + M.T)[0]) <= 0:
            raise MethodFailed("the paper's bound needs G A + (G A)ᴴ definite; leave step= out")
        return float(least / np.linalg.norm(M, 2) ** 2 / 2)

    return step


def _matrix(K: LinearMap) -> Array:
    return np.array([K(unit) for unit in np.eye(K.columns)]).reshape(K.columns, K.rows).T
