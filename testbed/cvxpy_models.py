"""Seeded cvxpy models, spelled in many ways, and their optimality conditions in cvxpy's terms."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import PSD, Equality, Inequality

REAL = [{}, {}, {"symmetric": True}, {"PSD": True}, {"diag": True}, {"nonneg": True}, {"NSD": True}]
COMPLEX = [{"complex": True}, {"hermitian": True}, {"PSD": True, "complex": True}, {"PSD": True}]


def dense(value):
    return value.toarray() if sp.issparse(value) else np.asarray(value)


class Model:
    """A strictly feasible model around a planted point. `is_definite` means one minimiser."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.is_complex = seed % 4 == 3
        self.n = n = int(self.rng.integers(2, 5))
        self.X = X = cp.Variable((n, n), "X", **self.pick(COMPLEX if self.is_complex else REAL))
        self.y = cp.Variable(n, "y")
        M = self.draw(n, n) if X.is_complex() else self.rng.random((n, n))
        planted = M @ M.conj().T / n + np.eye(n)
        planted = np.diag(np.diag(planted)) if X.attributes["diag"] else planted
        self.sign = -1 if X.attributes["NSD"] else 1
        X.save_value(self.sign * planted)
        self.y.value = self.rng.standard_normal(n)
        self.is_definite = seed % 5 != 0
        objective = self.objective()
        constraints = [c for _ in range(self.rng.integers(0, 3)) for c in self.constraints()]
        goal = cp.Maximize(-objective) if seed % 7 == 0 else cp.Minimize(objective)
        self.problem = cp.Problem(goal, constraints)

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def draw(self, *shape):
        real = self.rng.standard_normal(shape)
        return real + 1j * self.rng.standard_normal(shape) if self.is_complex else real

    def known(self, *shape):
        """An array, a Parameter or a sparse matrix."""
        value, kind = self.draw(*shape), self.rng.integers(5)
        if kind == 0:
            return cp.Parameter(shape, value=value, complex=self.is_complex)
        return cp.Constant(sp.csc_array(value) if kind == 1 and len(shape) == 2 else value)

    def affine(self):
        X, y, n, known = self.X, self.y, self.n, self.known
        return self.pick(
            [
                lambda: known(n + 1, n) @ X @ known(n, n),
                lambda: known(n, n) @ X + X @ known(n, n),
                lambda: known(n, n) @ X.H - X.T / 3,
                lambda: cp.multiply(self.draw(n, n), X),
                lambda: X @ known(n) + y,
                lambda: X + cp.reshape(y, (n, 1), order="F"),
                lambda: X[::-1, :1] - cp.trace(X),
                lambda: X[np.tri(n, dtype=bool)],
                lambda: cp.diag(X) + cp.sum(X, axis=0),
                lambda: cp.bmat([[X, known(n, n) @ X], [cp.diag(y), X.T]]),
                lambda: known(2, n * n) @ cp.vec(X, order="F"),
            ]
        )()

    def square(self, E):
        return self.pick(
            [
                lambda: cp.sum_squares(E),
                lambda: cp.norm(E, "fro") ** 2,
                lambda: cp.square(cp.norm(2 * E, "fro")) / 3,
                lambda: cp.sum(cp.square(cp.abs(E))),
                lambda: cp.sum(cp.multiply(0.5 + self.rng.random(E.shape), cp.abs(E) ** 2)),
                lambda: cp.Parameter(nonneg=True, value=0.7) * cp.quad_over_lin(E, 2),
            ]
        )()

    def objective(self):
        fits = [self.affine() for _ in range(self.rng.integers(1, 3))]
        if self.is_definite:
            fits.append(self.X)
        fits = [E - 2 * self.draw(*E.shape) for E in fits]
        if any(v is self.y for E in fits for v in E.variables()) or self.rng.random() < 0.3:
            fits.append(self.y - 1)
        if self.is_definite and self.rng.random() < 0.25:
            return 1.5 * cp.norm(cp.hstack([cp.vec(E, order="C") for E in fits] + [0.5])) + 2
        objective = sum(map(self.square, fits))
        if self.is_definite and self.rng.random() < 0.3:
            objective += _real(cp.trace(self.draw(self.n, self.n) @ self.X)) - 1
        return objective

    def constraints(self):
        X, n, sign = self.X, self.n, self.sign
        A = self.draw(n, n) + 3 * np.eye(n)

        def held(E):
            return [E == dense(E.value) if self.rng.random() < 0.5 else cp.Constant(E.value) == E]

        def bounded(E):
            E, slack = _real(E), 0.05 + 0.3 * self.rng.random(E.shape)
            return [E <= E.value + slack if self.rng.random() < 0.5 else E >= E.value - slack]

        return self.pick(
            [
                lambda: held(cp.diag(X)),
                lambda: held(cp.trace(X)),
                lambda: held(X[0, n - 1]),
                lambda: held(self.draw(1, n) @ X),
                lambda: held(X[[0, n - 1], [1, 0]]),
                lambda: held(cp.vec(X[:2, n - 2 :], order="F")),
                lambda: bounded(X),
                lambda: bounded(cp.sum(X, axis=1)),
                lambda: [X >> 0] if sign > 0 else [X << 0],
                lambda: [sign * X >> 0, X == X.H],
                lambda: [X == X.H],
                lambda: [sign * X >> 0.5 * np.eye(n)],
                lambda: [A @ X << A @ X.value + np.eye(n)],
                lambda: [sign * (A @ X @ A.conj().T) >> 0],
            ]
        )()


def _real(E):
    return cp.real(E) if E.is_complex() else E


def violation(constraint):
    """cvxpy's own measure forgets to conjugate in a complex cone."""
    if isinstance(constraint, PSD):
        M = dense(constraint.expr.value)
        return -np.linalg.eigvalsh(M + M.conj().T)[0] / 2
    return np.max(constraint.violation())


def lagrangian(problem):
    """The Lagrangian at the problem's present duals, which must lie in their cones."""
    is_maximum = isinstance(problem.objective, cp.Maximize)
    return (-1 if is_maximum else 1) * problem.objective.expr + multiplier_terms(
        problem.constraints
    )


def multiplier_terms(constraints):
    """The constraints' part of the Lagrangian."""
    total = cp.Constant(0.0)
    for constraint in constraints:
        Y = np.asarray(constraint.dual_value)
        assert Y.shape == constraint.shape and type(constraint) in (Equality, Inequality, PSD)
        if isinstance(constraint, Inequality):
            assert Y.min() >= 0
        if isinstance(constraint, PSD):
            assert np.allclose(Y, Y.conj().T) and np.linalg.eigvalsh(Y)[0] >= -1e-9
            Y = -Y
        total += _real(cp.sum(cp.multiply(Y.conj(), constraint.expr)))
    return total
