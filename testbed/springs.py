"""Hodel and Misra's chain of masses, springs and dampers (their section 5)."""

import numpy as np
import scipy.sparse as sp

#: For 300 masses, {(stiffness, damping, mass): {k: the least ‖A V X Vᵀ + V X Vᵀ Aᵀ + b bᵀ‖}}.
LEAST_RESIDUALS = {
    (1.0, 0.1, 1.0): {5: 0.6791788618, 10: 0.4598142842, 15: 0.3690556815},
    (10.0, 1e-3, 1e-2): {5: 0.3300431385, 10: 0.1676077149, 15: 0.1238063292},
}


def mass_spring(masses=300, stiffness=1.0, damping=0.1, mass=1.0):
    """Sparse A and a column b of x' = A x + b u. One end is fixed; the force acts on the other."""
    springs = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(masses, masses)).tolil()
    springs[-1, -1] = -1.0
    eye = sp.eye_array(masses)
    A = sp.block_array([[None, eye], [stiffness / mass * springs, -damping / mass * eye]])
    b = np.zeros((2 * masses, 1))
    b[-1] = 1.0
    return A.tocsr(), b


def krylov_basis(A, b, k):
    """Orthonormal columns that span b, A b, …, Aᵏ⁻¹ b, by Arnoldi's process."""
    V = b / np.linalg.norm(b)
    while V.shape[1] < k:
        w = A @ V[:, -1:]
        for _ in range(2):
            w = w - V @ (V.T @ w)
        V = np.hstack([V, w / np.linalg.norm(w)])
    return V
