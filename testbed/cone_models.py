"""Random models with cones, each written once for matrixeq and for cvxpy."""

import warnings
from dataclasses import dataclass
from types import SimpleNamespace

import cvxpy as cp
import numpy as np

import matrixeq as mq

from .reference import adjoint

OURS = SimpleNamespace(
    diag=mq.diag,
    trace=lambda E: (mq.trace(E) + mq.trace(E).conj()) / 2,
    real=lambda E: (E + E.conj()) / 2,
    squares=mq.sum_squares,
    times=lambda W, E: W * E,
)
THEIRS = SimpleNamespace(
    diag=cp.diag,
    trace=lambda E: THEIRS.real(cp.trace(E)),
    real=lambda E: cp.real(E) if E.is_complex() else E,
    squares=cp.sum_squares,
    times=cp.multiply,
)


class Ingredients:
    """Rank-deficient data, and constraints that a definite matrix `inside` satisfies."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.n = n = int(rng.integers(2, 7))
        self.is_complex = rng.random() < 0.3
        Z = self.any(n, n)
        self.inside = Z @ adjoint(Z) / n + 0.2 * np.eye(n)

    def any(self, *shape):
        M = self.rng.standard_normal(shape)
        return M + 1j * self.rng.standard_normal(shape) if self.is_complex else M

    def deficient(self, rows, columns):
        rank = self.rng.integers(1, min(rows, columns) + 1)
        return self.any(rows, rank) @ self.any(rank, columns) / np.sqrt(rank)

    def mask(self, share):
        return (self.rng.random((self.n, self.n)) < share).astype(float)

    def fits(self):
        n, G, A = self.n, self.deficient(self.n, self.n), self.deficient(self.n + 1, self.n)
        B, D, C = self.deficient(n, n), 2 * self.any(n + 1, n), self.any(n, n)
        W, seen, w = self.rng.uniform(0.1, 3, (n, n)), self.mask(0.6), self.rng.uniform(0.2, 5, n)
        T = self.any(n, n) + 3 * np.eye(n)
        return {
            "distance": lambda m, X, Y: m.squares(X - G),
            "two distances": lambda m, X, Y: m.squares(X.T - G) + 3 * m.squares(2 * X - C),
            "tilted": lambda m, X, Y: m.squares(X - G) + m.trace(C @ X),
            "scaled": lambda m, X, Y: m.squares(m.times(np.outer(w, w), X - G)),
            "congruence": lambda m, X, Y: m.squares(T @ (X - G) @ adjoint(T)),
            "weights": lambda m, X, Y: m.squares(m.times(W, X - G)),
            "missing": lambda m, X, Y: m.squares(m.times(seen, X - G)),
            "product": lambda m, X, Y: m.squares(A @ X @ B - D),
            "two fits": lambda m, X, Y: m.squares(A @ X - D) + m.squares(X @ B - G),
            "difference": lambda m, X, Y: m.squares(X - Y - G) + m.trace(Y),
            "mixture": lambda m, X, Y: m.squares(A @ X + A @ Y @ B - D) + m.squares(Y) / 10,
            "linear": lambda m, X, Y: m.trace(C @ X),
        }

    def bounding_constraints(self):
        """Each leaves only a bounded set of X, so that the optimum is attained."""
        S, size = self.inside, np.trace(self.inside).real
        return {
            "diagonal": lambda m, X: m.diag(X) == S.diagonal().real,
            "trace": lambda m, X: m.trace(X) == size,
            "budget": lambda m, X: m.trace(X) <= size,
            "ceiling": lambda m, X: X << 2 * S,
        }

    def other_constraints(self):
        n, S, k = self.n, self.inside, self.n // 2 + 1
        fixed, V, P = self.mask(0.3), self.any(n, 1), self.deficient(2, n)
        return {
            "entry": lambda m, X: X[n - 1, 0] == S[n - 1, 0],
            "block": lambda m, X: X[:k, :k] == S[:k, :k],
            "mask": lambda m, X: m.times(fixed, X - S) == 0,
            "floor": lambda m, X: X >> 0.1 * np.eye(n),
            "low floor": lambda m, X: X >> S - np.eye(n),
            "lower bounds": lambda m, X: m.real(X) >= S.real - 0.3,
            "upper bounds": lambda m, X: m.real(X) <= S.real.max(),
            "vector": lambda m, X: X @ V == S @ V,
            "shifts": lambda m, X: X[1:, 1:] - X[:-1, :-1] == S[1:, 1:] - S[:-1, :-1],
            "product bounds": lambda m, X: m.real(P @ X) <= (P @ S).real + 0.1,
            "inequality": lambda m, X: P @ X @ adjoint(P) << P @ S @ adjoint(P) + np.eye(2),
        }

    def chosen(self, options, count=1):
        names = self.rng.choice(list(options), count, replace=False)
        return {str(name): options[name] for name in names}


@dataclass
class ConeModel:
    name: str
    n: int
    is_complex: bool
    fit: object
    constraints: list

    def problem(self):
        X, Y = (mq.Unknown((self.n, self.n), psd=True, complex=self.is_complex) for _ in "XY")
        return mq.Problem(self.fit(OURS, X, Y), [c(OURS, X) for c in self.constraints]), X

    def reference(self):
        """The status and the objective that Clarabel finds."""
        kind = {"hermitian" if self.is_complex else "symmetric": True}
        X, Y = (cp.Variable((self.n, self.n), **kind) for _ in "XY")
        constraints = [X >> 0, Y >> 0, *(c(THEIRS, X) for c in self.constraints)]
        problem = cp.Problem(cp.Minimize(self.fit(THEIRS, X, Y)), constraints)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver="CLARABEL")
        return problem.status, problem.value


def cone_model(seed, fits=None, constraints=None):
    """A feasible model that attains its optimum, from all ingredients or from those named."""

    def among(options, names):
        return {name: part for name, part in options.items() if name in (names or options)}

    d = Ingredients(seed)
    fit = d.chosen(among(d.fits(), fits))
    rules = d.chosen(among(d.bounding_constraints(), constraints))
    rules |= d.chosen(among(d.other_constraints(), constraints), d.rng.integers(3))
    name = ", ".join([*fit, *rules])
    return ConeModel(name, d.n, d.is_complex, *fit.values(), list(rules.values()))


def planted_correlation(n, rank, is_complex):
    """A correlation matrix X, and a gradient at which it is optimal: S + diag(y), with S X = 0."""
    rng = np.random.default_rng([n, rank])
    Z = rng.standard_normal((n, rank)) + (1j * rng.standard_normal((n, rank)) if is_complex else 0)
    Z /= np.linalg.norm(Z, axis=1, keepdims=True)
    N = np.linalg.svd(Z)[0][:, rank:]
    S = N * rng.uniform(0.2, 1, n - rank) @ adjoint(N)
    return Z @ adjoint(Z), S + np.diag(rng.uniform(-0.3, 0.3, n))


def assert_semidefinite(X):
    np.testing.assert_array_equal(X, adjoint(X))
    assert np.linalg.eigvalsh(X)[0] >= -1e-14 * np.linalg.norm(X)
