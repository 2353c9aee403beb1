"""The truth about L X R + M X N = C, at sizes where its Kronecker matrix is out of reach.

SciPy's Schur forms give an inverse, and residuals in extended precision refine what it finds.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import ztrtrs

from .extended import LONG
from .random_linear import CLEAR, EPS, ZERO
from .reference import adjoint

#: Only an operator that is far from normal has more tiny singular values than this.
MOST_DEFLATED = 4


def length(M):
    return float(np.sqrt((np.abs(M).astype(LONG) ** 2).sum()))


def extended(M):
    return M.astype(np.result_type(M, LONG))


def is_identity(M):
    return np.array_equal(M, np.eye(len(M)))


def triangular(P, Q):
    """S, T, U and V with P = U S Vᴴ and Q = U T Vᴴ."""
    if is_identity(Q):
        S, U = scipy.linalg.schur(P.astype(complex), "complex")
        return S, Q, U, U
    if is_identity(P):
        T, S, U, V = triangular(Q, P)
        return S, T, U, V
    return scipy.linalg.qz(P.astype(complex), Q.astype(complex), "complex")


def reversed_adjoint(S, T, U, V):
    """The same for Pᴴ and Qᴴ."""
    return adjoint(S)[::-1, ::-1].copy(), adjoint(T)[::-1, ::-1].copy(), V[:, ::-1], U[:, ::-1]


class TwoTerm:
    """The operator X ↦ Σ L X R over two `pairs` (L, R)."""

    def __init__(self, pairs, floor=EPS / 4):
        self.pairs, self._floor = pairs, floor
        self.norm = sum(np.linalg.norm(L, 2) * np.linalg.norm(R, 2) for L, R in pairs) or 1.0
        self._forms = [triangular(*side) for side in zip(*pairs, strict=True)]
        self._adjoint_forms = [reversed_adjoint(*form) for form in self._forms]

    def __call__(self, X):
        """In extended precision."""
        products = [(X if is_identity(L) else extended(L) @ X, R) for L, R in self.pairs]
        return sum(Y if is_identity(R) else Y @ extended(R) for Y, R in products)

    def solve(self, C, is_adjoint=False):
        """With tiny pivots raised to the `floor`."""
        (S, T, U, V), (P, Q, W, Z) = self._adjoint_forms if is_adjoint else self._forms
        Y, floor = adjoint(U) @ C.astype(complex) @ Z, self._floor * self.norm
        for j in range(len(P)):
            M = P[j, j] * S + Q[j, j] * T
            M[np.diag_indices(len(M))] = np.where(np.abs(M.diagonal()) > floor, M.diagonal(), floor)
            known = S @ (Y[:, :j] @ P[:j, j]) + T @ (Y[:, :j] @ Q[:j, j])
            Y[:, j] = ztrtrs(M, Y[:, j] - known)[0]
        return V @ Y @ adjoint(W)

    def least_triple(self, triples, start):
        """The least singular value beside those known, over the norm, and its two vectors."""
        v = start
        for _ in range(2):
            u = without(self.solve(without(v, triples, 2), True), triples, 1)
            u = u / length(u)
            v = without(self.solve(u), triples, 2)
            value, v = 1 / length(v) / self.norm, v / length(v)
        return value, u, v

    def refined(self, C, triples):
        """The solution of least norm without these triples; None if refinement does not settle."""
        X = np.zeros(C.shape, np.result_type(LONG, 1j))
        is_real = not any(map(np.iscomplexobj, [C, *self.pairs[0], *self.pairs[1]]))
        for _ in range(12):
            X = X.real if is_real else X
            step = without(self.solve(without(C - self(X), triples, 1)), triples, 2)
            X = X + step
            if length(step) <= 1e-9 * length(X):
                return X
        # Extended precision has three more digits, so this is all that a condition of 1e13 leaves.
        return X if length(step) <= 1e-6 * length(X) else None


def without(M, triples, place):
    for triple in triples:
        M = M - np.vdot(triple[place], M) * triple[place]
    return M


@dataclass
class Truth:
    """What is certain about an equation."""

    operator: TwoTerm
    C: np.ndarray
    #: The solution of least norm without the `tiny` triples, and that of the data just as it is.
    #: Either is None if it could not be found.
    least: np.ndarray | None
    exact: np.ndarray | None
    #: The singular triples that are zero or borderline.
    tiny: list
    is_rank_clear: bool
    condition: float

    @property
    def unique(self):
        return not self.tiny

    @property
    def inconsistency(self):
        """The share of the right side that lies outside the range."""
        return length(self.C - without(self.C, self.tiny, 1)) / (length(self.C) or 1.0)


def exact_solution(pairs, C, left, right):
    """Found in good units: those of the rows and the columns are `left` and `right`."""
    pairs = [(L / left * left.T, R * right / right.T) for L, R in pairs]
    X = TwoTerm(pairs, EPS**2).refined(C / left / right.T, [])
    return None if X is None else left * X * right.T


def truth(pairs, C, units):
    operator, tiny, rng = TwoTerm(pairs), [], np.random.default_rng(0)
    value = 1.0
    with np.errstate(all="ignore"):
        while len(tiny) < C.size:
            value, *vectors = operator.least_triple(tiny, rng.standard_normal(C.shape))
            if not value <= CLEAR or len(tiny) == MOST_DEFLATED:
                break
            tiny.append((value, *vectors))
        value = 1.0 if len(tiny) == C.size else value
        least = operator.refined(C, tiny)
        exact = exact_solution(pairs, C, *units) if tiny or least is None else least
    is_clear = value > CLEAR and least is not None and all(t[0] < ZERO for t in tiny)
    # A singular value far below rounding is no accident of it, but that of a non-normal operator.
    is_clear &= all(triple[0] > EPS / 1e4 for triple in tiny)
    condition = 1 / value if value > 0 else np.inf
    return Truth(operator, C, least, exact, tiny, bool(is_clear), condition)
