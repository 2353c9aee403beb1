"""The covariance of a stationary process, from fewer samples than it has entries in a row.

Averaging the diagonals of the sample covariance gives a Toeplitz matrix, but not a semidefinite
one. The nearest matrix that is both is never further from the truth.
"""

import numpy as np
import scipy.linalg

import matrixeq as mq

n, lags = 30, np.arange(30)
truth = scipy.linalg.toeplitz(np.cos(0.4 * lags) + 0.5 * np.cos(1.3 * lags)) + 0.05 * np.eye(n)
samples = np.random.default_rng(0).multivariate_normal(np.zeros(n), truth, 6, method="cholesky")
S = samples.T @ samples / len(samples)

T, C = mq.Unknown((n, n), toeplitz=True), mq.Unknown((n, n), toeplitz=True, psd=True)
solution = mq.lstsq(C == S)
print(solution)
for name, M in [("sample", S), ("Toeplitz", mq.lstsq(T == S)[T]), ("psd Toeplitz", solution[C])]:
    error, least = np.linalg.norm(M - truth), np.linalg.eigvalsh(M)[0]
    print(f"{name:>12}: error {error:5.2f}, least eigenvalue {least:8.1e}")
