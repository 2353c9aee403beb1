"""Harsh models by the thousand, each judged against its Kronecker matrix in extended precision."""

import re
import warnings
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass, replace
from unittest.mock import patch

import mpmath
import numpy as np

import matrixeq as mq
from matrixeq.certify import descent
from matrixeq.linalg import coupled_sylvester, triangular
from matrixeq.methods import registry
from matrixeq.methods.conic.cvxpy_route.cvxpy_method import CVXPY
from matrixeq.methods.direct.kronecker import KRONECKER
from matrixeq.methods.krylov import lsqr_solver, nonsingular_solver
from matrixeq.methods.krylov.gmres import GMRES
from matrixeq.methods.krylov.lsqr import LSQR
from matrixeq.methods.protocol import Estimate
from matrixeq.reductions import qr_compression

from .extended import LONG, extended_svd
from .forms import FORMS, Draw
from .methods import every_method_for
from .reference import LinearModel, adjoint, combined, real_vector, structured

EPS = np.finfo(float).eps

#: Singular values below the first are zero, and above the second are not. Between, either may do.
ZERO, CLEAR = 4 * EPS, 400 * EPS

#: Verdicts that are faults of the first kind. "Refused" is the second kind.
WRONG = ("inaccurate", "solved the unsolvable", "wrong uniqueness", "false proof", "crashed")


class HarshDraw(Draw):
    """Any shape, rank and type, with a condition number up to 1e14."""

    def __init__(self, seed):
        super().__init__("harsh", [seed, 1])
        rng = self.rng
        self.is_complex, self.is_singular = rng.random(2) < 0.3
        self.m, self.n, self.p, self.q = map(int, rng.integers(1, 6, 4))
        if rng.random() < 0.5:
            self.m = self.p = self.q = self.n
        self.condition = 10 ** (14 * rng.random())
        self.dtype = rng.choice(["double"] * 6 + ["single", "integer"])
        self.gain, self.size = 10.0 ** (rng.integers(-70, 71, 2) * (rng.random() < 0.2))

    def typed(self, M):
        if self.dtype == "integer":
            return np.round(2 * M) if self.is_complex else np.round(2 * M).astype(int)
        single = np.complex64 if self.is_complex else np.float32
        return M.astype(single).astype(M.dtype) if self.dtype == "single" else M

    def matrix(self, rows, columns):
        rank = max(min(rows, columns) - self.is_singular * int(self.rng.integers(3)), 0)
        exponents = np.r_[0, 1, self.rng.random(rank) ** self.rng.choice([1, 9])][:rank]
        values = self.condition ** -(exponents * self.rng.choice([0, 0.5, 0.5, 1]))
        return self.typed(self.unitary(rows)[:, :rank] * values @ self.unitary(columns)[:rank])

    def with_spectrum(self, n, low, high, singular_at):
        T = np.diag(self.rng.uniform(low, high, n))
        T = T + self.rng.choice([0, 0.1, 1]) * np.triu(self.any(n, n), 1)
        for k in range(min(int(self.rng.integers(3)), n)):
            T[k, k] = singular_at - (not self.is_singular) / self.condition
        Q = self.unitary(n) if self.rng.random() < 0.8 else np.eye(n)
        return self.typed(Q @ T @ adjoint(Q))

    def model(self, unknowns, fits=None, equations=None):
        unknowns = [spec if isinstance(spec[-1], dict) else (spec, {}) for spec in unknowns]
        model, gain = LinearModel(unknowns, is_complex=self.is_complex), self.gain
        planted = [self.size * self.any(*shape) for shape, _ in unknowns]
        planted = structured(model, planted)

        def targets(sides, noise):
            return [E + noise * gain * self.size * self.any(*E.shape) for E in sides(*planted)]

        if fits:
            model.fits = lambda *Xs: [gain * E for E in fits(*Xs)]
            model.fit_targets = targets(model.fits, self.rng.choice([0, 1e-6, 1]))
        if equations:
            model.equations = lambda *Xs: [gain * E for E in equations(*Xs)]
            model.equation_targets = targets(model.equations, self.rng.random() < 0.3)
        return model


@dataclass
class Truth:
    """The solution of least norm, as a real vector, and what is certain about it."""

    x: np.ndarray
    unit: float
    unique: bool
    is_rank_clear: bool
    #: How far the equations are from consistent, relative to their right side.
    inconsistency: float
    condition: float
    #: The truth for each choice of the borderline singular values that are taken for zero.
    at_lower_ranks: tuple = ()
    #: For fits alone or equations alone: the left sides, the right sides and the unknowns' basis.
    as_stated: tuple | None = None


def truth(model, gain, cutoff=ZERO):
    basis = [
        structured(model, [M.astype(np.result_type(M, LONG)) for M in point])
        for point in model.basis()
    ]
    if not basis:
        return None
    A, E = (
        np.array([real_vector(f(*point)) for point in basis]).T / gain
        for f in (model.fits, model.equations)
    )
    b, d = (real_vector(t).astype(LONG) / gain for t in (model.fit_targets, model.equation_targets))
    x, free = np.zeros(len(basis), LONG), np.eye(len(basis), dtype=LONG)
    is_clear, condition, inconsistency = True, 1.0, 0.0
    for M, target in [(E, d), (A, b)]:
        if M.size and free.size:
            W, s, V = extended_svd(M @ free)
            # Every form has a term of norm near 1, and the null space of E is only as well known.
            scale = max(np.linalg.norm(M.astype(float), 2), 1.0)
            kept = s > cutoff * scale
            is_clear &= bool((s[kept] > CLEAR * scale * condition).all())
            for _ in range(2):
                x = x + free @ V[:, kept] @ (W[:, kept].T @ (target - M @ x) / s[kept] ** 2)
            is_clear &= bool(kept.any() or not s.any())
            free, condition = free @ V[:, ~kept], max(condition, scale / s[kept].min(initial=scale))
            if M is E and length(d):
                inconsistency = length(E @ x - d) / length(d)
    unit = max(length(x), length(np.r_[b, d]) / 10)
    known = Truth(
        real_vector(combined(basis, x)), unit, not free.size, is_clear, inconsistency, condition
    )
    if not (A.size and E.size):
        fits, equations = (model.fits, model.fit_targets), (model.equations, model.equation_targets)
        known.as_stated = (*(fits if A.size else equations), basis)
    return known


def truth_at_all_ranks(model, gain):
    known = truth(model, gain)
    if known and not known.is_rank_clear:
        cutoffs = np.geomspace(ZERO, CLEAR, 9)[1:]
        known.at_lower_ranks = tuple(truth(model, gain, cutoff) for cutoff in cutoffs)
    return known


def length(x):
    return float(np.sqrt((x * x).sum()))


def solves_exactly(found, known, allowed):
    """Whether it is the only solution for the data as given, by arithmetic in 150 digits.

    An equation can be singular by its norm, and yet regular by its entries.
    """
    if known.as_stated is None:
        return False
    sides, targets, basis = known.as_stated
    with mpmath.workdps(150), suppress(ZeroDivisionError):
        A = mpmath.matrix([_parts(sides(*map(_exactly, point))) for point in basis]).T
        b = mpmath.matrix(_parts(map(_exactly, targets)))
        x = mpmath.lu_solve(A.T * A, A.T * b)
        is_fit = not known.inconsistency
        if is_fit or mpmath.norm(A * x - b) < 1e-13 * mpmath.norm(b):
            x = np.array(x.tolist(), dtype=float)[:, 0]
            return length(found - real_vector(combined(basis, x))) <= allowed * length(x)
    return False


def _exactly(array):
    return np.vectorize(mpmath.mpc, otypes=[object])(np.asarray(array).astype(complex))


def _parts(arrays):
    """As `real_vector`, for mpmath's numbers."""
    entries = [mpmath.mpc(entry) for M in arrays for entry in np.ravel(M)]
    return [z.real for z in entries] + [z.imag for z in entries]


def verdict(problem, unknowns, known, method):
    """What one solve did, in a few words."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            solution = problem.solve(method=method, max_iter=20_000)
        except mq.NoSolutionError:
            is_false = all(each.inconsistency < 1e-13 for each in (known, *known.at_lower_ranks))
            return "false proof" if is_false else "proved unsolvable"
        except (mq.NotConvergedError, mq.MethodError):
            is_sound = known.is_rank_clear and known.inconsistency < 1e-13
            return "refused" if is_sound else "gave up on a borderline model"
        except Exception:
            return "crashed"
    if not all(issubclass(w.category, mq.MatrixEqWarning) for w in caught):
        return "crashed"
    said = [re.search(r"about (\d+) digits", str(w.message)) for w in caught]
    digits = min([int(match[1]) for match in said if match], default=6)
    found = real_vector([solution[X] for X in unknowns])
    allowed = 10.0 ** (1 - digits) if digits else np.inf
    is_accurate = length(found - known.x) <= allowed * known.unit or not digits
    if not known.is_rank_clear:
        # Any of the ranks will do, but the digits must hold, and a truncation must be reported.
        is_accurate |= any(
            length(found - lower.x) <= allowed * lower.unit and not solution.unique
            for lower in known.at_lower_ranks
        )
        is_accurate = is_accurate or solves_exactly(found, known, allowed)
        return "solved, rank unclear" if is_accurate else "inaccurate"
    if solution.unique and not known.unique and digits and solves_exactly(found, known, allowed):
        return "solved, though normwise singular"
    if known.inconsistency > 1e-4:
        return "solved the unsolvable"
    # A X B counts as regular where A and B each do, and then warns that no digit may be right.
    if digits and solution.unique not in (known.unique, None):
        return "wrong uniqueness"
    return (
        "inaccurate" if not is_accurate else "solved" if digits >= 6 else "solved, with a warning"
    )


def drawn(seed):
    """The form's name, the Problem, its unknowns and the truth."""
    draw, name = HarshDraw(seed), list(FORMS)[seed % len(FORMS)]
    draw.n = max(draw.n, 3 * ("fixed_entries" in name))
    model = FORMS[name](draw)
    return name, *model.problem(), truth_at_all_ranks(model, draw.gain)


@contextmanager
def as_if_larger(has_closed_form):
    """Plan as for a larger model: `kronecker` last, with blocks, reductions and short searches."""
    left_out = (KRONECKER, CVXPY)
    methods = (
        [m for m in registry.METHODS if m not in left_out] if has_closed_form else [GMRES, LSQR]
    )
    slow = replace(KRONECKER, estimate=lambda *_: Estimate(0.3, 1, "the last resort"))
    with (
        patch.object(registry, "METHODS", [*methods, slow]),
        patch.object(lsqr_solver, "SMALL", 0),
        patch.object(nonsingular_solver, "SMALL", 0),
        patch.object(triangular, "LEAF", 2),
        patch.object(coupled_sylvester, "LEAF", 2),
        patch.object(qr_compression, "_WORTH_REDUCING", 0),
        patch.object(descent, "_MOST_STEPS", 4),
    ):
        yield


#: What `trial` runs, in order.
PLANS = [
    "the default plan",
    "a method picked at random",
    "planned as if larger",
    "planned as if larger, with no closed form",
]


def trial(seed):
    """(method, verdict) for each of PLANS, where the method is None unless it was named."""
    _, problem, unknowns, known = drawn(seed)
    if known is None:
        return []
    named = str(np.random.default_rng(seed).choice(every_method_for(problem)))
    verdicts = [(method, verdict(problem, unknowns, known, method)) for method in (None, named)]
    for has_closed_form in (True, False):
        with as_if_larger(has_closed_form):  # A copy holds no factors from an earlier plan.
            verdicts.append((None, verdict(copy(problem), unknowns, known, None)))
    return verdicts
