"""How much damping keeps a chain of masses stillest under noise? A sweep on a Dask cluster.

For each damping c, the covariance X of the state solves the Lyapunov equation
(A - c D) X + X (A - c D)ᵀ + b bᵀ = 0. The cluster is two processes on this machine, and needs
``pip install "dask[distributed]"``. To use another, replace `local_client()` by `Client(address)`.
"""

from contextlib import contextmanager
from importlib.util import find_spec

import numpy as np

import matrixeq as mq

MASSES = 20


@contextmanager
def local_client():
    from dask.distributed import Client, LocalCluster

    private = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        # Even without a dashboard, the scheduler would ask for port 8787.
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **private)
    with cluster, Client(cluster) as client:
        yield client


def sweep(executor):
    n = MASSES
    stiffness = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    A = np.block([[np.zeros((n, n)), np.eye(n)], [-stiffness, np.zeros((n, n))]])
    states = np.eye(2 * n)
    D = np.outer(states[n], states[n])  # One damper, on the first mass.
    b = states[:, [-1]]  # Noise pushes the last.

    c = mq.Parameter((), "c")
    X = mq.Unknown((2 * n, 2 * n), "X", symmetric=True)
    damped = A - c * D
    problem = mq.Problem(subject_to=damped @ X + X @ damped.T + b @ b.T == 0)

    dampings = np.linspace(0, 4, 41)
    batch = problem.solve_many({c: dampings}, executor=executor)
    print(batch)
    for index, error in batch.errors.items():
        print(f"c = {dampings[index]:g}: {error}")

    motion = np.trace(batch[X][:, :n, :n], axis1=1, axis2=2)  # NaN where there is no solution.
    best = np.nanargmin(motion)
    print(f"The mean square displacement is least, {motion[best]:.1f}, at c = {dampings[best]:g}.")
    return dampings, motion


if __name__ == "__main__":  # Workers import this file, and must not start clusters of their own.
    if find_spec("distributed"):
        with local_client() as client:
            sweep(client)
    else:
        print("dask.distributed is not installed, so the sweep runs in this process.")
        sweep(None)
