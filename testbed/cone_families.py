"""The kinds of random model with cones. Each takes a draw, and returns a Planted."""

import numpy as np

from .planting import Planted, diag, doubled, hermitian, real, spectral_norm, trace
from .random_linear import HarshDraw
from .reference import adjoint, real_vector

FAMILIES = {}


def family(function):
    FAMILIES[function.__name__] = function
    return function


class ConeDraw(HarshDraw):
    """With the ranks, the multipliers and the margins of a conic model."""

    def __init__(self, seed):
        super().__init__(seed)
        rng, self.seed = self.rng, seed
        self.n = int(rng.integers(2, 6))
        self.condition **= rng.choice([0.15, 0.5, 1])
        #: Whether the solution and its multiplier can both be zero in one direction.
        self.is_degenerate = rng.random() < 0.25
        self.misfit = rng.choice([1, 1, 1e-2, 1e-6, 0])
        #: The spread in the units of a constraint's rows.
        self.imbalance = 10 ** (12 * rng.random()) if rng.random() < 0.15 else 1.0

    def chance(self, share=0.5):
        return self.rng.random() < share

    def small(self, digits):
        """Between 1 and 10⁻ᵈⁱᵍⁱᵗˢ."""
        return 10 ** (-digits * self.rng.random())

    def turn(self, n):
        """A unitary matrix, which is often I: exact zeros take other paths through a solver."""
        return self.unitary(n) if self.chance() else np.eye(n, dtype=type(self.any(1)[0]))

    def definite_on(self, Q):
        return hermitian(Q * self.rng.uniform(0.3, 2, Q.shape[1]) @ adjoint(Q))

    def complementary(self, n, ranks=None, Q=None):
        """Semidefinite X and S with X S = 0."""
        Q = self.unitary(n) if Q is None else Q
        rank = self.rng.choice(range(n + 1) if ranks is None else ranks)
        return self.definite_on(Q[:, :rank]), self.definite_on(Q[:, rank + self.is_degenerate :])

    def signs(self, *shape):
        """Non-negative slacks and multipliers whose products are zero."""
        kinds = self.rng.integers(2 + self.is_degenerate, size=shape)
        return [self.rng.uniform(0.3, 2, shape) * (kinds == k) for k in (0, 1)]

    def correlation(self, n):
        X, _ = self.complementary(n, range(1, n + 1))
        X = X / np.sqrt(np.outer(X.diagonal(), X.diagonal()).real)
        values, vectors = np.linalg.eigh(X)
        return X, self.definite_on(vectors[:, values < 1e-12][:, int(self.is_degenerate) :])

    def weights(self, n):
        W = self.condition ** -(self.rng.random((n, n)) ** self.rng.choice([1, 9]))
        return 3 * np.minimum(W, W.T)

    def fit(self, n):
        """One of the usual ways to measure a square matrix."""
        A, B = self.matrix(n + int(self.rng.integers(2)), n), self.matrix(n, n)
        W, w = self.weights(n), self.condition ** -(self.rng.random(n) / 2)
        fits = [lambda X: X, lambda X: W * X, lambda X: np.outer(w, w) * X]
        fits += [lambda X: A @ X, lambda X: A @ X @ B, lambda X: A @ X @ adjoint(A)]
        return fits[self.rng.integers(len(fits))]


def semidefinite(d, X, S):
    model = Planted(d)
    model.unknown(X, S)
    return model


@family
def nearest(d):
    """Over the cone, above a floor or below a ceiling."""
    X, S = d.complementary(d.n)
    if d.chance():
        return semidefinite(d, X, S).minimise(d.fit(d.n))
    model, sign = Planted(d), int(d.rng.choice([1, -1]))
    bound = d.small(8) * np.eye(d.n) if d.chance() else hermitian(d.any(d.n, d.n))
    model.unknown(bound + sign * X, hermitian=True)
    model.require(">>", lambda X: sign * X, multiplier=S, right=sign * bound)
    return model.minimise(d.fit(d.n))


def _product(d, coupling):
    """A X B, where A alone sees the first columns of Q, both the next, and at most B the rest."""
    n, Q = d.n, d.turn(d.n)
    first = int(d.rng.integers(bool(coupling), n))
    both = int(d.rng.integers(1, n - first + 1))
    shared, last = slice(first, first + both), int(d.rng.integers(first + both, n + 1))
    d.dtype, d.is_singular = "double", False
    A = d.matrix(shared.stop + int(d.rng.integers(2)), shared.stop) @ adjoint(Q[:, : shared.stop])
    B = Q[:, first:last] @ d.matrix(last - first, last - first + int(d.rng.integers(2)))
    U = Q[:, shared] @ d.unitary(both)
    core, S = d.complementary(both, range(both + (not coupling)), U)
    lift = np.eye(n) + np.delete(Q, shared, 1) @ d.any(n - both, n)
    X = lift @ core @ adjoint(lift) + d.definite_on(np.delete(Q, shared, 1))
    X = hermitian(X + 2 * coupling * np.outer(U[:, -1], Q[:, 0].conj()))
    return semidefinite(d, X, S).minimise(lambda X: A @ X @ B, has_cost=False)


@family
def product(d):
    return _product(d, 0.0)


def _unattained(model, coupling):
    """The coupling can go, or else the residual, for a diagonal entry as large as its square."""
    push = model.draw.misfit if model.fit else 1.0
    push *= bool(np.any(model.rules[0].multiplier))
    return model.expecting("not_attained", min(coupling, push + coupling**2) / model.condition)


@family
def product_unattained(d):
    coupling = d.small(7)
    return _unattained(_product(d, coupling), coupling)


@family
def corner_unattained(d):
    """The last diagonal entry is free, and its column leaves the range of the rest."""
    n, coupling, U = d.n, d.small(7), np.eye(d.n, d.n - 1) @ d.turn(d.n - 1)
    is_fitted, last = d.chance(0.7), np.eye(n)[-1]
    d.is_degenerate &= is_fitted
    core, S = d.complementary(n - 1, range(n - 1), U)
    model = semidefinite(d, hermitian(core + 2 * coupling * np.outer(U[:, -1], last)), S)
    if is_fitted:
        W = d.rng.uniform(0.5, 2, (n, n)) * (1 - np.outer(last, last))
        return _unattained(model.minimise(lambda X: W * X, has_cost=False), coupling)
    model.require("==", lambda X: X[:-1, -1])
    return _unattained(model.minimise(), coupling)


@family
def correlation(d):
    """With a floor, fixed entries or bounds, or in the units of a covariance."""
    (X, S), n, extra = d.correlation(d.n), d.n, d.rng.integers(6)
    floor = d.small(8) / 2 * (extra == 0)
    scale = np.sqrt(d.condition) ** -(d.rng.random(n) / 2 * (extra == 1))
    X = ((1 - floor) * X + floor * np.eye(n)) * np.outer(scale, scale)
    model = semidefinite(d, X, S * (not floor) * np.outer(*2 * [scale.min() / scale]))
    model.require("==", diag, right=scale**2)
    if floor:
        model.require(">>", lambda X: X, multiplier=S, right=floor * np.eye(n))
    elif extra == 2:
        k = int(d.rng.integers(2, n + 1))
        model.require("==", (lambda X: X[0, k - 1]) if d.chance() else lambda X: X[:k, :k])
    elif extra == 3:
        slack, multiplier = (np.triu(M, 1) for M in d.signs(n, n))
        model.require(">=", real, slack + np.tril(np.ones((n, n))), multiplier)
    return model.minimise((lambda X: X) if d.chance(0.4) else d.fit(n))


@family
def budget(d):
    """A trace that is fixed or bounded, with a fit or a linear objective."""
    model = semidefinite(d, *d.complementary(d.n, range(1, d.n + 1)))
    if d.chance():
        model.require("==", trace)
    else:
        model.require(">=", lambda X: -trace(X), *d.signs())
    return model.minimise(d.fit(d.n) if d.chance(0.7) else None)


@family
def nonnegative(d):
    """Least squares in an orthant or a box."""
    d.is_complex, model = False, Planted(d)
    X, multiplier = d.signs(d.n, min(d.m, 3))
    model.unknown(X)
    model.require(">=", lambda X: X, X, multiplier)
    if d.chance(0.3):
        model.require(">=", lambda X: -X, right=np.full(X.shape, -2 / d.small(12)))
    A = d.matrix(d.n + int(d.rng.integers(-1, 3)), d.n)
    return model.minimise(lambda X: A @ X)


def _polyhedron(d):
    model, k = Planted(d), min(d.m, 2)
    model.unknown(d.any(d.n, k))
    G, E = d.matrix(d.n + d.p, d.n), d.matrix(1, d.n)
    model.require(">=", lambda X: real(G @ X), *d.signs(len(G), k))
    if d.chance(0.3):
        model.require("==", lambda X: E @ X)
    return model


@family
def polyhedron(d):
    """A linear or a quadratic programme."""
    A = d.matrix(d.n, d.n)
    return _polyhedron(d).minimise([None, lambda X: X, lambda X: A @ X][d.rng.integers(3)])


def _spectrahedron(d):
    model = semidefinite(d, *d.complementary(d.n, range(1, d.n + 1)))
    A, B, P = d.matrix(min(d.p, d.n - 1), d.n), d.matrix(d.n, min(d.q, d.n)), d.matrix(d.m, d.n)
    if d.chance():
        model.require("==", lambda X: A @ X @ B)
    else:
        model.require(">>", lambda X: -(P @ X @ adjoint(P)), *d.complementary(d.m))
    if d.chance():
        model.require("==", diag)
    return model


@family
def programme(d):
    """A semidefinite programme, or only its constraints."""
    model = _spectrahedron(d)
    return model.minimise() if d.chance(0.6) else model


def _lyapunov(A):
    return lambda P: -(A @ P + P @ adjoint(A))


@family
def lyapunov(d):
    model = semidefinite(d, *d.complementary(d.n, [d.n]))
    d.is_singular = False
    A = d.stable(d.n)
    model.require(">>", _lyapunov(A / (np.linalg.norm(A, 2) or 1.0)), *d.complementary(d.n))
    return model.minimise(d.fit(d.n) if d.chance() else None)


@family
def two_unknowns(d):
    """A semidefinite matrix, plus a diagonal or another one, in units of its own."""
    model, n, unit = semidefinite(d, *d.complementary(d.n)), d.n, d.small(6) if d.chance() else 1
    if d.chance():
        model.unknown(
            *(np.diag(v) + 0 * model.point[0][0, 0].astype(type(d.any(1)[0])) for v in d.signs(n)),
            diagonal=True,
        )
    else:
        model.unknown(*d.complementary(n))
    model.point[1] /= unit
    model.rules[1].multiplier *= unit
    fit = d.fit(n)
    if d.chance():
        model.require("==", lambda X, Y: diag(X + unit * Y))
    return model.minimise(lambda X, Y: fit(X - unit * Y))


@family
def infeasible(d):
    """A programme's objective is asked to be below its least value: its multipliers forbid that."""
    model, margin = (_polyhedron if d.chance(0.3) else _spectrahedron)(d).minimise(), d.small(6)
    (C,), model.cost = model.cost, None
    size = sum(
        np.linalg.norm(rule.multiplier) * spectral_norm(model.matrix(rule.side))
        for rule in model.rules
    )
    size = (size or 1.0) * max(np.linalg.norm(doubled(model.point[0])), 1)
    model.require(">=", lambda X: -trace(adjoint(C) @ X), -margin * size)
    if d.chance():
        model.fit, model.target = (lambda X: X), d.any(*C.shape)
    return model.expecting("infeasible", margin)


@family
def conflicting_entries(d):
    """Fixed entries of a correlation matrix that leave a block with a negative eigenvalue."""
    n, margin = d.n + 1, d.small(6)
    k = int(d.rng.integers(2, n))
    Z = d.any(k, k - 1)
    Z /= np.linalg.norm(Z, axis=1, keepdims=True)
    block = hermitian((1 + margin) * Z @ adjoint(Z) - margin * np.eye(k))
    model = semidefinite(d, *d.correlation(n))
    model.require("==", diag, right=np.ones(n))
    model.require("==", lambda X: X[:k, :k], right=block)
    model.fit, model.target = d.fit(n), None
    model.target = d.any(*model.fit(*model.point).shape)
    return model.expecting("infeasible", margin / n)


@family
def stability(d):
    """Is A stable? Its last eigenvalue is barely on one side, and if on the left, P is huge."""
    n, Q, is_stable = d.n, d.turn(d.n), d.chance(0.6)
    rates = np.r_[d.rng.uniform(1, 2, n - 1), d.small(12) if is_stable else -d.small(6)]
    A = Q * (-rates + 1j * d.rng.standard_normal(n) if d.is_complex else -rates) @ adjoint(Q)
    P = hermitian(Q / (2 * rates if is_stable else 1) @ adjoint(Q))
    model = semidefinite(d, P, np.zeros((n, n)))
    model.require(">>", _lyapunov(A), multiplier=np.eye(n), right=np.eye(n))
    if not is_stable:
        return model.expecting("infeasible", -rates[-1])
    return model


@family
def far_corner(d):
    """A tiny diagonal entry beside a large one off it: feasible far away, or nowhere if it is 0."""
    n, Q, corner = d.n, d.turn(d.n), d.small(12) * d.chance(0.6)
    u, v = Q[:, :1], Q[:, 1:2]
    z = np.sqrt(corner) * u + v / np.sqrt(corner) if corner else v
    model = semidefinite(d, z @ adjoint(z), np.zeros((n, n)))
    model.require("==", lambda X: adjoint(u) @ X @ u, right=[[corner]])
    model.require("==", lambda X: adjoint(u) @ X @ v, right=[[1.0]])
    if d.chance():
        model.cost = [np.eye(n)]
    return model if corner else model.expecting("infeasible", 1.0)


@family
def far_wedge(d):
    """Two half-planes that are nearly opposed, and so meet only far away."""
    d.is_complex, model, angle = False, Planted(d), d.small(12)
    Q = d.turn(d.n)
    G = np.array([[1, angle], [-1, angle]]) @ Q[:, :2].T
    model.unknown(Q[:, 1:2] / angle)
    model.require(">=", lambda X: G @ X, multiplier=np.ones((2, 1)), right=np.ones((2, 1)))
    if d.chance():
        model.fit, model.target = (lambda X: X), np.zeros((d.n, 1))
    return model


@family
def falling(d):
    """The cost falls along v vᴴ: for ever, or until a fit that barely sees v stops it."""
    n, Q, is_bounded = d.n, d.turn(d.n), d.chance(0.4)
    gain, slope = d.small(5) * is_bounded, d.small(5)
    A, v = np.r_[gain, np.ones(n - 1)][:, None] * adjoint(Q), Q[:, :1]
    X, S = d.complementary(n - 1, Q=Q[:, 1:] @ d.unitary(n - 1))
    model = semidefinite(d, X + v @ adjoint(v), S)
    if d.chance():
        model.require("==", lambda X: trace(A[1:] @ X @ adjoint(A[1:])))
    model.minimise((lambda X: A @ X @ adjoint(A)) if is_bounded or d.chance() else None, True)
    size = np.linalg.norm(real_vector(model.cost)) or 1.0
    if is_bounded:  # The step t along v vᴴ adds (gain² t)² to the fit.
        step = slope / gain**2
        model.point[0] = model.point[0] + step * v @ adjoint(v)
        model.cost[0] = model.cost[0] - 2 * gain**4 * step * v @ adjoint(v)
        return model
    model.cost[0] = model.cost[0] - slope * size * v @ adjoint(v)
    return model.expecting("unbounded", slope)
