"""The forms and the kinds of data that make up the shared grid."""

import zlib

import numpy as np

from .reference import LinearModel, adjoint, combined

KINDS = ["real", "complex", "rectangular", "rank-deficient", "badly scaled"]
FORMS = {}


class Draw:
    """Random data of one kind."""

    def __init__(self, kind, seed):
        self.kind = kind
        self.rng = np.random.default_rng(seed)
        self.is_complex = kind == "complex"
        self.is_singular = kind == "rank-deficient"
        self.m, self.n, self.p, self.q = (3, 5, 6, 4) if kind == "rectangular" else (4, 4, 4, 4)

    def any(self, *shape):
        M = self.rng.standard_normal(shape)
        return M + 1j * self.rng.standard_normal(shape) if self.is_complex else M

    def unitary(self, n):
        return np.linalg.qr(self.any(n, n))[0]

    def matrix(self, rows, columns):
        """Singular values in [1, 2], but for a zero if the kind is rank-deficient."""
        rank = min(rows, columns) - self.is_singular
        U, V = self.unitary(rows)[:, :rank], self.unitary(columns)[:rank]
        return U * self.rng.uniform(1, 2, rank) @ V

    def with_spectrum(self, n, low, high, singular_at):
        """A non-normal matrix with eigenvalues near [low, high], or one at `singular_at`."""
        T = np.diag(self.rng.uniform(low, high, n)) + 0.1 * np.triu(self.any(n, n), 1)
        if n > 2:  # A complex pair.
            T[-1, -1], T[-2, -1], T[-1, -2] = T[-2, -2], 0.2, -0.2
        if self.is_singular:
            T[0, 0] = singular_at
        Q = self.unitary(n)
        return Q @ T @ adjoint(Q)

    def hermitian(self, n):
        M = self.matrix(n, n)
        return M @ adjoint(M)

    def stable(self, n):
        return self.with_spectrum(n, -2, -1, singular_at=0)

    def contraction(self, n):
        return self.with_spectrum(n, -0.6, 0.6, singular_at=1)

    def model(self, unknowns, fits=None, equations=None):
        """Equations get a planted solution, and fits get random targets."""
        unknowns = [spec if isinstance(spec[-1], dict) else (spec, {}) for spec in unknowns]
        model = LinearModel(unknowns, is_complex=self.is_complex)
        basis = model.basis()
        gain, size = (1e-60, 1e95) if self.kind == "badly scaled" else (1.0, 1.0)
        planted = combined(basis, size * self.rng.standard_normal(len(basis)))
        if fits:
            model.fits = lambda *Xs: [gain * E for E in fits(*Xs)]
            model.fit_targets = [gain * size * self.any(*E.shape) for E in fits(*planted)]
        if equations:
            model.equations = lambda *Xs: [E / gain for E in equations(*Xs)]
            model.equation_targets = model.equations(*planted)
        return model


def build(name, kind, seed=0):
    return FORMS[name](Draw(kind, [seed, zlib.crc32(f"{name} {kind}".encode())]))


def form(function):
    """Register a function that returns a model."""
    FORMS[function.__name__] = function
    return function


def solved_and_fitted(function):
    """Register a function that returns unknowns and left sides, as equations and as fits."""

    def variant(role):
        def model(draw):
            unknowns, sides = function(draw)
            return draw.model(unknowns, **{role: sides})

        return model

    FORMS[function.__name__] = variant("equations")
    FORMS[f"{function.__name__}_fit"] = variant("fits")
    return function


@solved_and_fitted
def product(d):
    A, B = d.matrix(d.p, d.m), d.matrix(d.n, d.q)
    return [(d.m, d.n)], lambda X: [A @ X @ B]


@solved_and_fitted
def sylvester(d):
    A, B = d.stable(d.m), d.stable(d.n)
    return [(d.m, d.n)], lambda X: [A @ X + X @ B]


@solved_and_fitted
def lyapunov(d):
    A = d.stable(d.n)
    return [((d.n, d.n), {"hermitian": True})], lambda X: [A @ X + X @ adjoint(A)]


@solved_and_fitted
def stein(d):
    A, B = d.contraction(d.m), d.contraction(d.n)
    return [(d.m, d.n)], lambda X: [A @ X @ B - X]


@solved_and_fitted
def two_products(d):
    A, B, C, D = (d.matrix(*shape) for shape in [(d.p, d.m), (d.n, d.q)] * 2)
    return [(d.m, d.n)], lambda X: [A @ X @ B + 0.1 * C @ X @ D * (not d.is_singular)]


@solved_and_fitted
def coupled_pair(d):
    A, D, B, E = d.stable(d.m), d.matrix(d.m, d.m), d.matrix(d.n, d.n), d.stable(d.n)
    return [(d.m, d.n)] * 2, lambda X, Y: [A @ X + 0.2 * Y @ B, 0.2 * D @ X + Y @ E]


@solved_and_fitted
def transposed(d):
    A, B = d.matrix(d.n, d.m), d.matrix(d.m, d.n)
    return [(d.m, d.n)], lambda X: [A @ X + 0.3 * X.T @ B]


@solved_and_fitted
def hermitian_sylvester(d):
    A, B = d.hermitian(d.m), d.hermitian(d.n)
    return [(d.m, d.n)], lambda X: [A @ X + X @ B]


@solved_and_fitted
def hermitian_pencil(d):
    A, E = d.hermitian(d.n), np.eye(d.n) + d.hermitian(d.n)
    return [((d.n, d.n), {"hermitian": True})], lambda X: [A @ X @ E + E @ X @ A]


@solved_and_fitted
def discrete_lyapunov(d):
    A = d.contraction(d.n)
    return [(d.n, d.n)], lambda X: [X - A @ X @ adjoint(A)]


@solved_and_fitted
def generalized_lyapunov(d):
    E = d.unitary(d.n) + 0.1 * d.any(d.n, d.n)
    A = E @ d.stable(d.n)
    return [((d.n, d.n), {"hermitian": True})], lambda X: [A @ X @ adjoint(E) + E @ X @ adjoint(A)]


@solved_and_fitted
def generalized_stein(d):
    E = d.unitary(d.n) + 0.1 * d.any(d.n, d.n)
    A = E @ d.contraction(d.n)
    return [((d.n, d.n), {"symmetric": True})], lambda X: [A @ X @ A.T - E @ X @ E.T]


@solved_and_fitted
def skew_lyapunov(d):
    A = d.stable(d.n)
    return [((d.n, d.n), {"skew": True})], lambda X: [A @ X + X @ A.T - 0.5 * X]


@solved_and_fitted
def generalized_sylvester(d):
    C, B = d.unitary(d.m) + 0.1 * d.any(d.m, d.m), d.unitary(d.n) + 0.1 * d.any(d.n, d.n)
    A, D = C @ d.stable(d.m), d.stable(d.n) @ B
    return [(d.m, d.n)], lambda X: [A @ X @ B + C @ X @ D]


@solved_and_fitted
def dual_pair(d):
    A, D, B, E = d.stable(d.m), d.matrix(d.m, d.m), d.matrix(d.n, d.n), d.stable(d.n)
    return [(d.m, d.n), (d.n, d.m)], lambda X, Y: [0.2 * X @ B + Y.T @ E, A @ X + 0.2 * D @ Y.T]


@solved_and_fitted
def adjoint_sylvester(d):
    A, B = d.unitary(d.n), d.matrix(d.n, d.n)
    return [(d.n, d.n)], lambda X: [adjoint(X) @ A + 0.3 * B @ X]


@solved_and_fitted
def transposed_on_one_side(d):
    A, B = d.unitary(d.n), d.matrix(d.n, d.n)
    return [(d.n, d.n)], lambda X: [X @ A + 0.3 * X.T @ B]


@solved_and_fitted
def two_unknowns(d):
    A, B, C, D = d.matrix(d.p, d.m), d.matrix(d.n, d.q), d.matrix(d.p, 2), d.matrix(3, d.q)
    return [(d.m, d.n), (3, 2)], lambda X, Y: [A @ X @ B + C @ adjoint(Y) @ D]


@solved_and_fitted
def two_products_of_one_unknown(d):
    A, B, C, D = d.matrix(2, d.m), d.matrix(d.n, d.q), d.matrix(d.p, d.m), d.matrix(d.n, 3)
    return [(d.m, d.n)], lambda X: [A @ X @ B, (C @ X @ D).T]


@solved_and_fitted
def left_and_right(d):
    A, B = d.matrix(2, d.m), d.matrix(d.n, 2)
    return [(d.m, d.n)], lambda X: [A @ X, X @ B]


@solved_and_fitted
def mirrored_sum(d):
    A = d.matrix(d.p, d.m)
    return [(d.m, d.p)], lambda X: [A @ X + adjoint(X) @ adjoint(A)]


@solved_and_fitted
def mirrored_difference(d):
    A, B = d.matrix(d.p, d.m), d.matrix(d.n, d.p)
    return [(d.m, d.n)], lambda X: [A @ X @ B - (A @ X @ B).T]


@form
def ridge(d):
    A, B = d.matrix(d.p, d.m), d.matrix(d.n, d.q)
    return d.model([(d.m, d.n)], fits=lambda X: [A @ X @ B, 0.1 * X])


@form
def symmetric_ridge(d):
    A = d.matrix(d.p, d.n)
    return d.model([((d.n, d.n), {"symmetric": True})], fits=lambda X: [A @ X, 0.1 * X])


@form
def nearest_hermitian_solution(d):
    A, B = d.matrix(2, d.n), d.matrix(d.n, 3)
    unknowns = [((d.n, d.n), {"hermitian": True})]
    return d.model(unknowns, fits=lambda X: [X], equations=lambda X: [A @ X @ B])


@form
def nearest_solution_of_a_sylvester_equation(d):
    A, B = d.stable(d.m), d.stable(d.n)
    return d.model([(d.m, d.n)], fits=lambda X: [3 * X.T], equations=lambda X: [A @ X + X @ B])


@solved_and_fitted
def conjugated(d):
    A, B = d.stable(d.m), d.matrix(d.n, d.n)
    return [(d.m, d.n)], lambda X: [A @ X + 0.2 * X.conj() @ B]


@solved_and_fitted
def weighted(d):
    A, W = d.matrix(d.p, d.m), d.rng.integers(1 - d.is_singular, 3, (d.p, d.n))
    return [(d.m, d.n)], lambda X: [W * (A @ X)]


def _structured_product(flags):
    def function(d):
        A, B = d.matrix(d.p, d.n), d.matrix(d.n, d.q)
        return [((d.n, d.n), flags)], lambda X: [A @ X @ B]

    function.__name__ = f"{next(iter(flags))}_product".replace("complex", "real")
    return function


for _flag in ["symmetric", "hermitian", "skew", "diagonal"]:
    solved_and_fitted(_structured_product({_flag: True}))
solved_and_fitted(_structured_product({"complex": False}))


def _dependent_basis(d):
    F = np.random.default_rng(0).standard_normal((3, d.n, d.n))
    return {"basis": [*F, F[0] - 2 * F[1]]}


def _subspace_fit(name, declare):
    def function(d):
        A = d.matrix(d.p, d.n)
        return d.model([((d.n, d.n), declare(d))], fits=lambda X: [A @ X])

    function.__name__ = f"{name}_fit"
    form(function)


_subspace_fit("toeplitz", lambda d: {"toeplitz": True, "hermitian": True})
_subspace_fit("hankel", lambda d: {"hankel": True})
_subspace_fit("pattern", lambda d: {"pattern": np.tri(d.n, dtype=bool)})
_subspace_fit("basis", _dependent_basis)


@form
def fit_subject_to_product(d):
    A, B, C = d.matrix(2, d.m), d.matrix(d.n, 3), d.matrix(d.p, d.m)
    return d.model([(d.m, d.n)], fits=lambda X: [C @ X], equations=lambda X: [A @ X @ B])


@form
def symmetric_fit_with_fixed_entries(d):
    A = d.matrix(d.p, d.n)
    unknowns = [((d.n, d.n), {"symmetric": True})]
    return d.model(unknowns, fits=lambda X: [A @ X], equations=lambda X: [X[:2, 1:3]])
