"""The linear step K = Σ w Bᴴ B, in bases that make it act on each entry by itself.

Masks and weights are entrywise as they stand. A product A X B is so in the eigenvectors of Aᴴ A
and B Bᴴ, which are found once and serve for every penalty. Where no such bases exist, the
nearest entrywise operator preconditions conjugate gradients.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....ir.affine import Affine, Point
from ....ir.coefficient import Coefficient
from ....ir.system import System
from ....ir.term import Term
from ....linalg.cones import hermitian_part
from ....linalg.conjugate_gradients import conjugate_gradients
from ....linalg.dense import Array, flattened, joint_norm, norm, probe, unflattened
from ....linalg.tolerances import EPS
from ..admm.sets import rank_one, typical

#: Eigenvectors of a larger matrix cost more than they save.
_LARGEST_FRAME = 3000

#: An operator is taken to be entrywise if a probe misses by no more than this.
_SAME = 1e-11

#: Enough random vectors to know the length of every column within a factor of two.
_PROBES = 8

#: The relative residual and the most steps of conjugate gradients. Each solve corrects the one
#: before, so its error shrinks as ADMM converges.
_REDUCTION, _MOST_INNER_STEPS = 1e-3, 200

#: A congruence treats no singular value as below this share of the largest, to bound its condition.
_WEAKEST = 1e-5


class Frame(NamedTuple):
    """X = left Y rightᴴ, where None stands for the identity."""

    left: Array | None = None
    right: Array | None = None

    @property
    def is_identity(self) -> bool:
        return self.left is None and self.right is None

    def point(self, Y: Array) -> Array:
        Y = Y if self.left is None else self.left @ Y
        return Y if self.right is None else Y @ self.right.conj().T

    def slope(self, G: Array) -> Array:
        """The adjoint of `point`."""
        G = G if self.left is None else self.left.conj().T @ G
        return G if self.right is None else G @ self.right


def frame_for(model: System, index: int, blocks: Sequence[Affine], may_stretch: bool) -> Frame:
    """Orthonormal bases, or for a semidefinite X in one product, a congruence.

    That congruence makes both Gram matrices diagonal, with a product near 1 (Liao and Bai, 2003).
    """
    space, grams, count = model.spaces[index], [None, None], 0
    is_hermitian = space.hermitian or (space.symmetric and not space.is_complex)
    if space.subspaces or (space.structure and not is_hermitian):
        return Frame()
    for term in (term for block in blocks for term in block.terms if term.unknown == index):
        own = _grams(term, space.is_complex)
        count += any(G is not None for G in own)
        grams = [
            G if S is None else S if G is None else S + G for S, G in zip(grams, own, strict=True)
        ]
    if not count:
        return Frame()
    if not is_hermitian:
        return Frame(*(None if G is None else np.linalg.eigh(G)[1] for G in grams))
    P, Q = (np.eye(space.shape[0]) if G is None else G for G in grams)
    values, T = np.linalg.eigh(P + Q)
    if may_stretch and count == 1:
        T = T / np.sqrt(np.maximum(values, _WEAKEST**2 * values[-1]))
        T = T @ np.linalg.eigh(hermitian_part(T.conj().T @ P @ T))[1]
        p, q = (np.sum(T.conj() * (G @ T), axis=0).real for G in (P, Q))
        T = T / np.maximum(p * q, _WEAKEST**2 * ((p * q).max() or 1.0)) ** 0.25
    return Frame(T, T)


def _grams(term: Term, is_complex: bool) -> list[Any]:
    """Lᴴ L and R Rᴴ over their norms, as they act on X itself; None for a sparse or a thin side."""

    def gram(side: Coefficient) -> Array | None:
        is_dense = any(isinstance(M, np.ndarray) and min(M.shape) > 1 for M in side.factors)
        if not (is_dense and side.shape[1] <= _LARGEST_FRAME and side.norm):
            return None
        M = side.dense() / side.norm
        G = M.conj().T @ M
        G = G.conj() if term.conjugated != term.transposed else G
        return G if is_complex else G.real

    grams = [gram(term.chain.first.left), gram(term.chain.first.right.H)]
    return grams[::-1] if term.transposed else grams


class FrameSolver:
    """Solves with K, for groups of blocks B that each have one weight w."""

    def __init__(
        self, model: System, groups: Sequence[Sequence[Affine]], frames: list[Frame]
    ) -> None:
        self._model, self._groups, self._frames = model, groups, frames
        self._grams = [[self._entrywise(block) for block in group] for group in groups]
        self._is_exact: bool | None = None
        #: How many products with K conjugate gradients have taken.
        self.products = 0

    def factor(self, weights: Sequence[float]) -> None:
        """Get ready for these weights."""
        spaces, total = self._model.spaces, {(k, k): 0.0 for k in range(len(self._frames))}
        self._weights = list(weights)
        for weight, grams in zip(weights, self._grams, strict=True):
            for pair, D in (item for gram in grams for item in gram.items()):
                total[pair] = total.get(pair, 0.0) + weight * D
        coupled = sorted({a for a, b in total if a != b})
        self._inverse = {(a, a): _reciprocal(total[a, a]) for a in range(len(spaces))}
        if 1 < len(coupled) <= 4 and len({spaces[a].shape for a in coupled}) == 1:
            entries = np.broadcast_arrays(
                *(total.get((a, b), 0.0) for a in coupled for b in coupled)
            )
            H = np.stack(entries, axis=-1).reshape(*entries[0].shape, len(coupled), -1)
            H = np.linalg.pinv(H, 100 * EPS, hermitian=True)
            for i, a in enumerate(coupled):
                self._inverse |= {(a, b): H[..., i, j] for j, b in enumerate(coupled)}
        if self._is_exact is None:
            image = self._times([space.random(k) for k, space in enumerate(spaces)])
            again = self._times(self._preconditioned(image))
            miss = joint_norm(G - H for G, H in zip(image, again, strict=True))
            self._is_exact = miss <= _SAME * joint_norm(image)

    def solve(self, side: Point, near: Point) -> list[Array]:
        """K⁻¹ side. If that is not exact, it has a few more digits than `near`."""
        if self._is_exact:
            return self._preconditioned(side)
        model, shapes = self._model, [space.shape for space in self._model.spaces]

        def point(x: Array) -> list[Array]:
            return model.project(unflattened(x, shapes))

        change, _, steps = conjugate_gradients(
            lambda x: flattened(self._times(point(x))),
            lambda x: flattened(self._preconditioned(point(x))),
            flattened(side) - flattened(self._times(near)),
            _REDUCTION,
            _MOST_INNER_STEPS,
        )
        self.products += steps
        return point(flattened(near) + change)

    def _times(self, point: Point) -> list[Array]:
        pairs = [
            (w, b) for w, group in zip(self._weights, self._groups, strict=True) for b in group
        ]
        return self._model.adjoint([b for _, b in pairs], (w * b.apply(point) for w, b in pairs))

    def _preconditioned(self, side: Point) -> list[Array]:
        slopes = [frame.slope(G) for frame, G in zip(self._frames, side, strict=True)]
        found: dict[int, Array] = {}
        for (a, b), H in self._inverse.items():
            found[a] = found[a] + H * slopes[b] if a in found else H * slopes[b]
        return self._model.project([frame.point(found[a]) for a, frame in enumerate(self._frames)])

    def _entrywise(self, block: Affine) -> dict[tuple[int, int], Any]:
        """Bᴴ B between each two unknowns, as a number or as a weight on each entry."""
        spaces, frames, found = self._model.spaces, self._frames, {}
        own = {t.unknown: [s for s in block.terms if s.unknown == t.unknown] for t in block.terms}
        if all(
            t.is_bare and t.flip == (False,) * 3 and frames[t.unknown].is_identity
            for t in block.terms
        ):
            scales = {a: sum(term.scale for term in terms) for a, terms in own.items()}
            return {(a, b): np.conj(scales[a]) * scales[b] for a in own for b in own}

        def pulled_back(a: int, Y: Array) -> Array:
            G = frames[a].slope(sum(term.adjoint(Y) for term in own[a]))  # type: ignore[arg-type]
            return G if spaces[a].is_complex else G.real

        def image(b: int, Y: Array) -> Array:
            return sum(term.apply(frames[b].point(Y)) for term in own[b])  # type: ignore[return-value]

        for a, b in [(a, b) for a in own for b in own if a == b or len(own) <= 4]:
            if spaces[a].shape != spaces[b].shape:
                continue
            Y = probe(spaces[b].shape)
            D, G = (pulled_back(a, image(b, Z)) for Z in (np.ones(Y.shape), Y))
            if norm(G - D * Y) > 1e3 * _SAME * norm(G):
                if a != b:
                    continue
                probes = (probe(block.shape, seed=k) for k in range(_PROBES))
                D = sum(np.abs(pulled_back(a, Z)) ** 2 for Z in probes) / _PROBES  # type: ignore[assignment]
                D = (
                    np.outer(*rank_one(D))
                    * (D > 0)
                    * (D.mean() / typical(D) if frames[a].is_identity else 1)
                )
            D = D.real if a == b else D
            found[a, b] = (D + D.T) / 2 if spaces[a].symmetry else D
        # Without all its couplings, the matrix of an entry need not be definite.
        is_whole = len(found) == len(own) ** 2
        return {(a, b): D for (a, b), D in found.items() if is_whole or a == b}


def _reciprocal(H: Any) -> Any:
    """1 / H, with zero where H is negligible, as for entries that are in no block."""
    H = np.real(H)
    return 1 / np.where(H > 10 * EPS * np.max(H), H, np.inf)
