"""Large sparse equations, and their residuals by arithmetic that the library has no part in."""

import numpy as np
import scipy.sparse as sp

import matrixeq as mq

from .reference import adjoint


def gramian_equation(A, B, **flags):
    """A X + X Aᴴ + B Bᴴ == 0 in a low_rank unknown named X."""
    X = mq.Unknown(A.shape, name="X", low_rank=True, **flags)
    A = mq.constant(A)
    return A @ X + X @ A.H + mq.constant(B) @ adjoint(B) == 0


def gramian_residual(A, B, X):
    """The relative residual of that equation, from a QR factorisation of each side."""
    left = np.linalg.qr(np.hstack([A @ X.left, X.left, B]), mode="r")
    right = np.linalg.qr(np.hstack([X.right, A @ X.right, B]), mode="r")
    return np.linalg.norm(left @ adjoint(right)) / np.linalg.norm(adjoint(B) @ B)


def chain(n, diagonal=-2.0, drift=0.0):
    """The tridiagonal matrix of diffusion with drift."""
    bands = [1 + drift, diagonal, 1 - drift]
    return sp.diags_array(bands, offsets=[-1, 0, 1], shape=(n, n), format="csr")


def plate(points, drift=0.0):
    """Diffusion with drift on the unit square."""
    side = chain(points, drift=drift) * (points + 1) ** 2
    return sp.csr_array(sp.kronsum(side, side))


def oscillators(dampings):
    """Blocks [[-d, k], [-k, -d]] for k = 1, 2, ..."""
    blocks = [np.array([[-d, k], [-k, -d]]) for k, d in enumerate(dampings, 1)]
    return sp.block_diag(list(map(sp.csr_array, blocks)), format="csr")
