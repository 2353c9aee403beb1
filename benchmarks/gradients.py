"""A value and its gradient together. The rows that need JAX or cvxpylayers are left out without."""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from itertools import cycle
from typing import Any

import numpy as np

import matrixeq as mq

from .harness import Row, Timing, costs, faster, timed


def draws(n: int) -> Iterator[np.ndarray]:
    """Two matrices in turn, so that no call finds its factors ready."""
    return cycle(np.random.default_rng(0).standard_normal((2, n, n)) / np.sqrt(n))


def beside_the_solve(name: str, left: Callable[..., Any], n: int = 200) -> Row:
    A, X, eye, data = mq.Parameter((n, n)), mq.Unknown((n, n), symmetric=True), np.eye(n), draws(n)
    problem = mq.Problem(subject_to=left(A, X) + eye == 0)
    alone = timed(lambda: problem.solve({A: next(data) - 1.5 * eye}))
    both = timed(lambda: problem.solve({A: next(data) - 1.5 * eye}).gradient({X: eye}))
    return costs(f"{name} with its gradient, n = {n}", both, "the solve", alone, 2.5)


def compared(task: str, ours: Any, peer: str, theirs: Any, data: Iterator[Any]) -> Row:
    """Each function takes one draw, and returns a gradient."""
    found: Timing = timed(lambda: np.asarray(ours(next(data))))
    expected = timed(lambda: np.asarray(theirs(next(data))), repeats=3)
    G, H = (np.asarray(function(M)) for M in [next(data)] for function in (ours, theirs))
    note = f"they differ by {abs(G - H).max() / abs(H).max():.0e}"
    return faster(task, found, peer, expected, 20, note)


def beside_jax(n: int = 50) -> Row:
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    A, X, eye = mq.Parameter((n, n)), mq.Unknown((n, n)), np.eye(n)
    solve = mq.Problem(subject_to=A @ X + X @ A.T + eye == 0).compile(A, X, backend="jax")

    def by_kronecker(M: Any) -> Any:
        return jnp.linalg.solve(jnp.kron(M, eye) + jnp.kron(eye, M), -eye.ravel()).reshape(n, n)

    def gradient(function: Any) -> Any:
        both = jax.jit(jax.value_and_grad(lambda M: function(M - 1.5 * eye).trace()))
        return lambda M: both(M)[1]

    task = f"Lyapunov with its gradient in JAX, n = {n}"
    return compared(task, gradient(solve), "Kronecker solve", gradient(by_kronecker), draws(n))


def beside_cvxpylayers(name: str, model: Callable[..., Any], n: int = 30) -> Row:
    import cvxpy as cp
    import torch
    from cvxpylayers.torch import CvxpyLayer

    G, X = mq.Parameter((n, n)), mq.Unknown((n, n), psd=True)
    solve = mq.Problem(*model(mq, G, X)).compile(G, X, backend="torch")
    G, X = cp.Parameter((n, n)), cp.Variable((n, n), symmetric=True)
    objective, constraints = model(cp, G, X)
    layer = CvxpyLayer(cp.Problem(cp.Minimize(objective), [*constraints, X >> 0]), [G], [X])
    weights = torch.tensor(next(draws(n)).T)

    def gradient(function: Any) -> Any:
        def at(M: np.ndarray) -> Any:
            given = torch.tensor(np.eye(n) + M + M.T, requires_grad=True)
            return torch.autograd.grad((function(given) * weights).sum(), given)[0]

        return at

    peer = gradient(lambda M: layer(M, solver_args={"eps": 1e-7})[0])
    task = f"{name} with its gradient in PyTorch, n = {n}"
    return compared(task, gradient(solve), "cvxpylayers", peer, draws(n))


def rows() -> Iterator[Row]:
    B = next(draws(200))[:, :50]
    yield beside_the_solve("Lyapunov", lambda A, X: A @ X + X @ A.T)
    yield beside_the_solve("Riccati", lambda A, X: A.T @ X + X @ A - X @ B @ B.T @ X)
    if find_spec("jax"):
        yield beside_jax()
    if find_spec("torch") and find_spec("cvxpylayers"):
        A = np.eye(30) + next(draws(30)).T / 2
        yield beside_cvxpylayers(
            "Nearest correlation", lambda f, G, X: (f.sum_squares(X - G), [f.diag(X) == 1])
        )
        yield beside_cvxpylayers("A psd fit", lambda f, G, X: (f.sum_squares(A @ X - G), []))
