"""Matrix inequalities from control, and SDPLIB's, each written once for matrixeq and for cvxpy."""

import re
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import matrixeq as mq

OURS = SimpleNamespace(
    symmetric=lambda n: mq.Unknown((n, n), symmetric=True),
    unknown=mq.Unknown,
    block=mq.block,
    trace=mq.trace,
    minimize=mq.Problem,
)
THEIRS = SimpleNamespace(
    symmetric=lambda n: cp.Variable((n, n), symmetric=True),
    unknown=cp.Variable,
    block=cp.bmat,
    trace=cp.trace,
    minimize=lambda objective, constraints: cp.Problem(cp.Minimize(objective), constraints),
)

#: The optima that SDPLIB 1.2 (Borchers, 1999) publishes, as printed.
SDPLIB_OPTIMA = {
    "control1": "17.78463",
    "control2": "8.300000",
    "control4": "19.79423",
    "truss1": "-8.999996",
    "truss2": "-123.3804",
    "theta1": "23.00000",
    "qap6": "-381.44",
    "gpp100": "-44.9435",
    "hinf1": "2.0326",
    "hinf4": "274.764",
    "hinf5": "363",
}


def random_plant(n, seed=0, is_stable=True):
    """A, B and C, with two inputs and two outputs."""
    rng = np.random.default_rng([n, seed])
    A = rng.standard_normal((n, n)) / np.sqrt(n)
    if is_stable:
        A -= (np.linalg.eigvals(A).real.max() + 0.3) * np.eye(n)
    return A, rng.standard_normal((n, 2)), rng.standard_normal((2, n))


def damped_chain(n):
    """A lightly damped chain of n/2 masses."""
    k, identity = n // 2, np.eye(n)
    K = 2 * np.eye(k) - np.eye(k, k=1) - np.eye(k, k=-1)
    A = np.block([[np.zeros((k, k)), np.eye(k)], [-K, -0.02 * (np.eye(k) + K)]])
    return A, identity[:, [k, n - 1]], identity[[0, k // 2]]


def bounded_real(m, A, B, C):
    """The optimum is the square of the H∞ norm."""
    P, g = m.symmetric(len(A)), m.unknown(())
    M = m.block([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -g * np.eye(B.shape[1])]])
    return m.minimize(g, [M << 0, P >> 0])


def regulator(m, A, B):
    """The optimal P solves the Riccati equation with Q = I and R = I."""
    P, (n, k) = m.symmetric(len(A)), B.shape
    M = m.block([[A.T @ P + P @ A + np.eye(n), P @ B], [B.T @ P, np.eye(k)]])
    return m.minimize(-m.trace(P), [M >> 0])


def common_lyapunov(m, n, count=8):
    """One Lyapunov function for several perturbations of a plant."""
    A, rng = random_plant(n)[0] - 0.5 * np.eye(n), np.random.default_rng(n)
    plants = [A + 0.1 * rng.standard_normal((n, n)) / np.sqrt(n) for _ in range(count)]
    P = m.symmetric(n)
    return m.minimize(m.trace(P), [P >> 0, *(M.T @ P + P @ M << -np.eye(n) for M in plants)])


def state_feedback(m, A, B):
    """K = Y Q⁻¹ stabilises the plant, with the least H₂ cost."""
    n, k = B.shape
    Q, Y, Z = m.symmetric(n), m.unknown((k, n)), m.symmetric(k)
    closed = A @ Q + Q @ A.T + B @ Y + Y.T @ B.T + np.eye(n)
    return m.minimize(m.trace(Q) + m.trace(Z), [closed << 0, m.block([[Z, Y], [Y.T, Q]]) >> 0])


def read_sdpa(path):
    """c, and for each block the sparse matrices F₀, F₁, … of a file in SDPA's sparse format."""
    lines = [line for line in path.read_text().splitlines() if line.strip()[:1] not in '"*']
    numbers = [re.sub(r"[{}(),]", " ", line).split() for line in lines]
    count, blocks = int(numbers[0][0]), int(numbers[1][0])
    c, entries = np.array(numbers[3][:count], float), np.array(numbers[4:], float)
    stacks = []
    for block, order in enumerate(numbers[2][:blocks], start=1):
        k, _, i, j, values = entries[entries[:, 1] == block].T
        i, j, shape = i.astype(int) - 1, j.astype(int) - 1, (abs(int(order)),) * 2
        halves = np.where(i == j, values / 2, values)
        parts = [(halves[k == t], (i[k == t], j[k == t])) for t in range(count + 1)]
        stacks.append([M + M.T for M in (sp.csr_array(part, shape=shape) for part in parts)])
    return c, stacks


def _flat(stack):
    return sp.vstack([F.reshape((1, -1)) for F in stack], format="csr")


def inequality_form(m, c, stacks):
    """Minimise cᵀx subject to Σ xᵢ Fᵢ ⪰ F₀."""
    x = m.unknown(len(c))
    if m is OURS:
        return m.minimize(c @ x, [mq.combine(x, F[1:]) >> F[0] for F in stacks])
    sums = [cp.reshape(_flat(F[1:]).T @ x, F[0].shape, order="C") for F in stacks]
    return m.minimize(c @ x, [S >> F[0].toarray() for S, F in zip(sums, stacks, strict=True)])


def standard_form(m, c, stacks):
    """Minimise -⟨F₀, Y⟩ subject to ⟨Fᵢ, Y⟩ = cᵢ and Y ⪰ 0. Its optimum is minus the other's."""
    pairs = [(F, m.symmetric(F[0].shape[0])) for F in stacks]
    if m is OURS:
        values = sum(mq.inner(F, Y) for F, Y in pairs)
    else:
        values = sum(_flat(F) @ cp.vec(Y, order="C") for F, Y in pairs)
    return m.minimize(-values[0], [values[1:] == c, *(Y >> 0 for _, Y in pairs)])


def agrees(value, name):
    """Whether a value is SDPLIB's, to within one unit of the last digit that is published."""
    published = SDPLIB_OPTIMA[name]
    return abs(value - float(published)) <= 10.0 ** -len(published.partition(".")[2])
