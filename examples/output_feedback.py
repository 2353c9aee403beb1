"""Tune a static output-feedback gain with exact gradients.

Three masses in a row are shaken by noise. We push on the first, and measure only its position and
velocity. With u = -K y, the quadratic cost is trace(P), where P solves a Lyapunov equation for the
closed loop. No Riccati equation gives the best K, so we descend on it.
"""

import numpy as np
import scipy.optimize

import matrixeq as mq

springs = 2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)
A = np.block([[np.zeros((3, 3)), np.eye(3)], [-springs, -0.02 * np.eye(3)]])
B, C = np.eye(6)[:, [3]], np.eye(6)[[0, 3]]

K, P = mq.Parameter((1, 2), "K"), mq.Unknown((6, 6), "P", psd=True)
loop = A - B @ K @ C
problem = mq.Problem(subject_to=loop.T @ P + P @ loop + np.eye(6) + C.T @ K.T @ K @ C == 0)


def cost_and_gradient(gain):
    solution = problem.solve({K: gain.reshape(1, 2)})
    return np.trace(solution[P]), solution.gradient({P: np.eye(6)})[K].ravel()


# Gains that are not negative add stiffness and damping, and so keep the loop stable.
start = np.array([0.0, 0.1])
best = scipy.optimize.minimize(cost_and_gradient, start, jac=True, bounds=[(0, None)] * 2)
print(f"The cost is {cost_and_gradient(start)[0]:.2f} at K = {start},")
print(f"and {best.fun:.2f} at K = {best.x.round(3)}, after {best.nfev} solves.")
