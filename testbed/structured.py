"""Models with structured unknowns and stacks of measurements."""

from functools import reduce
from itertools import product

import numpy as np
import scipy.sparse as sp

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def spring_chain(n, loads=3, noise=1e-3, seed=0):
    """A sparse stiffness K with springs near 1e7, displacements U, and noisy forces F."""
    rng = np.random.default_rng(seed)
    k = 1e7 * rng.uniform(0.5, 1.5, n + 1)
    K = sp.diags_array([-k[1:-1], k[:-1] + k[1:], -k[1:-1]], offsets=[-1, 0, 1], format="csr")
    F = 1e3 * rng.standard_normal((n, loads))
    U = sp.linalg.spsolve(K, F)
    return K, U, F * (1 + noise * rng.standard_normal(F.shape))


def pauli_strings(qubits):
    """All 4^qubits Kronecker products of Pauli matrices."""
    return np.array([reduce(np.kron, factors) for factors in product(PAULI, repeat=qubits)])


def random_state(n, rank, rng):
    """A density matrix."""
    Z = rng.standard_normal((n, rank)) + 1j * rng.standard_normal((n, rank))
    return Z @ Z.conj().T / np.linalg.norm(Z) ** 2


def process_tomography(noise=1e-2, seed=0):
    """576 effects E and noisy values trace(E J) of the Choi matrix J of a two-qubit channel."""
    rng = np.random.default_rng(seed)
    states = [(PAULI[0] + sign * P) / 2 for sign in (1, -1) for P in PAULI[1:]]
    inputs = [np.kron(*pair) for pair in product(states[:3] + states[-1:], repeat=2)]
    outcomes = [np.kron(*pair) for pair in product(states, repeat=2)]
    E = np.array([np.kron(rho.T, M) for rho in inputs for M in outcomes])
    U = np.linalg.qr(rng.standard_normal((4, 4)) + 1j * rng.standard_normal((4, 4)))[0]
    J = 0.95 * np.outer(U.T.ravel(), U.T.ravel().conj()) + 0.05 * np.eye(16) / 4
    return E, np.einsum("kij,ji", E, J).real + noise * rng.standard_normal(len(E))
