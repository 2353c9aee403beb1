"""Matrices for tracing: arithmetic on them, written as in numpy, appends to a program."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..dense import Array
from ..kernels import instructions as op
from .program import Program, Unsuited

#: A model with a constant of more entries than this is too large to gain from a program.
MOST_ENTRIES = 70_000

#: A squared norm below this is finite, and so is every entry.
_HUGE = 1e300


class Traced:
    """A matrix or a stack, as the registers of its real part and of any imaginary part.

    A scalar is 1×1. The other operand may be a number, an array or a sparse matrix.
    """

    __array_ufunc__ = None

    def __init__(self, program: Program, *planes: Array) -> None:
        self.program, self.planes = program, planes
        self.shape: Any = planes[0].shape
        self.size, self.is_complex = planes[0].size, len(planes) > 1

    @staticmethod
    def of(program: Program, value: Any) -> Traced:
        """A constant."""
        if isinstance(value, Traced):
            return value
        if isinstance(value, numbers.Real):
            return Traced(program, np.array([[program.number(float(value))]]))
        if not 0 < np.prod(np.shape(value)) <= MOST_ENTRIES:
            raise Unsuited
        if not isinstance(value, np.ndarray | complex):
            value = value.toarray() if sp.issparse(value) else value @ np.eye(value.shape[1])
        value = np.atleast_2d(value)
        parts = [value.real, value.imag] if np.iscomplexobj(value) else [value]
        return Traced(program, *map(program.constant, parts))

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(complex if self.is_complex else float)

    @property
    def registers(self) -> Array:
        """The registers of a real matrix."""
        if self.is_complex:
            raise Unsuited
        return self.planes[0]

    @property
    def value(self) -> Array | None:
        """The entries, if they are the same in every run."""
        parts = [part for M in self.planes if (part := self.program.values(M)) is not None]
        if len(parts) < len(self.planes):
            return None
        return parts[0] + 1j * parts[1] if self.is_complex else parts[0]

    def moved(self, move: Callable[[Array], Array]) -> Traced:
        """The entries rearranged by a numpy function. It may insert 0, the register of zero."""
        return Traced(self.program, *map(move, self.planes))

    def __getitem__(self, key: Any) -> Traced:
        return self.moved(lambda M: M[key])

    def reshape(self, *shape: int) -> Traced:
        return self.moved(lambda M: M.reshape(shape))

    @property
    def T(self) -> Traced:
        return self.moved(lambda M: M.mT)

    @property
    def real(self) -> Traced:
        return Traced(self.program, self.planes[0])

    @property
    def imag(self) -> Traced:
        return Traced(self.program, self.planes[1] if self.is_complex else 0 * self.planes[0])

    def conj(self) -> Traced:
        return Traced(self.program, self.planes[0], self._negated) if self.is_complex else self

    def copy(self) -> Traced:
        """The same in contiguous registers of its own, as a variable of a loop needs."""
        return self.moved(self.program.copy)

    def assign(self, value: Traced, plus: Traced | None = None) -> None:
        """Overwrite a real variable."""
        parts = [(op.ONE, M.registers) for M in (value, plus) if M is not None]
        self.program.combination(parts, self.registers)

    def is_same_as(self, other: Traced) -> bool:
        """Whether the two are sure to be equal in every run."""
        if self.shape != other.shape or self.is_complex != other.is_complex:
            return False
        known, pairs = self.program.known, zip(self.planes, other.planes, strict=True)
        return all(((M == N) | (known[M] == known[N])).all() for M, N in pairs)

    def __add__(self, other: Any) -> Traced:
        return combined([(1.0, self), (1.0, Traced.of(self.program, other))])

    def __sub__(self, other: Any) -> Traced:
        return combined([(1.0, self), (-1.0, Traced.of(self.program, other))])

    def __rsub__(self, other: Any) -> Traced:
        return Traced.of(self.program, other) - self

    def __neg__(self) -> Traced:
        return combined([(-1.0, self)])

    def __mul__(self, other: Any) -> Traced:
        other = Traced.of(self.program, other)
        for factor, M in [(other, self), (self, other)]:
            if factor.shape == (1, 1) and not factor.is_complex:
                return combined([(factor, M)])
        return self._bilinear(other, lambda M, N: self.program.sums(M[..., None], N[..., None]))

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Traced:
        other = Traced.of(self.program, other)
        if other.is_complex:
            return self * other.conj() / (other.real * other.real + other.imag * other.imag)
        return self.moved(lambda M: self.program.function(op.DIVIDE, M, other.registers))

    def __rtruediv__(self, other: Any) -> Traced:
        return Traced.of(self.program, other) / self

    def __matmul__(self, other: Any) -> Traced:
        return self._bilinear(Traced.of(self.program, other), self.program.product)

    def __rmatmul__(self, other: Any) -> Traced:
        return Traced.of(self.program, other) @ self

    def apply(self, kind: int, other: Any = 0.0) -> Traced:
        """One of the interpreter's functions, for real entries."""
        second = Traced.of(self.program, other).registers
        return Traced(self.program, self.program.function(kind, self.registers, second))

    def maximum(self, other: Any) -> Traced:
        return self.apply(op.MAXIMUM, other)

    def sqrt(self) -> Traced:
        return self.apply(op.ROOT)

    def trace(self) -> Traced:
        ones = np.array([op.ONE])
        return self.moved(lambda M: self.program.sums(M.diagonal()[None, None], ones))

    def squares(self) -> Traced:
        """The squared Frobenius norm."""
        return Traced(self.program, self.program.squares(np.array(self.planes)))

    def norm(self) -> Traced:
        """The Frobenius norm. It is for the caller to see that the squares stay in range."""
        return self.squares().sqrt()

    def require_at_most(self, limit: Any) -> None:
        """Fail the member, so that the ordinary solve takes it, if an entry exceeds the limit."""
        self.program.require(self.registers, Traced.of(self.program, limit).registers)

    def require_at_least(self, limit: Any) -> None:
        Traced.of(self.program, limit).require_at_most(self)

    def finite(self) -> Traced:
        """Fail the member if the matrix has NaN or a huge entry. Returns the matrix."""
        self.squares().require_at_most(_HUGE)
        return self

    @cached_property
    def _negated(self) -> Array:
        return (-self.imag).registers

    def _bilinear(self, other: Traced, times: Callable[[Array, Array], Array]) -> Traced:
        """Plane p of one operand times plane q of the other has the unit iᵖ⁺ᵠ."""
        program = self.program
        sums: list[list[tuple[int, Array]]] = [[], []]
        for p, M in enumerate(self.planes):
            for q, N in enumerate(other.planes):
                sums[(p + q) % 2].append((program.number(-1.0 if p and q else 1.0), times(M, N)))
        return Traced(program, *(program.combination(parts) for parts in sums if parts))


def combined(parts: Sequence[tuple[Any, Traced]]) -> Traced:
    """Σ factor · matrix. A factor is a number, or a real 1×1 Traced."""
    program, shapes = parts[0][1].program, {M.shape for _, M in parts}
    shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else None
    sums: list[list[tuple[int, Array]]] = [[], []]
    for factor, M in parts:
        for p, plane in enumerate(M.planes):
            plane = plane if shape is None else np.broadcast_to(plane, shape)
            if isinstance(factor, Traced):
                sums[p].append((factor.registers.item(), plane))
                continue
            sums[p].append((program.number(float(factor.real)), plane))
            if isinstance(factor, complex):
                sums[1 - p].append((program.number(-factor.imag if p else factor.imag), plane))
    return Traced(program, *(program.combination(terms) for terms in sums if terms))


def total(parts: Sequence[Traced]) -> Traced:
    """The sum."""
    return combined([(1.0, M) for M in parts])


def joined(rows: Sequence[Sequence[Traced]]) -> Traced:
    """As `numpy.block`."""
    program, planes = rows[0][0].program, ["real", "imag"]
    count = 1 + any(M.is_complex for row in rows for M in row)
    tables = (
        [[getattr(M, part).registers for M in row] for row in rows] for part in planes[:count]
    )
    return Traced(program, *(np.concatenate([np.hstack(row) for row in T]) for T in tables))


def identity(program: Program, size: int) -> Traced:
    """The identity matrix."""
    return Traced(program, np.eye(size, dtype=np.intp) * op.ONE)
