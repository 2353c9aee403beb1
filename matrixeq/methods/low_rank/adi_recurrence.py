"""The recurrence of low-rank ADI for A X Nᴴ + M X Bᴴ + F Gᴴ = 0.

With γ = -(p + q̄), a step is

    V = (A + p M)⁻¹ F,   W = (B + q N)⁻¹ G,   X += γ V Wᴴ,   F += γ M V,   G += γ̄ N W,

after which F Gᴴ is the residual. For real data, complex shifts come in conjugate pairs and the
factors stay real (both after Benner, Kürschner and Saak, 2013).
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from ...linalg.dense import Array, norm, probe
from ...linalg.low_rank import LowRank, columns_of, from_signs, joined, signed_form, singular_form
from ...linalg.sparse_lu import LU, Singular
from ...text.formats import bytes_text
from ..protocol import MethodFailed
from .adi_shifts import Spectrum
from .iteration_task import (
    COMPRESSION_COLUMNS,
    INTERMEDIATE_CUTOFF,
    NEGLIGIBLE,
    Step,
    Task,
    column_bytes,
)
from .pencil import Pencil

#: The most bytes of factorisations to keep, unless three of them need more; and the most in number.
_FACTOR_ROOM, _MOST_FACTORS = 2.5e9, 24

#: Shifts are chosen from the latest columns of X. These are the limits on how many.
WINDOW = 20, 300


def factor_room(pencils: list[Pencil], memory: float) -> float:
    """The bytes in which each pencil may keep its factorisations."""
    largest = max(pencil.cost.memory for pencil in pencils)
    return min(memory / 2, max(_FACTOR_ROOM, 3 * largest)) / len(pencils)


class ResidualFactor:
    """One factor of the residual, with the recent directions in which its pencil was solved."""

    def __init__(self, pencil: Pencil, residual: Array, room: float) -> None:
        self.pencil, self.residual = pencil, residual
        self.room = min(room, _MOST_FACTORS * pencil.cost.memory)
        self._recent: deque[Array] = deque()
        self._count, self._mix = 0, self._dominant()

    def solved(self, shift: complex, is_double: bool) -> Array:
        """V; or for a conjugate pair of steps, the real [Re V, (A + p̄ M)⁻¹ M V]."""
        lu = self._factors(shift)
        blocks = [V := lu.solve(self.residual)]
        if is_double:
            blocks = [
                V.real,
                -V.imag / shift.imag if shift.imag else lu.solve(self.pencil.M.times(V)),
            ]
        self._recent += [block @ self._mix for block in blocks]
        self._count += len(blocks) * self._mix.shape[1]
        while (len(self._recent) - 1) * self._mix.shape[1] >= self._window:
            self._recent.popleft()
        return np.hstack(blocks) if is_double else V

    def advance(self, V: Array, weights: Array) -> None:
        """Add M V, with these weights on its blocks, to the residual's factor."""
        mix = np.kron(weights[:, None], np.eye(self.residual.shape[1]))
        self.residual = self.residual + self.pencil.M.times(V @ mix)

    def directions(self) -> Array:
        """The residual's dominant directions and the latest solves, as a basis for Ritz values."""
        self._mix = self._dominant()
        blocks = [self.residual @ self._mix, *self._recent]
        while not self._recent and len(blocks) < 4:
            image = self.pencil.A.times(blocks[-1])
            blocks.append(image / (norm(image) or 1.0))
        return columns_of(blocks)

    def spectrum(self) -> Spectrum:
        """Ritz values for the eigenvalues that dominate the residual."""
        found = Spectrum.of(self.pencil, self.directions(), self.residual)
        if not len(found.values):
            found = Spectrum.of(self.pencil, probe((self.pencil.size, 4)), self.residual)
        if not len(found.values):
            raise MethodFailed("the coefficients on one side have no finite eigenvalue to shift by")
        return found

    def _factors(self, shift: complex) -> LU:
        # If -shift is an eigenvalue, perturb it. The step is then huge, which reveals the
        # eigenvalue.
        for near in (shift, shift * (1 + 1e-9) + 1e-15):
            with suppress(Singular):
                return self.pencil.shifted(near, self.room)
        raise MethodFailed("the coefficients on one side are singular whatever the shift")

    @property
    def _window(self) -> int:
        """How many columns to keep. A long run has many eigenvalues to resolve, so it gets more."""
        return int(np.clip(self._count // 2 - 20, *WINDOW))

    def _dominant(self) -> Array:
        return np.linalg.eigh(self.residual.conj().T @ self.residual)[1][:, -4:]


class Recurrence:
    """The iterate and its residual. If both are Hermitian, only one factor is computed."""

    def __init__(self, task: Task) -> None:
        form, K, self._is_hermitian, self._memory = (
            task.form,
            task.K,
            task.is_hermitian,
            task.memory,
        )
        self.is_real = not task.is_complex
        room = factor_room(form.pencils, task.memory)
        self.right = ResidualFactor(form.right, K.right, room)
        self.left = self.right if task.is_hermitian else ResidualFactor(form.left, K.left, room)
        self._signs = task.signs
        self._parts: list[LowRank] = []
        self._compress_at, self._columns = COMPRESSION_COLUMNS, 0

    def steps(self, p: complex, q: complex) -> Iterator[Step]:
        """Take the steps for one pair of shifts. For real data, the conjugate pair follows."""
        is_double = self.is_real and bool(p.imag or q.imag)
        for _ in range(2 if self.is_real and not is_double else 1):
            self._step(p, q, is_double)
            F, G = self.left.residual, self.right.residual
            residual = LowRank(F * self._signs, G).norm()
            self._columns += (1 + is_double) * F.shape[1]
            yield Step(residual, partial(joined, self._parts[:]), self._columns)

    def _step(self, p: complex, q: complex, is_double: bool) -> None:
        gamma = -(p + q.conjugate())
        # The coordinates of each step's V and W in the blocks that `solved` returns.
        gammas, lefts, rights = np.array([gamma]), np.ones((1, 1)), np.ones((1, 1))
        if is_double:
            gammas = np.array([gamma, gamma.conjugate()])
            lefts = np.array([[1, 1], [-1j * p.imag, 1j * p.imag + gamma]])
            rights = np.array([[1, 1], [-1j * q.imag, 1j * q.imag + gamma.conjugate()]])
        real = np.real if self.is_real else np.asarray
        core = real((lefts * gammas) @ rights.conj().T)
        eye = np.eye(self.left.residual.shape[1])
        V = self.left.solved(p, is_double)
        self.left.advance(V, real(lefts @ gammas))
        if self._is_hermitian:
            side = math.copysign(1.0, gamma.real)
            Z = V @ np.kron(np.linalg.cholesky(side * core.real), eye)
            self._parts.append(from_signs(Z, np.tile(side * self._signs, len(core))))
        else:
            W = self.right.solved(q, is_double)
            self.right.advance(W, real(rights @ gammas.conj()))
            self._parts.append(LowRank(V @ np.kron(core, eye), W))
        if sum(part.rank for part in self._parts) > self._compress_at:
            self._compress()

    def _compress(self) -> None:
        X = joined(self._parts)
        if not (np.isfinite(X.left).all() and np.isfinite(X.right).all()):
            return
        if self._is_hermitian:
            X = from_signs(*signed_form(X, INTERMEDIATE_CUTOFF))
        else:
            X = singular_form(X, NEGLIGIBLE)
        self._parts, self._compress_at = [X], max(COMPRESSION_COLUMNS, 2 * X.rank)
        if column_bytes(X.shape, X.dtype.kind == "c") * self._compress_at > self._memory / 2:
            raise MethodFailed(
                f"the solution has a rank above {X.rank}, and more would not fit in "
                f"{bytes_text(self._memory)} of memory"
            )
