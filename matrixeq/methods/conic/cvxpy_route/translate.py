"""The lowered model as real cvxpy expressions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ....ir.affine import Affine
from ....ir.coefficient import Coefficient, Factor
from ....ir.space import Space
from ....ir.system import System
from ....ir.term import Term
from ....linalg.dense import Array, power_of_two

#: A product that would put fewer nonzeros than this in the solver's matrix is not worth splitting.
_FEW_NONZEROS = 20_000


class Pair(NamedTuple):
    """The real and imaginary parts of a matrix; the second is None for a real one.

    Splitting here, rather than in cvxpy, fixes the meaning of every multiplier.
    """

    real: Any
    imag: Any = None

    def parts(self) -> list[Any]:
        """The parts that are there."""
        return [self.real] if self.imag is None else [self.real, self.imag]

    def map(self, function: Any) -> Pair:
        """A real-linear function of each part."""
        return Pair(*map(function, self.parts()))

    def times(self, known: Any, product: Any) -> Pair:
        """product(known, self), for a bilinear product and a real or complex `known`."""
        real = self.map(lambda part: product(known.real, part))
        if not np.iscomplexobj(known):
            return real
        turned = self.map(lambda part: product(known.imag, part))
        if self.imag is None:
            return Pair(real.real, turned.real)
        return Pair(real.real - turned.imag, real.imag + turned.real)

    def value(self) -> Array:
        """The matrix, once the problem is solved."""
        return _joined([part.value for part in self.parts()])


class Translation:
    """Variables for a model's unknowns, each near 1 in size, and expressions for its blocks."""

    def __init__(self, system: System, sizes: Sequence[float]) -> None:
        self._sizes = sizes
        self._spaces = system.spaces
        self._variables = [_variable(space) for space in system.spaces]
        #: Definitions of auxiliary variables, and the unknowns' own cones.
        self.constraints: list[Any] = []
        for space, variable in zip(system.spaces, self._variables, strict=True):
            if space.psd and space.diagonal:
                self.constraints.append(cp.diag(variable.real) >= 0)
            elif space.psd:
                self.constraints.append(semidefinite(variable))

    def unknown(self, index: int) -> Pair:
        """An unknown, in the model's own units."""
        return self._variables[index].map(lambda part: self._sizes[index] * part)

    def point(self) -> list[Array]:
        """The unknowns, once the problem is solved. One that it never mentioned is zero."""
        pairs = zip(self._spaces, self._variables, self._sizes, strict=True)
        return [s.zeros() if v.real.value is None else size * v.value() for s, v, size in pairs]

    def block(self, block: Affine) -> Pair:
        """A block's value."""
        offset = block.offset()
        addends = [Pair(cp.Constant(offset.real), offset.imag if np.iscomplexobj(offset) else None)]
        addends += map(self._term, block.terms)
        imaginary = [addend.imag for addend in addends if addend.imag is not None]
        real = cp.sum([addend.real for addend in addends])
        return Pair(
            real, cp.Constant(np.zeros(block.shape)) + cp.sum(imaginary) if imaginary else None
        )

    def _term(self, term: Term) -> Pair:
        Z = self._variables[term.unknown]
        Z = Z.map(lambda part: part.T) if term.transposed else Z
        Z = Pair(Z.real, -Z.imag) if term.conjugated and Z.imag is not None else Z
        # Each factor goes in with a norm near 1, so that auxiliary variables are near 1 too.
        scale, spread = term.scale * self._sizes[term.unknown], 1.0
        for kind, operand in term.chain.steps():
            if kind == "entrywise":
                unit = power_of_two(float(np.abs(operand).max(initial=0.0)))
                Z, scale = Z.times(operand / unit, cp.multiply), scale * unit
            elif kind == "reshape":
                Z = Z.map(partial(cp.reshape, shape=operand, order="C"))
            elif kind == "transpose":
                Z = Z.map(cp.transpose)
            else:
                unit = power_of_two(Coefficient.of(operand).norm)
                Z, spread = self._product(Z, spread, _explicit(operand) / unit, kind == "left")
                scale *= unit
        return Z.times(scale, lambda number, part: number * part)

    def _product(self, Z: Pair, spread: float, M: Factor, on_left: bool) -> tuple[Pair, float]:
        """M Z or Z M, and its `spread`: how many variables each entry depends on.

        With dense A and B each entry of A X B depends on all of X, which is n⁴ nonzeros. Naming
        A X as a variable of its own leaves 2n³.
        """
        outer, other = (M.shape[0], Z.real.shape[1]) if on_left else (M.shape[1], Z.real.shape[0])
        per_entry = max((M.nnz if sp.issparse(M) else np.count_nonzero(M)) / max(outer, 1), 1)
        direct = outer * other * spread * per_entry
        split = Z.real.size * spread + outer * other * per_entry
        if direct > max(_FEW_NONZEROS, 2 * split):
            named = Z.map(lambda part: cp.Variable(part.shape))
            self.constraints += [
                v == part for v, part in zip(named.parts(), Z.parts(), strict=True)
            ]
            Z, spread = named, 1.0
        if on_left:
            return Z.times(M, lambda known, part: cp.Constant(known) @ part), spread * per_entry
        return Z.times(M, lambda known, part: part @ cp.Constant(known)), spread * per_entry


def _explicit(factor: Factor) -> Factor:
    if isinstance(factor, LinearOperator):
        return sp.csr_array(Coefficient.of(factor).dense())
    return factor


def _variable(space: Space) -> Pair:
    """The unknown as a function of its coordinates, so that it has its structure exactly."""
    if not space.structure:
        return Pair(*(cp.Variable(space.shape) for _ in range(1 + space.is_complex)))
    if not space.dimension:
        return Pair(cp.Constant(np.zeros(space.shape)))
    flat = Pair(cp.Variable(space.dimension)).times(space.basis(), lambda B, x: cp.Constant(B) @ x)
    return flat.map(lambda part: cp.reshape(part, space.shape, order="C"))


def semidefinite(Z: Pair) -> Any:
    """The constraint that the Hermitian part of Z is semidefinite."""
    if Z.imag is None:
        return Z.real >> 0
    return cp.bmat([[Z.real, -Z.imag], [Z.imag, Z.real]]) >> 0


def multiplier(constraints: Sequence[Any], shape: tuple[int, int]) -> Array:
    """The multiplier of a block, from the one or two real constraints that state it."""
    if not constraints:
        return np.zeros(shape)
    duals = [np.zeros(c.shape) if c.dual_value is None else c.dual_value for c in constraints]
    if np.size(duals[0]) > shape[0] * shape[1]:  # The real form of a Hermitian cone.
        S, n = duals[0], shape[0]
        duals = [S[:n, :n] + S[n:, n:], S[n:, :n] - S[:n, n:]]
    return _joined(duals).reshape(shape)


def _joined(parts: Sequence[Any]) -> Array:
    arrays = [np.asarray(part.toarray() if sp.issparse(part) else part) for part in parts]
    return arrays[0] if len(arrays) == 1 else arrays[0] + 1j * arrays[1]
