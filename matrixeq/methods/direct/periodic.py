"""Periodic Lyapunov and Sylvester equations: E[k] X[k+1] F[k] + A[k] X[k] B[k] = C[k] in a cycle.

There is exactly one solution when no characteristic multiplier of the left coefficients is the
reciprocal of one of the right. In one of the two terms, the coefficients must be nonsingular for
every k.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...ir.coefficient import Coefficient
from ...ir.cycles import Link, cycle
from ...ir.products import real_unknown_among_complex_data
from ...ir.system import System
from ...ir.term import Term
from ...linalg.dense import Array, Flip
from ...linalg.factorisation import Factorisation, Matrices
from ...linalg.periodic_stein import PeriodicStein
from ...linalg.tolerances import SAME_VALUE
from ..protocol import MethodFailed
from .direct_solver import Recipe, closed_form


def _recognise(model: System) -> Recipe | str:
    if isinstance(links := cycle(model), str):
        return links
    if reason := real_unknown_among_complex_data(model):
        return reason
    spaces, backwards = model.spaces, [Link(k, after, before) for k, before, after in links[::-1]]
    if not all(space.size for space in spaces):
        return "an unknown is empty"
    sweeps = [
        sweep
        for sweep in (links, backwards)
        if all(model.blocks[k].shape == spaces[after.unknown].shape for k, _, after in sweep)
    ]
    if not sweeps:
        return "neither term has square coefficients all round the cycle"
    mirror = spaces[0].mirror
    if any(space.structure for space in spaces) and not (
        mirror
        and all(space.mirror == mirror for space in spaces)
        and all(_keeps_structure(term, mirror) for link in links for term in link[1:])
    ):
        return "the equations do not preserve the structure of the unknowns"
    m, n = (max(space.shape[axis] for space in spaces) for axis in (0, 1))
    work = len(links) * (2e6 + 30 * (m**3 + n**3))
    remark = f"once round a cycle of {len(links)}, in the direction in which errors shrink"
    entries = 6 * len(links) * (m * m + n * n)
    return Recipe(3e7 + work, entries, remark, lambda: [_PeriodicInverse(model, sweeps)])


def _keeps_structure(term: Term, mirror: Flip) -> bool:
    """Whether the term is c · A X A*, with a real c if the star conjugates."""
    left, right = term.coefficients
    if mirror.conjugated and term.scale.imag:
        return False
    if not (left.factors or right.factors):
        return True
    L, R = left.dense(), mirror._replace(negated=False)(right.dense())
    return L.shape == R.shape and bool((abs(L - R) <= SAME_VALUE * abs(L)).all())


class _PeriodicInverse(Factorisation):
    """Solves each equation for X[k+1], going round the cycle in the better-conditioned way."""

    is_stable = False

    def __init__(self, model: System, sweeps: Sequence[list[Link]]) -> None:
        self._model = model
        self._shape = m, n = [max(space.shape[axis] for space in model.spaces) for axis in (0, 1)]
        bare = [sweep for sweep in sweeps if all(link.after.is_bare for link in sweep)]
        options = []
        for sweep in bare[:1] or sweeps:
            with suppress(np.linalg.LinAlgError):
                sides = zip(*(link.after.coefficients for link in sweep), strict=True)
                (E, e), (F, f) = map(_inverses, sides, (m, n))
                options.append((e * f, sweep, E, F))
        if not (options := [o for o in options if all(link.after.scale for link in o[1])]):
            raise MethodFailed("both terms have a singular coefficient somewhere in the cycle")
        _, self._links, self._E, self._F = min(options, key=lambda option: option[0])
        self._scales = np.array([[[link.after.scale]] for link in self._links])
        gains = -np.array([[[link.before.scale]] for link in self._links]) / self._scales
        A, B = (
            _padded([link.before.coefficients[k].dense() for link in self._links], (size, size))
            for k, size in enumerate(self._shape)
        )
        A, B = A if self._E is None else self._E @ A, B if self._F is None else B @ self._F
        # Each side takes the root of the scalar, so a Lyapunov equation keeps two equal cycles.
        roots = np.sqrt(np.abs(gains))
        self._stein = PeriodicStein(A * (roots * np.sign(gains)), (B * roots).mT.conj())

    def solve(self, images: Matrices) -> list[Array]:
        C = _padded([images[link.block] for link in self._links], self._shape) / self._scales
        C = C if self._E is None else self._E @ C
        X = self._mirrored(self._stein.solve(C if self._F is None else C @ self._F))
        places = [link.before.unknown for link in self._links]
        return _unpadded(X, places, [space.shape for space in self._model.spaces])

    def adjoint(self, point: Matrices) -> list[Array]:
        W = _padded([point[link.before.unknown] for link in self._links], self._shape)
        Y = self._stein.solve_adjoint(self._mirrored(W)) / self._scales.conj()
        Y = Y if self._E is None else self._E.mT.conj() @ Y
        Y = Y if self._F is None else Y @ self._F.mT.conj()
        places = [link.block for link in self._links]
        return _unpadded(Y, places, [block.shape for block in self._model.blocks])

    def perturbed(self) -> Factorisation:
        other = copy.copy(self)
        other._stein = self._stein.perturbed()
        return other

    def _mirrored(self, X: Array) -> Array:
        space = self._model.spaces[0]
        return space.project(X) if space.structure else X


def _inverses(sides: Sequence[Coefficient], size: int) -> tuple[Array | None, float]:
    """The stacked inverses, or None for identities, and about the largest condition number."""
    if not any(side.factors for side in sides):
        return None, 1.0
    stack = _padded([np.linalg.inv(side.dense()) for side in sides], (size, size))
    sizes = np.abs(stack).max(axis=(1, 2)) * [side.norm for side in sides]
    return stack, float(sizes.max())


def _padded(matrices: Sequence[Array], shape: Sequence[int]) -> Array:
    """The stack, with zeros where the size of the state varies round the cycle."""
    stack = np.zeros((len(matrices), *shape), np.result_type(float, *{M.dtype for M in matrices}))
    for slot, M in zip(stack, matrices, strict=True):
        slot[: M.shape[0], : M.shape[1]] = M
    return stack


def _unpadded(stack: Array, places: list[int], shapes: Sequence[tuple[int, int]]) -> list[Array]:
    pairs = zip(np.argsort(places), shapes, strict=True)
    return [stack[k, :rows, :columns] for k, (rows, columns) in pairs]


PERIODIC = closed_form("periodic", "periodic Lyapunov and Sylvester equations", _recognise)
