"""Fits with norms: with a planted subgradient, and as cvxpy's users write them."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np

import matrixeq as mq

from .reference import adjoint


def _spectral(draw, shape, values, slopes):
    U, V = (np.linalg.qr(draw(size, min(shape)))[0] for size in shape)
    return U * values @ adjoint(V), U * slopes @ adjoint(V)


def _entrywise(draw, shape, moduli, slopes):
    signs = np.sign(draw(*shape))
    return signs * moduli.reshape(shape), signs * slopes.reshape(shape)


def _sparse(rng, count):
    """Values of which some are zero, and a subgradient of their sum."""
    is_used = np.arange(count) < max(1, rng.integers(count))
    return rng.uniform(0.5, 2, count) * is_used, np.where(is_used, 1, rng.uniform(0, 0.9, count))


def _level(rng, count):
    """Values of which some are the largest, and a subgradient of that."""
    is_top = np.arange(count) <= rng.integers(count)
    shares = rng.uniform(0.5, 2, count) * is_top
    return np.where(is_top, 1, rng.uniform(0, 0.9, count)), shares / shares.sum()


def _huber(rng, draw, shape):
    V = 2 * draw(*shape)
    return V, 2 * V / np.maximum(np.abs(V), 1)


def _eigenvalue(rng, draw, shape):
    values, slopes = _level(rng, shape[0])
    U = np.linalg.qr(draw(*shape))[0]
    return U * values @ adjoint(U), U * slopes @ adjoint(U)


#: For each function: how to write it, and how to draw a matrix with a subgradient there.
FUNCTIONS = {
    "nuclear": (lambda E: mq.norm(E, "nuc"), lambda r, d, s: _spectral(d, s, *_sparse(r, min(s)))),
    "spectral": (lambda E: mq.norm(E, 2), lambda r, d, s: _spectral(d, s, *_level(r, min(s)))),
    "sum_abs": (mq.sum_abs, lambda r, d, s: _entrywise(d, s, *_sparse(r, s[0] * s[1]))),
    "max_abs": (mq.max_abs, lambda r, d, s: _entrywise(d, s, *_level(r, s[0] * s[1]))),
    "frobenius": (mq.norm, lambda r, d, s: ((V := d(*s)), V / np.linalg.norm(V))),
    "huber": (mq.huber, _huber),
    "lambda_max": (mq.lambda_max, _eigenvalue),
}


def value_of(name, V):
    """The function, by numpy alone."""
    s, moduli = np.linalg.svd(V, compute_uv=False), np.abs(V)
    if name == "lambda_max":
        return np.linalg.eigvalsh(V)[-1]
    huber = np.where(moduli <= 1, moduli**2, 2 * moduli - 1).sum()
    values = [s.sum(), s[0], moduli.sum(), moduli.max(), np.linalg.norm(V), huber]
    return dict(zip(FUNCTIONS, values, strict=False))[name]


def planted(seed, name=None, is_harsh=False):
    """min ‖A X - B‖² plus a weighted function of X, or under a bound on it, with a known answer."""
    rng = np.random.default_rng(seed)
    name = name or list(FUNCTIONS)[seed % len(FUNCTIONS)]
    is_complex, is_bounded, has_product = rng.random(3) < [0.35, 0.4, 0.8]
    m, n = (int(size) for size in rng.integers(2, 6, 2))
    shape = (m, m) if name == "lambda_max" else (m, n)

    def draw(*sizes):
        M = rng.standard_normal(sizes)
        return M + 1j * rng.standard_normal(sizes) if is_complex else M

    function, with_subgradient = FUNCTIONS[name]
    V, G = with_subgradient(rng, draw, shape)
    condition, weight = 10 ** (rng.uniform([0, -4], [3, 2]) if is_harsh else np.array([0.5, 0]))
    gain, size = 10.0 ** (rng.integers(-30, 30, 2) * is_harsh)
    A, _ = _spectral(draw, (m + 2, m), condition ** -np.linspace(0, 1, m), 0)
    A = A if has_product else np.eye(m)
    B = A @ V + weight / 2 * adjoint(np.linalg.pinv(A)) @ G
    X = mq.Unknown(shape, "X", hermitian=name == "lambda_max", complex=bool(is_complex))
    fit = mq.sum_squares(gain * (A @ X if has_product else X) - gain * size * B)
    unit, level, misfit = (gain * size) ** 2, value_of(name, V), np.linalg.norm(A @ V - B) ** 2
    bound = function(X / size) <= level
    problem = (
        mq.Problem(fit, bound)
        if is_bounded
        else mq.Problem(fit + unit * weight * function(X / size))
    )
    objective = unit * (misfit + weight * level * (not is_bounded))
    scale = unit * (np.linalg.norm(B) ** 2 + weight * abs(level))
    price = (bound, unit * weight) if is_bounded else None
    return SimpleNamespace(
        problem=problem, X=X, value=size * V, objective=objective, scale=scale, price=price,
        condition=condition if has_product else 1.0,
    )  # fmt: skip


def verdict(model, method=None):
    """What one solve did, in a word or two."""
    try:
        sol = model.problem.solve(method=method)
    except mq.NoSolutionError:
        return "false proof"
    except (mq.NotConvergedError, mq.MethodError):
        return "refused"
    if sol.status != "solved" or abs(sol.objective - model.objective) > 1e-6 * model.scale:
        return "wrong objective"
    error = np.linalg.norm(sol[model.X] - model.value) / np.linalg.norm(model.value)
    allowed = 3e-3 * model.condition
    return "inaccurate" if error > allowed else "solved"


def low_rank_plus_sparse(m, n, rank=5):
    """With outliers of one size, as in Candès, Li, Ma and Wright (2011); and the low rank."""
    rng = np.random.default_rng(0)
    low = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n))
    return low + rng.choice([-10.0, 0, 10], (m, n), p=[0.025, 0.95, 0.025]), low


def robust_components(n):
    M, L, S = low_rank_plus_sparse(n, n)[0], cp.Variable((n, n)), cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.normNuc(L) + cp.sum(cp.abs(S)) / n**0.5), [L + S == M])


def nuclear_regression(m=300, n=60):
    rng, X = np.random.default_rng(0), cp.Variable((n, n))
    A, low = rng.standard_normal((m, n)), rng.standard_normal((n, 5)) @ rng.standard_normal((5, n))
    B = A @ low + rng.standard_normal((m, n))
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ X - B) + m * cp.normNuc(X)))


def completion(n, rank=5, share=0.3):
    low, X = low_rank_plus_sparse(n, n, rank)[1], cp.Variable((n, n))
    seen = 1.0 * (np.random.default_rng(1).random((n, n)) < share)
    return cp.Problem(cp.Minimize(cp.normNuc(X)), [cp.multiply(seen, X) == seen * low])


def huber_fit(n):
    rng, X = np.random.default_rng(0), cp.Variable((n, n), PSD=True)
    A, B, Z = rng.standard_normal((3, n, n)) / n**0.5
    D = A @ Z[:, : n // 2] @ Z[:, : n // 2].T @ B + 0.1 * rng.standard_normal((n, n))
    D += 10 * rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.05)
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ X @ B - D, 1))))
