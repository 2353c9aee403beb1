"""The convergence figures of Ding and Chen and of Sun et al., with the best step beside theirs.

Give a file name, such as convergence.png, to save the figure. That needs matplotlib.
"""

import sys
from contextlib import suppress

import numpy as np

import matrixeq as mq

X, Y = mq.Unknown((2, 2), "X"), mq.Unknown((2, 2), "Y")

A, B = np.array([[2, 1], [-1, 2]]), np.array([[1, -0.2], [0.2, 1]])
D, E = np.array([[-2, -0.5], [0.5, 2]]), np.array([[-1, -3], [2, -4]])
C, F = np.array([[13.2, 10.6], [0.6, 8.4]]), np.array([[-9.5, -18], [16, 3.5]])
pair = mq.Problem(subject_to=[A @ X + Y @ B == C, D @ X + Y @ E == F])
exact = pair.solve()


def pair_errors(step):
    """The relative error after each of 120 steps."""
    errors, solution = [], np.array([exact[X], exact[Y]])

    def note(k, point):
        errors.append(np.linalg.norm([point[X], point[Y]] - solution) / np.linalg.norm(solution))

    start = dict.fromkeys([X, Y], np.full((2, 2), 1e-6))
    with suppress(mq.NotConvergedError):
        pair.solve(method="ding-chen", step=step, x0=start, max_iter=120, callback=note)
    return errors


M = np.array([[2, -1], [1, 1]])
lyapunov = mq.Problem(subject_to=M @ X + X @ M.T == [[-1, -5], [16, 16]])


def residuals(method, step):
    """The residual after each of at most 60 steps, whether or not they converge."""
    try:
        return lyapunov.solve(method=method, step=step, max_iter=60).history
    except mq.NotConvergedError as error:
        return error.solution.history


panels = {
    ("Ding and Chen: a coupled pair", "relative error"): {
        f"step {name}": pair_errors(step)
        for name, step in {"1/2": 0.5, "1/1.1": 1 / 1.1, "best": "best"}.items()
    },
    ("Sun et al.: the original scheme", "residual"): {
        f"step {step}": residuals("lsia", step) for step in (1, 0.99, 0.2, "best")
    },
    ("Sun et al.: the modified schemes", "residual"): {
        f"{method}, step {step}": residuals(method, step)
        for method, printed in [("lsia1", 0.2546), ("lsia2", 0.3478)]
        for step in (printed, "best")
    },
}
for (title, measure), curves in panels.items():
    print(title)
    for label, curve in curves.items():
        print(f"  {label:20} {measure} {curve[-1]:.1e} after {len(curve)} steps")

if len(sys.argv) > 1:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10.5, 3.6), layout="constrained")
    for axes, ((title, measure), curves) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        for (label, curve), style in zip(curves.items(), ["--", "-.", ":", "-"], strict=False):
            axes.semilogy(range(1, len(curve) + 1), curve, style, label=label)
        axes.set(title=title, xlabel="step", ylabel=measure)
        axes.legend()
    figure.savefig(sys.argv[1])
