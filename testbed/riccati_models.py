"""Riccati equations as their users write them, and solutions to hold the answers against."""

from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import scipy.linalg

import matrixeq as mq

from .reference import adjoint


@dataclass(frozen=True)
class Regulator:
    """The data of an optimal control problem, in the order in which SciPy takes it."""

    is_discrete: bool
    A: Any
    B: Any
    Q: Any
    R: Any
    E: Any = None
    S: Any = None

    def left_side(self, X, inv=mq.inv):
        A, B, Q, R, E, S = self.A, self.B, self.Q, self.R, self.E, self.S
        EX = X if E is None else adjoint(E) @ X
        coupling = adjoint(A) @ X @ B if self.is_discrete else EX @ B
        coupling = coupling if S is None else coupling + S
        if self.is_discrete:
            linear = adjoint(A) @ X @ A - (X if E is None else EX @ E)
            R = R + adjoint(B) @ X @ B
        else:
            linear = EX @ A + adjoint(A) @ (X if E is None else X @ E)
        return linear - coupling @ inv(R) @ coupling.conj().T + Q

    def solve(self, **options):
        X = mq.Unknown(self.A.shape, "X")
        return mq.solve(self.left_side(X) == 0, **options)

    def by_scipy(self):
        solvers = scipy.linalg.solve_continuous_are, scipy.linalg.solve_discrete_are
        return solvers[self.is_discrete](self.A, self.B, self.Q, self.R, self.E, self.S)

    def by_slicot(self):
        """SB02MD, the faster of SLICOT's two routines."""
        from slycot import sb02md

        G = self.B @ np.linalg.solve(self.R, self.B.T)
        return sb02md(len(G), self.A.copy(), G, self.Q.copy(), "CD"[self.is_discrete], "I")[0]

    def by_slicot_pencil(self):
        """SB02OD, which inverts neither A nor R."""
        from slycot import sb02od

        return sb02od(*self.B.shape, self.A, self.B, self.Q, self.R, "CD"[self.is_discrete])[0]

    def closed_loop(self, X):
        """For an equation without E and S."""
        A, B = self.A, self.B
        if self.is_discrete:
            return A - B @ np.linalg.solve(self.R + adjoint(B) @ X @ B, adjoint(B) @ X @ A)
        return A - B @ np.linalg.solve(self.R, adjoint(B) @ X)

    def polished(self, X):
        """The solution near X, by Newton's method with residuals in 50 digits; None if it fails.

        It is for an equation without E and S. Beyond order 30 it uses numpy's longest floats.
        """
        with mpmath.workdps(50):
            is_small = len(X) <= 30
            wide = np.vectorize(mpmath.mpmathify, [object]) if is_small else np.longdouble
            data = Regulator(self.is_discrete, *map(wide, (self.A, self.B, self.Q, self.R)))
            exact, size = wide(X), np.inf
            for _ in range(40 if is_small else 3):
                residual = data.left_side(exact, _wide_inverse).astype(X.dtype)
                step = _lyapunov(self.closed_loop(X), residual, self.is_discrete)
                exact = exact + (step + adjoint(step)) / 2
                X, size = exact.astype(X.dtype), np.linalg.norm(step)
                if size <= 1e-18 * np.linalg.norm(X):
                    break
        return X if size <= (1e-16 if is_small else 1e-12) * np.linalg.norm(X) else None


def _wide_inverse(M):
    if M.dtype == object:
        return np.array(mpmath.inverse(mpmath.matrix(M.tolist())).tolist())
    inverse = np.linalg.inv(M.astype(float))
    return inverse + inverse @ (np.eye(len(M)) - M @ inverse)


def _lyapunov(A, C, is_discrete):
    """Y with Aᴴ Y + Y A + C = 0, or Aᴴ Y A - Y + C = 0, by columns of the complex Schur form."""
    A, (units, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    T, U = scipy.linalg.schur(adjoint(A), "complex")
    Y, eye = adjoint(U) @ (C * np.outer(units, units)) @ U, np.eye(len(A))
    for j in reversed(range(len(A))):
        known, t = Y[:, j + 1 :] @ T[j, j + 1 :].conj(), T[j, j].conj()
        M, known = (t * T - eye, T @ known) if is_discrete else (T + t * eye, known)
        Y[:, j] = scipy.linalg.solve_triangular(M, -Y[:, j] - known, check_finite=False)
    Y = U @ Y @ adjoint(U) / np.outer(units, units)
    return Y if np.iscomplexobj(C) else Y.real


def collections():
    """CAREX and DAREX (Benner, Laub and Mehrmann, 1995), as an installed SciPy tests with them.

    Each comes with whether SciPy's own tests expect to fail on it.
    """
    from scipy.linalg.tests import test_solvers

    found = {}
    continuous, discrete = test_solvers.TestSolveContinuousAre, test_solvers.TestSolveDiscreteAre
    for name, cases in {"CAREX": continuous.cases, "DAREX": discrete.cases[4:]}.items():
        for number, (*data, failure) in enumerate(cases, start=1):
            A, B, Q, R = (np.atleast_2d(M).astype(float) for M in data)
            model = Regulator(name == "DAREX", A, B, (Q + Q.T) / 2, R)
            found[f"{name} {number}"] = model, failure is not None
    return found


def random_regulator(n, is_discrete, seed=0):
    """Half of its modes are unstable, and it has n / 4 inputs and outputs."""
    rng, m = np.random.default_rng(seed), max(n // 4, 1)
    A, B, C = (rng.standard_normal(shape) / n**0.5 for shape in [(n, n), (n, m), (m, n)])
    return Regulator(is_discrete, A * 2 ** (is_discrete / 2), B, C.T @ C, np.eye(m))
