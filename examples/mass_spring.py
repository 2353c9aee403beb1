"""A low-rank estimate of a Gramian by least squares, with and without a preconditioner.

The model is Hodel and Misra's: a chain of 300 masses, springs and dampers, x' = A x + b u. Its
Gramian is sought as V X Vᵀ, where V spans a Krylov space, by making the Lyapunov residual least.

    python examples/mass_spring.py [figure.png]
"""

import sys

import numpy as np
import scipy.sparse as sp

import matrixeq as mq

N, k = 300, 15
METHODS = {"CG": "hodel-misra-cg", "PCG": "hodel-misra-pcg"}


def gradient_norms(stiffness, damping, mass):
    """For each method, the residual of the normal equations after each step."""
    springs = sp.diags_array(
        [1.0, np.r_[np.full(N - 1, -2.0), -1], 1.0], offsets=[-1, 0, 1], shape=(N, N)
    )
    eye = sp.eye_array(N)
    A = sp.block_array([[None, eye], [stiffness / mass * springs, -damping / mass * eye]])
    V = b = np.eye(2 * N, 1, 1 - 2 * N)
    while V.shape[1] < k:
        V = np.linalg.qr(np.hstack([V, A @ V[:, -1:]]))[0]
    W = A @ V

    X = mq.Unknown((k, k), "X")
    problem = mq.Problem(mq.sum_squares(W @ X @ V.T + V @ X @ W.T + mq.constant(b) @ b.T))

    def gradient(S):
        # The residual is R = [W V b] · middle · [W V b]ᵀ, and the gradient is Wᵀ R V + Vᵀ R W.
        zero, joined = np.zeros((k, k)), np.hstack([W, V, b])
        middle = sp.block_diag([np.block([[zero, S], [S, zero]]), sp.eye_array(1)])
        w, v = W.T @ joined, V.T @ joined
        return np.linalg.norm(w @ middle @ v.T + v @ middle @ w.T)

    curves = {}
    for label, method in METHODS.items():
        steps = curves[label] = [gradient(np.zeros((k, k)))]
        solution = problem.solve(
            method=method, callback=lambda _, at, steps=steps: steps.append(gradient(at[X]))
        )
        print(f"  {label:3}  residual {solution.residual:.10f} in {solution.iterations} steps")
    return curves


results = {}
for parameters in [(1, 0.1, 1), (10, 1e-3, 1e-2)]:
    title = "stiffness {:g}, damping {:g}, mass {:g}".format(*parameters)
    print(title)
    results[title] = gradient_norms(*parameters)

if len(sys.argv) > 1:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, (title, curves) in zip(figure.subplots(1, 2), results.items(), strict=True):
        for label, curve in curves.items():
            axes.semilogy(curve, "-" if label == "CG" else "--", label=label)
        axes.set(title=title, xlabel="step", ylabel="residual of the normal equations")
        axes.legend()
    figure.savefig(sys.argv[1])
