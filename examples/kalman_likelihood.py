"""Fit a noisy oscillator by maximum likelihood, with a steady-state Kalman filter.

The state follows x ← A x + noise, and we see y = C x + noise. Each value of the likelihood needs
the filter's covariance: a discrete Riccati equation, which takes microseconds once compiled.
"""

import numpy as np
import scipy.optimize
import scipy.signal

import matrixeq as mq

C = np.array([[1.0, 0.0]])
A, Q, R = mq.Parameter((2, 2), "A"), mq.Parameter((2, 2), "Q"), mq.Parameter((1, 1), "R")
P = mq.Unknown((2, 2), "P", psd=True)
riccati = P == A @ P @ A.T - A @ P @ C.T @ mq.inv(C @ P @ C.T + R) @ C @ P @ A.T + Q
covariance = mq.Problem(subject_to=riccati).compile([A, Q, R], P)


def model(damping, angle, process_noise, sensor_noise):
    rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return damping * rotation, process_noise**2 * np.eye(2), np.array([[sensor_noise**2]])


def simulated(truth, steps=4000):
    rng, (a, _, _), x = np.random.default_rng(0), model(*truth), np.zeros(2)
    states = [x := a @ x + noise for noise in truth[2] * rng.standard_normal((steps, 2))]
    return np.array(states)[:, 0] + truth[3] * rng.standard_normal(steps)


def negative_log_likelihood(theta, y):
    a, q, r = model(*theta)
    p = covariance(a, q, r)
    variance = (C @ p @ C.T + r).item()
    gain = a @ p @ C.T / variance
    innovations = scipy.signal.lfilter(np.poly(a), np.poly(a - gain @ C), y)
    return (np.log(2 * np.pi * variance) + np.mean(innovations**2) / variance) / 2


truth = [0.95, 0.4, 0.5, 1.0]
bounds = [(0.1, 0.999), (0.01, 3.0), (0.01, 10.0), (0.01, 10.0)]
fit = scipy.optimize.minimize(
    negative_log_likelihood, [0.8, 0.6, 1.0, 0.5], (simulated(truth),), bounds=bounds
)
print(f"{fit.nfev} Riccati equations were solved.")
names = ["damping", "angle", "process noise", "sensor noise"]
for name, true, found in zip(names, truth, fit.x, strict=True):
    print(f"{name:14} true {true:.3f}, fitted {found:.3f}")
