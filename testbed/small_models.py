"""Small models on harsh data, for which `compile`, `solve_many` and `solve` must end alike."""

import numpy as np

import matrixeq as mq
from matrixeq.errors import collected_warnings

from .reference import distance

MEMBERS = 4


def _dare(X, A, B, Q, R, S):
    gain = mq.inv(R + B.T @ X @ B) @ (B.T @ X @ A + S.T)
    return X == A.T @ X @ A - (A.T @ X @ B + S) @ gain + Q


#: For each model: a function of X and its parameters, the kinds of those, and X's flags. A pair is
#: an objective and its constraints.
MODELS = {
    "lyapunov": (lambda X, A, Q: A @ X + X @ A.H + Q == 0, "stable weight", {"hermitian": True}),
    "gramian": (lambda X, A, B: A @ X + X @ A.H + B @ B.H == 0, "stable thin", {"psd": True}),
    "stein": (lambda X, A, Q: X == A @ X @ A.H + Q, "contraction weight", {}),
    "discounted": (lambda X, t, A, Q: X == t * A @ X @ A.T + Q, "scalar contraction any", {}),
    "sylvester": (lambda X, A, B, C: A @ X + X @ B - 0.5 * X == C, "stable stable any", {}),
    "descriptor": (
        lambda X, A, E, Q: A @ X @ E.T + E @ X @ A.T + Q == 0,
        "stable mass weight",
        {"symmetric": True},
    ),
    "two terms": (lambda X, A, E, C: 2 * A @ X @ A + E @ X == C, "contraction mass any", {}),
    "three terms": (lambda X, A, W, C: A @ X + X.T @ A + W * X == C, "stable any any", {}),
    "inverse": (lambda X, A, C: mq.inv(A) @ X @ A + X == C, "mass any", {}),
    "product": (lambda X, A, B, C: A @ X @ B == C, "any any any", {}),
    "ridge": (
        lambda X, A, B, t: (mq.sum_squares(A @ X - B) + t * mq.sum_squares(X), []),
        "any any scalar",
        {},
    ),
    "structured fit": (lambda X, A, B: (mq.sum_squares(A @ X - B), []), "any any", {"skew": True}),
    "psd fit": (lambda X, A, B: (mq.sum_squares(A @ X - B), []), "mass any", {"psd": True}),
    "correlation": (
        lambda X, G, t: (mq.sum_squares(X - G), mq.diag(X) == t),
        "any scalar",
        {"psd": True},
    ),
    "care": (
        lambda X, A, B, Q, R: A.T @ X + X @ A - X @ B @ mq.inv(R) @ B.T @ X + Q == 0,
        "stable thin weight cost",
        {},
    ),
    "negated care": (
        lambda X, A, G, Q: X @ G @ X == A @ X + X @ A.T + Q,
        "stable weight weight",
        {"psd": True},
    ),
    "care with a cross term": (
        lambda X, A, B, Q, S: A.T @ X + X @ A - (X @ B + S / 9) @ (X @ B + S / 9).T + Q == 0,
        "stable thin weight thin",
        {},
    ),
    "dare": (_dare, "contraction thin weight cost thin", {}),
}


class _Draw:
    """Matrices that are sound, or spoiled in one of many ways."""

    def __init__(self, rng, n, is_complex):
        self.rng, self.n, self.is_complex = rng, n, is_complex

    def any(self, *shape):
        entries = self.rng.standard_normal((*(shape or (self.n, self.n)), 2))
        return entries @ [1, 1j] if self.is_complex else entries[..., 0]

    def thin(self):
        return self.any(self.n, 2)

    def scalar(self):
        return self.rng.choice([1.0, 0.3, 0.9, 1e-9, 0.0, -1.0], p=[0.3, 0.3, 0.25] + [0.05] * 3)

    def weight(self, n=None):
        Z = self.any(n or self.n, self.rng.choice([1, 2 * self.n], p=[0.1, 0.9]))
        return Z @ Z.conj().T * self.rng.choice([1, -1], p=[0.9, 0.1])

    def cost(self):
        return self.weight(2)

    def mass(self):
        return np.eye(self.n) + self.any() / (3 * self.n**0.5)

    def stable(self):
        A = self.any()
        return A - (np.linalg.eigvals(A).real.max() + self._margin()) * np.eye(self.n)

    def contraction(self):
        A = self.any()
        return A / abs(np.linalg.eigvals(A)).max() * (1 - self._margin() / 2)

    def _margin(self):
        return self.rng.choice([1, 10 ** -self.rng.uniform(0, 17), -1], p=[0.5, 0.35, 0.15])

    def spoiled(self, M):
        rng, M = self.rng, np.array(M)
        if M.ndim == 0 or rng.random() < 0.75:
            return M
        grades = 10 ** (rng.uniform(0, 9) * np.linspace(-0.5, 0.5, len(M)))
        is_square, way = M.shape[0] == M.shape[1], rng.integers(9)
        if way == 0:
            M[tuple(rng.integers(M.shape))] = rng.choice([np.nan, np.inf])
            return M
        if way == 1:
            M[:, 0] = M[:, -1] * (1 + 10 ** -rng.uniform(3, 17) * self.any(len(M)))
        return [
            M,
            M * 10.0 ** rng.choice([-200, -70, -20, -5, 5, 20, 70, 200]),
            M * grades[:, None] / (grades if is_square else 1),
            M * grades[:, None] * (grades if is_square else 1),
            M + 10 ** -rng.uniform(4, 15) * self.any(*M.shape),
            M * (rng.random(M.shape) < 0.4),
            np.triu(M) + 10 ** rng.uniform(0, 3) * np.triu(M, 1),
            0 * M,
        ][way - 1]


def drawn(seed):
    """A model's name, its Problem, its parameters, its unknown, and a stack for each parameter."""
    name, rng = list(MODELS)[seed % len(MODELS)], np.random.default_rng(seed)
    model, kinds, flags = MODELS[name]
    is_linear = "care" not in name and name not in ("dare", "psd fit", "correlation")
    draw = _Draw(rng, int(rng.choice([2, 3, 5, 7])), is_linear and rng.random() < 0.2)
    stacks = [
        np.array([draw.spoiled(getattr(draw, kind)()) for _ in range(MEMBERS)])
        for kind in kinds.split()
    ]
    X, parameters = mq.Unknown((draw.n,) * 2, **flags), [mq.Parameter(M.shape[1:]) for M in stacks]
    stated = model(X, *parameters)
    problem = mq.Problem(*stated) if isinstance(stated, tuple) else mq.Problem(subject_to=stated)
    return name, problem, parameters, X, stacks


def _outcome(call):
    """The answer or the kind of error, and the kinds of warning."""
    with collected_warnings() as warnings:
        try:
            return call(), list(map(type, warnings))
        except mq.MatrixEqError as error:
            return type(error), list(map(type, warnings))


def trial(seed):
    """For each member: "compiled" or "ordinary" where all three agree, and else "differs"."""
    name, problem, parameters, X, stacks = drawn(seed)
    function = problem.compile(parameters, X)
    batch = _outcome(lambda: problem.solve_many(dict(zip(parameters, stacks, strict=True))))[0]
    limit, verdicts = 1e-4 if name in ("psd fit", "correlation") else 2e-8, []
    for k, values in enumerate(zip(*stacks, strict=True)):
        data = dict(zip(parameters, values, strict=True))
        expected, warnings = _outcome(lambda data=data: problem.solve(data)[X])
        found = [_outcome(lambda values=values: function(*values))]
        if isinstance(batch, type):  # Every member has the same fault.
            found.append((batch, []))
        else:
            member = batch[X][k] if batch.ok[k] else type(batch.errors[k])
            found.append((member, list(map(type, batch.warnings.get(k, [])))))
        agree = all(
            given == warnings
            and (
                answer is expected
                if isinstance(answer, type) or isinstance(expected, type)
                else distance(answer, expected) <= limit
            )
            for answer, given in found
        )
        is_compiled = not isinstance(batch, type) and str(batch.method[k]).startswith("batched-")
        verdicts.append("differs" if not agree else "compiled" if is_compiled else "ordinary")
    return verdicts
