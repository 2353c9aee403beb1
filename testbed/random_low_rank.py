"""Harsh equations in a low_rank unknown, each judged against a dense solution that was refined."""

import re
import warnings

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import matrixeq as mq

from . import random_linear
from .forms import Draw
from .random_linear import EPS
from .reference import adjoint
from .two_term import extended, is_identity, length, truth, without

FORMS = ["lyapunov", "generalized", "discrete", "sylvester", "generalized sylvester", "stein"]
SPECTRA = ["stable"] * 3 + ["antistable", "unstable", "non-normal", "singular"] + ["nearly"] * 2
SIDES = ["definite"] * 4 + ["indefinite", "rank-deficient", "general"] * 2 + ["zero"]

METHODS = (None, "adi", "krylov")
WRONG = (*random_linear.WRONG, "wrong residual", "wrong type")


class HarshEquation(Draw):
    """Σ L X R + F Gᴴ = 0 over two `pairs`, and the way in which a user writes it."""

    def __init__(self, seed, largest=150):
        super().__init__("harsh", [seed, 2])
        rng, self.form = self.rng, FORMS[seed % len(FORMS)]
        self.is_lyapunov = self.form in FORMS[:3]
        self.is_complex = rng.random() < 0.3
        self.m, self.n = (round(largest**u) for u in rng.random(2) ** 0.8)
        self.n = self.m if self.is_lyapunov else self.n
        self.spectrum, self.side = rng.choice(SPECTRA), rng.choice(SIDES)
        self.storage = rng.choice(["dense", "sparse", "operator"])
        self.dtype = rng.choice(["double"] * 8 + ["single", "integer"])
        self.condition = 10 ** (14 * rng.random())
        #: The mode that may be singular: where it is, and how much the right side excites it.
        self.frequency = rng.choice([0, 0, 10 ** rng.uniform(-2, 0)])
        self.excitation = rng.choice([0, 1, 1, *10 ** rng.uniform(-10, 0, 3)])
        self.gain, self.size = 2.0 ** (rng.integers(-200, 201, 2) * (rng.random() < 0.2))
        self.tol = rng.choice([None] * 6 + [1e-6, 1e-12])
        #: Of each side's states, in powers of two.
        self.units = []
        self.pairs, self.F, self.G = self._equation()
        self.flags = {}
        if self.is_lyapunov and self.side != "general":
            self.flags = rng.choice([{}, {"hermitian": True}, {"psd": True}])

    def _equation(self):
        rng, is_discrete = self.rng, self.form in ("discrete", "stein")
        columns = int(rng.choice([1, 1, 2, 3, 6]))
        A, E, F = self._system(self.m, columns, is_discrete)
        B, N, G = (A, E, F) if self.is_lyapunov else self._system(self.n, columns, is_discrete)
        if self.side == "general":
            G = G @ self.any(columns, columns)
        elif self.side == "indefinite":
            G = G * (-2.0) ** np.arange(columns)
        elif self.side == "rank-deficient":
            F, G = np.hstack([F, 0 * F[:, :1], F]), np.hstack([G, G[:, :1], G])
        elif self.side == "zero":
            F = 0 * F
        A, E, F, B, N, G = map(self._typed, (A, E, F, B, N, G))
        if is_discrete:
            return [(A, adjoint(B)), (-E, adjoint(N))], F, G
        return [(A, adjoint(N)), (E, adjoint(B))], F, G

    def _system(self, n, columns, is_discrete):
        """A, E and the inputs. The special mode is the last, so the last rows excite it."""
        rng = self.rng
        T, special = self._modes(n)
        if is_discrete:
            T = rng.choice([1, 1, -1]) * np.linalg.solve(np.eye(n) - 2 * T, np.eye(n) + 2 * T)
        F = self.any(n, columns)
        F[n - special :] *= self.excitation
        Q = self.unitary(n) if rng.random() < 0.5 else np.eye(n)[rng.permutation(n)]
        A, E, F = Q @ T @ adjoint(Q), np.eye(n), Q @ F
        if "generalized" in self.form:
            masses = 10 ** -(rng.choice([0.5, 0.5, 3, 7]) * rng.random((n, 1)))
            E = masses * (np.eye(n) + 0.3 * np.diag(self.any(n - 1), 1))
            A, F = E @ A, E @ F
        self.units.append(units := 2.0 ** (rng.integers(-10, 11, (n, 1)) * (rng.random() < 0.1)))
        return units * A / units.T, units * E / units.T, units * F

    def _modes(self, n):
        """A block triangular matrix, and the order of its last block if that is special."""
        rng = self.rng
        is_stiff = self.spectrum in ("stable", "antistable") and rng.random() < 0.5
        spread = self.condition if is_stiff else 10 ** rng.uniform(0.3, 3)
        rates = spread ** -rng.random(n)
        turns = rng.choice([0, 0, 1, 30]) * rng.random(n) * rates
        special = min(n, 1 + bool(self.frequency and not self.is_complex))
        depth = {"nearly": 1 / self.condition, "singular": 0.0, "unstable": -0.3 * rates[-1]}
        if self.spectrum in depth:
            rates[-special:], turns[-special:] = depth[self.spectrum], self.frequency
        T = np.diag(-rates + 1j * turns if self.is_complex else -rates)
        for k in range(n - 2 - (special == 1), -1, -2) if not self.is_complex else ():
            T[k, k + 1], T[k + 1, k] = turns[k], -turns[k]
        if self.spectrum == "non-normal":
            T = rates[:, None] * (self.condition ** (0.5 / n) * np.eye(n, k=1) - np.eye(n))
        else:
            T = T + rng.choice([0, 0.1, 0.5]) * (self.any(n) * rates)[:, None] * np.eye(n, k=2)
        return -T if self.spectrum == "antistable" else T, special * (self.spectrum in depth)

    def _typed(self, M):
        if self.dtype == "integer" and not is_identity(M):
            return np.round(16 * M) / (16 if self.form in ("discrete", "stein") else 1)
        single = np.complex64 if np.iscomplexobj(M) else np.float32
        return M.astype(single).astype(M.dtype) if self.dtype == "single" else M

    def held(self, M, storage="dense"):
        """A matrix as the user holds it: in the narrow type where that is exact, and read-only."""
        kinds = {"single": np.complex64 if np.iscomplexobj(M) else np.float32, "integer": np.int32}
        with warnings.catch_warnings(action="ignore"):
            narrow = M.astype(kinds.get(self.dtype, M.dtype))
        M = narrow if np.array_equal(narrow, M) else M.copy()
        M.flags.writeable = False
        if storage == "operator":
            apply, back = M.__matmul__, adjoint(M).__matmul__
            return mq.constant(LinearOperator(M.shape, apply, back, apply, M.dtype, back))
        return mq.constant(sp.csr_array(M) if storage == "sparse" else M)

    def problem(self):
        """The Problem and its unknown, which is `size` times the reference."""
        X = mq.Unknown((self.m, self.n), "X", low_rank=True, **self.flags)
        terms = []
        for L, R in self.pairs:
            term = X if is_identity(R) else X @ self.held(R, self.storage)
            is_plain = is_identity(L) or is_identity(-L)
            left = None if is_plain else self.held(self.gain * L, self.storage)
            terms.append(self.gain * L[0, 0].real * term if is_plain else left @ term)
        inputs = self.held(self.gain * self.size * self.F) @ self.held(self.G).H
        return mq.Problem(subject_to=terms[0] + terms[1] + inputs == 0), X

    def is_separated(self):
        """Whether the spectra are as docs/large.md asks of adi and krylov."""
        (A, N), (E, B) = self.pairs
        with np.errstate(all="ignore"):
            if self.form in ("discrete", "stein"):
                products = np.outer(*(np.abs(np.linalg.eigvals(M)) for M in (A, N))) - 1
            else:
                products = np.add.outer(*(scipy.linalg.eigvals(*p).real for p in [(A, E), (B, N)]))
        return bool((products < 0).all() or (products > 0).all())


class GivenEquation(HarshEquation):
    """A X + X Bᴴ + F Gᴴ = 0, or if discrete A X Bᴴ - X + F Gᴴ = 0, with the data written out."""

    def __init__(self, A, B, F, G, is_discrete=False, tol=None, units=None):
        (self.m, _), (self.n, _), self.F, self.G, self.tol = A.shape, B.shape, F, G, tol
        left, right = np.eye(self.m), np.eye(self.n)
        self.form = "stein" if is_discrete else "sylvester"
        continuous = [(A, right), (left, adjoint(B))]
        self.pairs = [(A, adjoint(B)), (-left, right)] if is_discrete else continuous
        self.units = units or [np.ones((self.m, 1)), np.ones((self.n, 1))]
        self.storage, self.dtype, self.flags, self.gain, self.size = "sparse", "double", {}, 1, 1


def negative_share(X):
    values = np.linalg.eigvalsh((X / (length(X) or 1.0)).astype(complex))
    return max(-values[0], 0.0)


def verdict(equation, known, method):
    """What one solve did, in a few words."""
    problem, unknown = equation.problem()
    is_solvable = known.is_rank_clear and known.inconsistency < 1e-13
    if is_solvable and equation.flags.get("psd"):
        is_solvable = negative_share(known.least) < 1e-13
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            # Most of the time would else go to models that nothing can be asked to solve.
            seconds = 60 if is_solvable else 0.5
            solution = problem.solve(method=method, tol=equation.tol, time_limit=seconds)
            outcome = None
        except mq.NoSolutionError:
            outcome = "false proof" if is_solvable else "proved unsolvable"
        except (mq.NotConvergedError, mq.MethodError) as error:
            outcome = "refused" if is_solvable else "gave up on a borderline model"
            if is_solvable and method and not (known.unique and equation.is_separated()):
                outcome = "gave up outside its scope"
            outcome = "crashed" if "broke down" in str(error) else outcome
        except Exception:
            outcome = "crashed"
    if not all(issubclass(w.category, mq.MatrixEqWarning) for w in caught):
        return "crashed"
    if outcome:
        return outcome
    said = [re.search(r"about (\d+) digits", str(w.message)) for w in caught]
    return judged(equation, known, solution, unknown, [int(match[1]) for match in said if match])


def judged(equation, known, solution, unknown, warned_digits):
    value, is_complex = solution[unknown], any(map(np.iscomplexobj, [known.C, *equation.pairs[0]]))
    if not isinstance(value, mq.LowRank) or (np.iscomplexobj(value.left) and not is_complex):
        return "wrong type"
    X = extended(value.left) @ adjoint(extended(value.right)) / equation.size
    data, residual = length(known.C), length(known.operator(X) - known.C)
    noise = 64 * EPS * (known.operator.norm * length(X) + data)
    claimed = solution.residual / equation.gain / equation.size
    if not abs(claimed - residual) <= 0.01 * residual + noise:
        return "wrong residual"
    if residual > solution.certificate.tol * data + 4 * noise:
        return "wrong residual"
    # Six digits are promised unless a warning says otherwise, or three fewer than a loose tol has.
    promised = 3 if equation.tol == 1e-6 else 6
    digits = min(warned_digits, default=promised)
    # In a cone, any of many solutions will do.
    free = known.tiny if equation.flags.get("psd") and solution.unique is not True else []

    def is_near(Y):
        unit = 0 if Y is None else max(length(Y), data / known.operator.norm / 10)
        return Y is not None and length(without(X - Y, free, 2)) <= 10.0 ** (1 - digits) * unit

    # Bad units can push a singular value below the rank rule, and some methods see past that.
    if digits and known.tiny and solution.unique is not False and is_near(known.exact):
        return "solved, rank unclear"
    is_accurate = not digits or is_near(known.least) or (known.unique and is_near(known.exact))
    if not known.is_rank_clear:
        is_accurate |= is_near(known.exact) or solution.unique is False
        return "solved, rank unclear" if is_accurate else "inaccurate"
    if known.inconsistency > 1e-4 and digits:
        return "solved the unsolvable"
    if digits and solution.unique not in (known.unique, None) and not free:
        return "wrong uniqueness"
    if not is_accurate:
        return "inaccurate"
    return "solved, with a warning" if warned_digits else "solved"


def truth_of(equation):
    C = -extended(equation.F) @ adjoint(extended(equation.G))
    return truth(equation.pairs, C, (equation.units[0], equation.units[-1]))


def drawn(seed, largest=150):
    """The equation and the truth."""
    equation = HarshEquation(seed, largest)
    return equation, truth_of(equation)


def trial(seed, largest=150):
    """(method, verdict) for the default plan, and for each low-rank method that applies."""
    equation, known = drawn(seed, largest)
    methods = [m for m in METHODS if m != "adi" or equation.storage != "operator"]
    return [(method, verdict(equation, known, method)) for method in methods]
