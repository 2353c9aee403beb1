"""ADMM on matrices, for a model with norms (Boyd, Parikh, Chu, Peleato and Eckstein, 2011).

The arguments B(X) + b of each term are split off, and have one penalty. At a fixed point, their
multipliers are the term's subgradient.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....ir.affine import Affine
from ....ir.answer import Answer
from ....ir.coefficient import Coefficient
from ....ir.functions.atoms import Atom
from ....ir.functions.indicators import Origin, Orthant, SemidefiniteCone
from ....ir.magnitudes import data_size
from ....ir.system import System
from ....linalg.dense import Array, joint_norm, norm, power_of_two, probe
from ....linalg.threads import serial_blas
from ...monitor import Monitor
from ..admm.admm_run import AdmmRun
from ..admm.penalties import Penalties
from ..floors import inside_cones
from .frame_solver import Frame, FrameSolver, frame_for
from .proximal_costs import step_seconds
from .proximal_terms import ProximalTerm

#: The accelerator remembers as many steps as fit in this many numbers, up to this many.
_REMEMBERED, _LONGEST_MEMORY = 4_000_000, 20

#: An equation is always active, so its penalty is this many times the others'.
_EQUATION_PENALTY = 300.0


class _Restart(NamedTuple):
    """Where a run ended: the splits in the units of the model as stated, and the penalties."""

    state: list[tuple[Array, Array]]
    level: float
    factors: list[Array]


class ProximalRun(AdmmRun):
    """It works in units in which the unknowns are near 1."""

    def __init__(self, system: System, monitor: Monitor) -> None:
        model = system.normalised
        unit = power_of_two(max(*model.natural_sizes(), data_size(model)) or joint_norm(model.cost))
        self._unit, self._dual_unit = unit, unit * system.objective_unit
        self._model = model = model.in_units_of(unit)
        self._x = [X / unit for X in monitor.start] if monitor.start else model.zeros()
        self._sizes = [size or 1.0 for size in model.natural_sizes()]
        self._terms = self._stated_terms()
        #: For each term that is an unknown's own cone under a congruence: the unknown, and T.
        self._own: dict[int, tuple[int, Array]] = {}
        frames = self._frames_with_own_cones()
        self._blocks = [term.blocks for term in self._terms]
        self._linear = FrameSolver(model, [model.fits, *self._blocks], frames)
        side = model.adjoint(model.fits, [-2 * fit.offset() for fit in model.fits])
        side = [G - C for G, C in zip(side, model.cost, strict=False)] or side
        #: The objective's part of the linear step's right side: minus its gradient at zero.
        self._constant_side = side if model.fits or model.cost else []
        self._step_seconds = step_seconds(model)
        self._is_equation = np.array([term.is_equation for term in self._terms])
        guesses = self._first_penalties()
        self._least_penalty = guesses.min()
        rows = [self._rows(blocks) for blocks in self._blocks]
        memory = min(_REMEMBERED // sum(map(len, rows)), _LONGEST_MEMORY)
        super().__init__(monitor, Penalties(self._terms, list(np.sqrt(guesses))), rows, memory)
        if isinstance(last := monitor.restart, _Restart):
            if [len(z) for z, _ in last.state] == list(map(len, rows)):
                self._penalties.level, self._penalties.factors = last.level, last.factors
                self._resume([(z / unit, y / self._dual_unit) for z, y in last.state])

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
            X, T = Affine.unknown(k, space.shape), frames[k].left
            if may_stretch and T is not None:
                X = X.multiplied(inverse := Coefficient.of(np.linalg.inv(T)), inverse.H)
                self._own[len(self._terms)] = k, T
            if space.psd:
                self._terms.append(ProximalTerm((Atom(SemidefiniteCone(), X),)))
        return frames

    @property
    def seconds(self) -> float:
        return self.steps * self._step_seconds

    @property
    def growth(self) -> float:
        """How many times larger the unknowns are than the data suggests; 0 without data."""
        return joint_norm(self._x) / (max(self._model.natural_sizes(max)) or np.inf)

    def step(self) -> None:
        with serial_blas(max(min(space.shape) for space in self._model.spaces)):
            super().step()

    def point(self) -> list[Array]:
        return [self._unit * X for X in self._x]

    def answer(self, is_exact: bool, converged: bool) -> Answer:
        """If `is_exact`, each bare unknown is a proximal point, with its zeros and its rank."""
        model, unit, restart = self._model, self._unit, None
        point = [unit * X for X in inside_cones(model, self._proximal_point(is_exact))]
        slopes = []
        for term, w, at in zip(self._terms, self._weights, self._spans, strict=True):
            # An equation's multiplier has no sign, so take the one from the linear step.
            u = self.u[at] + self.move[at] if term.is_equation else self.u[at]
            slopes.append(self._matrices(term.blocks, unit * w * u)[: len(term.atoms)])
        first, count = len(model.penalties), len(model.penalties) + len(model.bounds)
        free, entrywise, conic = model.by_kind(
            [Y for (Y,) in slopes[count:][: len(model.constraints)]]
        )
        if self._monitor.wants_restart:
            state = [(unit * z, self._dual_unit * y) for z, y in self._unweighted()]
            restart = _Restart(state, self._penalties.level, self._penalties.factors)
        return Answer(
            point,
            free + [-Y for Y in entrywise + conic],
            converged,
            subgradients=[G for own in slopes[:count] for G in own],
            bound_multipliers=(unit * self._rho * self._shares)[first:count].tolist(),
            restart=restart,
        )

    def _proximal_point(self, is_exact: bool) -> list[Array]:
        point, exact = list(self._x), []
        for place, (term, share) in enumerate(zip(self._terms, self._shares, strict=True)):
            values = self._matrices(term.blocks, self.v[self._spans[place]])
            for atom, V in zip(term.atoms, values, strict=False):
                terms, w = atom.block.terms, self._weights[place]
                if place in self._own:
                    k, T = self._own[place]
                    point[k] = T @ atom.function.prox(V / w, 1.0) @ T.conj().T
                elif is_exact and share and len(terms) == 1 and terms[0].is_bare:
                    exact += [(atom, V, w, share)] * (atom.function.degree == 1)
        # Each overwrites the one before. Orthants go first, and entrywise norms last.
        exact.sort(
            key=lambda e: (not isinstance(e[0].function, Orthant), e[0].function.is_entrywise)
        )
        for atom, V, w, share in exact:
            (only,), Z = atom.block.terms, atom.function.prox(V / w, share * atom.weight)
            point[only.unknown] = only.preimage(
                Z - atom.block.offset() if atom.block.constant else Z
            )
        return point

    def _excess(self, v: Array) -> Array:
        u, self._shares = np.empty_like(v), []
        for term, w, at in zip(self._terms, self._weights, self._spans, strict=True):
            found, share = term.excess(self._matrices(term.blocks, v[at] / w), w.item() ** -2)
            self._shares.append(share)
            for U, room in zip(found, self._matrices(term.blocks, u[at]), strict=True):
                np.multiply(U, w, out=room)
        return u

    def _move(self, v: Array, u: Array) -> Array:
        move, triples = u - v, list(zip(self._blocks, self._weights, self._spans, strict=True))

        def targets() -> Iterator[Array]:
            for blocks, w, at in triples:
                reflected = move[at] + u[at]
                reflected *= -w
                for block, R in zip(blocks, self._matrices(blocks, reflected), strict=True):
                    yield R - w * w * block.offset() if block.constant else R

        side = self._model.adjoint([b for blocks in self._blocks for b in blocks], targets())
        side = [G + P for G, P in zip(side, self._constant_side, strict=False)] or side
        self._x = self._linear.solve(side, self._x)
        del side
        for blocks, w, at in triples:
            for block, room in zip(blocks, self._matrices(blocks, move[at]), strict=True):
                room += w * block.value(self._x)
        return move

    def _residual(self) -> float:
        """The larger of the relative primal residual and the relative dual residual."""
        size, w = max(joint_norm(self._x), min(self._sizes)), np.sqrt(self._rho)
        moves, duals = (np.array(list(map(norm, self._pieces(v)))) for v in (self.move, self.u))
        slope = norm((w * duals)[~self._is_equation])
        slope += joint_norm(self._constant_side) + 2 * self._model.fit_norm**2 * size
        slope = max(slope, 1e-3 * self._least_penalty * size)
        return max(norm(moves / w) / size, norm((w * moves)[~self._is_equation]) / slope)

    def _factor(self) -> None:
        self._rho = np.concatenate(self._weights) ** 2
        self._linear.factor([2.0, *self._rho])

    def _rows(self, blocks: list[Affine]) -> Array:
        """The blocks' values as one real vector, in which a complex entry takes two places."""
        return np.concatenate(
            [np.asarray(b.value(self._x), self._dtype(b)).ravel().view(float) for b in blocks]
        )

    def _matrices(self, blocks: list[Affine], rows: Array) -> list[Array]:
        """The inverse of `_rows`, as views of the vector."""
        matrices, start = [], 0
        for block in blocks:
            matrices.append(np.ndarray(block.shape, self._dtype(block), rows, start))
            start += matrices[-1].nbytes
        return matrices

    def _dtype(self, block: Affine) -> type:
        spaces = (self._model.spaces[term.unknown] for term in block.terms)
        return complex if block.is_complex or any(s.is_complex for s in spaces) else float

    def _slope_and_size(self, atom: Atom) -> tuple[float, float]:
        """The atom's slope, and the norm of its argument, at a random matrix of the data's size."""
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
        return penalties * np.where(self._is_equation, _EQUATION_PENALTY, 1.0)
