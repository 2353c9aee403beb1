"""Products of orthants and semidefinite cones, and the scaling of Nesterov and Todd (1998).

A member of the product is one real vector. A Hermitian matrix H takes n² places in it, as the
entries of Re H + Im H, which keeps inner products. Cones of one order are stacked, so that many
small ones cost as few calls as one. Every map here also takes a stack of vectors.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....linalg.dense import Array


def adjoints(M: Array) -> Array:
    """The conjugate transpose of each matrix of a stack."""
    return M.conj().swapaxes(-1, -2)


def packed(M: Array) -> Array:
    """The real matrices that stand for the Hermitian parts of a stack."""
    H = (M + adjoints(M)) / 2
    return H.real + H.imag if H.dtype.kind == "c" else H


def unpacked(M: Array, is_complex: bool) -> Array:
    """The Hermitian matrices for which a real stack stands."""
    return (0.5 + 0.5j) * M + (0.5 - 0.5j) * M.swapaxes(-1, -2) if is_complex else M


@dataclass(frozen=True)
class Cones:
    """`count` semidefinite cones of one order, from place `start` on. Order 1 is an orthant."""

    start: int
    count: int
    order: int
    is_complex: bool = False

    @cached_property
    def span(self) -> slice:
        """Their places in the vector."""
        return slice(self.start, self.start + self.count * self.order**2)

    @cached_property
    def diagonal(self) -> Array:
        """The places of their diagonal entries, a row for each cone."""
        n = self.order
        return self.start + n * n * np.arange(self.count)[:, None] + (n + 1) * np.arange(n)

    def matrices(self, v: Array) -> Array:
        """The stack that is in their places."""
        shape = (*v.shape[:-1], self.count, self.order, self.order)
        return unpacked(v[..., self.span].reshape(shape), self.is_complex)


def joined(stacks: Sequence[Array], like: Array) -> Array:
    """The vector that holds the Hermitian parts of these stacks, one for each kind of cone."""
    shape = like.shape[:-1]
    parts = [packed(M).reshape(*shape, math.prod(M.shape[-3:])) for M in stacks]
    return np.concatenate(parts, axis=-1) if parts else like


def triangles(cones: Sequence[Cones], before: int) -> tuple[Array, Array, Array]:
    """How to store each symmetric matrix by one triangle, in a vector with other places `before`.

    Returns the indices to keep, their weights in the norm, and for each original index the position
    of its value among those kept.
    """
    partners = np.arange(before + (cones[-1].span.stop if cones else 0))
    for cone in cones:
        if not cone.is_complex:
            places = partners[before:][cone.span].reshape(cone.count, cone.order, cone.order)
            places[:] = np.minimum(places, places.swapaxes(1, 2))
    kept, sources, counts = np.unique(partners, return_inverse=True, return_counts=True)
    return kept, np.sqrt(counts), sources


def _congruence(R: Array, M: Array) -> Array:
    return R * R * M if R.shape[-1] == 1 else R @ M @ adjoints(R)


class Scaling:
    """A pair (s, z) inside the cones, held as R and the diagonal Λ = R⁻¹ S R⁻ᴴ = Rᴴ Z R.

    Steps are taken in these coordinates, where both matrices are well conditioned. So the small
    eigenvalues of S and Z keep their relative accuracy (Vandenberghe, 2010).
    """

    def __init__(
        self, cones: Sequence[Cones], factors: Sequence[tuple[Array, Array, Array]] | None = None
    ) -> None:
        if factors is None:
            identities = [np.tile(np.eye(c.order), (c.count, 1, 1)) for c in cones]
            factors = [(R, R, np.ones(R.shape[:2])) for R in identities]
        self.cones = cones
        #: For each kind of cone: R, its inverse, and the diagonal of Λ.
        self.factors = factors
        size = cones[-1].span.stop if cones else 0
        self.point, self.identity, self._means, self._roots = np.zeros((4, size))
        for cone, (_, _, values) in zip(cones, factors, strict=True):
            rows, columns = values[:, :, None], values[:, None, :]
            self.point[cone.diagonal], self.identity[cone.diagonal] = values, 1.0
            self._means[cone.span] = (rows + columns).ravel() / 2
            self._roots[cone.span] = np.sqrt(rows * columns).ravel()

    def slack(self) -> Array:
        """The slack s, from S = R Λ Rᴴ."""
        return joined([R * d[:, None, :] @ adjoints(R) for R, _, d in self.factors], self.point)

    def dual(self) -> Array:
        """The multiplier z, from Z = R⁻ᴴ Λ R⁻¹."""
        return joined([adjoints(T) * d[:, None, :] @ T for _, T, d in self.factors], self.point)

    def scaled(self, s: Array, instead: Sequence[Array] = ()) -> Array:
        """R⁻¹ S R⁻ᴴ, or the same with other matrices `instead` of R⁻¹."""
        pairs = zip(self.cones, instead or [T for _, T, _ in self.factors], strict=True)
        return joined([_congruence(T, cone.matrices(s)) for cone, T in pairs], s)

    def unscaled_dual(self, z: Array) -> Array:
        """R⁻ᴴ Z R⁻¹, the adjoint of `scaled`."""
        pairs = zip(self.cones, self.factors, strict=True)
        return joined([_congruence(adjoints(T), cone.matrices(z)) for cone, (_, T, _) in pairs], z)

    def product(self, a: Array, b: Array) -> Array:
        """The Jordan product (A B + B A) / 2."""
        return joined([cone.matrices(a) @ cone.matrices(b) for cone in self.cones], a)

    def divided(self, b: Array) -> Array:
        """The A whose Jordan product with Λ is B."""
        return b / self._means

    def shrinkage(self, steps: Array) -> float:
        """The least t ≥ 0 for which t Λ + step is in the cones, for each of the scaled steps."""
        relative, least = steps / self._roots, 0.0
        for cone in self.cones:
            M = cone.matrices(relative)
            least = min(least, (M if cone.order == 1 else np.linalg.eigvalsh(M)).min())
        return -float(least)

    def moved(self, ds: Array, dz: Array, divisor: float = 1.0) -> Scaling:
        """The scaling for (Λ + ds, Λ + dz) / divisor. Raises LinAlgError outside the cones."""
        s, z, factors = (self.point + ds) / divisor, (self.point + dz) / divisor, []
        for cone, (R, inverse, _) in zip(self.cones, self.factors, strict=True):
            S, Z = cone.matrices(s), cone.matrices(z)
            if cone.order == 1:
                step = (S / Z) ** 0.25
                factors.append((R * step, inverse / step, np.sqrt(S * Z)[:, 0]))
                continue
            L = np.linalg.cholesky(S)
            squares, V = np.linalg.eigh(adjoints(L) @ Z @ L)
            step = L @ V / squares[:, None, :] ** 0.25
            factors.append((R @ step, np.linalg.solve(step, inverse), np.sqrt(squares)))
        if not all((values > 0).all() for _, _, values in factors):
            raise np.linalg.LinAlgError("the step leaves the cone")
        return Scaling(self.cones, factors)
