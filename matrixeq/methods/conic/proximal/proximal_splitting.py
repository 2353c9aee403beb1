"""ADMM on matrices, for a model with norms (Boyd, Parikh, Chu, Peleato and Eckstein, 2011).

Each term's argument B(X) + b has a copy v, which its proximal map splits into z + u. Then X
minimises the squares plus Σ ρ ‖B(X) + b - z + u‖² / 2, and v moves by B(X) + b - z. At a fixed
point, ρ u is the term's subgradient.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....ir.affine import Affine, Point
from ....ir.answer import Answer
from ....ir.coefficient import Coefficient
from ....ir.conic_models import bare
from ....ir.functions.atoms import Atom
from ....ir.functions.indicators import Origin, Orthant, SemidefiniteCone
from ....ir.system import System
from ....linalg.anderson import Anderson
from ....linalg.dense import Array, flattened, joint_norm, norm, probe, ratio, unflattened
from ..floors import inside_cones
from .frame_solver import Frame, FrameSolver, frame_for
from .proximal_terms import ProximalTerm

#: Over-relaxation. The iteration converges for any value below 2.
_RELAXATION = 1.6

#: The accelerator remembers as many steps as fit in this many numbers, up to this many.
_REMEMBERED, _LONGEST_MEMORY = 4_000_000, 10

#: The moves of a large matrix are measured on about this many of its entries.
_SAMPLED = 100_000

#: An equation is always active, so its penalty is this many times the others'.
_EQUATION = 300.0

#: The limits on one change of the common level of the penalties, and on a term's own factor.
_SMALLEST_CHANGE, _LARGEST_CHANGE, _WIDEST_FACTOR = 1.5, 10.0, 300.0


class Restart(NamedTuple):
    """Where a run ended, in the units of the model as stated: for each term z, ρ u and ρ."""

    z: list[list[Array]]
    y: list[list[Array]]
    penalties: Array


class _Part(NamedTuple):
    """One block during a step."""

    penalty: float
    block: Affine
    v: Array
    u: Array

    def target(self) -> Array:
        """ρ (z - u - b), towards which the linear step pulls the block."""
        reflected = self.v - 2 * self.u
        return self.penalty * (
            reflected - self.block.offset() if self.block.constant else reflected
        )


class ProximalSplitting:
    """For a normalised model in which the unknowns are near 1."""

    def __init__(self, model: System, start: Point, restart: Restart | None) -> None:
        self._model, self.x = model, list(start)
        self._sizes = [size or 1.0 for size in model.natural_sizes()]
        self._terms = self._stated_terms()
        #: For each term that is an unknown's own cone under a congruence: the unknown, and T.
        self._own: dict[int, tuple[int, Array]] = {}
        self._frames = self._frames_with_own_cones()
        self._is_equation = np.array([isinstance(t.atoms[0].function, Origin) for t in self._terms])
        self._blocks = [term.blocks for term in self._terms]
        self.linear = FrameSolver(model, [model.fits, *self._blocks], self._frames)
        self._pull = model.adjoint(model.fits, [-2 * fit.offset() for fit in model.fits])
        self._pull = [G - C for G, C in zip(self._pull, model.cost, strict=False)] or self._pull
        self._pull = self._pull if model.fits or model.cost else []
        entries = sum(block.size for group in self._blocks for block in group)
        memory = min(_REMEMBERED // entries, _LONGEST_MEMORY)
        self._accelerator = Anderson(memory) if memory > 1 else None
        self.penalties, self._guess = (self._first_penalties(),) * 2
        self._v = [[block.value(self.x) for block in group] for group in self._blocks]
        if restart and [[Z.shape for Z in z] for z in restart.z] == [
            [V.shape for V in v] for v in self._v
        ]:
            self.penalties = restart.penalties
            self._v = self._joined(restart.z, restart.y)
        self._u: list[list[Array]] = []
        self._anchor: Restart | None = None
        self._next = self._v
        self.linear.factor([2.0, *self.penalties])

    def _stated_terms(self) -> list[ProximalTerm]:
        """Penalties, bounds and constraints, in that order."""
        model = self._model
        terms = [ProximalTerm((atom,)) for atom in model.penalties]
        for bound in model.bounds:
            gain = sum(self._slope_and_size(atom)[0] for atom in bound.atoms)
            terms.append(ProximalTerm.of_bound(bound, gain))
        sets = Origin(), Orthant(), SemidefiniteCone()
        for kind, blocks in zip(sets, model.by_kind(model.constraints), strict=True):
            terms += [ProximalTerm((Atom(kind, block),)) for block in blocks]
        return terms

    def _frames_with_own_cones(self) -> list[Frame]:
        """Choose each unknown's frame, and add a term for its own cone that is entrywise there."""
        model, frames = self._model, []
        blocks = [*model.fits, *(block for term in self._terms for block in term.blocks)]
        met_bare = {term.unknown for block in blocks for term in block.terms if term.is_bare}
        for k, space in enumerate(model.spaces):
            may_stretch = space.psd and k not in met_bare
            frames.append(frame_for(model, k, blocks, may_stretch))
            X, T = bare(k, space.shape), frames[k].left
            if may_stretch and T is not None:
                X = X.multiplied(inverse := Coefficient.of(np.linalg.inv(T)), inverse.H)
                self._own[len(self._terms)] = k, T
            if space.psd:
                self._terms.append(ProximalTerm((Atom(SemidefiniteCone(), X),)))
        return frames

    def step(self) -> None:
        """The proximal maps, and one linear solve."""
        self._v, self._u = self._next, []
        triples = zip(self._terms, self._v, self.penalties, strict=True)
        found = [term.excess(v, 1 / rho) for term, v, rho in triples]
        self._u, self._shares = [u for u, _ in found], [share for _, share in found]
        parts = [
            _Part(rho, *part)
            for rho, *lists in zip(self.penalties, self._blocks, self._v, self._u, strict=True)
            for part in zip(*lists, strict=True)
        ]
        side = self._model.adjoint([part.block for part in parts], map(_Part.target, parts))
        side = [G + P for G, P in zip(side, self._pull, strict=False)] or side
        self.x = self.linear.solve(side, self.x)
        del side
        following, misses = [], []
        for part in parts:
            move = part.block.value(self.x) - part.v + part.u
            misses.append(norm(move))
            following.append(part.v + _RELAXATION * move)
        self._measure(parts, np.array(misses))
        rest = iter(self._accelerated(parts, following))
        self._next = [[next(rest) for _ in group] for group in self._blocks]

    def _accelerated(self, parts: list[_Part], following: list[Array]) -> list[Array]:
        """The iteration is non-expansive in the norm that the penalties weigh."""
        if self._accelerator is None:
            return following
        roots = [math.sqrt(part.penalty) for part in parts]
        old, new = (
            flattened(r * V for r, V in zip(roots, kind, strict=True))
            for kind in ([part.v for part in parts], following)
        )
        leap = self._accelerator.step(old.astype(new.dtype, copy=False), new)
        triples = zip(
            unflattened(leap, (V.shape for V in following)), following, roots, strict=True
        )
        return [(V if np.iscomplexobj(F) else V.real) / r for V, F, r in triples]

    def adapt(self) -> None:
        """Rebalance the penalties by how far z and u have moved (Applegate and others, 2021)."""
        anchor, self._anchor = self._anchor, (now := self.restart(is_sampled=True))
        if anchor is None:
            return
        z, y = (
            np.array(
                [
                    joint_norm(A - B for A, B in zip(*pair, strict=True))
                    for pair in zip(new, old, strict=True)
                ]
            )
            for new, old in zip(now[:2], anchor[:2], strict=True)
        )
        primal, dual = self.penalties * z * z, y * y / self.penalties * ~self._is_equation
        if not (primal.sum() + dual.sum() > 0):
            return
        level = np.clip(
            ratio(dual.sum(), primal.sum()) ** 0.25, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE
        )
        a, b = primal / (primal.sum() or 1.0), dual / (dual.sum() or 1.0)
        lean = np.divide(b + a / 100, a + b / 100, out=np.ones(len(a)), where=a + b > 0) ** 0.25
        factors = self.penalties * level * lean / self._guess
        centre = np.exp(np.log(factors[~self._is_equation]).mean())
        factors = np.where(
            self._is_equation,
            centre,
            factors.clip(centre / _WIDEST_FACTOR, centre * _WIDEST_FACTOR),
        )
        penalties = self._guess * factors.clip(1e-9, 1e9)
        if np.abs(np.log(penalties / self.penalties)).max() > math.log(_SMALLEST_CHANGE):
            self._next = [
                [V + (change - 1) * U for V, U in zip(v, u, strict=True)]
                for v, u, change in zip(self._v, self._u, self.penalties / penalties, strict=True)
            ]
            self.penalties = penalties
            self.linear.factor([2.0, *penalties])
            if self._accelerator:
                self._accelerator.reset()

    def restart(self, is_sampled: bool = False) -> Restart:
        """The present state. It is valid between a step and the next change of the penalties."""

        def seen(V: Array) -> Array:
            stride = V.size // _SAMPLED | 1
            return V.ravel()[::stride] * stride**0.5 if is_sampled else V

        pairs = [list(zip(v, u, strict=True)) for v, u in zip(self._v, self._u, strict=True)]
        z = [[seen(V) - seen(U) for V, U in own] for own in pairs]
        y = [[rho * seen(U) for U in u] for rho, u in zip(self.penalties, self._u, strict=True)]
        return Restart(z, y, self.penalties)

    def answer(self, is_exact: bool) -> Answer:
        """If `is_exact`, each bare unknown is a proximal point, with its zeros and its rank."""
        model, point, exact = self._model, list(self.x), []
        for place, (term, v, share) in enumerate(
            zip(self._terms, self._v, self._shares, strict=True)
        ):
            for atom, V in zip(term.atoms, v, strict=False):
                terms = atom.block.terms
                if place in self._own:
                    k, T = self._own[place]
                    point[k] = T @ atom.function.prox(V, 1.0) @ T.conj().T
                elif is_exact and share and len(terms) == 1 and terms[0].is_bare:
                    exact += [(atom, V, share)] * (atom.function.degree == 1)
        # Of several, the last one holds: sets go first, then ranks, and then zeros.
        exact.sort(
            key=lambda e: (not isinstance(e[0].function, Orthant), e[0].function.is_entrywise)
        )
        for atom, V, share in exact:
            (only,), Z = atom.block.terms, atom.function.prox(V, share * atom.weight)
            point[only.unknown] = only.preimage(
                Z - atom.block.offset() if atom.block.constant else Z
            )
        count = len(model.penalties) + len(model.bounds)
        slopes = [[rho * U for U in u] for rho, u in zip(self.penalties, self._u, strict=True)]
        subgradients = [
            G for t, y in zip(self._terms[:count], slopes, strict=False) for G in y[: len(t.atoms)]
        ]
        prices = (self.penalties * self._shares)[len(model.penalties) : count].tolist()
        free, entrywise, conic = model.by_kind(
            [y[0] for y in slopes[count:][: len(model.constraints)]]
        )
        # An equation sets no sign, so it can have the multiplier that the linear step has found.
        triples = zip(free, self.penalties[count:], model.equations, strict=False)
        free = [Y + rho * block.value(self.x) for Y, rho, block in triples]
        multipliers = free + [-Y for Y in entrywise + conic]
        return Answer(
            inside_cones(model, point), multipliers, subgradients=subgradients, prices=prices
        )

    def _measure(self, parts: list[_Part], misses: Array) -> None:
        """The misses of the copies beside the unknowns, and their pull beside the gradient."""
        model = self._model
        self.size = max(joint_norm(self.x), min(self._sizes))
        penalties = np.array([part.penalty for part in parts])
        is_free = ~np.repeat(self._is_equation, list(map(len, self._blocks)))
        slope = norm(penalties * is_free * [norm(part.u) for part in parts])
        slope += joint_norm(self._pull) + 2 * model.fit_norm**2 * self.size
        slope = max(slope, 1e-3 * self._guess.min() * self.size)
        self.error = max(norm(misses) / self.size, norm(penalties * is_free * misses) / slope)

    def _joined(self, z: list[list[Array]], y: list[list[Array]]) -> list[list[Array]]:
        triples = zip(z, y, self.penalties, strict=True)
        return [[Z + Y / rho for Z, Y in zip(zs, ys, strict=True)] for zs, ys, rho in triples]

    def _slope_and_size(self, atom: Atom) -> tuple[float, float]:
        """Of the atom and its argument, at a matrix like its data."""
        size = atom.data_norm or atom.block.image_bound(self._sizes) or 1.0
        V = probe(atom.block.shape)
        V = V * (size / norm(V))
        return atom.weight * atom.function.slope(V, atom.function.value(V)), size

    def _first_penalties(self) -> Array:
        """A function's slope over its argument's size. Sets take theirs from the objective."""
        model = self._model
        own = [slope / size for slope, size in map(self._slope_and_size, model.penalties)]
        level = max([*own, model.fit_norm**2 / 5, joint_norm(model.cost) / max(self._sizes)]) or 1.0
        penalties = np.array(own + [level] * (len(self._terms) - len(own)))
        if model.fits:
            penalties = np.maximum(penalties, model.fit_norm**2 / 5)
        return penalties * np.where(self._is_equation, _EQUATION, 1.0)
