"""Validate my iteration: is my nearest correlation matrix really the nearest?

Pass a file name to save a figure of the cross-check.
"""

import sys
import warnings

import numpy as np

import matrixeq as mq

G = np.array([[1, 0.9, -0.6], [0.9, 1, 0.8], [-0.6, 0.8, 1]])


def alternating_projections(steps: int, corrected: bool) -> np.ndarray:
    """Project in turn on the cone and on the unit diagonal, with Dykstra's correction or not."""
    X, correction = G.copy(), np.zeros_like(G)
    for _ in range(steps):
        shifted = X - correction
        values, vectors = np.linalg.eigh(shifted)
        X = (vectors * np.maximum(values, 0)) @ vectors.T
        if corrected:
            correction = X - shifted
        np.fill_diagonal(X, 1)
    return X


R = mq.Unknown((3, 3), name="R", psd=True)
problem = mq.Problem(mq.sum_squares(R - mq.constant(G, "G")), subject_to=[mq.diag(R) == 1])
print(problem)

print("\nStopped too soon, it is not yet semidefinite.")
print(problem.verify({R: alternating_projections(3, corrected=True)}))

print("\nWithout the correction it converges, to a correlation matrix that is not the nearest.")
with warnings.catch_warnings():
    warnings.simplefilter("ignore", mq.CrossCheckWarning)  # The flaw is deliberate.
    flawed = problem.cross_check(candidate={R: alternating_projections(200, corrected=False)})
print(flawed)

print("\nWith the correction it is right.")
print(problem.cross_check(candidate={R: alternating_projections(200, corrected=True)}))

if len(sys.argv) > 1:
    flawed.plot().figure.savefig(sys.argv[1])
