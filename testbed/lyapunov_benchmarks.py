"""The CTLEX and DTLEX benchmarks of Kressner, Mehrmann and Penzl (1999), with true solutions."""

import re
import warnings
from dataclasses import dataclass
from functools import cached_property

import mpmath
import numpy as np
import scipy.linalg

import matrixeq as mq


@dataclass
class Lyapunov:
    """Aᵀ X E + Eᵀ X A = Y, or if discrete, Aᵀ X A - Eᵀ X E = Y. An E of None is the identity."""

    A: np.ndarray
    Y: np.ndarray
    E: np.ndarray | None = None
    is_discrete: bool = False

    def equation(self, X):
        A, E = self.A, self.E
        if self.is_discrete:
            return A.T @ X @ A - (X if E is None else E.T @ X @ E) == self.Y
        return (A.T @ X + X @ A if E is None else A.T @ X @ E + E.T @ X @ A) == self.Y

    def solve(self, method=None, **flags):
        return mq.solve(self.equation(mq.Unknown(self.A.shape, "X", **flags)), method=method)

    def by_scipy(self):
        """SciPy has no descriptor form, so its users divide by E."""
        A, Y = self.A, self.Y
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if self.E is not None:
                A = np.linalg.solve(self.E.T, A.T).T
                Y = np.linalg.solve(self.E.T, np.linalg.solve(self.E.T, Y).T).T
            try:
                if self.is_discrete:
                    return scipy.linalg.solve_discrete_lyapunov(A.T, -Y)
                return scipy.linalg.solve_continuous_lyapunov(A.T, Y)
            except np.linalg.LinAlgError:
                return np.zeros_like(Y)

    @cached_property
    def exact(self):
        """The solution for the data as it is stored, by Roberts's sign iteration in 70 digits.

        That needs a stable or an antistable pencil. None if rounding the data has spoilt that.
        """
        with mpmath.workdps(70):
            n = len(self.A)
            A, Y = mpmath.matrix(self.A.tolist()), mpmath.matrix(self.Y.tolist())
            E = mpmath.eye(n) if self.E is None else mpmath.matrix(self.E.tolist())
            if self.is_discrete:
                A, E, Y = A - E, A + E, 2 * Y
            A, Y, eye = A * (W := mpmath.inverse(E)), W.T * Y * W, mpmath.eye(n)
            for _ in range(200):
                W = mpmath.inverse(A)
                c = mpmath.sqrt(mpmath.mnorm(W, "f") / mpmath.mnorm(A, "f"))
                A, Y = (c * A + W / c) / 2, (c * Y + W.T * Y * W / c) / 2
                sign = mpmath.sign(A[0, 0])
                if mpmath.mnorm(A - sign * eye, "f") < 1e-25:
                    return np.array((sign * Y / 2).tolist(), dtype=float)
        return None

    def error_of(self, X):
        return np.linalg.norm(X - self.exact) / np.linalg.norm(self.exact)


@dataclass
class Trial:
    """One solve: its relative error if it answered, and the digits that a warning claimed."""

    scipy_error: float
    error: float | None = None
    digits: int | None = None
    is_false_proof: bool = False

    @property
    def matches_scipy(self):
        return self.error is not None and self.error <= 10 * max(self.scipy_error, 1e-15)

    @property
    def digits_too_many(self):
        return self.digits - int(np.clip(-np.log10(max(self.error, 1e-16)), 0, 16))


def judged(model, method=None):
    """The trial without `psd`, and with it where the solution is semidefinite."""
    if model.exact is None:
        return []
    values = np.linalg.eigvalsh(model.exact)
    trials = []
    for psd in [False, True] if values[0] > -1e-14 * values[-1] else [False]:
        trials.append(trial := Trial(model.error_of(model.by_scipy())))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                trial.error = model.error_of(model.solve(method, psd=psd)["X"])
            except (mq.NoSolutionError, mq.NotConvergedError) as error:
                trial.is_false_proof = isinstance(error, mq.NoSolutionError)
        claims = [re.search(r"about (\d+) digits", str(w.message)) for w in caught]
        trial.digits = min((int(claim[1]) for claim in claims if claim), default=None)
    return trials


def _reflectors(n):
    f = (-1.0) ** np.arange(1, n + 1)
    return np.eye(n) - 2 / n * np.ones((n, n)), np.eye(n) - 2 / n * np.outer(f, f)


def _transformed(A0, b0, s, is_discrete):
    """H₂ S H₁ A₀ H₁ S⁻¹ H₂ and the vector H₂ S⁻¹ H₁ b₀, for S = diag(1, s, s², ...)."""
    (H1, H2), scaling = _reflectors(len(A0)), s ** np.arange(len(A0))
    b = H2 @ (H1 @ b0 / scaling)
    A = H2 @ (scaling[:, None] * (H1 @ A0 @ H1) / scaling) @ H2
    return Lyapunov(A, -np.outer(b, b), None, is_discrete)


def graded_spectrum(n, r, s, is_discrete=False):
    """Family 4.1."""
    t = r ** np.arange(n)
    if is_discrete:
        return _transformed(np.diag((t - 1) / (t + 1)), np.eye(n)[0], s, True)
    return _transformed(-np.diag(t), np.arange(1.0, n + 1), s, False)


def jordan_block(n, eigenvalue, s, is_discrete=False):
    """Family 4.2."""
    return _transformed(eigenvalue * np.eye(n) + np.eye(n, k=1), np.eye(n)[0], s, is_discrete)


def nearly_singular_pencil(n, t, is_discrete=False):
    """Family 4.3, whose solution is all ones."""
    tau, ones = 2.0**-t, np.ones((n, n))
    E = np.eye(n) + tau * np.tril(ones, -1)
    A = np.diag(np.arange(n) + is_discrete + tau) + np.triu(ones, 1)
    a, e = A.sum(axis=0), E.sum(axis=0)
    Y = np.outer(a, a) - np.outer(e, e) if is_discrete else np.outer(a, e) + np.outer(e, a)
    return Lyapunov(A, Y, E, is_discrete)


def block_pencil(q, t, is_discrete=False):
    """Family 4.4, of order 3q."""
    n, blocks = 3 * q, []
    for i in range(1, q + 1):
        s = 1 - t**-i if is_discrete else -(t**i)
        r = -s / np.sqrt(2) if is_discrete else s
        blocks.append([[s, 0, 0], [0, r, r], [0, -r, r]])
    W = np.tril(np.ones((n, n)))
    V, b = W[:, ::-1], np.arange(1.0, n + 1)
    return Lyapunov(V @ scipy.linalg.block_diag(*blocks) @ W, -np.outer(b, b), V @ W, is_discrete)


def published_grid():
    """Each family over the range of its parameters, by name."""
    steps, sizes = (1.1, 1.3, 1.5, 1.7, 1.9), (5, 10, 15, 20)
    for is_discrete, name in [(False, "CTLEX"), (True, "DTLEX")]:
        eigenvalues = (-0.9, -0.5, 0.0, 0.5, 0.9) if is_discrete else (-2.0, -1.4, -1.0, -0.6, -0.2)
        for n in sizes:
            for s in steps:
                for r, value in zip(steps, eigenvalues, strict=True):
                    yield f"{name} 4.1", (n, r, s), graded_spectrum(n, r, s, is_discrete)
                    yield f"{name} 4.2", (n, value, s), jordan_block(n, value, s, is_discrete)
            for t in (1, 5, 10, 15, 20, 25, 30, 40):
                yield f"{name} 4.3", (n, t), nearly_singular_pencil(n, t, is_discrete)
        for q in (2, 5, 10):
            for t in (1.1, 1.5, 2.0, 3.0, 5.0, 10.0):
                yield f"{name} 4.4", (q, t), block_pencil(q, t, is_discrete)
