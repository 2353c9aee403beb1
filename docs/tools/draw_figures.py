"""Run the examples, and store the figure and the output of each in docs/figures.

    python docs/tools/draw_figures.py [example ...]

Each function below is named for an example, and is given that script's variables.
"""

import io
import re
import runpy
import sys
from contextlib import redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import matrixeq as mq

DOCS = Path(__file__).parents[1]
EXAMPLES = DOCS.parent / "examples"

#: These examples draw their own figure, into the file that they are given.
DRAW_THEMSELVES = {"convergence", "mass_spring", "validate_iteration"}


def panels(count=1):
    return Figure(figsize=(7 if count < 3 else 9, 3.2), layout="constrained").subplots(1, count)


def heat_maps(matrices):
    """Matrices side by side, on one colour scale."""
    axes, most = panels(len(matrices)), max(abs(M).max() for M in matrices.values())
    for ax, (title, M) in zip(axes, matrices.items(), strict=True):
        image = ax.imshow(M, cmap="RdBu_r", vmin=-most, vmax=most)
        ax.set(title=title, xticks=[], yticks=[])
    ax.figure.colorbar(image, ax=axes, shrink=0.7)
    return ax


def labelled(ax, x, y, **settings):
    ax.set(xlabel=x, ylabel=y, **settings)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def quickstart(_):
    A, B, D = np.random.default_rng(0).standard_normal((3, 20, 20))
    fit, ax = mq.Problem(mq.sum_squares(A @ mq.Unknown((20, 20), psd=True) @ B - D)), panels()
    for method in ["liao-bai", "interior-point", "admm"]:
        fit.solve(method=method).plot(ax, quantity="error")
    return labelled(ax, "step", ax.get_ylabel(), title="A semidefinite fit, n = 20")


def balanced_truncation(e):
    ax = panels()
    full, small = (
        np.array([e.response(*plant, w) for w in e.frequencies])
        for plant in [(e.A, e.B, e.C), e.reduced]
    )
    ax.loglog(e.frequencies, abs(full), label="response with 200 states")
    ax.loglog(e.frequencies, abs(full - small), "--", label="error with 6 states")
    ax.axhline(e.bound, color="black", linestyle=":", label="error bound")
    return labelled(ax, "frequency", "magnitude", ylim=(1e-9, None))


def correlation(e):
    G, _ = e.pairwise_correlations()
    R, ax = mq.Unknown(G.shape, psd=True), panels()
    ax.plot(np.linalg.eigvalsh(G)[:-3], "o", label="estimate")
    repaired = mq.lstsq(R == G, subject_to=mq.diag(R) == 1)[R]
    ax.plot(np.linalg.eigvalsh(repaired)[:-3], "x", label="nearest correlation matrix")
    ax.axhline(0, color="black", linewidth=0.8)
    return labelled(ax, "index (the three largest are left out)", "eigenvalue")


def cvxpy_plugin(e):
    return heat_maps({"true stiffness": e.springs, "fit": e.K.value})


def hand_eye(e):
    ax, identity = panels(), np.eye(3)
    for R, marker, label in [(identity, "o", "with X = I"), (e.R, "x", "with the fitted rotation")]:
        misfits = np.linalg.norm(e.RA @ R - R @ e.RB, axis=(1, 2))
        ax.semilogy(range(1, 9), misfits, marker, label=label)
    return labelled(ax, "motion", "‖A X − X B‖")


def state_tomography(e):
    ax = panels()
    ax.plot(np.linalg.eigvalsh(e.inverted)[:-1], "o", label="linear inversion")
    ax.plot(np.linalg.eigvalsh(e.fit[e.rho])[:-1], "x", label="semidefinite fit")
    ax.axhline(0, color="black", linewidth=0.8)
    return labelled(ax, "index (the largest is left out)", "eigenvalue")


def toeplitz_covariance(e):
    return heat_maps({"truth": e.truth, "sample covariance": e.S, "fit": e.solution[e.C]})


def large_gramian(e):
    gramians = {"reached by the heater": e.reachable[e.P], "seen by the sensor": e.observable[e.Q]}
    for ax, (title, X) in zip(panels(2), gramians.items(), strict=True):
        ax.imshow(np.sqrt(X.diagonal()).reshape(e.points, -1), origin="lower", cmap="inferno")
        ax.set(title=title, xticks=[], yticks=[])
    return ax


def lyapunov_inequality(e):
    modes, ax = [e.oscillator(1), e.oscillator(3)], panels()
    P, angles = e.common_lyapunov_function(modes), np.linspace(0, 2 * np.pi, 241)
    ellipse = np.linalg.solve(np.linalg.cholesky(P).T, [np.cos(angles), np.sin(angles)])
    ax.plot(*ellipse, color="black", label="xᵀ P x = 1")
    for k, A in enumerate(modes):
        arrows = *ellipse[:, 6 * k :: 12], *A @ ellipse[:, 6 * k :: 12] / 4
        ax.quiver(
            *arrows,
            angles="xy",
            scale_units="xy",
            scale=1,
            color=f"C{k}",
            width=0.004,
            label=f"mode {k + 1}",
        )
    return labelled(ax, "position", "speed", xlim=(-0.6, 0.8), ylim=(-0.85, 0.85))


def regulator_and_filter(e):
    ax, errors = panels(), np.array(e.errors)[300:800, 2]
    ax.plot(0.01 * np.arange(300, 800), errors, linewidth=0.8, label="simulated")
    band = 2 * np.sqrt(e.kalman[e.P][2, 2])
    ax.axhspan(-band, band, color="grey", alpha=0.2, label="predicted, ± 2σ")
    return labelled(ax, "seconds", "error of the estimated angle")


def scattering(e):
    parts = {"first part": e.A @ e.solution[e.X] @ e.B.conj().T}
    parts["second part"] = e.C @ e.solution[e.Y] @ e.D.conj().T
    return heat_maps({name: M.real for name, M in {"measured": e.measured, **parts}.items()})


def stiffness(e):
    rng, K = np.random.default_rng(1), mq.Unknown((e.MASSES, e.MASSES), psd=True)
    truth = e.chain(rng.uniform(50, 150, e.MASSES))
    U, F = e.measure(truth, e.MASSES, rng)
    fits = {"least squares": F @ np.linalg.pinv(U), "semidefinite fit": mq.lstsq(K @ U == F)[K]}
    return heat_maps({"truth": truth, **fits})


def sweep(e):
    ax = panels()
    ax.plot(*e.sweep(None), "o-", markersize=3)
    return labelled(ax, "damping", "mean square displacement", yscale="log")


def kalman_likelihood(e):
    ax, y, angles = panels(), e.simulated(e.truth), np.linspace(0.05, 1.2, 200)
    values = [e.negative_log_likelihood([e.fit.x[0], angle, *e.fit.x[2:]], y) for angle in angles]
    ax.plot(angles, values)
    ax.axvline(e.truth[1], color="gray", linestyle=":", label="true angle")
    return labelled(ax, "angle", "negative log-likelihood of a sample")


def output_feedback(e):
    ax, gains = panels(), np.geomspace(0.1, 10, 60)
    ax.plot(gains, [e.cost_and_gradient(np.array([e.best.x[0], gain]))[0] for gain in gains])
    ax.plot(e.best.x[1], e.best.fun, "o", label="found by descent")
    return labelled(ax, "gain on the velocity", "cost", xscale="log")


def run(script):
    path = DOCS / "figures" / script.stem
    sys.argv = [str(script)] + [f"{path}.svg"] * (script.stem in DRAW_THEMSELVES)
    with redirect_stdout(io.StringIO()) as output:
        variables = runpy.run_path(str(script), run_name="__main__")
    path.with_suffix(".txt").write_text(output.getvalue(), encoding="utf-8")
    if script.stem not in DRAW_THEMSELVES:
        with redirect_stdout(io.StringIO()):
            globals()[script.stem](SimpleNamespace(**variables)).figure.savefig(f"{path}.svg")


def draw_page(name):
    """The axes `ax` that a page's code leaves behind."""
    text, variables = (DOCS / f"{name}.md").read_text(encoding="utf-8"), {}
    with redirect_stdout(io.StringIO()):
        exec("".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), variables)
    variables["ax"].figure.savefig(DOCS / "figures" / f"{name}.svg")


if __name__ == "__main__":
    matplotlib.rcParams.update({"svg.hashsalt": "", "svg.fonttype": "none"})
    for name in sys.argv[1:] or [script.stem for script in sorted(EXAMPLES.glob("*.py"))]:
        print(name)
        run(EXAMPLES / f"{name}.py")
    draw_page("validation")
