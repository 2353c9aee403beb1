"""Balancing a pendulum on a cart: an optimal regulator, and a Kalman filter to feed it."""

import numpy as np
import scipy.linalg

import matrixeq as mq

# The state is the cart's position and speed, and the pendulum's angle and rate.
A = np.array([[0, 1, 0, 0], [0, -0.1, -1.96, 0], [0, 0, 0, 1], [0, 0.2, 23.5, 0]])
B = np.array([[0], [1], [0], [-2.0]])
C = np.array([[1.0, 0, 0, 0], [0, 0, 1, 0]])

# The force u = -K x that minimises the integral of xᵀ Q x + uᵀ R u.
Q, R, X = np.diag([10.0, 0, 100, 0]), np.array([[0.1]]), mq.Unknown((4, 4), "X", psd=True)
regulator = mq.solve(A.T @ X + X @ A - X @ B @ mq.inv(R) @ B.T @ X + Q == 0)
K = np.linalg.solve(R, B.T @ regulator[X])
print(regulator)
print("Gain:", K.round(2), "\nPoles:", regulator.closed_loop_eigenvalues().round(2))

# Position and angle are measured every 10 ms. P is the covariance of the predicted state.
sampled = scipy.linalg.expm(0.01 * np.block([[A, B], [np.zeros((1, 5))]]))
F, G = sampled[:4, :4], sampled[:4, 4:]
W, V, P = 0.2**2 * G @ G.T, np.diag([1e-3, 2e-3]) ** 2, mq.Unknown((4, 4), "P", psd=True)
kalman = mq.solve(F @ P @ F.T - F @ P @ C.T @ mq.inv(C @ P @ C.T + V) @ C @ P @ F.T + W == P)
L = F @ kalman[P] @ C.T @ np.linalg.inv(C @ kalman[P] @ C.T + V)
print(kalman)

rng = np.random.default_rng(0)
state, estimate, errors = np.array([0, 0, 0.1, 0]), np.zeros(4), []
for _ in range(3000):
    force, reading = -K @ estimate, C @ state + np.sqrt(V) @ rng.standard_normal(2)
    estimate = F @ estimate + G @ force + L @ (reading - C @ estimate)
    state = F @ state + G @ (force + 0.2 * rng.standard_normal(1))
    errors.append(state - estimate)
print(f"After 30 s the angle is {state[2]:.4f}.")
print("Errors of the estimate, predicted:", np.sqrt(kalman[P].diagonal()).round(5))
print("                    and simulated:", np.std(errors[300:], axis=0).round(5))
