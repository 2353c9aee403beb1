"""Conic models whose outcome is known by construction: the solution first, and then the data.

All is drawn in units in which the data is near 1. Other units come only as a model is stated.
"""

import operator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

import matrixeq as mq

from .extended import LONG, extended_svd
from .random_linear import CLEAR, ZERO, HarshDraw, length
from .reference import LinearModel, adjoint, combined, real_vector, structured

#: Data that cancels to less than this is zero. Left as it is, its noise would be the whole model.
NOISE = 1e-14

RELATIONS = {"==": operator.eq, ">=": operator.ge, ">>": operator.rshift}


def diag(E):
    return E.diagonal() if isinstance(E, np.ndarray) else mq.diag(E)


def real(E):
    return (E + E.conj()) / 2


def trace(E):
    return real(np.trace(E) if isinstance(E, np.ndarray) else mq.trace(E))


def hermitian(M):
    return (M + adjoint(M)) / 2


def doubled(M):
    """From extended precision to double."""
    return np.asarray(M, complex if np.iscomplexobj(M) else float)


def spectral_norm(M):
    return float(np.linalg.norm(M.astype(float), 2))


@dataclass
class Rule:
    """side(*unknowns) ==, >= or >> right, for a linear side that takes arrays and expressions."""

    relation: str
    side: object
    right: np.ndarray
    multiplier: np.ndarray
    #: Whether psd=True says it.
    is_declared: bool = False

    def violation(self, point):
        slack = doubled(self.side(*point) - self.right)
        if self.relation == ">>":
            return max(length(real_vector([slack - adjoint(slack)])), -np.linalg.eigvalsh(slack)[0])
        return length(real_vector([slack if self.relation == "==" else slack.real.clip(None, 0)]))


@dataclass
class Planted:
    """Minimise ‖fit - target‖² + Re⟨cost, unknowns⟩ under the rules, and what must come of it."""

    draw: HarshDraw
    #: The solution; or the limit, outside the cone, of what is fitted; or else of a typical size.
    point: list = field(default_factory=list)
    flags: list = field(default_factory=list)
    rules: list = field(default_factory=list)
    fit: object = None
    target: np.ndarray | None = None
    cost: list | None = None
    #: "solved", "not_attained", "infeasible" or "unbounded".
    outcome: str = "solved"
    #: The relative change in the data that might give it another outcome.
    margin: float = 1.0
    #: Whether the multipliers show that the point is optimal, and not only that it is feasible.
    is_optimal: bool = False

    def unknown(self, value, multiplier=None, **flags):
        """Add an unknown. With a multiplier, it is semidefinite."""
        index = len(self.point)
        if multiplier is not None:
            zero = np.zeros(value.shape)
            self.rules.append(Rule(">>", lambda *Xs: Xs[index], zero, multiplier, True))
            flags |= {"hermitian": True, "psd": True}
        self.point.append(value.astype(np.result_type(value, LONG)))
        self.flags.append({"complex": np.iscomplexobj(value)} | flags)

    def require(self, relation, side, slack=0.0, multiplier=None, right=None):
        """Add a rule that the point meets with this slack."""
        right = doubled(side(*self.point) - slack) if right is None else np.asarray(right)
        right = right * (np.abs(right).max() > NOISE)
        if multiplier is None:
            multiplier = self.draw.any(*right.shape) * (relation == "==")
        right = hermitian(right) if relation == ">>" else right.real if relation == ">=" else right
        self.rules.append(Rule(relation, side, right, np.asarray(multiplier)))

    def minimise(self, fit=None, has_cost=None):
        """Derive the target and the cost from the optimality conditions.

        By default there is a cost only if no residual could balance the multipliers.
        """
        self.fit, self.is_optimal = fit, True
        pull = sum(self.matrix(rule.side).T @ real_vector([rule.multiplier]) for rule in self.rules)
        if fit is not None:
            image, (W, s, V) = fit(*self.point), self.fit_factors
            has_cost = len(s) < len(V) if has_cost is None else has_cost
            residual = real_vector([self.draw.any(*image.shape)]).astype(LONG)
            if not has_cost:
                balancing = W / s @ (V.T @ pull / s)
                balancing = balancing / (length(balancing) or 1.0)
                residual = balancing + self.draw.rng.integers(2) * (
                    residual - W / s**2 @ (W.T @ residual)
                )
            residual *= self.draw.misfit * s.max(initial=0)
            pull = pull * s.max(initial=1) ** 2 - 2 * self.matrix(fit).T @ residual
            parts = residual.reshape(2, *image.shape)
            self.target = doubled(image - parts[0] - (1j * parts[1] if self.draw.is_complex else 0))
            self.target *= np.abs(self.target).max() > NOISE * s.max(initial=0)
        if fit is None or has_cost:
            self.cost = [doubled(C) for C in combined(self.basis, pull)]
        return self

    def expecting(self, outcome, margin):
        self.outcome, self.margin = outcome, margin
        return self

    @cached_property
    def basis(self):
        shapes = [(X.shape, flags) for X, flags in zip(self.point, self.flags, strict=True)]
        model = LinearModel(shapes)
        return [
            structured(model, [M.astype(np.result_type(M, LONG)) for M in member])
            for member in model.basis()
        ]

    def matrix(self, side):
        return np.array([real_vector([side(*member)]) for member in self.basis]).T

    @cached_property
    def fit_factors(self):
        """F V, s and V, for the singular values of the fit that are not zero."""
        W, s, V = extended_svd(self.matrix(self.fit))
        kept = s > ZERO * s.max()
        return W[:, kept], s[kept], V[:, kept]

    def misfit(self, point):
        return length(real_vector([self.fit(*point) - self.target])) if self.fit else 0.0

    def objective(self, point):
        linear = real_vector(self.cost) @ real_vector(point) if self.cost else 0.0
        return self.misfit(point) ** 2 + float(linear)

    def singular_values(self, with_active):
        """The relative singular values of all that holds the solution in place.

        That is the fit and the equations and, if wanted, what has a multiplier to keep it active.
        """
        sides = [self.fit] * bool(self.fit) + [r.side for r in self.rules if r.relation == "=="]
        bands = [M / (spectral_norm(M) or 1.0) for M in map(self.matrix, sides)]
        for rule in self.rules if with_active else []:
            Y, side = rule.multiplier, rule.side
            if rule.relation != "==":
                times = np.matmul if rule.relation == ">>" else np.multiply
                band = self.matrix(lambda *Xs: times(side(*Xs), Y))  # noqa: B023
                bands.append(band / (spectral_norm(self.matrix(side)) or 1.0))
        return extended_svd(np.vstack([*bands, np.zeros((len(self.basis),) * 2)]))[1].astype(float)

    @cached_property
    def condition(self):
        """Of the worst of the fit and the equations, each on the complement of its null space."""
        sides = [self.fit] * bool(self.fit) + [r.side for r in self.rules if r.relation == "=="]
        spectra = [extended_svd(self.matrix(side))[1] for side in sides] + [
            self.singular_values(False)
        ]
        return max(
            [1.0] + [float(s.max() / s[s > ZERO * s.max()].min()) for s in spectra if s.any()]
        )

    @property
    def is_rank_clear(self):
        return self.condition < 1 / CLEAR

    def problem(self):
        """The Problem in the draw's units, and its unknowns."""
        draw, rng = self.draw, np.random.default_rng(self.draw.seed)
        Xs = [mq.Unknown(X.shape, **flags) for X, flags in zip(self.point, self.flags, strict=True)]
        constraints = []
        for rule in (rule for rule in self.rules if not rule.is_declared):
            gain = draw.gain ** rng.choice([-1, 0, 1])
            if rule.right.ndim and draw.imbalance > 1:
                rows = draw.imbalance ** -rng.random(len(rule.right))
                rows = (rows * np.ones(rule.right.shape).T).T
                gain = gain * (np.sqrt(rows * rows.T) if rule.relation == ">>" else rows)
            relation = RELATIONS[rule.relation]
            constraints.append(relation(gain * rule.side(*Xs), gain * draw.size * rule.right))
        addends = []
        if self.fit:
            addends += [mq.sum_squares(draw.gain * (self.fit(*Xs) - draw.size * self.target))]
        for C, X in zip(self.cost or [], Xs, strict=False):
            addends += [trace(draw.gain**2 * draw.size * adjoint(C) @ X)]
        return mq.Problem(sum(addends) if addends else None, constraints, Xs), Xs
