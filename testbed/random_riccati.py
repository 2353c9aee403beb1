"""Harshly scaled Riccati equations whose outcome is known.

Small integers and powers of two make the planted data exact, so a planted X is the true solution.
"""

import re
import warnings
from dataclasses import replace

import numpy as np

import matrixeq as mq

from .reference import adjoint
from .riccati_models import Regulator

#: Verdicts that are faults of the first kind. "Refused" is the second kind.
WRONG = ("inaccurate", "solved the unsolvable", "false proof", "crashed")

KINDS = ["planted", "planted", "regulator", "uncontrollable", "on the boundary"]


class _Draw:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([seed, 19])
        self.kind, self.n = KINDS[seed % len(KINDS)], int(rng.integers(1, 8))
        self.m = int(rng.integers(1, self.n + 2))
        self.is_discrete, self.is_complex, self.has_mass = rng.random(3) < [0.5, 0.25, 0.3]
        self.harshness = int(rng.choice([0, 4, 15, 30]))

    def integers(self, *shape, most=3):
        real, imaginary = self.rng.integers(-most, most + 1, (2, *shape)).astype(float)
        return real + 1j * imaginary if self.is_complex else real

    def powers(self, *shape):
        return 2.0 ** self.rng.integers(-self.harshness, self.harshness + 1, shape)

    def gram(self, n):
        return (F := self.integers(n, n, most=2)) @ adjoint(F)

    def unimodular(self):
        """A matrix of integers, and its inverse, which has integers too."""
        L = np.eye(self.n) + np.tril(self.integers(self.n, self.n, most=1), -1)
        order = self.rng.permutation(self.n)
        return L[order], np.linalg.inv(L).round()[:, order]

    def triangle(self):
        """Stable, and in one case of three barely so."""
        margins = self.rng.integers(1, 16, self.n) / 8
        margins[0] /= 2.0 ** self.rng.choice([0, 0, self.rng.integers(1, 24)])
        return np.diag(self.is_discrete - margins) + np.triu(self.integers(self.n, self.n), 1) / 4

    def planted(self, T):
        """The equation that has a known solution, whose closed loop is similar to T."""
        n, m, (V, inverse) = self.n, self.m, self.unimodular()
        X = self.gram(n) + np.eye(n)
        E = self.unimodular()[0] if self.has_mass else np.eye(n)
        B, K, R = self.integers(n, m), self.integers(m, n), self.gram(m) + np.eye(m)
        A = E @ V @ T @ inverse + B @ K
        if self.is_discrete:
            if m == 1 and B.any() and self.rng.random() < 0.5:
                R = 0 * R
            inverted, coupling = R + adjoint(B) @ X @ B, adjoint(A) @ X @ B
            linear = adjoint(A) @ X @ A - adjoint(E) @ X @ E
        else:
            inverted, coupling = R, adjoint(E) @ X @ B
            linear = adjoint(A) @ X @ E + adjoint(E) @ X @ A
        S, Q = adjoint(K) @ inverted - coupling, adjoint(K) @ inverted @ K - linear
        return Regulator(self.is_discrete, A, B, Q, R, E if self.has_mass else None, S), X

    def regulator(self):
        """Cheap or dear control of a graded plant, with a solution that has to be computed."""
        A, B = (self.rng.standard_normal((self.n, k)) for k in (self.n, self.m))
        C = self.rng.standard_normal((self.rng.integers(1, self.n + 1), self.n))
        grades = 10.0 ** self.rng.uniform(-3, 0, (self.n, 1))
        R = np.diag(10.0 ** self.rng.uniform(-8, 8, self.m))
        return Regulator(self.is_discrete, A * grades**self.has_mass, B * grades, C.T @ C, R), None

    def uncontrollable(self):
        T, B, (V, inverse) = self.triangle(), self.integers(self.n, self.m), self.unimodular()
        T[-1, -1], B[-1] = self.is_discrete + self.rng.integers(0, 3) / 2, 0
        Q, R = self.gram(self.n) + np.eye(self.n), np.eye(self.m)
        return Regulator(self.is_discrete, V @ T @ inverse, V @ B, Q, R), None

    def model(self):
        if self.kind == "planted":
            return self.planted(self.triangle())
        if self.kind == "on the boundary":
            T = self.triangle()
            T[0, 0] = self.is_discrete
            return self.planted(T)
        return getattr(self, self.kind)()

    def rescaled(self, model):
        """In other units of the states, the inputs, the cost and time."""
        columns, inputs, cost = self.powers(self.n), self.powers(self.m), self.powers()
        rows = 1 / columns if model.E is None else self.powers(self.n)
        rate = 1.0 if model.is_discrete else self.powers()
        scaled = replace(
            model,
            A=rate * model.A * np.outer(rows, columns),
            B=rate * model.B * np.outer(rows, inputs),
            Q=cost * model.Q * np.outer(columns, columns),
            R=cost * model.R * np.outer(inputs, inputs),
            E=None if model.E is None else model.E * np.outer(rows, columns),
            S=None if model.S is None else cost * model.S * np.outer(columns, inputs),
        )
        return scaled, cost / rate / np.outer(rows, rows)


def drawn(seed):
    """The kind, the model before and after scaling, its X if known, and what scaling does to X."""
    draw = _Draw(seed)
    model, X = draw.model()
    return draw.kind, model, X, *draw.rescaled(model)


def _is_nearly_marginal(model, X):
    """Whether the planted loop is so near instability that the square of the distance is noise."""
    if X is None:
        return False
    E = np.eye(len(X)) if model.E is None else model.E
    A, B = model.A, model.B
    inverted = model.R + model.is_discrete * adjoint(B) @ X @ B
    K = np.linalg.solve(
        inverted, adjoint(B) @ X @ (A if model.is_discrete else E) + adjoint(model.S)
    )
    return np.linalg.cond(A - B @ K - model.is_discrete * E) > 1e7


def trial(seed, **options):
    """The verdict on one equation."""
    kind, plain, X, model, units = drawn(seed)
    is_solvable = kind in ("planted", "regulator")
    unknown = mq.Unknown(model.A.shape, "X")
    problem = mq.Problem(subject_to=model.left_side(unknown) == 0)
    # Where the data suggests the other sign, the planted solution is the antistabilising one.
    is_negated = "right side minus the left" in repr(problem.plan())
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = problem.solve(solution="anti" * is_negated + "stabilizing", **options)[unknown]
    except mq.NoSolutionError as error:
        if is_solvable and "to within rounding" in str(error) and _is_nearly_marginal(plain, X):
            return "within rounding of unsolvable"
        return "false proof" if is_solvable else "proved unsolvable"
    except (mq.NotConvergedError, mq.MethodError):
        return "refused" if is_solvable else "unsolvable, and refused"
    except Exception:
        return "crashed"
    if any(not isinstance(w.message, mq.IllConditionedWarning) for w in caught):
        return "crashed"
    if kind == "on the boundary" and caught:
        return "warned of the boundary"
    if not is_solvable:
        return "solved the unsolvable"
    if X is None:
        if (X := plain.polished(found / units)) is None:
            return "no reference"
        values = np.linalg.eigvals(plain.closed_loop(X))
        if ((abs(values) - 1 if model.is_discrete else values.real) >= 0).any():
            return "inaccurate"
    digits = int(re.search(r"about (\d+) digits", str(caught[0].message))[1]) if caught else 7
    if np.linalg.norm(found - X * units) > 10.0 ** (1 - digits) * np.linalg.norm(X * units):
        return "inaccurate"
    return "warned" if caught else "solved"
