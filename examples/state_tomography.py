"""The density matrix of three qubits, from noisy expectation values of the Pauli strings."""

from functools import reduce
from itertools import product

import numpy as np

import matrixeq as mq

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
strings = np.array([reduce(np.kron, factors) for factors in product(PAULI, repeat=3)])

ghz = np.zeros(8)
ghz[[0, -1]] = np.sqrt(0.5)
shots, exact = 500, (ghz @ strings @ ghz).real.clip(-1, 1)
measured = 2 * np.random.default_rng(0).binomial(shots, (1 + exact) / 2) / shots - 1

rho = mq.Unknown((8, 8), "rho", psd=True)
fit = mq.lstsq(mq.inner(strings, rho) == measured, subject_to=mq.trace(rho) == 1)
print(fit)

inverted = np.tensordot(measured, strings, 1) / 8
print(f"Linear inversion is no state: it has the eigenvalue {np.linalg.eigvalsh(inverted)[0]:.3f}.")
print(f"The fit has the fidelity {(ghz @ fit[rho] @ ghz).real:.3f}.")

# A state in which the first qubit is not entangled has a semidefinite partial transpose.
unentangled = [mq.trace(rho) == 1, mq.partial_transpose(rho, (2, 4)) >> 0]
other = mq.lstsq(mq.inner(strings, rho) == measured, subject_to=unentangled)
print(f"Without entanglement, the residual rises from {fit.residual:.2f} to {other.residual:.2f}.")
