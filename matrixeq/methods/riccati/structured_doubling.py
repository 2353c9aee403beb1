"""Riccati equations by structure-preserving doubling (Anderson, 1978; Chu, Fan and Lin, 2005).

Step k gives iterate 2ᵏ of X ↦ Aᴴ X (I + G X)⁻¹ A + Q, by matrix products and one inverse. It needs
R to be nonsingular, and (A, Q) to be detectable.
"""

from __future__ import annotations

import math

import numpy as np

from ...ir.riccati_equation import RiccatiEquation
from ...linalg.cones import hermitian_part
from ...linalg.dense import ADJOINT, Array, mirrored_product, norm
from ...linalg.riccati_matrices import RiccatiMatrices, adjoint
from ...linalg.tolerances import EPS
from ..monitor import Monitor
from ..protocol import MethodFailed
from .newton import dense_method

#: After this many squarings, the powers of any eigenvalue with |λ| < 1 - eps have vanished.
_MOST_STEPS = 60


def _by_doubling(matrices: RiccatiMatrices, monitor: Monitor) -> Array:
    try:
        A, G, X = matrices.standard_form()
    except np.linalg.LinAlgError:
        raise MethodFailed("it needs the inverses of R and E, and one is singular") from None
    if not matrices.is_discrete:
        A, G, X = _cayley(-A, -G, -X) if matrices.is_antistabilising else _cayley(A, G, X)
    eye = np.eye(len(A))
    for _ in range(_MOST_STEPS):
        inverse = np.linalg.inv(eye + G @ X)
        loop = inverse @ A
        change = mirrored_product(adjoint(A), X @ loop, ADJOINT)
        X, squared = X + change, A @ loop
        if not math.isfinite(size := norm(change) + norm(squared)):
            raise MethodFailed("it diverged")
        monitor.record(
            np.array([norm(change)]),
            lambda X=X: [matrices.as_stated(matrices.from_standard_form(X))],  # type: ignore[misc]
        )
        # The error in X is at most ‖squared‖² ‖X‖.
        if norm(squared) <= math.sqrt(EPS) or norm(change) <= EPS * norm(X) < size < 1:
            break
        if not monitor.may_go_on:
            break
        G = G + mirrored_product(A @ mirrored_product(inverse, G, ADJOINT), adjoint(A), ADJOINT)
        A = squared
    return matrices.from_standard_form(X)


def _cayley(A: Array, G: Array, Q: Array) -> tuple[Array, Array, Array]:
    """The discrete equation with the same solution.

    The shift is near the geometric mean of the closed loop's eigenvalues, but off it, since that
    may be an eigenvalue of A.
    """
    n = len(A)
    sign, logarithm = np.linalg.slogdet(np.block([[A, -G], [-Q, -adjoint(A)]]))
    if not sign:
        raise MethodFailed("the Hamiltonian matrix is singular")
    shift = 1.09 * np.exp(logarithm / (2 * n))
    shifted = A - shift * np.eye(n)
    inverse = np.linalg.inv(shifted)
    observed = Q @ inverse
    W = np.linalg.inv(adjoint(shifted) + observed @ G) * (2 * shift)
    return np.eye(n) + adjoint(W), hermitian_part(inverse @ G @ W), hermitian_part(W @ observed)


def _work(equation: RiccatiEquation) -> float | str:
    if equation.is_discrete and equation.is_antistabilising:
        return "in discrete time it finds only the stabilising solution"
    return 70


RICCATI_DOUBLING = dense_method(
    "doubling", "iterative", [_by_doubling], "structure-preserving doubling", _work
)
